"""The time-indexed LP relaxation in step variables, with disaggregated dependences, stored as runs of columns.

A node has a column for each time t from the first of its window to one after the last: the fraction of it that starts
at t or later. The difference between two neighbours is the fraction that starts at t. No fraction is negative; for each
arc, as much of the target starts at t + lag or later as of the source at t or later; and the fractions fit each
resource in each slot.

`horizons` may truncate the windows. What starts after its horizon then holds no resource, so that is still a
relaxation. Choices and registers are left out.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from cpmod.cpsat.input import ModelInput
from rcmsp.search.reservation_tables import contested, loads_of

Array = Any


def _ranges(firsts: Array, lengths: Array) -> Array:
    """Concatenate the ranges with these first numbers and lengths."""
    return np.repeat(firsts - lengths.cumsum() + lengths, lengths) + np.arange(lengths.sum())


def nonzeros(data: ModelInput, horizons: Sequence[int] | None = None) -> int:
    """The size of the LP: each column, each use and each arc at it, and the timeline."""
    last = data.last if horizons is None else list(map(min, data.last, horizons))
    widths = [end - first + 2 for first, end in zip(data.first, last, strict=True)]
    cycles = max(last) - min(data.first) + 2 * data.period
    resources = loads_of(data.tables)
    in_uses = sum(width * (1 + len(table)) for width, table in zip(widths, data.tables, strict=True))
    return in_uses + sum(widths[i] for i, _, _ in data.lags) + cycles * len(resources)


class StartTimeLp:
    """The time-indexed LP of some windows, with a column for each node and start time."""

    def __init__(
        self, data: ModelInput, weights: Sequence[int] | None = None, horizons: Sequence[int] | None = None
    ) -> None:
        self.period = data.period
        self.first = np.array(data.first)
        self.last = np.array(data.last) if horizons is None else np.minimum(data.last, horizons)
        self.is_truncated = self.last < data.last
        self.weights = np.array([0] * len(self.first) if weights is None else weights, dtype=np.int64)
        widths = self.last - self.first + 2
        self.first_column, self.last_column = widths.cumsum() - widths, widths.cumsum() - 1
        self.node = np.repeat(np.arange(len(widths)), widths)  # by column
        self.time = _ranges(self.first, widths)
        self.arcs = self._arc_runs(data)
        self.source, self.target = (_ranges(self.arcs[:, side], self.arcs[:, 3]) for side in (0, 1))  # by row
        self._add_resources(data)

    def column(self, nodes: Array, times: Array) -> Array:
        return self.first_column[nodes] + times - self.first[nodes]

    def _arc_runs(self, data: ModelInput) -> Array:
        """Each arc's run of rows. Earlier rows hold by the target's window, and later ones follow from the last."""
        i, j, lag = np.array(data.lags, dtype=np.int64).reshape(-1, 3).T
        first = np.maximum(self.first[i], self.first[j] - lag + 1)
        lengths = np.maximum(0, np.minimum(self.last[i] + self.is_truncated[i], self.last[j] + 1 - lag) - first + 1)
        runs = [self.column(i, first), self.column(j, first + lag), lengths.cumsum() - lengths, lengths]
        return np.column_stack(runs)[lengths > 0]

    def _add_resources(self, data: ModelInput) -> None:
        resources = contested(data.tables, data.capacities)
        rank = {resource: k for k, resource in enumerate(resources)}
        uses = [(i, rank[r], c, amount) for i, table in enumerate(data.tables) for r, c, amount in table if r in rank]
        nodes, ranks, offsets, amounts = np.array(uses, dtype=np.int64).reshape(-1, 4).T
        cycles = np.arange(self.first.min(), self.last.max() + offsets.max(initial=0) + 1)
        places = ranks * len(cycles) + self.first[nodes] + offsets - cycles[0]
        lengths = (self.last - self.first + 1)[nodes]
        self.uses = np.column_stack([self.first_column[nodes], places, lengths, amounts])
        self.slot_of = np.add.outer(np.arange(len(rank)) * self.period, cycles % self.period).ravel()
        self.capacity = np.repeat(np.array([data.capacities[r] for r in resources], dtype=np.int64), self.period)
        self.typical_demand = np.repeat(np.bincount(ranks, amounts) / np.bincount(ranks), self.period)
        # By entry of the resource rows
        self.holder, self.slot = _ranges(self.first_column[nodes], lengths), self.slot_of[_ranges(places, lengths)]
        self.amount = np.repeat(amounts, lengths)
