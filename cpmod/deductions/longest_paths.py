"""The all-pairs longest-path matrix of time lags (MinDist), between the nodes, time 0 and the end of the iteration.

Time windows, energetic reasoning, register limits and symmetry breaking all lengthen its entries, and a positive cycle
proves that there is no schedule.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cpmod.deductions.energetic import ResourceUses, is_overloaded, tighten_from, tighten_pairs, tighten_to
from cpmod.deductions.preemptive import jackson_bound
from cpmod.deductions.recurrences import Recurrences
from cpmod.deductions.reduced import Matrix, ReducedLoop
from rcmsp.search.problem import LiveRange, RegisterCaps
from rcmsp.search.reservation_tables import uses_by_resource

MOST_USES = 1200  # of one resource, since the matrices of energetic reasoning are quadratic in them
ALL_PAIRS_NODES = 120  # reasoning between all pairs costs a matrix product for each resource and threshold
ENERGETIC_ROUNDS = 8  # later rounds hardly lengthen a lag

ORIGIN, END = -2, -1  # the last two rows and columns


@dataclass
class LagMatrix:
    """A transitively closed matrix of lags that some wanted schedule obeys. Its methods return False when none can."""

    reduced: ReducedLoop
    matrix: Matrix

    @classmethod
    def of(cls, reduced: ReducedLoop) -> "LagMatrix":
        size = len(reduced.lag)
        matrix = np.full((size + 2, size + 2), -np.inf)
        matrix[:size, :size] = reduced.lag
        matrix[ORIGIN, :size] = reduced.heads
        matrix[:size, END] = reduced.tails
        matrix[ORIGIN, END] = max(reduced.whole.tails)
        matrix[ORIGIN, ORIGIN] = matrix[END, END] = 0
        return cls(reduced, matrix)

    def copy(self) -> "LagMatrix":
        return LagMatrix(self.reduced, self.matrix.copy())

    @property
    def lag(self) -> Matrix:
        return self.matrix[:ORIGIN, :ORIGIN]

    @property
    def first(self) -> Matrix:
        return self.matrix[ORIGIN, :ORIGIN]

    @property
    def last(self) -> Matrix:
        return -self.matrix[:ORIGIN, ORIGIN]

    @property
    def tails(self) -> Matrix:
        return self.matrix[:ORIGIN, END]

    def close(self) -> bool:
        """Make every entry the longest path again (Floyd and Warshall)."""
        matrix = self.matrix
        for k in range(len(matrix)):
            if matrix[k, k] > 0:
                return False
            self.reduced.clock.check()
            np.maximum(matrix, matrix[:, k, None] + matrix[k], out=matrix)
        return bool(matrix.diagonal().max() <= 0)

    def limit(self, last: Matrix, cmax: float = np.inf) -> bool:
        """Start no node after `last`, and end by `cmax`. The new arcs all enter time 0, so one step closes them."""
        to_origin = (self.matrix + np.append(-last, [0, -cmax])).max(axis=1)
        np.maximum(self.matrix, to_origin[:, None] + self.matrix[ORIGIN], out=self.matrix)
        return bool(self.matrix.diagonal().max() <= 0)

    def confine(self, first: Matrix, last: Matrix) -> bool:
        """Start each node within its window. The arcs for `first` all leave time 0, so one step closes them."""
        from_origin = (self.matrix[:ORIGIN].T + first).max(axis=1)
        np.maximum(self.matrix, self.matrix[:, ORIGIN, None] + from_origin, out=self.matrix)
        return bool(self.matrix.diagonal().max() <= 0) and self.limit(last)

    def least_end(self) -> int:
        """A lower bound on Cmax: the longest path, or Jackson's preemptive bound between the heads and tails."""
        first, tails = list(map(int, self.first)), list(map(int, self.tails))
        longest_path = int(self.matrix[ORIGIN, END])
        return max(longest_path, jackson_bound(self.reduced.tables, self.reduced.capacities, first, tails))

    def _shortest_lifetime(self, value: LiveRange) -> int:
        """A value lives at least until its furthest consumer. With registers, the nodes are the operations."""
        period = self.reduced.period
        return max(0, *(int(self.lag[value.producer, j]) + distance * period for j, distance in value.reads))

    def least_register_cycles(self) -> Counter[int]:
        """A lower bound for each file on the sum of sizes times lifetimes."""
        cycles: Counter[int] = Counter()
        for value in self.reduced.whole.problem.values:
            cycles[value.file] += value.size * self._shortest_lifetime(value)
        return cycles

    def limit_lifetimes(self, caps: RegisterCaps) -> bool:
        """A file's lifetimes together fit its registers × period, which ties each consumer back to its producer."""
        period, cycles = self.reduced.period, self.least_register_cycles()
        if caps.total is not None and sum(-(-each // period) for each in cycles.values()) > caps.total:
            return False
        back_arcs = []
        for value in self.reduced.whole.problem.values:
            if (limit := caps.by_file[value.file]) is None:
                continue
            slack = limit * period - cycles[value.file]
            if slack < 0:
                return False
            longest = self._shortest_lifetime(value) + slack // value.size
            back_arcs += [(j, value.producer, distance * period - longest) for j, distance in value.reads]
        for j, i, lag in back_arcs:
            self.lag[j, i] = max(self.lag[j, i], lag)
        return self.close()

    @cached_property
    def _contested(self) -> list[ResourceUses]:
        found = []
        for resource, each in uses_by_resource(self.reduced.tables).items():
            nodes, offsets, amounts = np.array(each).T
            if amounts.sum() > self.reduced.capacities[resource] and len(each) <= MOST_USES:
                found.append(ResourceUses(nodes, offsets, amounts, self.reduced.capacities[resource]))
        return found

    def is_overloaded(self, first: Matrix, last: Matrix) -> bool:
        """Whether these windows leave some run of slots too much work."""
        return any(is_overloaded(uses, first, last, self.reduced.period) for uses in self._contested)

    def tighten_by_energy(self) -> bool:
        """Apply energetic reasoning between all pairs of nodes, or in a large loop from and to a few anchors."""
        if len(self.matrix) <= ALL_PAIRS_NODES:
            return self.tighten_all_pairs()
        origin, end = len(self.matrix) + ORIGIN, len(self.matrix) + END
        sweeps = [(tighten_from, origin), (tighten_to, end)]
        if np.isinf(self.matrix[END, ORIGIN]):  # else the windows say more than any recurrence
            recurrences = Recurrences(self.lag, self.reduced.period)
            if len(recurrences.components[0]) > 1:
                sweeps = [(tighten_to, recurrences.pivots[0]), (tighten_from, recurrences.pivots[0]), *sweeps]
        for sweep, anchor in sweeps:
            self.reduced.clock.check()
            if not sweep(self.matrix, anchor, self._contested):
                return False
        return True

    def tighten_all_pairs(self) -> bool:
        for _ in range(ENERGETIC_ROUNDS):
            before = self.matrix.copy()
            for uses in self._contested:
                tighten_pairs(self.matrix, uses, self.reduced.clock)
            if np.array_equal(self.matrix, before):
                break
            if not self.close():
                return False
        return True

    def break_symmetry(self, weights: list[int] | None = None) -> bool:
        """Apply a dominance rule: a starts no later than b where swapping the two can only help.

        Lifetimes must not matter. The two need the same table and choices, and a must be as free from earlier nodes and
        time 0, as binding on later nodes and the end, and as heavy. A swap then keeps every constraint and removes an
        inversion of one fixed order, so some best schedule has none.
        """
        same_table = defaultdict(list)
        for node, table in enumerate(self.reduced.tables):
            same_table[table, self.reduced.choices.get(node)].append(node)
        lightness = np.zeros(len(self.lag)) if weights is None else -np.array(weights)
        entering, leaving = self.matrix.T[:ORIGIN], self.matrix[:ORIGIN]
        profiles = np.column_stack([entering, -leaving, lightness])  # smaller is a reason to go first
        pairs = {pair for group in same_table.values() for pair in self._dominant_pairs(group, profiles[group])}
        for a, b in pairs:
            if a < b or (b, a) not in pairs:
                self.matrix[a, b] = 0
        return not pairs or self.close()

    def _dominant_pairs(self, group: list[int], profiles: Matrix) -> Iterator[tuple[int, int]]:
        """The pairs a, b not yet in order, where a's profile is nowhere greater than b's."""
        matrix, size = self.matrix, len(self.matrix)
        members, rows = np.array(group), np.arange(len(group))
        for a, profile in zip(group, profiles, strict=True):
            self.reduced.clock.check()
            greater = profile > profiles
            # The lags between a and b themselves change places in a swap, so they are compared apart.
            greater[:, [a, size + a]] = False
            greater[rows, members] = False
            greater[rows, size + members] = False
            for b in members[~greater.any(axis=1)].tolist():
                if matrix[b, a] <= matrix[a, b] < 0:
                    yield a, b
