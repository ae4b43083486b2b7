"""What the objectives have in common: the gap, and targets that climb from the bound."""

import math
from collections.abc import Callable

from cpmod import budgets
from cpmod.feasibility import PeriodSolver
from cpmod.model.solver import Outcome, Verdict
from rcmsp.search.galloping import galloping


def gap(solver: PeriodSolver) -> int:
    return int(solver.ledger.value) - solver.ledger.bound(solver.period)


def climb(solver: PeriodSolver, trial: Callable[[int], Verdict]) -> None:
    """Try targets from the bound upward, where windows are narrowest, in growing steps, and then bisect."""
    ledger = solver.ledger
    undecided = math.inf
    for distance in galloping(standing=2):
        room = int(min(ledger.value, undecided)) - ledger.bound(solver.period)
        if room <= 0:
            return
        target = ledger.bound(solver.period) + min(distance, (room - 1) // 2)
        verdict = trial(target)
        if verdict is Verdict.UNDECIDED:
            undecided = target
        elif verdict is Verdict.REFUTED:
            ledger.raise_bound(solver.period, target + 1)
        else:
            assert ledger.value <= target, "a schedule for a target does not meet it"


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


def retreat(step: int) -> int:
    return 0 if step == 1 else max(1, step // budgets.SQUEEZE_RETREAT)
