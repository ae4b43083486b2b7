"""The bundled loops, the machine that most of them target, and seeded generators.

The names in `__all__` are public. Submodules are internal.
"""

from pathlib import Path

import rcmsp
from instances.generators import FAMILIES, generate
from instances.machines import ST200, st200_operation
from rcmsp.errors import unknown

__all__ = ["FAMILIES", "ST200", "generate", "load", "names", "st200_operation"]

_FOLDER = Path(__file__).parent / "loops"


def names() -> list[str]:
    """The names of the bundled loops."""
    return sorted(path.stem for path in _FOLDER.glob("*.json"))


def load(name: str) -> rcmsp.Instance:
    """One bundled loop."""
    if name not in names():
        raise rcmsp.InputError(unknown("bundled loop", name, names()))
    return rcmsp.read(_FOLDER / f"{name}.json")
