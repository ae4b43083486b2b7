"""The loop reduced to the operations that use a resource, joined by longest paths at one period.

Any other operation can start as early as these allow: that never hurts Cmax, a weighted sum or a stage
limit. It can lengthen a lifetime, so with registers every operation is kept.
"""

from collections import defaultdict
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


class ReducedLoop:
    """Node k is operation `operations[k]`, and `lag[k, l]` the longest path between two nodes."""

    def __init__(self, folded: FoldedLoop, cover: Cover | None, clock: Clock, more: Sequence[int] = ()) -> None:
        self.folded, self.period, self.clock = folded, folded.period, clock
        self.operations = [*kept(folded), *more]
        self.capacities, tables = folded.with_cover(cover)
        self.tables = [tables[i] for i in self.operations]
        self.choices = {k: folded.choices[i] for k, i in enumerate(self.operations) if i in folded.choices}
        self.reach = _longest_paths(folded, self.operations, clock)
        self.lag: Matrix = self.reach[self.operations].T.copy()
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
        start = np.maximum(self.folded.heads, (self.reach + np.array(times)).max(axis=1))
        return list(map(int, start))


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
