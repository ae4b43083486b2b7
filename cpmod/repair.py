"""Local search for tight packings: keep every dependence, and work off the overloads.

A move gives one node of an overloaded slot a new time and pushes other nodes as far as the lags demand.
An overload that no move lessens gains weight, which drives the search out of local minima.
"""

import numpy as np

from cpmod.kernel import Kernel, Matrix

MOST_CELLS = 20_000  # contested resources × period
MOST_CANDIDATES = 96


class Repair:
    def __init__(self, kernel: Kernel, seed: int) -> None:
        self._clock, self._period = kernel.clock, kernel.period
        self._random = np.random.default_rng(seed)
        uses = np.array([(k, *use) for k, table in enumerate(kernel.tables) for use in table]).reshape(-1, 4)
        capacities = np.array(kernel.capacities, dtype=np.float64)
        contested = np.bincount(uses[:, 1], uses[:, 3], len(capacities)) > capacities
        self._node, resource, self._offset, amount = uses[contested[uses[:, 1]]].T
        self._base = (np.cumsum(contested) - 1)[resource] * self._period
        self._amount = amount.astype(np.float64)
        self.usable = contested.sum() * self._period <= MOST_CELLS and len(self._node) <= MOST_CELLS
        self._capacity = np.repeat(capacities[contested], self._period if self.usable else 0)

    def run(self, lag: Matrix, first: Matrix, last: Matrix, moves: int, guide: list[int] | None) -> list[int] | None:
        """Times within the windows, found from `guide` or the earliest. Windows and lags must be consistent."""
        far = -(2**52)
        after = np.maximum(lag, far).astype(np.int64)
        before, low, high = after.T.copy(), first.astype(np.int64), last.astype(np.int64)
        times = low if guide is None else (np.clip(guide, low, high) + before).max(axis=1)
        weight = 1 / np.maximum(self._capacity, 1)
        step, size = weight.copy(), len(weight)
        for _ in range(moves):
            self._clock.check()
            cells = self._base + (times[self._node] + self._offset) % self._period
            excess = np.bincount(cells, self._amount, size) - self._capacity
            guilty = np.flatnonzero(excess[cells] > 0)
            if not len(guilty):
                return list(map(int, times))
            use = guilty[self._random.integers(len(guilty))]
            k = self._node[use]
            span = np.arange(max(low[k], times[k] - self._period), min(high[k], times[k] + self._period) + 1)
            if len(span) > MOST_CANDIDATES:
                span = self._random.choice(span, MOST_CANDIDATES, replace=False)
            span = span[span != times[k], None]
            if not len(span):
                weight[cells[use]] += step[cells[use]]
                continue
            # Only the uses of nodes that some candidate pushes can change.
            pushed = (span.max() + after[k] > times) | (span.min() - before[k] < times)
            touched = np.flatnonzero(pushed[self._node])
            nodes = self._node[touched]
            moved = np.minimum(np.maximum(times[nodes], span + after[k, nodes]), span - before[k, nodes])
            row, column = np.nonzero(moved != times[nodes])
            changed = touched[column]
            gained = self._base[changed] + (moved[row, column] + self._offset[changed]) % self._period
            amounts = self._amount[changed]
            load = np.bincount(
                np.concatenate([gained + row * size, cells[changed] + row * size]),
                np.concatenate([amounts, -amounts]),
                len(span) * size,
            ).reshape(-1, size)
            cost = np.maximum(load + excess, 0) @ weight
            best = (cost + 1e-6 * self._random.random(len(cost))).argmin()
            gain = np.maximum(excess, 0) @ weight - cost[best]
            if gain > -1e-9:
                times = np.minimum(np.maximum(times, span[best] + after[k]), span[best] - before[k])
            if gain < 1e-9:
                weight[cells[use]] += step[cells[use]]
        return None
