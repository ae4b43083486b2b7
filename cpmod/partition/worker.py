"""One thread's share of the search: it takes cases from a tree, and gives back those that it has not finished."""

from collections.abc import Callable

import numpy as np

from cpmod.cpsat.solver import Verdict
from cpmod.partition import records
from cpmod.partition.records import ORIGIN
from cpmod.partition.tree import Partitions, Tree

WORK_BETWEEN_CLOCKS = 5_000_000
FIRST_HEIGHT = 32  # of the stack, which doubles when it is full
_NO_SUM = np.zeros(1, records.SUM)[0]


class Worker:
    """A worker searches the cases of a tree depth first, with arrays of its own."""

    def __init__(self, shared: Partitions, seed: int) -> None:
        self._history, self._clock, period = shared.history, shared.reduced.clock, shared.reduced.period
        self._scratch = scratch = np.zeros(1, records.SCRATCH)[0]
        scratch["size"], scratch["period"], scratch["salt"] = len(shared.reduced.tables) + 1, period, seed
        lags = np.arange(-2 * records.LATEST, 2 * records.LATEST)
        scratch["rounded_up"][lags] = -(-lags // period) * period
        self._cases, self._order, self._height = np.zeros(FIRST_HEIGHT, records.CASE), np.arange(FIRST_HEIGHT), 0

    def search(self, tree: Tree, work: float, outdated: Callable[[], bool] = lambda: False) -> Verdict:
        def goes_on() -> bool:
            self._clock.check()
            return work > 0 and tree.verdict is Verdict.UNDECIDED and not outdated()

        while goes_on():
            if (case := tree.take()) is None:
                continue
            self._cases[self._order[0]], self._height = case, 1
            try:
                while self._height and goes_on():
                    work -= self._go_on(tree, min(work, WORK_BETWEEN_CLOCKS))
            finally:
                tree.leave([self._cases[k].copy() for k in self._order[: self._height]])
        return tree.verdict

    def _go_on(self, tree: Tree, work: float) -> float:
        """Returns the work that it took."""
        from cpmod.partition import kernel

        if self._height + records.SPARE_CASES > len(self._order):
            self._cases = np.concatenate([self._cases, np.zeros_like(self._cases)])
            self._order = np.concatenate([self._order, len(self._order) + np.arange(len(self._order))])
        self._scratch["sum"] = tree.goal.record if tree.goal else _NO_SUM
        if tree.goal:
            beyond_every_sum = 2 * records.LARGEST_SUM  # a higher limit says no more, and may not fit 64 bits
            self._scratch["sum"]["most"] = min(tree.goal.most(), beyond_every_sum)
        self._scratch["work"] = allowed = int(work) + 1
        self._height, solved = kernel.search(self._cases, self._order, self._height, self._scratch, self._history)
        if solved:
            top = self._cases[self._order[self._height - 1]]
            times = top["lag"][ORIGIN, 1 : self._scratch["size"]].tolist()
            if tree.goal:
                tree.goal.found(times)
                self._height -= 1
            else:
                tree.schedule = times
        elif tree.runs_short and self._height > 1:  # the lowest case is the largest, so another worker may have it
            tree.give([self._cases[self._order[0]].copy()])
            self._order, self._height = np.roll(self._order, -1), self._height - 1
        return float(allowed - self._scratch["work"])
