"""Annealing on the whole loop, where that is too large to reduce."""

import numpy as np

from cpmod import budgets
from cpmod.deductions.folded import FoldedLoop
from rcmsp.search.annealing.local_search import LocalSearch
from rcmsp.search.ledger import Ledger


class WholeSearch:
    def __init__(self, folded: FoldedLoop, ledger: Ledger, seed: int, workers: int) -> None:
        self._folded, self._ledger, self._problem, self._period = folded, ledger, folded.problem, folded.period
        operations = range(len(folded.tables))
        self._search = LocalSearch(ledger, folded.period, operations, folded.lags(), self._pushed, seed, workers)

    def _pushed(self, times: np.ndarray) -> list[int]:
        return self._problem.graph.forward(self._period, times.astype(np.int64).tolist())

    def find(self, effort: int, end: int | None = None) -> bool:
        """Offer a schedule in which all operations end by this time."""
        first, last = np.array(self._folded.heads), np.array(self._folded.latest)
        if end is not None:
            last = np.minimum(last, end - np.array(self._folded.tails))
        found = self._search.find(first, last, self._problem.caps(), effort) if (first <= last).all() else None
        if found:
            self._ledger.offer(self._period, *found)
        return found is not None

    def squeeze(self, effort: int) -> None:
        """Lower Cmax or the stage count: by half of the gap, and by less after a failure."""
        ledger, divisor = self._ledger, 2
        while step := -(-(int(ledger.value) - ledger.bound(self._period)) // divisor):
            if not self.find(effort, self._problem.latest_end(self._period, int(ledger.value) - step)):
                if step == 1 or divisor > budgets.SQUEEZE_RETREAT**2:
                    return
                divisor *= budgets.SQUEEZE_RETREAT
