"""Decomposition of the dependence graph into its strongly connected components, for deciding feasibility.

A component can move by whole periods without changing a slot, so arcs between components can always be met afterwards.
Only a stage limit forbids that.
"""

from collections import defaultdict

import numpy as np

from cpmod.deductions.reduced import Matrix


class Recurrences:
    """The strongly connected components of a loop, largest first, each of which may move by whole periods.

    The windows `first` and `last` put one pivot of each component into one period. `lag` keeps only the lags within
    components.
    """

    def __init__(self, lag: Matrix, period: int) -> None:
        self._lag, self._period = lag, period
        together = np.isfinite(lag + lag.T)
        components = defaultdict(list)
        for k, first in enumerate(together.argmax(axis=1).tolist()):
            components[first].append(k)
        self.components: list[list[int]] = sorted(components.values(), key=len, reverse=True)
        self.lag: Matrix = np.where(together, lag, -np.inf)
        self.first, self.last = np.zeros(len(lag)), np.zeros(len(lag))
        self.pivots: list[int] = []
        for component in self.components:
            inner = lag[np.ix_(component, component)]
            pivot = int((inner + inner.T).sum(axis=1).argmax())  # the one that leaves the narrowest windows
            # Turning the whole schedule is a symmetry too, so the first pivot does not move at all.
            room = period - 1 if self.pivots else 0
            self.pivots.append(component[pivot])
            shift = -inner[pivot].min()
            self.first[component], self.last[component] = shift + inner[pivot], shift - inner[:, pivot] + room

    def assemble(self, times: list[int]) -> list[int]:
        """Move each component by whole periods, in dependence order, until all lags hold."""
        start, ready = np.array(times, dtype=np.float64), np.zeros(len(times))
        for component in sorted(self.components, key=lambda component: -np.isfinite(self._lag[component[0]]).sum()):
            start[component] += np.ceil((ready - start)[component].max() / self._period) * self._period
            np.maximum(ready, (start[component, None] + self._lag[component]).max(axis=0), out=ready)
        return list(map(int, start - start.min()))
