"""Local search for tight packings: keep every dependence, and work off the overloads.

A move gives one node of an overloaded slot a new time and pushes other nodes as far as the lags demand.
An overload that no move lessens gains weight, which drives the search out of local minima.
A cell is one slot of one contested resource.
"""

from typing import Any

import numpy as np

from cpmod import budgets
from cpmod.deductions.reduced import FAR, Matrix, ReducedLoop

TIE_BREAK = 1e-6  # noise on the costs, far below any weight
ROUNDING = 1e-9


class Repair:
    def __init__(self, reduced: ReducedLoop, seed: int) -> None:
        self._clock, self._period = reduced.clock, reduced.period
        self._random = np.random.default_rng(seed)
        uses = np.array([(node, *use) for node, table in enumerate(reduced.tables) for use in table]).reshape(-1, 4)
        _, resources, _, amounts = uses.T
        capacities = np.array(reduced.capacities, dtype=np.float64)
        contested = np.bincount(resources, amounts, len(capacities)) > capacities
        self._node, resources, self._offset, amounts = uses[contested[resources]].T  # each by use
        self._first_cell = (np.cumsum(contested) - 1)[resources] * self._period
        self._amount = amounts.astype(np.float64)
        self.usable = max(contested.sum() * self._period, len(self._node)) <= budgets.REPAIR_CELLS
        self._capacity = np.repeat(capacities[contested], self._period if self.usable else 0)

    def run(self, lag: Matrix, first: Matrix, last: Matrix, moves: int, guide: list[int] | None) -> list[int] | None:
        """Times within the windows, found from `guide` or the earliest. Windows and lags must be consistent."""
        after = np.maximum(lag, -FAR).astype(np.int64)
        before, low, high = after.T.copy(), first.astype(np.int64), last.astype(np.int64)
        times = low if guide is None else (np.clip(guide, low, high) + before).max(axis=1)
        first_weight = 1 / np.maximum(self._capacity, 1)
        weight = first_weight.copy()
        for _ in range(moves):
            self._clock.check()
            cells = self._first_cell + (times[self._node] + self._offset) % self._period
            excess = np.bincount(cells, self._amount, len(weight)) - self._capacity
            guilty = np.flatnonzero(excess[cells] > 0)
            if not len(guilty):
                return list(map(int, times))
            use = guilty[self._random.integers(len(guilty))]
            node = self._node[use]
            candidates = self._candidates(times[node], low[node], high[node])
            gain = 0.0
            if len(candidates):
                changes = self._load_changes(times, cells, candidates, after[node], before[node])
                costs = np.maximum(changes + excess, 0) @ weight
                best = (costs + TIE_BREAK * self._random.random(len(costs))).argmin()
                gain = np.maximum(excess, 0) @ weight - costs[best]
                if gain > -ROUNDING:
                    times = _pushed(times, candidates[best], after[node], before[node])
            if gain < ROUNDING:
                weight[cells[use]] += first_weight[cells[use]]
        return None

    def _candidates(self, time: int, first: int, last: int) -> Any:
        """Other times in the window and within a period, as a column."""
        span = np.arange(max(first, time - self._period), min(last, time + self._period) + 1)
        if len(span) > budgets.REPAIR_CANDIDATES:
            span = self._random.choice(span, budgets.REPAIR_CANDIDATES, replace=False)
        return span[span != time, None]

    def _load_changes(self, times: Any, cells: Any, candidates: Any, after: Any, before: Any) -> Any:
        """By candidate and cell. Only the uses of nodes that some candidate pushes can change."""
        may_move = (candidates.max() + after > times) | (candidates.min() - before < times)
        uses = np.flatnonzero(may_move[self._node])
        nodes = self._node[uses]
        new_times = _pushed(times[nodes], candidates, after[nodes], before[nodes])
        candidate, column = np.nonzero(new_times != times[nodes])
        moved = uses[column]
        new_cells = self._first_cell[moved] + (new_times[candidate, column] + self._offset[moved]) % self._period
        width = len(self._capacity)
        places = np.concatenate([new_cells + candidate * width, cells[moved] + candidate * width])
        amounts = np.concatenate([self._amount[moved], -self._amount[moved]])
        return np.bincount(places, amounts, len(candidates) * width).reshape(-1, width)


def _pushed(times: Any, time: Any, after: Any, before: Any) -> Any:
    """The times once one node is at `time`, given its lags to and from the others."""
    return np.minimum(np.maximum(times, time + after), time - before)
