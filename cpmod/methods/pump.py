"""A feasibility pump on the time-indexed LP, for loops without choices or registers. It proves nothing.

The annealer moves a few nodes at a time, and cannot carry an overload to a free slot far away. The LP moves all nodes
at once, and is bad at the last few conflicts. So the LP's solution is drawn towards integers, the annealer repairs the
rest, and the next attempt solves the LP in windows around that.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from cpmod.cpsat.input import ModelInput
from cpmod.deductions.reduced import Matrix
from cpmod.methods.annealers import Annealers
from cpmod.methods.base import Method
from cpmod.period import PeriodState
from cpmod.query import Query, TimeWindows
from cpmod.relaxation import relax, work_of_steps
from cpmod.relaxation.time_indexed import nonzeros
from cpmod.work import JIT_LOADING
from metaheuristics.budgets import REPAIR_BATCHES, REPAIR_MOVES
from metaheuristics.local_search import best_shift
from rcmsp.search.budgets import GROWTH

FIRST_ATTEMPTS = 2
REACHES = (2, 3, 4, 6, 8)  # cycles around the last times, one at random for each attempt
PATIENCE = 20  # failed attempts, after which one starts afresh
STEPS = 640  # of the relaxation, before the pump begins; around known times a fifth of that
STEPS_OF_ATTEMPT = 3000  # about how many steps of PDHG one attempt takes
NEAR_MISS = 4  # an overload so small that the same windows are worth another attempt


class FeasibilityPump(Method):
    """The feasibility pump. It begins afresh in each turn, and goes on from its last times as the windows widen."""

    loading = JIT_LOADING

    def __init__(self, state: PeriodState, seed: int) -> None:
        super().__init__(state, seed)
        self._random, self._annealers = np.random.default_rng(seed), Annealers(state, seed)
        self._times: Sequence[int] | None = None  # where the last attempt ended
        self._failures, self._effort = 0, -1

    def applies(self) -> bool:
        state = self.state
        return state.is_reduced and state.times_decide and (not state.is_packing or self.objective == "weighted-sum")

    def first_work(self, query: Query) -> float:
        if not (windows := query.windows):
            return work_of_steps(0, STEPS_OF_ATTEMPT)
        narrow = nonzeros(windows.data, horizons=[first + 2 * max(REACHES) for first in windows.data.first])
        repairing = REPAIR_BATCHES * REPAIR_MOVES * self.state.nodes * self.state.size.of_move
        afresh = work_of_steps(nonzeros(windows.data), STEPS) if query.most is None else 0
        return afresh + FIRST_ATTEMPTS * (work_of_steps(narrow, STEPS_OF_ATTEMPT) + repairing)

    def step(self, query: Query, effort: int) -> bool:
        if windows := query.windows:
            if query.most is not None:
                self._lower_sum(query, windows, effort)
            else:
                self._begin(windows, effort)
                self._find(query, windows, FIRST_ATTEMPTS * GROWTH**effort)
        return False

    def _begin(self, windows: TimeWindows, effort: int) -> None:
        if effort != self._effort:
            self._times, self._failures, self._effort = None, 0, effort

    def _find(self, query: Query, windows: TimeWindows, attempts: int) -> None:
        """Pump and repair up to so many times. The attempts end early when they stall far from a schedule."""
        least = math.inf
        for _ in range(attempts):
            afresh = self._times is None or (self._failures + 1) % PATIENCE == 0
            solver = relax(windows.data if afresh else self._around(windows, self._times), self.clock)
            if solver is None:
                return
            solver.advance(STEPS if afresh else STEPS // 5)
            search = self._annealers.suited_to(query)
            overload, times = search.repair(windows.first, windows.last, solver.pump(self._random))
            self._times, self._failures = times, self._failures + 1 if overload else 0
            if not overload:
                windows.offer(times, {})
            if not overload or overload >= least > NEAR_MISS:
                return
            least = min(least, overload)

    def _around(self, windows: TimeWindows, times: Sequence[int] | None) -> ModelInput:
        """The windows within reach of some times, and as much wider as it takes to obey the lags."""
        assert times is not None and windows.lag is not None
        inside, reach = np.clip(times, windows.first, windows.last), self._random.choice(REACHES)
        first = np.maximum(windows.first, (inside - windows.lag).min(axis=1) - reach)
        last = np.minimum(windows.last, (inside + windows.lag.T).max(axis=1) + reach)
        return replace(windows.data, first=list(map(int, first)), last=list(map(int, last)))

    def _lower_sum(self, query: Query, windows: TimeWindows, effort: int) -> None:
        """Pump from the solution of the root LP, which has bounded the weighted sum."""
        if root := self.state.sum_relaxation.root:
            self._repair_sum(query, windows, root.copy().pump(self._random))

    def _repair_sum(self, query: Query, windows: TimeWindows, times: Matrix) -> None:
        search, weights = self._annealers.suited_to(query), self._annealers.leading_weights(windows.first)
        overload, repaired = search.repair(windows.first, windows.last, times[: self.state.nodes], weights)
        if not overload:
            self.state.offer(repaired)


class PumpNearBest(FeasibilityPump):
    """A feasibility pump that starts each query from the incumbent, and so is a large-neighbourhood search."""

    def applies(self) -> bool:
        return super().applies() and self.objective is not None

    def _begin(self, windows: TimeWindows, effort: int) -> None:
        best = np.array(self.state.best_times())
        if (best - windows.last).max() > max(REACHES):  # the schedule may be tight in itself, and only late
            best -= int(best_shift(best - windows.last, best - windows.first)[0])
        self._times, self._failures = best.tolist(), 0

    def _lower_sum(self, query: Query, windows: TimeWindows, effort: int) -> None:
        """Pump around the incumbent until some attempts have failed. Small gains could go on, so all have a limit."""
        failures, allowed, constant = 0, FIRST_ATTEMPTS * GROWTH**effort, self.state.weighted_sum.constant
        work_of_attempt = self.first_work(query) / FIRST_ATTEMPTS
        for _ in range(GROWTH * allowed):
            if failures == allowed or self.ledger.closed(self.state.period):
                return
            self.used += work_of_attempt
            before = int(self.ledger.value)
            solver = self.state.sum_relaxation.relax(self._around(windows, self.state.best_times()), self.clock)
            if solver is None:
                return
            if solver.minimise(STEPS, before - 1 - constant).bound < before - constant:
                self._repair_sum(query, windows, solver.pump(self._random))
            failures += self.ledger.value == before
