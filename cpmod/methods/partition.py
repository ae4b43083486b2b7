"""Dense packings as set partitioning, with Ryan and Foster's branching; and a large-neighbourhood search on that."""

from functools import cached_property

import numpy as np

from cpmod.cpsat.cuts import feasible_sets
from cpmod.cpsat.solver import Verdict
from cpmod.methods.base import Method
from cpmod.partition.tree import SearchTree, SumCutoff
from cpmod.partition.worker import TreeWorker
from cpmod.query import Query, TimeWindows
from cpmod.work import JIT_LOADING
from rcmsp.search.budgets import GROWTH

FIRST_WORK = 0.1
PER_UNIT = 1e-9  # the work of one unit that the compiled search counts
NEARBY_WORK = 0.012  # for one search that keeps some sets of the best schedule
FIRST_FAILURES = 10  # of such searches in a row
SUM_REACHES = (1, 2, 4, 8, 16)  # cycles by which a node may start later there, for a weighted sum; one at random


class SetPartitioning(Method):
    """Branch and bound over the sets of operations that share a slot. All workers search the same trees."""

    loading = JIT_LOADING

    def applies(self) -> bool:
        state = self.state
        if not state.is_reduced or not state.is_packing or state.lags is None or not state.partitions.has_sets:
            return False
        if self.objective != "weighted-sum":
            return True
        # This search's bound on a sum is weak. Where the sets are few, CP-SAT has them in its LP, beside the sum.
        return SumCutoff.fits(state.weighted_sum) and not feasible_sets(state.tables, state.capacities, state.period)

    def first_work(self, query: Query) -> float:
        return FIRST_WORK

    @cached_property
    def _worker(self) -> TreeWorker:
        return TreeWorker(self.state.partitions, self.seed)

    @cached_property
    def _sum(self) -> SumCutoff:
        total = self.state.weighted_sum
        return SumCutoff(total, lambda: int(self.ledger.value) - 1 - total.constant, self.state.offer)

    def _search(self, tree: SearchTree, query: Query, windows: TimeWindows, work: float) -> Verdict:
        outdated = (lambda: False) if tree.cutoff else query.is_met  # by another worker's schedule
        verdict = self._worker.search(tree, work / PER_UNIT, outdated)
        if tree.schedule is not None:
            windows.offer(tree.schedule, {})
        return verdict

    def step(self, query: Query, effort: int) -> bool:
        if not (windows := query.tight_windows):
            return True
        partitions, work = self.state.partitions, FIRST_WORK * GROWTH**effort
        if not partitions.can_search(windows):
            return False
        if query.most is None:
            return self._search(partitions.tree(windows), query, windows, work) is Verdict.REFUTED
        if self._search(partitions.tree_of_sum(windows, self._sum), query, windows, work) is Verdict.REFUTED:
            self.ledger.raise_bound(self.state.period, int(self.ledger.value))
        return False


class PartitioningLns(SetPartitioning):
    """A large-neighbourhood search by the same branch and bound.

    Only the nodes of some slots of the incumbent may form new sets, so it proves nothing.
    """

    def applies(self) -> bool:
        return self.objective is not None and super().applies()

    def first_work(self, query: Query) -> float:
        return FIRST_FAILURES * NEARBY_WORK

    @cached_property
    def _random(self) -> np.random.Generator:
        return np.random.default_rng(self.seed)

    def step(self, query: Query, effort: int) -> bool:
        partitions, cutoff = self.state.partitions, None if query.most is None else self._sum
        for _ in range(FIRST_FAILURES * GROWTH**effort):
            windows = self._near_best(query) if cutoff else query.windows
            if query.windows is None or query.is_met():
                break
            if windows and partitions.can_search(windows):
                tree = partitions.tree_near(windows, self.state.best_times(), self._random, cutoff)
                self._search(tree, query, windows, NEARBY_WORK)
        return False

    def _near_best(self, query: Query) -> TimeWindows | None:
        if not query.lags or not query.windows:
            return None
        lags = query.lags.copy()
        if not lags.limit(np.add(self.state.best_times(), self._random.choice(SUM_REACHES))):
            return None
        return TimeWindows(lags.first, lags.last, lags.lag, self.state.offer, query.windows.make_input)
