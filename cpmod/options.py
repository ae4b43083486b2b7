"""How one run of the CP engine is set up."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Options:
    """The switches after `seed` let tests force the solver, and try each shortcut alone."""

    workers: int = 1
    seed: int = 0
    heuristics: bool = True
    counting: bool = True
    twins: bool = True
    partition: bool = True
    styles: tuple[str, ...] = ("intervals", "binaries")
