"""What the objectives have in common: their steps, the gap, and the order in which targets are tried."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable

from cpmod.feasibility import PeriodSolver
from cpmod.model.solver import Outcome, Verdict
from rcmsp.search.galloping import galloping


class Objective(ABC):
    """After `begin` and `guess`, each round of effort is `bound`, `find` and `prove`.

    With several workers, the two flags below say how `rounds.py` shares these steps out.
    """

    mostly_proving = False  # whether the best schedule tends to come long before its proof
    shares_proofs = False  # whether lanes that prove the same thing divide the work

    def __init__(self, solver: PeriodSolver) -> None:
        self.solver, self.ledger = solver, solver.ledger

    def begin(self) -> None:
        """The steps whose outcome every lane needs."""
        return

    def guess(self) -> None:
        """Try briefly for a schedule that meets the bound."""
        return

    def bound(self, effort: int) -> None:
        """Raise the bound without any search."""
        return

    @abstractmethod
    def find(self, effort: int) -> None:
        """Look for better schedules by heuristics."""

    @abstractmethod
    def prove(self, effort: int) -> None:
        """Search exactly."""


def gap(solver: PeriodSolver) -> int:
    return int(solver.ledger.value) - solver.ledger.bound(solver.period)


def climb(solver: PeriodSolver, trial: Callable[[int], Verdict], cheap: bool = False) -> None:
    """Try targets from the bound upward, where windows are narrowest, in growing steps, until one is undecided.

    A cheap trial then goes on to bisect below that one.
    """
    ledger = solver.ledger
    undecided = math.inf
    for distance in galloping(standing=2):
        room = int(min(ledger.value, undecided)) - ledger.bound(solver.period)
        if room <= 0:
            return
        target = ledger.bound(solver.period) + min(distance, (room - 1) // 2)
        verdict = trial(target)
        if verdict is Verdict.UNDECIDED and not cheap:
            return
        if verdict is Verdict.UNDECIDED:
            undecided = target
        elif verdict is Verdict.REFUTED:
            ledger.raise_bound(solver.period, target + 1)
        else:
            assert ledger.value <= target, "a schedule for a target does not meet it"


def fall(solver: PeriodSolver, trial: Callable[[int], Verdict]) -> None:
    """Try to beat the best value by 1, again and again."""
    while gap(solver) > 0:
        target = int(solver.ledger.value) - 1
        verdict = trial(target)
        if verdict is Verdict.UNDECIDED:
            return
        if verdict is Verdict.REFUTED:
            solver.ledger.raise_bound(solver.period, target + 1)


def nothing_is_better(solver: PeriodSolver) -> None:
    solver.ledger.raise_bound(solver.period, int(solver.ledger.value))


def record(solver: PeriodSolver, outcome: Outcome, most: float = math.inf, constant: int = 0) -> None:
    """The outcome of minimising over the schedules that beat the best one, and have a value up to `most`."""
    unsearched = int(min(solver.ledger.value, most + 1))
    if outcome.complete:
        solver.ledger.raise_bound(solver.period, unsearched)
    elif outcome.bound is not None:
        bound = solver.problem.value_at_end(solver.period, constant + outcome.bound)
        solver.ledger.raise_bound(solver.period, min(unsearched, bound))
