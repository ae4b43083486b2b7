"""Schedules from the relaxation, for loops without choices or registers. This proves nothing.

The annealer moves a few nodes at a time, and cannot carry an overload to a free slot far away. The relaxation
moves all nodes at once, and is bad at the last few conflicts. So the two take turns.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from cpmod import budgets
from cpmod.deductions.reduced import Matrix
from cpmod.model.input import ModelInput
from cpmod.relaxation import relax
from cpmod.relaxation.pinning import unpinned
from rcmsp.search.annealing.local_search import LocalSearch
from rcmsp.search.clock import Clock

if TYPE_CHECKING:
    from cpmod.relaxation.method import Method


class Rounding:
    def __init__(self, search: LocalSearch, clock: Clock, seed: int) -> None:
        self._search, self._clock, self._random = search, clock, np.random.default_rng(seed)
        self._times: Sequence[int] | None = None  # where the last turn ended
        self._failures = 0
        self.overload = math.inf  # that the last turn has left

    def start_from(self, times: Sequence[int] | None) -> None:
        self._times, self._failures = times, 0

    def find(self, given: ModelInput, lag: Matrix, turns: int, afresh: ModelInput | None = None) -> list[int] | None:
        """Times within the windows. Most turns stay near the last one; now and then one starts afresh.

        `afresh` is the same question as `pinned` puts it, for those turns.
        The turns end early when they stall far from a schedule.
        """
        first, last = np.array(given.first), np.array(given.last)
        least = math.inf
        for _ in range(turns):
            method = self._relaxed(given, lag, afresh)
            if method is None:
                return None
            hardened = unpinned(method.harden(budgets.HARDENING_ROUNDS, self._random).tolist(), len(first))
            self.overload, times = self._search.mend(first, last, hardened)
            self._times, self._failures = times, self._failures + 1 if self.overload else 0
            if not self.overload:
                return times
            if self.overload >= least > budgets.NEAR_MISS:
                break
            least = min(least, self.overload)
        return None

    def _relaxed(self, given: ModelInput, lag: Matrix, afresh: ModelInput | None) -> Method | None:
        """The shares for one turn."""
        patience = budgets.PINNED_PATIENCE if afresh else budgets.ROUNDING_PATIENCE
        if self._times is not None and (self._failures + 1) % patience:
            method = relax(around(given, lag, self._times, self._random.choice(budgets.ROUNDING_REACHES)), self._clock)
            steps = budgets.RESTART_STEPS
        else:
            method, steps = relax(afresh or given, self._clock), budgets.FRESH_STEPS
            if method and afresh:  # only shares that nearly fit show where the recurrence has to lie
                return None if method.refutes(budgets.pinned_steps(method.program.size)) else method
        if method:
            method.advance(steps)
        return method


def around(given: ModelInput, lag: Matrix, times: Sequence[int], reach: int) -> ModelInput:
    """The windows within reach of some times, and as much wider as it takes to obey the lags."""
    inside = np.clip(times, given.first, given.last)
    first = np.maximum(given.first, (inside - lag).min(axis=1) - reach)
    last = np.minimum(given.last, (inside + lag.T).max(axis=1) + reach)
    return replace(given, first=list(map(int, first)), last=list(map(int, last)))
