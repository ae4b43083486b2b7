"""The step that decides a range of periods at once, by the model of `variable.py`."""

import math
from collections.abc import Sequence
from functools import cached_property

from ilp import budgets
from ilp.plain import Options, PlainEngine
from ilp.variable import VariableModel
from rcmsp.errors import ModelTooLarge
from rcmsp.limits import VARIABLE_PERIOD
from rcmsp.search.budgets import GROWTH
from rcmsp.search.frames import Recurrences
from rcmsp.search.ledger import Ledger
from rcmsp.search.paths import PositiveCycle


def seconds_for(effort: int) -> float:
    return budgets.FIRST_RANGE_SECONDS * GROWTH**effort if effort < budgets.MOST_ANNEALING_ROUNDS else math.inf


class RangeEngine(PlainEngine):
    """The plain engine, which can also decide ranges of periods."""

    most_effort = budgets.MOST_ANNEALING_ROUNDS

    def __init__(self, ledger: Ledger, options: Options) -> None:
        super().__init__(ledger, options)
        self.only_ranges = options.variable_period

    @cached_property
    def _recurrences(self) -> Recurrences:
        return Recurrences(self.problem, self.ledger.least)

    def decide_range(self, low: int, high: int, effort: int) -> bool:
        if VARIABLE_PERIOD in self.options.without or self.problem.acyclic:
            return False
        try:
            with self.ledger.credits.turn(VARIABLE_PERIOD):
                self._solve_range(low, high, effort)
        except ModelTooLarge:
            if self.only_ranges:
                raise
            return False
        self.clock.check()
        return True

    def _solve_range(self, low: int, high: int, effort: int) -> None:
        ledger, problem = self.ledger, self.problem
        try:
            model = VariableModel(self._recurrences.frame(low, high), self.clock)
        except PositiveCycle:
            return ledger.refute_below(high + 1)

        def found(values: Sequence[float]) -> int:
            period, times, picks = model.read(values)
            start = self._recurrences.schedule(period, times)
            if not problem.violations(problem.schedule(period, start, picks)):  # a tolerance may have let it pass
                ledger.offer(period, start, picks)
            return 0

        program = model.program
        program.branches_early = True
        ledger.count_model(len(program.variables), len(program.constraints))
        with self.clock.at_most(seconds_for(effort)):
            outcome = self.options.solver.run(program, found)
            ledger.message = outcome.doubt or ledger.message
            if outcome.bound == math.inf:
                ledger.refute(high)
                if low < high:
                    ledger.refute_below(high)
