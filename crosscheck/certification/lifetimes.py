"""Arcs that register limits imply, from the dual values of an LP whose rows are those that the checker knows."""

import math
from collections import Counter
from collections.abc import Iterable
from fractions import Fraction
from typing import Any

from crosscheck.certification import budgets
from crosscheck.certification.budgets import Deadline
from crosscheck.certification.highs import new_lp, solved
from rcmsp.checking.certificate.data import Refusal
from rcmsp.checking.certificate.facts import Arc
from rcmsp.checking.certificate.search_space import SearchSpace

Rows = list[list[Any]]


class LifetimeLp:
    """An LP over the starts, the lifetimes, and an overflow of all files, which is fixed at 0 while arcs are sought."""

    def __init__(self, space: SearchSpace, deadline: Deadline) -> None:
        self._space, self._deadline = space, deadline
        operations, values = len(space.facts.operations), len(space.values)
        self._overflow = operations + values
        self._lp, self._names = new_lp(), list[list[Any]]()
        lower_bounds = [-math.inf] * operations + [0] * (values + 1)
        self._lp.addVars(len(lower_bounds), lower_bounds, [math.inf] * len(lower_bounds))
        for number, arc in enumerate(space.arcs):
            self._add(["arc", number], space.lag(arc), (arc.target, 1), (arc.source, -1))
        for number, value in enumerate(space.values):
            for read, (j, distance) in enumerate(value.reads):
                terms = (operations + number, 1), (value.producer, 1), (j, -1)
                self._add(["read", number, read], distance * space.period, *terms)
        for file, limit in space.limits.items():
            sizes = ((operations + k, -value.size) for k, value in enumerate(space.values) if value.file == file)
            self._add(["file", space.facts.files.index(file)], -limit * space.period, (self._overflow, 1), *sizes)

    def _add(self, name: list[Any], least: int, *terms: tuple[int, int]) -> None:
        coefficients: Counter[int] = Counter()
        for column, coefficient in terms:
            coefficients[column] += coefficient
        self._names.append(name)
        self._lp.addRow(least, math.inf, len(coefficients), list(coefficients), list(coefficients.values()))

    def _dual_solution(self, costs: dict[int, int]) -> tuple[Rows, Arc | None] | None:
        """Minimise the costs, and return the rows with their dual values and the arc that the checker derives."""
        columns = range(self._overflow + 1)
        self._lp.changeColsCost(len(columns), columns, [costs.get(k, 0) for k in columns])
        if not solved(self._lp, self._deadline):
            return None
        row_duals = zip(self._names, self._lp.getSolution().row_dual, strict=True)
        duals = [(name, dual) for name, dual in row_duals if dual > 0]
        distinct = {dual for _, dual in duals}
        exact = {dual: Fraction(dual).limit_denominator(budgets.LARGEST_DENOMINATOR) for dual in distinct}
        scale = math.lcm(*(fraction.denominator for fraction in exact.values()))
        rows = [[*name, int(exact[dual] * scale)] for name, dual in duals if exact[dual]]
        try:
            return rows, self._space.implied_arc(rows)
        except Refusal:
            return None

    def contradiction(self) -> Rows | None:
        """A Farkas certificate that the files overflow, if any. It fixes the overflow, so call it before `lags`."""
        found = self._dual_solution({self._overflow: 1})
        self._lp.changeColBounds(self._overflow, 0, 0)
        return found[0] if found and found[1] is None else None

    def lags(self, pairs: Iterable[tuple[int, int]]) -> list[Rows]:
        """The rows that prove the least lag within each pair of operations, where that rests on a register limit."""
        sums = (self._dual_solution({i: -1, j: 1}) for i, j in pairs if i != j)
        return [found[0] for found in sums if found and any(row[0] == "file" for row in found[0])]
