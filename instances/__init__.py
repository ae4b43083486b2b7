"""The bundled loops, the bundled machines, seeded generators, and the public sets.

The names in `__all__` are public. Submodules are internal.
"""

from pathlib import Path

import rcmsp
from instances.download import fetch
from instances.generators import FAMILIES, generate
from instances.st200 import ST200, st200_operation
from rcmsp.errors import unknown

__all__ = ["FAMILIES", "ST200", "fetch", "generate", "load", "machine", "machine_names", "names", "st200_operation"]

_FOLDER = Path(__file__).parent / "loops"
_MACHINES = Path(__file__).parent / "machines"


def names() -> list[str]:
    """The names of the bundled loops."""
    return sorted(path.stem for path in _FOLDER.glob("*.json"))


def load(name: str) -> rcmsp.Instance:
    """Read the bundled loop of this name."""
    if name not in names():
        raise rcmsp.InputError(unknown("bundled loop", name, names()))
    return rcmsp.read(_FOLDER / f"{name}.json")


def machine_names() -> list[str]:
    """The names of the bundled machines."""
    return sorted(path.stem for path in _MACHINES.glob("*.json"))


def machine(name: str) -> rcmsp.Machine:
    """Read the bundled machine of this name."""
    if name not in machine_names():
        raise rcmsp.InputError(unknown("bundled machine", name, machine_names()))
    return rcmsp.read_machine(_MACHINES / f"{name}.json")
