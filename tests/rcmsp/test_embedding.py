"""The library inside other programs: stored code, forks, threads, interrupts and time limits."""

import ast
import os
import signal
import subprocess
import sys
import threading
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import ilp
import instances
from metaheuristics.annealer import Annealer
from rcmsp import Dependence, Instance, Operation
from rcmsp.question import Question
from rcmsp.runtime import highs, jit, jit_cache
from rcmsp.runtime.clock import Clock
from rcmsp.search.problem import Problem, RegisterCaps
from tests.support import ROOT, eventually

CALLEE = """from rcmsp.runtime.jit import inlined
@inlined
def factor():
    return {}
"""
CALLER = """import numba, os, time
from loops.callee import factor
from rcmsp.runtime.jit import compiled
while os.path.exists("hold"):
    time.sleep(0.02)
@compiled(numba.int64)
def scaled(number):
    return factor() * number
"""
PRELUDE = """import os, threading
from rcmsp.runtime import jit, jit_cache
from rcmsp.runtime.clock import Clock
def report():
    was_stored = bool(jit_cache.stored("loops.caller"))
    assert jit.is_ready("loops.caller", Clock())
    from loops.caller import scaled
    print(was_stored, bool(scaled.stats.cache_hits), scaled(10), flush=True)
"""


@pytest.fixture
def program(tmp_path):
    """Runs code beside a tiny compiled module, and returns what it prints."""
    (tmp_path / "loops").mkdir()
    for name, text in (("__init__", ""), ("caller", CALLER), ("callee", CALLEE.format(2))):
        (tmp_path / "loops" / f"{name}.py").write_text(text)
    variables = os.environ | {"PYTHONPATH": str(ROOT), jit_cache.FOLDER_VARIABLE: str(tmp_path / "code")}

    def run(code="report()"):
        command = [sys.executable, "-c", PRELUDE + code]
        return subprocess.check_output(command, cwd=tmp_path, env=variables, text=True, timeout=120).strip()

    return run


def test_stored_code_is_replaced_when_it_is_damaged_or_its_callee_changes(program, tmp_path):
    assert program() == "False True 20"
    [index] = (tmp_path / "code").rglob("*.nbi")
    index.write_bytes(b"")
    assert program() == "False True 20"
    (tmp_path / "loops" / "callee.py").write_text(CALLEE.format(30))
    assert program() == "False True 300"
    assert len(list((tmp_path / "code").rglob("*.nbi"))) == 1
    read_only = (
        "access = os.access; os.access = lambda path, mode: '/code/loops' not in str(path) and access(path, mode)"
    )
    assert program(f"{read_only}; report()") == "True True 300"


def test_neither_a_fork_nor_the_exit_waits_for_compiling(program, tmp_path):
    (tmp_path / "hold").touch()
    begin = "print(jit.is_ready('loops.caller', Clock(0.1)), threading.active_count(), flush=True)\n"
    assert program(begin) == "False 1"
    child = "if os.fork():\n os.wait()\nelse:\n os.remove('hold'); report()"
    assert program(begin + child).split("\n")[1].endswith("True 20")


def test_without_a_writable_installation_or_home_code_goes_into_a_temporary_folder(monkeypatch, tmp_path):
    (tmp_path / "file").touch()
    for variable in (jit_cache.FOLDER_VARIABLE, "NUMBA_CACHE_DIR", "XDG_CACHE_HOME"):
        monkeypatch.setenv(variable, str(tmp_path / "file" / "folder"))
    monkeypatch.setattr(jit_cache, "__file__", str(tmp_path / "file" / "store.py"))
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    root = jit_cache.writable_root.__wrapped__()
    assert root.parent == tmp_path and root.stat().st_mode & 0o077 == 0


def test_all_waits_together_leave_half_of_the_time(monkeypatch):
    now = [0.0]

    def wait(seconds):
        now[0] += seconds
        raise subprocess.TimeoutExpired("", seconds)

    monkeypatch.setattr("rcmsp.runtime.clock.time", SimpleNamespace(monotonic=lambda: now[0]))
    monkeypatch.setattr(jit_cache, "stored", lambda _: None)
    monkeypatch.setattr(jit, "_compiler", lambda *_: SimpleNamespace(wait=wait))
    clock = Clock(10)
    assert not any(jit.is_ready(module, clock) for module in ("one", "one", "another"))
    assert clock.left() == 5


def test_compiled_code_uses_only_files_that_its_checksum_covers():
    uses = "from rcmsp.runtime.jit import"
    files = [
        path for package in ("cpmod", "rcmsp") for path in (ROOT / package).rglob("*.py") if uses in path.read_text()
    ]
    assert files
    for path in files:
        modules = [node.module for node in ast.walk(ast.parse(path.read_text())) if isinstance(node, ast.ImportFrom)]
        own = {module for module in modules if module.startswith(("cpmod", "rcmsp"))} - {"rcmsp.runtime.jit"}
        assert all(path.parent in (ROOT / Path(*m.split(".")), ROOT / Path(*m.split(".")[:-1])) for m in own), path


def test_a_solve_outlives_the_main_thread():
    code = """import threading, cpmod, ilp, instances
def work():
    threading.main_thread().join()
    loop = instances.load("mandelbrot")
    print(*(engine.solve(loop, objective="weighted-sum", workers=2, plain=True).status for engine in (cpmod, ilp)))
threading.Thread(target=work).start()"""
    assert subprocess.check_output([sys.executable, "-c", code], cwd=ROOT, text=True).split() == ["optimal"] * 2


def test_ctrl_c_stops_highs(monkeypatch, ctrl_c):
    """Without a limit, this solve would take far longer than the test waits for its thread."""
    real, threads = highs.interruptibly, threading.active_count()

    def interrupted(work, stop):
        threading.Timer(0.2, signal.raise_signal, [signal.SIGINT]).start()
        return real(work, stop)

    monkeypatch.setattr(highs, "interruptibly", interrupted)
    with pytest.raises(KeyboardInterrupt):
        ilp.solve(instances.generate("dense", 40, 1), period=30, objective="weighted-sum", plain=True, time_limit=None)
    eventually(lambda: threading.active_count() <= threads)


@pytest.mark.parametrize("distance", [0, 1, 3, 10**9])
def test_a_long_lifetime_is_counted_by_laps(distance):
    loop = Instance({}, [Operation("a"), Operation("b")], [Dependence("a", "b", 1, distance)])
    assert jit.is_ready("metaheuristics.annealer_jit", Clock())
    annealer = Annealer(Problem(loop, Question("registers")), 5, [0, 1], [], 0, Clock())
    state = annealer.start(np.zeros(2), np.full(2, 9), [1, 3], {}, RegisterCaps((0,), None))
    assert state.excess.tolist() == [distance + (slot in (1, 2)) for slot in range(5)]


def test_or_tools_is_not_imported_while_numba_goes_through_the_builtins():
    program = """
import threading
from llvmlite import binding
from cpmod.cpsat.base import cp_model
from rcmsp.runtime import jit
from rcmsp.runtime.clock import Clock
other_worker, add_symbol = threading.Thread(target=lambda: print(cp_model.CpModel.__name__)), binding.add_symbol
def add_slowly(name, address):
    if name == "PyExc_BaseException" and other_worker.ident is None:
        other_worker.start()
        other_worker.join(1)
    add_symbol(name, address)
binding.add_symbol = add_slowly
assert jit.is_ready("metaheuristics.annealer_jit", Clock())
other_worker.join()
"""
    done = subprocess.run([sys.executable, "-c", program], cwd=ROOT, capture_output=True, text=True, check=False)
    assert (done.returncode, done.stdout) == (0, "CpModel\n"), done.stderr
