"""One thread of the parallel branch and bound: it takes subproblems from a tree, and returns the unfinished ones."""

from collections.abc import Callable

import numpy as np

from cpmod.cpsat.solver import Verdict
from cpmod.partition import dtypes
from cpmod.partition.tree import PartitionTrees, SearchTree

WORK_BETWEEN_CLOCKS = 5_000_000
FIRST_HEIGHT = 32  # of the stack, which doubles when it is full
_NO_SUM = np.zeros(1, dtypes.SUM)[0]


class TreeWorker:
    """A worker searches the subproblems of a tree depth first, with arrays of its own."""

    def __init__(self, shared: PartitionTrees, seed: int) -> None:
        self._pseudocosts, self._clock, period = shared.pseudocosts, shared.reduced.clock, shared.reduced.period
        self._scratch = scratch = np.zeros(1, dtypes.SCRATCH)[0]
        scratch["size"], scratch["period"], scratch["salt"] = len(shared.reduced.tables) + 1, period, seed
        lags = np.arange(-2 * dtypes.LATEST, 2 * dtypes.LATEST)
        scratch["rounded_up"][lags] = -(-lags // period) * period
        self._stack, self._order, self._height = np.zeros(FIRST_HEIGHT, dtypes.SUBPROBLEM), np.arange(FIRST_HEIGHT), 0

    def search(self, tree: SearchTree, work: float, outdated: Callable[[], bool] = lambda: False) -> Verdict:
        """Search until the tree is decided, the work is spent, or `outdated` says that the answer is not needed."""

        def goes_on() -> bool:
            self._clock.check()
            return work > 0 and tree.verdict is Verdict.UNDECIDED and not outdated()

        while goes_on():
            if (sub := tree.take()) is None:
                continue
            self._stack[self._order[0]], self._height = sub, 1
            try:
                while self._height and goes_on():
                    work -= self._advance(tree, min(work, WORK_BETWEEN_CLOCKS))
            finally:
                tree.leave([self._stack[k].copy() for k in self._order[: self._height]])
        return tree.verdict

    def _advance(self, tree: SearchTree, work: float) -> float:
        """Run the compiled search for about this much work, and return the work that it took."""
        from cpmod.partition.branch_and_bound import search

        if self._height + dtypes.SPARE_ENTRIES > len(self._order):
            self._stack = np.concatenate([self._stack, np.zeros_like(self._stack)])
            self._order = np.concatenate([self._order, len(self._order) + np.arange(len(self._order))])
        self._scratch["sum"] = tree.cutoff.record if tree.cutoff else _NO_SUM
        if tree.cutoff:
            beyond_every_sum = 2 * dtypes.LARGEST_SUM  # a higher limit says no more, and may not fit 64 bits
            self._scratch["sum"]["most"] = min(tree.cutoff.most(), beyond_every_sum)
        self._scratch["work"] = allowed = int(work) + 1
        self._height, solved = search(self._stack, self._order, self._height, self._scratch, self._pseudocosts)
        if solved:
            top = self._stack[self._order[self._height - 1]]
            times = top["lag"][dtypes.ORIGIN, 1 : self._scratch["size"]].tolist()
            if tree.cutoff:
                tree.cutoff.found(times)
                self._height -= 1
            else:
                tree.schedule = times
        elif tree.is_empty and self._height > 1:  # the lowest subproblem is the largest, so another worker may have it
            tree.give([self._stack[self._order[0]].copy()])
            self._order, self._height = np.roll(self._order, -1), self._height - 1
        return float(allowed - self._scratch["work"])
