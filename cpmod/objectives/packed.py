"""Lowering Cmax or the stage count of a dense packing, by the search for a partition."""

from functools import partial

import numpy as np

from cpmod import budgets
from cpmod.deductions.lags import ImpliedLags
from cpmod.feasibility import PeriodSolver
from cpmod.model.solver import Verdict
from cpmod.objectives.end import End
from cpmod.objectives.targets import climb, fall, gap


class PackedEnd(End):
    """The optimum lies far above the first bounds, and one refutation just below it costs less than climbing there."""

    def __init__(self, solver: PeriodSolver) -> None:
        super().__init__(solver)
        assert solver.partitions
        self._partitions, self._random = solver.partitions, np.random.default_rng(solver.options.seed)

    def _applies(self) -> bool:
        """While it does not, the steps are those of any other loop."""
        lags = self._windows(self._end(int(self.ledger.value)), counted=False)
        return lags is not None and self.solver.can_partition(lags, 0)

    def begin(self) -> None:
        super().begin()
        self.shares_proofs = gap(self.solver) > 0 and self._applies()
        if self.shares_proofs:
            climb(self.solver, partial(self._by_partition, budgets.ROOT_WORK, counted=False), cheap=True)

    def _by_partition(self, work: float, target: int, counted: bool = True) -> Verdict:
        solver, ledger = self.solver, self.ledger

        def outdated() -> bool:  # by another lane
            return not ledger.bound(solver.period) <= target < ledger.value

        lags = self._windows(self._end(target), counted)
        if lags is None or (counted and solver.options.twins and not lags.order_twins()):
            return Verdict.REFUTED
        verdict = solver.partition(self._partitions.tree(lags), work, solver.offer, outdated)
        return Verdict.FOUND if ledger.value <= target else verdict

    def find(self, effort: int) -> None:
        if not self._applies():
            super().find(effort)
        elif self.solver.options.heuristics:
            if effort == 0 or effort >= budgets.PARTITION_LEAD:
                super().find(max(0, effort - budgets.PARTITION_LEAD))
            self._search_nearby(effort)

    def _search_nearby(self, effort: int) -> None:
        """Keep some sets of the best schedule, and search briefly for the rest."""
        solver, failures, step = self.solver, 0, 1
        windows: dict[int, ImpliedLags | None] = {}
        while gap(solver) > 0 and failures < budgets.nearby_partitions(effort, gap(solver), solver.period):
            target = int(self.ledger.value) - min(step, gap(solver))
            if target not in windows:
                windows[target] = self._windows(self._end(target), counted=False)
            slots = np.array(solver.best_times()) % solver.period
            freed = self._random.permutation(solver.period) < self._random.uniform(*budgets.FREED) * solver.period
            if lags := windows[target]:
                tree = self._partitions.tree_near(lags, slots, freed)
                solver.partition(tree, budgets.NEARBY_PARTITION_WORK, solver.offer)
            if self.ledger.value <= target:
                failures, step = 0, min(2 * step, budgets.LONGEST_NEARBY_STEP)
            else:
                failures, step = failures + 1, max(1, step // 2)

    def prove(self, effort: int) -> None:
        solver, work = self.solver, budgets.partition_work(effort)
        if not self._applies():
            super().prove(effort)
            return
        climb(solver, partial(self._by_partition, budgets.CLIMBING_SHARE * work))
        fall(solver, partial(self._by_partition, work))
        if effort >= budgets.PARTITION_LEAD and gap(solver) > 0:
            self._descend(effort - budgets.PARTITION_LEAD)
