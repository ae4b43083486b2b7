"""Whether some windows hold a schedule: by the relaxation alone, or by branch and bound on it."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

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
        self._tree = self._tree or Tree(self._method, self._lag)
        self._tree.search(budgets.branching_work(effort))
        if self._tree.schedule is not None:
            found(self._tree.schedule)
            return Verdict.FOUND
        return Verdict.REFUTED if self._tree.refuted else Verdict.UNDECIDED
