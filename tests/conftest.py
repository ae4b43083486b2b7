import gc
import os
import signal
import subprocess
import sys
from dataclasses import dataclass

import pytest
from hypothesis import HealthCheck, settings

from crosscheck.cli import main
from tests.support import REAL_LOOPS, ROOT, normalised_here
from tests.warm_workers import WarmWorkers

os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # or each of some hundred worker processes would compile its modules
os.environ.pop("COLUMNS", None)  # or the commands would wrap their lines to it
ALLOCATIONS_BETWEEN_COLLECTIONS = 20_000

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, max_examples=40, suppress_health_check=list(HealthCheck)
)
settings.register_profile("thorough", settings.get_profile("seeded"), derandomize=False, max_examples=1000)
settings.load_profile(os.environ.get("HYPOTHESIS_PROFILE", "seeded"))


def pytest_collection_finish():
    """The garbage collector need not walk all the imported modules again and again."""
    gc.freeze()
    gc.set_threshold(ALLOCATIONS_BETWEEN_COLLECTIONS)


@pytest.fixture(scope="session", autouse=True)
def warm_workers():
    with pytest.MonkeyPatch.context() as monkeypatch:
        workers = WarmWorkers(monkeypatch)
        yield
        workers.stop()


@pytest.fixture
def quick_llvm(monkeypatch):
    """For tests that read many C files, and are not about how clang's output reaches LLVM."""
    monkeypatch.setattr("loopgraph.frontend.normalised", normalised_here)


@pytest.fixture
def real_loops():
    if not REAL_LOOPS:
        pytest.skip("CPMOD_LOOPS does not name a folder of real loops; see docs/benchmarks.md")
    return ROOT / REAL_LOOPS


@pytest.fixture
def ctrl_c():
    """Ctrl-C raises KeyboardInterrupt, here and in new processes. A background job would otherwise ignore it."""
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, previous)


@pytest.fixture
def save(tmp_path):
    def write(name, text):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return tmp_path / name

    return write


@dataclass
class Run:
    code: int
    out: str
    err: str


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """The command line, run in this process from an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run(*words):
        with pytest.raises(SystemExit) as stop:
            main([str(word) for word in words])
        return Run(stop.value.code, *capsys.readouterr())

    return run


@pytest.fixture
def plant(tmp_path, monkeypatch):
    """Replace `ilp.solve` in every process started from now on. The body may call `real(loop, **options)`."""

    def install(body):
        folder = tmp_path / ".planted"
        folder.mkdir(exist_ok=True)
        lines = "\n".join(f"        {line}" for line in body.strip().splitlines())
        (folder / "sitecustomize.py").write_text(
            "import dataclasses, os, signal, subprocess, sys, time\n"
            "if 'crosscheck.runs.child' in sys.orig_argv:\n"
            "    import ilp\n"
            "    real = ilp.solve\n"
            f"    def solve(loop, **options):\n{lines}\n"
            "        return real(loop, **options)\n"
            "    ilp.solve = solve\n"
        )
        monkeypatch.setenv("PYTHONPATH", os.pathsep.join([str(folder), str(ROOT)]))

    return install


@pytest.fixture
def spawn(tmp_path):
    """Start `python -m ...` as a process of its own, which is killed when the test ends."""
    started = []

    def start(*words):
        variables = os.environ | {"PYTHONPATH": os.environ.get("PYTHONPATH") or str(ROOT)}
        with (tmp_path / f"output-{len(started)}.txt").open("w") as output:
            command = [sys.executable, "-m", *map(str, words)]
            started.append(subprocess.Popen(command, cwd=tmp_path, env=variables, stdout=output, stderr=output))
        return started[-1]

    yield start
    for process in started:
        process.kill()
        process.wait()
