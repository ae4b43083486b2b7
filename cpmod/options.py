"""How one run of the CP engine is set up."""

from dataclasses import dataclass
from enum import Enum, auto


class Style(Enum):
    """The wrapped intervals alone, or with a binary for each slot or start."""

    INTERVALS = auto()
    BINARIES = auto()


@dataclass(frozen=True)
class Options:
    """The switches after `seed` let tests force the solver, and try each shortcut alone."""

    workers: int = 1
    seed: int = 0
    heuristics: bool = True
    counting: bool = True
    twins: bool = True
    partition: bool = True
    ends: bool = True
    relaxation: bool = True
    branching: bool = True
    styles: tuple[Style, ...] = (Style.INTERVALS, Style.BINARIES)
    long_holds: bool = False  # set by the engine, for a loop that is left to the intervals
