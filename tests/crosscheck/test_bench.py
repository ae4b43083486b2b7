"""`cpmod bench`, in a process of its own, since it starts pytest."""

import json
import subprocess
import sys
from importlib import metadata
from pathlib import Path

import pytest

from crosscheck.bench.cases import cases_of, default_loops
from crosscheck.runs.sources import LoopSource
from rcmsp import recurrence_bound, resource_bound
from rcmsp.question import Question
from tests.support import ROOT


@pytest.fixture
def bench(tmp_path, monkeypatch):
    """Run it in a folder whose own settings of pytest would break the suite."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    monkeypatch.setenv("PYTEST_XDIST_WORKER", "gw0")
    Path("pytest.ini").write_text("[pytest]\naddopts = --no-such-option\n")
    Path("conftest.py").write_text("raise SystemExit\n")

    def run(*words):
        command = [sys.executable, "-m", "crosscheck", "bench", "--benchmark-max-time=0", *words]
        return subprocess.run(command, capture_output=True, text=True)

    return run


def test_a_time_out_is_a_row_and_the_json_has_the_versions(bench):
    done = bench("--benchmark-json", "a.json", "mandelbrot", "--engines", "cp,fdi/plain", "--time-limit", "0.001")
    document = json.loads(Path("a.json").read_text())
    stopped = [row for row in document["benchmarks"] if row["params"]["engine"] == "fdi/plain"]
    assert (
        done.returncode == 0 and len(document["benchmarks"]) == 6 and "fdi/plain (no proof in 0.001 s)" in done.stdout
    )
    assert [row["params"]["where"] for row in stopped] == ["least-1", "least", "least+1"]
    for row in stopped:
        assert row["extra_info"]["status"] in ("unknown", "feasible") and not row["extra_info"]["proved"]
        assert row["extra_info"]["time_limit"] == row["stats"]["median"] == 0.001
    versions = document["machine_info"]["versions"]
    assert all(versions[name] == metadata.version(name) for name in ("cpmod", "ortools", "highspy", "pulp"))


def test_histograms_and_comparisons(bench):
    words = ["--loops", "crc32", "--engine", "cp", "--benchmark-min-rounds=3"]
    first = bench(*words, "--benchmark-autosave", "--benchmark-warmup=on", "--benchmark-disable-gc")
    assert first.returncode == 0 and "--benchmark-warmup has no effect" in first.stderr
    assert "--benchmark-disable-gc applies only to the first round" in first.stderr
    [saved] = Path(".benchmarks").rglob("*.json")
    assert [row["stats"]["rounds"] for row in json.loads(saved.read_text())["benchmarks"]] == [3, 3]
    done = bench(*words, "--benchmark-compare", "--benchmark-histogram")
    assert done.returncode == 0 and "cp (NOW)" in done.stdout and "cp (0001_" in done.stdout
    assert len(list(Path().glob("*.svg"))) == 2 and "is different" not in done.stderr


def test_a_wrong_engine_fails_and_bad_input_is_named(bench):
    Path("hasty.py").write_text("import rcmsp\ndef solve(loop, **options): return rcmsp.Result(status='infeasible')\n")
    wrong = bench("crc32", "--engine", "hasty:solve")
    assert wrong.returncode == 1 and "hasty:solve is wrong" in wrong.stdout
    [summed_up] = [line.split() for line in wrong.stdout.splitlines() if " least " in line and line.startswith("cmax")]
    assert "hasty:solve (wrong)" in wrong.stdout and summed_up[3:5] == ["1", "0"]
    for words, cause in (("st200", "cpmod fetch st200"), ("crc32 --benchmark-json no/a.json", "cannot be written")):
        refused = bench(*words.split())
        assert refused.returncode == 2 and cause in refused.stderr and "Traceback" not in refused.stderr


def test_a_saved_row_keeps_its_own_status_and_a_regression_is_no_traceback(bench):
    words = ["crc32", "--engine", "fdi/plain", "-k", "least+1"]
    bench(*words, "--time-limit", "0.000001", "--benchmark-autosave")
    done = bench(*words, "--time-limit", "60", "--benchmark-compare", "--benchmark-compare-fail", "min:5%")
    assert "fdi/plain (no proof in 1e-06 s) (0001_" in done.stdout and "fdi/plain (NOW)" in done.stdout
    assert done.returncode == 1 and "has regressed" in done.stderr and "Traceback" not in done.stderr


def test_the_usual_selection_times_no_period_that_a_bound_refutes():
    sources = [LoopSource(loop.name, loop) for loop in default_loops(everything=False)]
    cases = list(cases_of(sources, [Question()], everything=False, seconds=60))
    assert {case.where for case in cases} == {"least-1", "least", "least+1"}
    for case in cases:
        assert case.question.period >= max(resource_bound(case.source.loop), recurrence_bound(case.source.loop))
