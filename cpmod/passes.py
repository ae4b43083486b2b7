"""A stronger heuristic on the kernel: serial passes forward and backward, each ordered by the last."""

from collections.abc import Iterator

import numpy as np

from cpmod.kernel import Kernel, Matrix
from cpmod.reservations import Reservations

PATIENCE = 12.0  # passes without a shorter schedule before a fresh start


class Passes:
    """Each placement narrows the windows of all other nodes, so a finished pass is a valid schedule."""

    def __init__(self, kernel: Kernel, seed: int) -> None:
        self._kernel = kernel
        self._random = np.random.default_rng(seed)
        self._table = Reservations(kernel.capacities, kernel.period)
        self._packed = {back: [self._table.pack(table, back) for table in kernel.tables] for back in (False, True)}
        self._lags = {False: kernel.lag, True: kernel.lag.T.copy()}

    def schedules(self, passes: int) -> Iterator[list[int]]:
        """Start times of the nodes, from at most this many passes."""
        kernel, size = self._kernel, len(self._kernel.tables)
        while passes > 0:
            backward = bool(self._random.integers(2))
            noise = self._random.random(size) * self._random.choice([1, 1, 2, 4])
            priority = noise - (kernel.heads if backward else kernel.tails)
            best, patience = np.inf, PATIENCE
            while passes > 0 and patience > 0:
                kernel.clock.check()
                passes, patience = passes - 1, patience - 1
                times = self._place(priority, backward)
                if isinstance(times, int):  # the node that found no room moves forward in the order
                    priority[times] -= 1 + self._random.random() * kernel.period / 4
                    patience += 0.8
                    continue
                start = -times if backward else times
                start -= (start - kernel.heads).min()
                if (length := (start + kernel.tails).max()) <= best:
                    yield list(map(int, start))
                    patience = PATIENCE if length < best else patience
                    best = length
                backward, priority = not backward, self._random.random(size) - times

    def _place(self, priority: Matrix, backward: bool) -> Matrix | int:
        """The times in this direction, or the node that found no room."""
        table, packed = self._table, self._packed[backward]
        after, before = self._lags[backward], self._lags[not backward]
        first = (self._kernel.tails if backward else self._kernel.heads).copy()
        last = np.full(len(first), 2.0**52)
        table.clear()
        for k in priority.argsort().tolist():
            time = table.first_fit(packed[k], int(first[k]), int(last[k]))
            if time is None:
                return int(k)
            table.hold(k, packed[k], time)
            np.maximum(first, after[k] + time, out=first)
            np.minimum(last, time - before[k], out=last)
        return first
