"""Descent on the makespan: any local search is asked for ever earlier deadlines, in steps that back off on failure."""

from collections.abc import Callable

from metaheuristics import budgets
from rcmsp.search.ledger import Ledger


def descend_makespan(ledger: Ledger, period: int, find: Callable[[int], bool]) -> None:
    """Lower Cmax or the stage count: first to the bound, and in smaller steps after each failure.

    `find` offers a schedule in which all operations end by a time, and says whether it found one.
    """
    step = int(ledger.value)
    while (step := min(step, int(ledger.value) - ledger.bound(period))) > 0:
        if not find(ledger.problem.latest_end(period, int(ledger.value) - step)):
            step = smaller_step(step)


def smaller_step(step: int) -> int:
    return 0 if step == 1 else max(1, step // budgets.DESCENT_BACKOFF)
