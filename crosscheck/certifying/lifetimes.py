"""Arcs that register limits imply, from the duals of an LP whose rows are those that the checker knows."""

import math
from collections import Counter
from collections.abc import Iterable
from fractions import Fraction
from typing import Any

from crosscheck.certifying import effort
from crosscheck.certifying.effort import Deadline
from crosscheck.certifying.linear import new_lp, solved
from rcmsp.checking.certificate.cases import Space
from rcmsp.checking.certificate.data import Refusal
from rcmsp.checking.certificate.facts import Arc

Rows = list[list[Any]]


class Lifetimes:
    """Its columns are the starts, the lifetimes, and an overflow of all files, which is 0 while arcs are sought."""

    def __init__(self, space: Space, deadline: Deadline) -> None:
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
        factors: Counter[int] = Counter()
        for column, factor in terms:
            factors[column] += factor
        self._names.append(name)
        self._lp.addRow(least, math.inf, len(factors), list(factors), list(factors.values()))

    def _minimised(self, costs: dict[int, int]) -> tuple[Rows, Arc | None] | None:
        """The sum behind the optimum, with what the checker makes of it."""
        columns = range(self._overflow + 1)
        self._lp.changeColsCost(len(columns), columns, [costs.get(k, 0) for k in columns])
        if not solved(self._lp, self._deadline):
            return None
        row_duals = zip(self._names, self._lp.getSolution().row_dual, strict=True)
        duals = [(name, dual) for name, dual in row_duals if dual > 0]
        exact = {dual: Fraction(dual).limit_denominator(effort.POINTS_SCALE) for dual in {dual for _, dual in duals}}
        scale = math.lcm(*(fraction.denominator for fraction in exact.values()))
        rows = [[*name, int(exact[dual] * scale)] for name, dual in duals if exact[dual]]
        try:
            return rows, self._space.implied_arc(rows)
        except Refusal:
            return None

    def contradiction(self) -> Rows | None:
        """To be asked first."""
        found = self._minimised({self._overflow: 1})
        self._lp.changeColBounds(self._overflow, 0, 0)
        return found[0] if found and found[1] is None else None

    def lags(self, pairs: Iterable[tuple[int, int]]) -> list[Rows]:
        """How soon the second of each pair can follow the first, where that rests on some file."""
        sums = (self._minimised({i: -1, j: 1}) for i, j in pairs if i != j)
        return [found[0] for found in sums if found and any(row[0] == "file" for row in found[0])]
