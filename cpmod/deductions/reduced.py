"""The loop reduced to the operations that use a resource, joined by longest paths at one period.

Any other operation can start as early as these allow: that never hurts Cmax, a weighted sum or a stage
limit. It can lengthen a lifetime, so with registers every operation is kept.
"""

from collections import Counter, defaultdict
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from cpmod.deductions.folded import FoldedLoop, kept
from rcmsp.search.clock import Clock
from rcmsp.search.cover import Cover
from rcmsp.search.units import Picks

Matrix = NDArray[np.float64]  # whole numbers, and −inf where there is no path
FAR = 2**52  # beyond every time, yet exact as a float and safe to add as an integer
Follower = tuple[int, tuple[tuple[int, int], ...]]  # starts at the latest of a time and of (node, lag) pairs


class ReducedLoop:
    """Node k is operation `operations[k]`, and `lag[k, l]` the longest path between two nodes."""

    def __init__(self, folded: FoldedLoop, cover: Cover | None, clock: Clock) -> None:
        self.folded, self.period, self.clock = folded, folded.period, clock
        self.operations = list(kept(folded))
        self.capacities, tables = folded.with_cover(cover)
        self.tables = [tables[i] for i in self.operations]
        self.choices = {k: folded.choices[i] for k, i in enumerate(self.operations) if i in folded.choices}
        self._reach = _longest_paths(folded, self.operations, clock)
        self.lag: Matrix = self._reach[self.operations].T.copy()
        self.heads = self._pick(folded.heads)
        self.tails = self._pick(folded.tails)

    def _pick(self, values: Sequence[int]) -> Matrix:
        return np.array([values[i] for i in self.operations], dtype=np.float64)

    @cached_property
    def latest(self) -> Matrix:
        return self._pick(self.folded.latest)

    def times_in(self, start: Sequence[int]) -> list[int]:
        """The times of the nodes in a whole schedule."""
        return [start[i] for i in self.operations]

    def picks_by_operation(self, picks: Picks) -> Picks:
        return {self.operations[node]: pick for node, pick in picks.items()}

    def expand(self, times: Sequence[int]) -> list[int]:
        """The start of every operation, given those of the nodes."""
        start = np.maximum(self.folded.heads, (self._reach + np.array(times)).max(axis=1))
        return list(map(int, start))

    @cached_property
    def weighted_sum(self) -> tuple[int, list[int], dict[Follower, int]]:
        """The weighted sum as a constant, weights on the nodes, and weights on maxima over several nodes."""
        weights = self.folded.problem.weights
        constant, own = 0, [weights[i] for i in self.operations]
        followers: Counter[Follower] = Counter()
        for i in sorted(set(range(len(weights))) - set(self.operations)):
            if not weights[i]:
                continue
            self.clock.check()
            head, leaders = self.folded.heads[i], leaders_of(self.lag, self._reach[i])
            constant += weights[i] * head
            if len(leaders) == 1 and self.folded.heads[self.operations[leaders[0][0]]] + leaders[0][1] == head:
                own[leaders[0][0]] += weights[i]
                constant += weights[i] * (leaders[0][1] - head)
            elif leaders:  # measured from its head, so that operations which move together share one variable
                followers[0, tuple((k, lag - head) for k, lag in leaders)] += weights[i]
        return constant, own, dict(followers)


def leaders_of(lag: Matrix, reach: Matrix) -> list[tuple[int, int]]:
    """The nodes with a path to an operation, and its length, less those whose longest path runs through another."""
    nodes = np.flatnonzero(np.isfinite(reach))
    through = lag[np.ix_(nodes, nodes)] + reach[nodes] >= reach[nodes, None]
    implied = through & (~through.T | np.tri(len(nodes), k=-1, dtype=bool))  # of mutual ones, the first stays
    return [(int(k), int(reach[k])) for k in nodes[~implied.any(axis=1)]]


def _longest_paths(folded: FoldedLoop, sources: list[int], clock: Clock) -> Matrix:
    """[j, k] is the longest path from sources[k] to operation j."""
    size, graph = len(folded.tables), folded.problem.graph
    entering: dict[int, dict[int, int]] = defaultdict(dict)
    for i, j, lag in folded.lags():
        entering[j][i] = max(entering[j].get(i, lag), lag)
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
