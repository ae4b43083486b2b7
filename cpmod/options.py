"""How one run of the CP engine is set up."""

from dataclasses import dataclass


@dataclass(frozen=True)
class CpOptions:
    """The options of one solve. `without` names the methods that are switched off."""

    workers: int = 1
    seed: int = 0
    without: frozenset[str] = frozenset()
    variable_period: bool = False  # whether that model alone seeks the period
