"""The loop reduced to the operations that use a resource, joined by longest paths at one period.

Any other operation can start as early as these allow: that never hurts Cmax, a weighted sum or a stage
limit. It can lengthen a lifetime, so with registers every operation is kept.
"""

from collections import Counter, defaultdict
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from cpmod.frame import Frame, Lag, View
from rcmsp.clock import Clock
from rcmsp.cover import Cover

Matrix = NDArray[np.float64]  # whole numbers, and −inf where there is no path
Follower = tuple[int, tuple[tuple[int, int], ...]]  # starts at the latest of a time and of (node, lag) pairs
MOST_NODES = 700  # the work is cubic in these
MOST_CELLS = 8_000_000


def kept(view: View) -> Sequence[int]:
    return range(len(view.tables)) if view.problem.counts_registers else view.problem.users


def reducible(view: View) -> bool:
    return 0 < len(kept(view)) <= MOST_NODES and len(kept(view)) * len(view.tables) <= MOST_CELLS


class Kernel:
    """Node k is operation `operations[k]`, and `lag[k, l]` the longest path between two nodes."""

    def __init__(self, view: View, cover: Cover | None, clock: Clock) -> None:
        self.view, self.period, self.clock = view, view.period, clock
        self.operations = list(kept(view))
        self.capacities, tables = view.with_cover(cover)
        self.tables = [tables[i] for i in self.operations]
        self._reach = _longest_paths(view, self.operations, clock)
        self.lag: Matrix = self._reach[self.operations].T.copy()
        self.heads = self._pick(view.heads)
        self.tails = self._pick(view.tails)

    def _pick(self, values: Sequence[int]) -> Matrix:
        return np.array([values[i] for i in self.operations], dtype=np.float64)

    @cached_property
    def latest(self) -> Matrix:
        return self._pick(self.view.latest)

    def expand(self, times: Sequence[int]) -> list[int]:
        """The start of every operation, given those of the nodes."""
        start = np.maximum(self.view.heads, (self._reach + np.array(times)).max(axis=1))
        return list(map(int, start))

    def frame(self, first: Matrix, last: Matrix, lag: Matrix, nodes: list[int]) -> Frame:
        """A frame over some of the nodes, without the lags that others or the windows imply."""
        first, last = first[nodes], last[nodes]
        lags = [
            arc for arc in essential(lag[np.ix_(nodes, nodes)], self.clock) if last[arc[0]] + arc[2] > first[arc[1]]
        ]
        tables = [self.tables[k] for k in nodes]
        return Frame(self.period, self.capacities, tables, list(map(int, first)), list(map(int, last)), lags)

    @cached_property
    def weighted_sum(self) -> tuple[int, list[int], dict[Follower, int]]:
        """The weighted sum as a constant, weights on the nodes, and weights on maxima over several nodes."""
        weights = self.view.problem.weights
        constant, own = 0, [weights[i] for i in self.operations]
        followers: Counter[Follower] = Counter()
        for i in sorted(set(range(len(weights))) - set(self.operations)):
            if not weights[i]:
                continue
            self.clock.check()
            head, leaders = self.view.heads[i], self._leaders(i)
            constant += weights[i] * head
            if len(leaders) == 1 and self.view.heads[self.operations[leaders[0][0]]] + leaders[0][1] == head:
                own[leaders[0][0]] += weights[i]
                constant += weights[i] * (leaders[0][1] - head)
            elif leaders:  # measured from its head, so that operations which move together share one variable
                followers[0, tuple((k, lag - head) for k, lag in leaders)] += weights[i]
        return constant, own, dict(followers)

    def _leaders(self, operation: int) -> list[tuple[int, int]]:
        """The nodes with a path to an operation, less those whose longest path runs through another."""
        reach = self._reach[operation]
        nodes = np.flatnonzero(np.isfinite(reach))
        lag = self.lag[np.ix_(nodes, nodes)]
        through = lag + reach[nodes] >= reach[nodes, None]
        implied = through & (~through.T | np.tri(len(nodes), k=-1, dtype=bool))  # of mutual ones, the first stays
        return [(int(k), int(reach[k])) for k in nodes[~implied.any(axis=1)]]


def _longest_paths(view: View, sources: list[int], clock: Clock) -> Matrix:
    """[j, k] is the longest path from sources[k] to operation j."""
    size, graph = len(view.tables), view.problem.graph
    entering: dict[int, dict[int, int]] = defaultdict(lambda: defaultdict(lambda: -(2**62)))
    for i, j, lag in view.lags():
        entering[j][i] = max(entering[j][i], lag)
    reach = np.full((size, len(sources)), -np.inf)
    reach[sources, range(len(sources))] = 0
    news: dict[int, set[int]] = defaultdict(set)  # predecessors whose row has changed
    for i in sources:
        for arc in graph.leaving[i]:
            news[arc[1]].add(i)
    while news:
        clock.check()
        for j in graph.order:
            if j not in news:
                continue
            row = reach[j]
            before = row.tobytes()
            for i in news.pop(j) - {j}:
                np.maximum(row, reach[i] + entering[j][i], out=row)
            if row.tobytes() != before:
                for arc in graph.leaving[j]:
                    news[arc[1]].add(j)
    return reach


def essential(lag: Matrix, clock: Clock) -> list[Lag]:
    """Arcs that imply all of a closed lag matrix.

    Nodes on a cycle of length 0 would each seem implied by the others, so they are tied to the first of
    them, and only that one takes part in the reduction.
    """
    leader = (lag + lag.T == 0).argmax(axis=1).tolist()
    arcs = [(a, b, int(lag[a, b])) for k, head in enumerate(leader) if k != head for a, b in ((k, head), (head, k))]
    nodes = [k for k, head in enumerate(leader) if k == head]
    direct = lag[np.ix_(nodes, nodes)]
    np.fill_diagonal(direct, -np.inf)
    for i, row in zip(nodes, direct, strict=True):
        clock.check()
        reached = np.isfinite(row)
        detour = (direct[reached] + row[reached, None]).max(axis=0, initial=-np.inf)
        arcs += [(i, nodes[k], int(row[k])) for k in np.flatnonzero(row > detour)]
    return arcs
