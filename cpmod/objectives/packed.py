"""Lowering the objective of a dense packing, by the search for a partition."""

from functools import partial

import numpy as np

from cpmod import budgets
from cpmod.deductions.lags import ImpliedLags
from cpmod.feasibility import PeriodSolver
from cpmod.model.cuts import is_packing
from cpmod.model.solver import Verdict
from cpmod.objectives.end import End
from cpmod.objectives.targets import climb, fall, gap, nothing_is_better
from cpmod.objectives.total import Total
from cpmod.partition.tree import SumGoal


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
            if lags := windows[target]:
                tree = self._partitions.tree_near(lags, solver.best_times(), self._random)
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


class PackedTotal(Total):
    """The same search, with the weighted sum as one more limit."""

    @staticmethod
    def suits(solver: PeriodSolver) -> bool:
        """Where the sets are very few, the order of the slots is the main difficulty, and CP-SAT does better."""
        if solver.partitions is None or is_packing(solver.reduced.tables, solver.reduced.capacities, solver.period):
            return False
        return solver.partitions.has_sets and SumGoal.fits(solver.weighted_sum)

    def __init__(self, solver: PeriodSolver) -> None:
        super().__init__(solver)
        assert solver.partitions
        self._partitions, self._random = solver.partitions, np.random.default_rng(solver.options.seed)
        self._sum = SumGoal(solver.weighted_sum, self._priced.most, partial(solver.offer, picks={}))

    def guess(self) -> None:
        """On few nodes CP-SAT often ends before the compiled code is even loaded."""
        if self.solver.size < budgets.NEARBY_FROM:
            super().prove(-budgets.SUM_PARTITION_LEAD)

    def find(self, effort: int) -> None:
        solver, failures = self.solver, 0
        if effort == 0 or not self._partitions.can_search(solver.recurrences):
            super().find(effort)
        while solver.options.heuristics and failures < budgets.nearby_sums(effort):
            before, times, lags = self.ledger.value, solver.best_times(), self._better_windows()
            if lags is None:
                return
            reach = self._random.choice(budgets.NEARBY_SUM_REACHES)
            if lags.limit(np.add(times, reach)) and self._partitions.can_search(lags):
                tree = self._partitions.tree_near(lags, times, self._random, self._sum)
                solver.partition(tree, budgets.NEARBY_SUM_WORK, solver.offer)
            failures = failures + 1 if self.ledger.value == before else 0

    def prove(self, effort: int) -> None:
        solver, lags = self.solver, self._better_windows()
        if lags is None or not self._partitions.can_search(lags):
            super().prove(effort)
        elif self._ordered(lags) is None or self._is_refuted(lags, effort):
            nothing_is_better(solver)
        else:
            super().prove(effort - budgets.SUM_PARTITION_LEAD)

    def _is_refuted(self, lags: ImpliedLags, effort: int) -> bool:
        tree = self._partitions.tree_of_sum(lags, self._sum)
        return self.solver.partition(tree, budgets.partition_work(effort), self.solver.offer) is Verdict.REFUTED
