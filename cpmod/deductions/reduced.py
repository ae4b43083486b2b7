"""The loop reduced to the operations that use a resource, joined by longest paths at one period.

Any other operation can start as early as these allow: that never hurts Cmax, a weighted sum or a stage
limit. It can lengthen a lifetime, so with registers every operation is kept.
"""

from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from cpmod.deductions.fixed_period import FixedPeriodLoop
from rcmsp.runtime.clock import Clock
from rcmsp.search.set_covering import FeasibleSetBound

Matrix = NDArray[np.float64]  # whole numbers, and −inf where there is no path
FAR = 2**52  # beyond every time, yet exact as a float and safe to add as an integer
EXACT_IN_SINGLES = 2**23  # the sum of two smaller whole numbers is exact in single precision, which is twice as fast
FEW_ARCS = 5  # into one operation, up to which a call of numpy for each is faster than one for all


class ReducedLoop:
    """The loop of only those operations that a model needs.

    Node k is operation `operations[k]`, and `lag[k, l]` the longest path between two nodes.
    """

    def __init__(
        self, whole: FixedPeriodLoop, cover: FeasibleSetBound | None, clock: Clock, more: Sequence[int] = ()
    ) -> None:
        self.whole, self.period, self.clock = whole, whole.period, clock
        self.operations = [*whole.nodes, *more]
        self.capacities, tables = whole.with_cover(cover)
        self.tables = [tables[i] for i in self.operations]
        self.choices = {k: whole.choices[i] for k, i in enumerate(self.operations) if i in whole.choices}
        self.reach = _longest_paths(whole, self.operations, clock)
        self.lag: Matrix = self.reach[self.operations].T.copy()
        self.heads = self._pick(whole.heads)
        self.tails = self._pick(whole.tails)

    def _pick(self, values: Sequence[int]) -> Matrix:
        return np.array([values[i] for i in self.operations], dtype=np.float64)

    @cached_property
    def latest(self) -> Matrix:
        return self._pick(self.whole.latest)

    def expand(self, times: Sequence[int]) -> list[int]:
        """The start of every operation, given those of the nodes."""
        start = np.maximum(self.whole.heads, (self.reach + np.array(times)).max(axis=1))
        return list(map(int, start))


def _longest_paths(whole: FixedPeriodLoop, sources: list[int], clock: Clock) -> Matrix:
    """[j, k] is the longest path from sources[k] to operation j."""
    graph, period = whole.problem.graph, whole.period
    reach = np.full((len(whole.tables), len(sources)), -np.inf)
    reach[sources, range(len(sources))] = 0
    pending: dict[int, dict[int, int]] = defaultdict(dict)  # by target: the sources whose row has changed, and the lag
    unseen = set(sources)  # their rows count as changed from the start
    while pending or unseen:
        clock.check()
        for j in graph.order:
            if j not in pending and j not in unseen:
                continue
            row, arcs = reach[j], pending.pop(j, {})
            before = row.tobytes()
            if len(arcs) > FEW_ARCS:
                np.maximum(row, (reach[list(arcs)].T + list(arcs.values())).max(axis=1), out=row)
            else:
                for i, lag in arcs.items():
                    np.maximum(row, reach[i] + lag if lag else reach[i], out=row)
            if j in unseen or row.tobytes() != before:
                unseen.discard(j)
                for _, target, latency, distance in graph.leaving[j]:
                    lag, entering = latency - distance * period, pending[target]
                    if lag >= entering.get(j, lag):
                        entering[j] = lag
    return reach
