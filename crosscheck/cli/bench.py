"""The command `bench`, which times the engines with pytest-benchmark."""

import importlib.util
import sys
from contextlib import redirect_stderr, redirect_stdout
from typing import Annotated

from typer import Argument, Exit, Option

from crosscheck.bench.cases import SECONDS, BenchmarkCase, cases_of, default_loops
from crosscheck.cli import options as o
from crosscheck.cli.terminal import Progress, WrappingStream, print_err, print_out, print_table, warn, warnings_shown
from crosscheck.engines import COMPARED
from crosscheck.experiments.loops import sources_of
from crosscheck.experiments.settings import Settings
from crosscheck.report import tables
from crosscheck.runs.exit_codes import BAD_INPUT, CONTRADICTION, INTERRUPTED, PROVED
from crosscheck.runs.verdicts import data_points
from rcmsp import InputError

ALL_OBJECTIVES = ("cmax", "weighted-sum")
# The suite counts its own rounds, so these options of pytest-benchmark do not reach all of them.
WITHOUT_EFFECT = ("warmup", "warmup-iterations", "calibration-precision", "min-time", "precision", "confidence")
ON_FIRST_ROUND = ("timer", "disable-gc")
EXITS = "Exit codes: 0 timed, with or without a proof; 1 a wrong answer, a crash or a regression; 2 bad input."
_OF_PYTEST_EXIT_CODES = {0: PROVED, 1: CONTRADICTION, 2: INTERRUPTED}  # the others mean a wrong option


def bench(
    words: Annotated[
        list[str] | None,
        Argument(metavar="PATH", help="Loops, in place of our selection; and pytest's options, such as -k."),
    ] = None,
    engine: Annotated[
        list[str] | None, Option(metavar="NAME", help="Only this engine, of the eight of compare; repeatable.")
    ] = None,
    objective: o.Objectives = None,
    time_limit: o.TimeLimit = SECONDS,
    everything: Annotated[
        bool, Option("--all", help="More loops, the weighted sum, five periods, and the search for the period.")
    ] = False,
    loops: Annotated[str | None, Option(metavar="PATH", help="The same as PATH.")] = None,
    engines: Annotated[str, Option(metavar="NAMES", show_default=False, help="Engines, with commas between.")] = "",
    *,
    files: o.InputOptions,
) -> None:
    """Time the engines with pytest-benchmark.

    It takes every --benchmark-* option, such as --benchmark-json FILE, --benchmark-histogram, --benchmark-autosave
    and --benchmark-compare. A solve without a proof is a row that counts as its time limit.
    """
    for package in ("pytest", "pytest_benchmark", "pygal"):
        if importlib.util.find_spec(package) is None:
            raise InputError(f"the suite needs {package.replace('_', '-')}: pip install 'cpmod[bench]'")
    from crosscheck.bench.plugin import Suite, run_suite

    settings, progress = Settings(objective=objective, time_limit=time_limit, **files.keywords()), Progress()
    setups = settings.setups([*(engine or []), *filter(None, engines.split(","))] or COMPARED)
    questions = settings.questions(*(ALL_OBJECTIVES if everything else ["cmax"]))

    for flag in (word.partition("=")[0] for word in words or () if word.startswith("--benchmark-")):
        if flag.removeprefix("--benchmark-") in WITHOUT_EFFECT:
            warn(f"{flag} has no effect, since the suite warms up and counts its rounds itself")
        elif flag.removeprefix("--benchmark-") in ON_FIRST_ROUND:
            warn(f"{flag} applies only to the first round of each case")

    def cases_at(paths: list[str]) -> list[BenchmarkCase]:
        paths += [loops] if loops else []
        with warnings_shown():
            sources = list(sources_of(paths or default_loops(everything), settings.reading()))
            cases = list(cases_of(sources, questions, everything, time_limit))
            if everything and not paths and not objective:  # one family stands for the objective `registers`
                of_pressure = [source for source in sources if source.name.startswith("pressure")]
                cases += cases_of(of_pressure, Settings().questions("registers"), everything, time_limit)
        print_err(f"{len(cases)} question(s) for {len(setups)} engine(s), each within {time_limit:g} s")
        return cases

    suite = Suite(cases_at, setups, progress.update, progress.clear)
    with redirect_stdout(WrappingStream(sys.stdout)), redirect_stderr(WrappingStream(sys.stderr)):
        code = run_suite(suite, words or [])
    found = data_points(suite.rows)
    placed = [(point, offset) for point in found if (offset := suite.offset(point)) is not None]
    for table in (tables.periods(found, placed), tables.speed([point for point in found if not point.question.period])):
        if table.rows:
            print_out("", table.title)
            print_table(table)
            print_out(table.legend)
    raise Exit(_OF_PYTEST_EXIT_CODES.get(code, BAD_INPUT))
