"""Local search on the whole loop, where that is too large to reduce."""

import numpy as np

from cpmod.deductions.folded import FoldedLoop
from rcmsp.search.annealing.local_search import LocalSearch, Timing
from rcmsp.search.annealing.packer import Packer, is_dense
from rcmsp.search.annealing.squeezing import squeeze
from rcmsp.search.budgets import packing_moves
from rcmsp.search.ledger import Ledger


class WholeSearch:
    def __init__(self, folded: FoldedLoop, ledger: Ledger, seed: int) -> None:
        self._folded, self._ledger, self._problem, self._period = folded, ledger, folded.problem, folded.period
        operations = range(len(folded.tables))
        self._search = LocalSearch(ledger, folded.period, operations, folded.lags(), self._pushed, seed)
        self.packer = None
        if not (folded.choices or self._problem.counts_registers) and is_dense(
            folded.tables, folded.capacities, folded.period
        ):
            self.packer = Packer(folded.tables, folded.capacities, folded.period, seed, ledger.clock)

    def _pushed(self, times: np.ndarray) -> list[int]:
        return self._problem.graph.forward(self._period, times.astype(np.int64).tolist())

    def find(self, effort: int, end: int | None = None) -> bool:
        """Offer a schedule in which all operations end by this time."""
        first, last = np.array(self._folded.heads), np.array(self._folded.latest)
        if end is not None:
            last = np.minimum(last, end - np.array(self._folded.tails))
        if (first > last).any():
            return False
        found = (
            self._packed(first, last, effort)
            if self.packer
            else self._search.find(first, last, self._problem.caps(), effort)
        )
        if found:
            self._ledger.offer(self._period, *found)
        return found is not None

    def _packed(self, first: np.ndarray, last: np.ndarray, effort: int) -> Timing | None:
        assert self.packer
        ledger, moves = self._ledger, packing_moves(len(first), effort)
        find = self.packer.find_near if ledger.period == self._period else self.packer.find_in_order
        found = find(first, last, self._folded.lags(), ledger.start or first, moves)
        return None if found is None else (found, {})

    def squeeze(self, effort: int) -> None:
        """Lower Cmax or the stage count."""
        if self._problem.objective in ("cmax", "stages"):
            squeeze(self._ledger, self._period, lambda end: self.find(effort, end))
