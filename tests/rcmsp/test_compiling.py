"""Stored machine code never outlives its source, and a solve does not wait long for new code."""

import os
import subprocess
import sys
from types import SimpleNamespace

from rcmsp.search import compiling
from rcmsp.search.clock import Clock
from tests.support import ROOT

CALLEE = """from rcmsp.search.compiling import inlined
@inlined
def factor():
    return {}
"""
CALLER = """import numba
from loops.callee import factor
from rcmsp.search.compiling import compiled
@compiled(numba.int64)
def scaled(number):
    return factor() * number
"""
PROGRAM = """import sys
from rcmsp.search.compiling import compile_unless_stored
compile_unless_stored("loops.caller")
compiled_ahead = "loops.caller" in sys.modules
from loops.caller import scaled
print(compiled_ahead, scaled(10))
"""


def test_a_change_to_a_function_in_another_file_is_compiled_anew(tmp_path):
    folder = tmp_path / "loops"
    folder.mkdir()
    (folder / "__init__.py").touch()
    (folder / "caller.py").write_text(CALLER)
    variables = {name: value for name, value in os.environ.items() if not name.startswith("NUMBA")}
    for factor, printed in [(2, "True 20"), (2, "False 20"), (30, "True 300")]:
        (folder / "callee.py").write_text(CALLEE.format(factor))
        command, path = [sys.executable, "-c", PROGRAM], {"PYTHONPATH": str(ROOT)}
        assert subprocess.check_output(command, cwd=tmp_path, env=variables | path, text=True).strip() == printed


def test_all_waits_together_leave_half_of_the_time(monkeypatch):
    now = [0.0]

    def wait(seconds):
        now[0] += seconds

    monkeypatch.setattr("rcmsp.search.clock.time", SimpleNamespace(monotonic=lambda: now[0]))
    monkeypatch.setattr(compiling, "_loader", lambda _: SimpleNamespace(is_alive=lambda: True, join=wait))
    clock = Clock(10)
    assert not any(compiling.is_ready(module, clock) for module in ("one", "one", "another"))
    assert clock.left() == 5
