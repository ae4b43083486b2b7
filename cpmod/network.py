"""Longest paths between all nodes, time 0 and the end of the iteration, and the ways to lengthen them."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from cpmod.kernel import Kernel, Matrix

MOST_COUNTED_NODES = 300
MOST_ROUNDS = 8
MOST_THRESHOLDS = 6
ORIGIN, END = -2, -1


@dataclass
class Network:
    """A closed matrix of lags that some wanted schedule obeys. Its methods return False when none can."""

    kernel: Kernel
    matrix: Matrix

    @classmethod
    def of(cls, kernel: Kernel) -> "Network":
        size = len(kernel.lag)
        matrix = np.full((size + 2, size + 2), -np.inf)
        matrix[:size, :size], matrix[ORIGIN, :size], matrix[:size, END] = kernel.lag, kernel.heads, kernel.tails
        matrix[ORIGIN, END], matrix[ORIGIN, ORIGIN], matrix[END, END] = max(kernel.view.tails), 0, 0
        return cls(kernel, matrix)

    def copy(self) -> "Network":
        return Network(self.kernel, self.matrix.copy())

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
            self.kernel.clock.check()
            np.maximum(matrix, matrix[:, k, None] + matrix[k], out=matrix)
        return bool(matrix.diagonal().max() <= 0)

    def limit(self, last: Matrix, cmax: float = np.inf) -> bool:
        """Start no node after `last`, and end by `cmax`. The new arcs all enter time 0, so one step closes them."""
        to_origin = (self.matrix + np.append(-last, [0, -cmax])).max(axis=1)
        np.maximum(self.matrix, to_origin[:, None] + self.matrix[ORIGIN], out=self.matrix)
        return bool(self.matrix.diagonal().max() <= 0)

    def shortest_lifetimes(self) -> dict[int, int]:
        """With registers the nodes are the operations, and a value lives at least until its furthest consumer."""
        period, readers = self.kernel.period, self.kernel.view.problem.readers
        return {i: max(0, *(int(self.lag[i, j]) + d * period for j, d in pairs)) for i, pairs in readers.items()}

    def limit_lifetimes(self, registers: int) -> bool:
        """All lifetimes together fit registers × period, which ties each consumer back to its producer."""
        period, shortest = self.kernel.period, self.shortest_lifetimes()
        slack = registers * period - sum(shortest.values())
        for i, pairs in self.kernel.view.problem.readers.items():
            for j, distance in pairs:
                self.lag[j, i] = max(self.lag[j, i], distance * period - shortest[i] - slack)
        return slack >= 0 and self.close()

    def count_between(self) -> bool:
        """Lengthen lags by the work that must fit between two nodes.

        Take the uses of a resource that come at least a cycles after i and at least b before j. They fill
        some number c of cycles, so j is at least a + c − 1 + b after i.
        """
        kernel, matrix = self.kernel, self.matrix
        uses = defaultdict(list)
        for k, table in enumerate(kernel.tables if len(matrix) <= MOST_COUNTED_NODES else ()):
            for resource, offset, amount in table:
                uses[resource].append((k, offset, amount))
        for _ in range(MOST_ROUNDS):
            before = matrix.copy()
            for resource, each in uses.items():
                nodes, offsets, amounts = np.array(each).T
                capacity = kernel.capacities[resource]
                if amounts.sum() <= capacity or len(each) > 4 * MOST_COUNTED_NODES:
                    continue
                since, until = matrix[:, nodes] + offsets, matrix[nodes] - offsets[:, None]
                gaps = _thresholds(until)[:, None, None]
                early = (until >= gaps).astype(np.float64)  # by b, use and j
                for a in _thresholds(since):
                    kernel.clock.check()
                    cycles = np.ceil(((since >= a) * amounts.astype(np.float64)) @ early / capacity)
                    np.maximum(matrix, np.where(cycles > 1, cycles + gaps, -np.inf).max(axis=0) + (a - 1), out=matrix)
            if np.array_equal(matrix, before):
                break
            if not self.close():
                return False
        return True

    def order_twins(self, weights: list[int] | None = None) -> bool:
        """Let a start no later than b where swapping the two can only help. Lifetimes must not matter.

        They need one table, and a must be as free from earlier nodes and time 0, as binding on later nodes and
        the end, and as heavy. A swap then keeps every constraint and removes an inversion of one fixed order,
        so some best schedule has none.
        """
        matrix, size = self.matrix, len(self.matrix)
        groups = defaultdict(list)
        for k, table in enumerate(self.kernel.tables):
            groups[table].append(k)
        lightness = np.zeros(len(self.lag)) if weights is None else -np.array(weights)
        profile = np.column_stack([matrix.T[:ORIGIN], -matrix[:ORIGIN], lightness])
        pairs = set()
        for members in groups.values():
            group, rows, each = np.array(members), profile[members], np.arange(len(members))
            for a, row in zip(members, rows, strict=True):
                self.kernel.clock.check()
                worse = row > rows
                worse[:, [a, size + a]] = worse[each, group] = worse[each, size + group] = False  # compared below
                pairs |= {(a, b) for b in group[~worse.any(axis=1)].tolist() if matrix[b, a] <= matrix[a, b] < 0}
        for a, b in pairs:
            if a < b or (b, a) not in pairs:
                matrix[a, b] = 0
        return not pairs or self.close()


def _thresholds(lags: Matrix) -> Matrix:
    """The shortest lags that occur. Longer ones are reached through the nodes on the way."""
    return np.unique(np.append(lags[lags >= 0], 0))[:MOST_THRESHOLDS]
