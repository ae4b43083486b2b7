"""Whether some windows hold a schedule: by the relaxation alone, or by branch and bound on it."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from cpmod import budgets
from cpmod.deductions.reduced import Matrix
from cpmod.model.input import ModelInput
from cpmod.model.solver import Verdict
from cpmod.relaxation import relax
from cpmod.relaxation.branching import Tree
from rcmsp.search.clock import Clock

if TYPE_CHECKING:
    from cpmod.relaxation.method import Method


class Decider:
    """For one question. It goes on where it left off."""

    def __init__(self, given: ModelInput, lag: Matrix, clock: Clock) -> None:
        self._given, self._lag, self._clock = given, lag, clock
        self._method: Method | None = None
        self._tree: Tree | None = None
        self._schedules: list[list[int]] = []

    def refutes(self, effort: int) -> bool:
        if self._tree:
            return False
        self._method = self._method or relax(self._given, self._clock)
        return self._method is not None and self._method.refutes(budgets.refuting_steps(effort))

    def branch(self, effort: int, found: Callable[[list[int]], object]) -> Verdict:
        """Only for a loop without choices or registers."""
        if self.refutes(0):
            return Verdict.REFUTED
        if self._method is None:
            return Verdict.UNDECIDED
        if self._tree is None:
            windows = np.array(self._given.first, dtype=np.float64), np.array(self._given.last, dtype=np.float64)
            self._tree = Tree(self._method, windows, self._lag, self._schedules.append, self._most)
        self._tree.search(budgets.branching_work(effort, summing=False))
        if self._schedules:
            found(self._schedules[0])
            return Verdict.FOUND
        return Verdict.REFUTED if self._tree.bound > 0 else Verdict.UNDECIDED

    def _most(self) -> int:
        """Without weights each schedule has the value 0, and one is enough."""
        return -1 if self._schedules else 0
