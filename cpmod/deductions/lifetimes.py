"""Optimisation-based bound tightening under register limits, by an LP of the lifetimes without any resource.

The lifetimes in a file, times their sizes, add up to at most its registers × period. A value with several readers, or a
recurrence, can force long lifetimes that no single lag shows. HiGHS solves the LP, and its duals are checked in
integers, so floats decide nothing.
"""

import math
from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from cpmod.deductions.longest_paths import LagMatrix
from cpmod.deductions.recurrences import Recurrences
from rcmsp.runtime.highs import in_one_thread, with_free_columns
from rcmsp.search.longest_paths import Lag

Terms = dict[int, int]  # factors by column: first the starts of the operations, then the deaths of the values
LARGEST_DENOMINATOR = 10_000  # of a dual; with a larger one the check fails, and nothing is deduced
MOST_SPLITS = 100  # of a target among the files; beyond these the search of each would get too little time


def _difference(later: int, earlier: int) -> Terms:
    return {} if later == earlier else {later: 1, earlier: -1}


class LifetimeBounds:
    """The LP of one loop's lifetimes, which bounds the need of registers and lengthens lags."""

    def __init__(self, lags: LagMatrix, arcs: Sequence[Lag]) -> None:
        """Build the LP from `arcs`, which must imply `lags`. `lengthen` changes that matrix in place."""
        self._lags, self._period, self._clock = lags, lags.reduced.period, lags.reduced.clock
        self._values, operations = lags.reduced.whole.problem.values, len(lags.lag)
        self._columns = operations + len(self._values)
        self._rows: list[tuple[Terms, int]] = []  # each is at least its number
        self._lp = with_free_columns(self._columns)
        self._cycles: dict[int, Terms] = {}  # by file: the sum of sizes times lifetimes
        for i, j, lag in arcs:
            self._require(_difference(j, i), lag)
        for death, (producer, file, size, reads) in enumerate(self._values, operations):
            for reader, distance in ((producer, 0), *reads):
                self._require(_difference(death, reader), distance * self._period)
            cycles = self._cycles.setdefault(file, {})
            cycles[death], cycles[producer] = size, cycles.get(producer, 0) - size

    def _require(self, terms: Terms, least: int) -> None:
        self._rows.append((terms, least))
        self._lp.addRow(least, math.inf, len(terms), list(terms), list(terms.values()))

    def _minimum(self, terms: Terms) -> float:
        """A lower bound that the rows prove, or −∞: some sum of rows must give exactly these terms."""
        costs = np.zeros(self._columns)
        costs[list(terms)] = list(terms.values())
        self._lp.changeColsCost(self._columns, np.arange(self._columns), costs)
        self._clock.check()
        self._lp.run()
        if self._lp.getModelStatus().name != "kOptimal":
            return -math.inf
        duals: Any = self._lp.getSolution().row_dual
        fractions = {dual: Fraction(dual).limit_denominator(LARGEST_DENOMINATOR) for dual in set(duals) if dual > 0}
        scale = math.lcm(*(fraction.denominator for fraction in fractions.values()))
        factors = {dual: int(fraction * scale) for dual, fraction in fractions.items()}
        missing, bound = {column: scale * factor for column, factor in terms.items()}, 0
        for (row, least), dual in zip(self._rows, duals, strict=True):
            if dual in factors:
                bound += factors[dual] * least
                for column, factor in row.items():
                    missing[column] = missing.get(column, 0) - factors[dual] * factor
        return -math.inf if any(missing.values()) else -(-bound // scale)

    def least_need(self, file: int) -> int:
        """A lower bound on the registers of one file, under the limits that have been added so far."""
        cycles = max(0, in_one_thread(self._lp, lambda: self._minimum(self._cycles.get(file, {}))))
        return -(-int(cycles) // self._period)

    def limit(self, by_file: Sequence[int | None]) -> bool:
        """Add a row for each file's limit. Returns False if the lifetimes cannot fit."""
        for file, cycles in self._cycles.items():
            if (limit := by_file[file]) is not None:
                if self.least_need(file) > limit:
                    return False
                self._require({column: -factor for column, factor in cycles.items()}, -limit * self._period)
        return True

    def lengthen(self) -> bool:
        """Tighten the lags from each reader to its producer, then those around each pivot. False on a contradiction."""
        return in_one_thread(self._lp, self._lengthen_all)

    def _lengthen_all(self) -> bool:
        for value in self._values:
            for reader, _ in value.reads:
                self._lengthen(reader, value.producer)
        if not self._lags.close():
            return False
        recurrences = Recurrences(self._lags.lag, self._period)
        for pivot, component in zip(recurrences.pivots, recurrences.components, strict=True):
            for member in component:
                self._lengthen(pivot, member)
                self._lengthen(member, pivot)
        return self._lags.close()

    def _lengthen(self, i: int, j: int) -> None:
        if i != j:
            self._lags.lag[i, j] = max(self._lags.lag[i, j], self._minimum(_difference(j, i)))


def register_splits(total: int, least: Sequence[int], most: Sequence[int]) -> Iterator[tuple[int, ...]]:
    """Limits for the files, such that any needs between `least` and `most` with at most this total fit one of them."""
    if not least:
        yield ()
        return
    highest = min(most[0], total - sum(least[1:]))
    lowest = max(least[0], min(highest, total - sum(most[1:])))  # less would leave the other files nothing to gain
    for limit in range(lowest, highest + 1):
        for others in register_splits(total - limit, least[1:], most[1:]):
            yield limit, *others
