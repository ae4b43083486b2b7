"""Lower bounds from the time-indexed LP relaxation. PDHG solves it roughly, and its duals are checked in integers."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from cpmod.cpsat.input import ModelInput
from cpmod.methods.base import Method
from cpmod.period import PeriodState
from cpmod.query import Query, TimeWindows
from cpmod.relaxation import MOST_NONZEROS, relax, work_of_steps
from cpmod.relaxation.time_indexed import nonzeros
from cpmod.work import JIT_LOADING
from rcmsp.runtime.lru_cache import LruCache
from rcmsp.search.budgets import GROWTH

if TYPE_CHECKING:
    from cpmod.relaxation.pdhg import Pdhg

FIRST_STEPS = 1600  # narrow windows are refuted in 200 steps; those of 150 cycles need 3,000
FIRST_REACH = 8  # cycles, and half a period more: how far past the best schedule the windows of a sum first end
HARDLY_USED = 0.005  # the fraction of a node that may start after such a truncated window


class LpRelaxation(Method):
    """The method that refutes queries by the Lagrangian bound of the LP's dual values."""

    loading = JIT_LOADING

    def __init__(self, state: PeriodState, seed: int) -> None:
        super().__init__(state, seed)
        self._solvers: LruCache[Pdhg | None] = LruCache()
        self._reach, self._widenings = FIRST_REACH + state.period // 2, 0

    def applies(self) -> bool:
        """The LP leaves out lifetimes, and refutes a period only through its recurrences."""
        state = self.state
        if not state.is_reduced or state.lags is None or self.objective == "registers":
            return False
        return self.objective is not None or len(state.recurrences.components[0]) > 1

    def first_work(self, query: Query) -> float:
        if not (windows := query.windows):
            return work_of_steps(0, FIRST_STEPS)
        size = nonzeros(windows.data, self._horizons(windows) if query.most is not None else None)
        return work_of_steps(size, FIRST_STEPS) if size <= MOST_NONZEROS else math.inf

    def _input(self, windows: TimeWindows) -> ModelInput:
        return windows.data

    def step(self, query: Query, effort: int) -> bool:
        if not (windows := query.windows):
            return True
        steps = FIRST_STEPS * GROWTH**effort
        if query.most is not None:
            return self._bound_sum(query, windows, steps, effort)
        key = query.end, query.caps
        if (solver := self._solvers.get(key, lambda: relax(self._input(windows), self.clock))) is None:
            self._solvers.forget(key)  # the code may still be compiling
        return solver is not None and solver.refutes(steps)

    def _horizons(self, windows: TimeWindows) -> list[int]:
        """The times at which the windows are truncated: some way past the incumbent's starts."""
        return list(map(int, np.maximum(windows.first, self.state.best_times()) + self._reach))

    def _bound_sum(self, query: Query, windows: TimeWindows, steps: int, effort: int) -> bool:
        """Bound the weighted sum on truncated windows, which are widened while the LP's solution reaches their ends."""
        relaxation, most = self.state.sum_relaxation, query.most_without_constant
        constant = self.state.weighted_sum.constant
        root = relaxation.root or relaxation.relax(windows.data, self.clock, self._horizons(windows))
        while root:
            proof = root.minimise(root.steps + 2 * steps, most)
            relaxation.root = root
            if relaxation.proof is None or proof.estimate > relaxation.proof.estimate:
                relaxation.proof = proof
            # The windows hold only the schedules that beat the best one.
            self.ledger.raise_bound(self.state.period, constant + min(most + 1, proof.bound))
            is_wide_enough = root.later[root.lp.last_column].max() < HARDLY_USED
            if proof.bound > most or is_wide_enough or self._widenings > effort + 1:
                break
            self._widenings, self._reach = self._widenings + 1, 2 * self._reach
            root = relaxation.relax(windows.data, self.clock, self._horizons(windows))
        return False
