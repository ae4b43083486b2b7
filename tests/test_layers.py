import ast
import subprocess
import sys

import pytest

from tests.support import ROOT

MAY_IMPORT = {
    "crosscheck": {"cpmod", "ilp", "instances", "rcmsp"},
    "cpmod": {"rcmsp"},
    "ilp": {"rcmsp"},
    "instances": {"rcmsp"},
    "rcmsp": set(),
}


def imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import"
            yield node.module


@pytest.mark.parametrize("package", MAY_IMPORT)
def test_imports_point_down(package):
    used = {name.split(".")[0] for path in (ROOT / package).rglob("*.py") for name in imports(path)}
    assert "rcmsp" in used
    assert used & MAY_IMPORT.keys() <= MAY_IMPORT[package] | {package}


@pytest.mark.parametrize("path", ["rcmsp/verifier.py", "rcmsp/schedule.py"])
def test_the_verifier_uses_nothing_of_the_models(path):
    own = {name for name in imports(ROOT / path) if name.split(".")[0] in MAY_IMPORT}
    assert own <= {"rcmsp.errors", "rcmsp.instance", "rcmsp.schedule"}


def test_help_loads_no_solver():
    command = [sys.executable, "-X", "importtime", "-m", "crosscheck", "--help"]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=True)
    loaded = {line.rpartition("|")[2].strip().split(".")[0] for line in done.stderr.splitlines()}
    assert "typer" in loaded and "sweep" in done.stdout
    assert not loaded & {"ortools", "pulp", "highspy", "matplotlib", "distributed", "numpy"}
