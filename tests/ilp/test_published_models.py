"""The paper's models stand alone: nothing that builds or solves them can reach the tuned engine's shortcuts."""

import pytest

from tests.support import ROOT
from tests.test_layers import imports


def reachable(path, seen):
    """Collect the files of `ilp` that a file imports, directly or not. A package's `__init__` is not followed."""
    seen.add(path)
    for name in imports(path):
        for module in (name, name.rpartition(".")[0]):
            file = ROOT / f"{module.replace('.', '/')}.py"
            if module.startswith("ilp.") and file.exists() and file not in seen:
                reachable(file, seen)
    return seen


@pytest.mark.parametrize("module", ["formulations", "plain", "relaxation", "writer"])
def test_no_shortcut_is_imported(module):
    shortcuts = {ROOT / "ilp" / "disjunctive.py", *(ROOT / "ilp" / "shortcuts").glob("*.py")}
    assert ROOT / "ilp" / "disjunctive.py" in reachable(ROOT / "ilp" / "engine.py", set())
    assert not shortcuts & reachable(ROOT / "ilp" / f"{module}.py", set())
