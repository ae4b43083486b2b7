"""The pytest plug-in of the benchmark suite. It parametrises the test, checks each answer, and completes the JSON."""

import os
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import pytest
from pytest_benchmark.session import PerformanceRegression

import instances
from crosscheck.bench.cases import BenchmarkCase
from crosscheck.engines import Setup
from crosscheck.judge import Answer
from crosscheck.report.records import Record, records
from crosscheck.runs.environment import environment
from crosscheck.runs.jobs import EngineJob, LogRow
from crosscheck.runs.verdicts import DataPoint
from rcmsp import InputError
from rcmsp.question import Question

WARM_UP_LOOP = "mandelbrot"  # no engine solves it without its solver
SUITE = Path(__file__).with_name("suite.py")
# Before the user's own options, which may replace them. Neither pytest's settings nor the plug-ins nearby take part.
USUAL_OPTIONS = (
    *("-c", os.devnull, f"--rootdir={SUITE.parent}", "--noconftest", "--import-mode=importlib", "--assert=plain"),
    *("-p", "no:cacheprovider", "-p", "no:xdist", "--quiet", "--capture=no", "--color=no", "--tb=short"),
    *("-o", "console_output_style=classic", "--benchmark-columns=mean,rounds", "--benchmark-sort=mean"),
    *("--benchmark-min-rounds=1", "--benchmark-max-time=0.2"),
)


class Suite:
    """The state of one run of the suite, with its hooks. `rows` has each solve that was timed."""

    def __init__(
        self,
        cases_at: Callable[[list[str]], Sequence[BenchmarkCase]],
        setups: Sequence[Setup],
        progress: Callable[[int, int, str], object],
        clear_progress: Callable[[], object],
    ) -> None:
        self._cases_at, self._progress, self._clear_progress = cases_at, progress, clear_progress
        self._setups = {setup.label: setup for setup in setups}
        self._cases: dict[tuple[str, str, str], BenchmarkCase] = {}
        self._offsets: dict[tuple[str, Question], int | None] = {}
        self._witnesses: dict[tuple[str, Question, str], LogRow] = {}
        self._warm: set[str] = set()
        self._session: Any = None  # pytest-benchmark's session, if it compares with saved runs
        self.rows: list[LogRow] = []
        self.error: InputError | None = None

    @pytest.hookimpl(tryfirst=True)
    def pytest_cmdline_main(self, config: pytest.Config) -> int | None:
        """Treat the positional arguments as paths of loops. Only pytest's parser can tell them from options' values."""
        try:
            _check_folder_of(config.getoption("benchmark_json"))
            cases = self._cases_at(config.getoption("file_or_dir")[1:])
        except InputError as error:
            self.error = error
            return pytest.ExitCode.USAGE_ERROR
        self._cases = {(case.source.name, case.question.objective, case.where): case for case in cases}
        self._offsets = {(case.source.name, case.question): case.offset for case in cases}
        config.args = [str(SUITE)]
        return None

    def pytest_generate_tests(self, metafunc: pytest.Metafunc) -> None:
        parameters = [(*key, engine) for key in self._cases for engine in self._setups]
        metafunc.parametrize(("loop", "objective", "where", "engine"), parameters)

    def pytest_runtest_setup(self, item: pytest.Item) -> None:
        self._progress(len(self.rows), item.session.testscollected, item.name.partition("[")[2].removesuffix("]"))

    def pytest_runtest_logfinish(self) -> None:
        self._clear_progress()

    def pytest_report_teststatus(self, report: pytest.TestReport) -> tuple[str, str, str] | None:
        """Print no dot for a pass, since the progress line stands for those."""
        return ("passed", "", "PASSED") if report.when == "call" and report.passed else None

    def pytest_benchmark_update_machine_info(self, machine_info: dict[str, Any]) -> None:
        machine_info["versions"] = environment()["versions"]
        for reading in ("hz_actual", "hz_actual_friendly"):  # they vary, so every comparison would warn of them
            machine_info.get("cpu", {}).pop(reading, None)

    def pytest_benchmark_compare_machine_info(self, benchmarksession: Any) -> None:
        self._session = benchmarksession

    @pytest.hookimpl(tryfirst=True)
    def pytest_benchmark_group_stats(self, benchmarks: list[dict[str, Any]]) -> None:
        """Restore the names of saved rows. pytest-benchmark gives them this run's names, with any "no proof" suffix."""
        saved = {str(path): rows for path, rows in self._session.compared_mapping.items()} if self._session else {}
        for row in benchmarks:
            if row["path"] in saved:
                row["name"] = saved[row["path"]][row["fullname"]]["name"]

    @pytest.fixture
    def suite(self) -> "Suite":
        return self

    def warm_job(self, loop: str, objective: str, where: str, engine: str) -> EngineJob:
        """Make the job of a case, and load its engine's solver and JIT code, which no timed round should pay for."""
        case, setup = self._cases[loop, objective, where], self._setups[engine]
        job = EngineJob.of(case.source, "solve", case.question, setup)
        job.prepare()
        if engine not in self._warm:
            self._warm.add(engine)
            setup.solve(instances.load(WARM_UP_LOOP), Question("weighted-sum", acyclic=False))
        return job

    def judged(self, job: EngineJob, answer: Answer) -> DataPoint:
        """Cross-check a timed solve against the tuned engine of the other side, and record its row."""
        blank = job.blank
        row = replace(blank, result=answer.result, faults=answer.faults, environment=environment())
        other = Setup("fds" if blank.setup.engine == "cp" else "cp", time_limit=blank.setup.time_limit)
        key = blank.loop, blank.question, other.engine
        if key not in self._witnesses:
            self._witnesses[key] = EngineJob(job.loop, replace(blank, setup=other)).run(lambda _: None)
        point = DataPoint(blank.loop, blank.question, (row, self._witnesses[key]))
        self.rows.append(replace(row, faults=point.check.reasons) if blank.setup.label in point.check.wrong else row)
        return point

    def offset(self, point: DataPoint) -> int | None:
        return self._offsets[point.loop, point.question]

    def record(self, point: DataPoint) -> Record:
        """The `extra_info` of a timed solve: its row as in a CSV file, and why it has no proof."""
        result = point.rows[0].result
        assert result
        own: Record = {"above_least": self.offset(point), "message": result.message}
        return next(records([point])) | own | {"confirmed": point.verdict == "agree"}


def _check_folder_of(report: object) -> None:
    """Refuse a JSON file that cannot be written. pytest-benchmark would find that out only after all solves."""
    if isinstance(report, Path) and (report.is_dir() or not os.access(report.parent, os.W_OK)):
        raise InputError("cannot be written: its folder does not exist, or it is one itself", file=str(report))


def run_suite(suite: Suite, arguments: Sequence[str]) -> int:
    """Run pytest, and return its exit code. A regression under --benchmark-compare-fail counts as a failed test."""
    for variable in ("PYTEST_ADDOPTS", "PYTEST_XDIST_WORKER"):  # under the second, pytest-benchmark times nothing
        os.environ.pop(variable, None)
    try:
        code = pytest.main([str(SUITE), *USUAL_OPTIONS, *arguments], plugins=[suite])
    except PerformanceRegression:  # pytest-benchmark has named the rows
        return pytest.ExitCode.TESTS_FAILED
    if suite.error:
        raise suite.error
    if code == pytest.ExitCode.NO_TESTS_COLLECTED:
        raise InputError("no case is left to time; -k selects by loop, objective, period and engine")
    return int(code)
