"""The ILP with the period λ as a variable: one start for each operation, equation 2, and disjunctive constraints."""

import math
from collections.abc import Sequence
from functools import cache
from math import comb

from ilp import budgets
from ilp.backends.compat import Expression, Variable, linear
from ilp.backends.program import IntegerProgram
from ilp.disjunctive import DisjunctiveConstraints, PeriodTerm
from rcmsp.errors import ModelTooLarge
from rcmsp.runtime.clock import Clock
from rcmsp.search.longest_paths import Graph
from rcmsp.search.period_ranges import PeriodRange
from rcmsp.search.problem import Problem
from rcmsp.search.reservation_tables import holds_by_resource
from rcmsp.search.unit_pools import Picks


def _pair_count(problem: Problem) -> int:
    """Count the pairs of holds on one resource, and of values in one register file."""
    holds = holds_by_resource([*problem.tables, *(table for each in problem.choices.values() for table in each)])
    values = [sum(value.file == file for value in problem.values) for file in range(len(problem.files))]
    return sum(comb(count, 2) for count in [*map(len, holds.values()), *values])


class VariablePeriodIlp:
    """The ILP for a range of periods. A single period is a constant, unless the model is `editable`."""

    def __init__(self, period_range: PeriodRange, clock: Clock, editable: bool = False) -> None:
        problem, program = period_range.problem, IntegerProgram(clock)
        pairs, most = _pair_count(problem), budgets.MOST_PAIRS
        if pairs > most:
            raise ModelTooLarge(f"the ILP would have {pairs:,} pairs of holds, above the limit of {most:,}")
        self.period_range, self.program = period_range, program
        low, high = period_range.low, period_range.high
        self.period = PeriodTerm(program, low, high, varies=editable or low < high)
        self._delays: list[Variable] = []  # of the starts, from the first time of their windows
        self.start: list[Expression] = []
        for i, (first, last) in enumerate(zip(period_range.first, period_range.last, strict=True)):
            self._delays.append(program.variable(f"s_{i}", last - first, integer=editable))
            self.start.append(linear([(self._delays[i], 1)], first))
        self.picked = {i: program.exactly_one(f"c_{i}", len(tables)) for i, tables in problem.choices.items()}
        for i, j, latency, distance in period_range.arcs:
            program.add(self.start[i] + latency - distance * self.period.value <= self.start[j])
            program.note_coefficient(distance)
        disjunctive = DisjunctiveConstraints(program, self.period, self.start.__getitem__, self._lag, self.picked)
        self._paths_from = cache(self._longest_paths)
        self._graph = Graph(len(period_range.first), period_range.arcs)
        disjunctive.add_resources({i: problem.tables[i] for i in problem.users}, problem.choices, problem.capacities)
        for values, limit in problem.values_within(problem.caps()):
            disjunctive.add_register_file(values, limit, limit)

    def _longest_paths(self, source: int) -> list[float]:
        lengths = [0 if i == source else -math.inf for i in range(self._graph.size)]
        return self._graph.forward(self.period_range.high, lengths)

    def _lag(self, i: int, j: int) -> int:
        return int(max(self._paths_from(i)[j], self.period_range.first[j] - self.period_range.last[i]))

    def read(self, values: Sequence[float]) -> tuple[int, list[int], Picks]:
        """Read the period, starts and picks. All rows are difference constraints, which rounding down preserves."""
        column, period_range, period = self.program.column, self.period_range, self.period.value
        delays = [math.floor(values[column[delay.name]] + budgets.ROUNDED_UP_FROM) for delay in self._delays]
        starts = [period_range.first[i] + delays[i] for i in range(period_range.origin)]
        picks = {i: self.program.chosen(picked, values) for i, picked in self.picked.items()}
        return period if isinstance(period, int) else round(values[column[period.name]]), starts, picks
