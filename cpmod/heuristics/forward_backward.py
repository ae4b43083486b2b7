"""List scheduling of the reduced loop with forward-backward improvement: each pass is ordered by the last."""

from collections.abc import Iterator
from functools import cache, partial

import numpy as np

from cpmod.deductions.reduced import FAR, Matrix, ReducedLoop
from cpmod.heuristics.reservations import Packed, empty_mrt, first_option
from rcmsp.search.unit_pools import Picks

PASS_NOISES = (1, 1, 2, 4)  # cycles of noise on the priorities at a fresh start; mostly a little
PASS_PATIENCE = 12.0  # list passes without a shorter schedule before a fresh start
PASS_PROMOTION = 4  # a node that finds no room moves up by at most the period over this
PASS_FAILURE_REFUND = 0.8  # a pass that finds no room costs only the rest of a unit of patience


class ForwardBackward:
    """A list scheduler that runs forward and backward in turn.

    Each placement narrows the windows of all other nodes, so a finished pass is a valid schedule.
    """

    def __init__(self, reduced: ReducedLoop, seed: int) -> None:
        self._reduced = reduced
        self._random = np.random.default_rng(seed)
        self._new_table = partial(empty_mrt, reduced.whole, reduced.capacities)
        self._packed = {backward: self._options(backward) for backward in (False, True)}
        self._picks: dict[int, int] = {}
        self._lags = {False: reduced.lag, True: reduced.lag.T.copy()}

    def _options(self, backward: bool) -> list[dict[int, Packed]]:
        reduced = self._reduced
        tables = [
            reduced.whole.options[i] if k in reduced.choices else {0: reduced.tables[k]}
            for k, i in enumerate(reduced.operations)
        ]
        pack = cache(self._new_table().pack)
        return [{pick: pack(table, backward) for pick, table in options.items()} for options in tables]

    def schedules(self, passes: int) -> Iterator[tuple[list[int], Picks]]:
        """Yield start times and picks of the nodes, from at most this many passes."""
        reduced, size = self._reduced, len(self._reduced.tables)
        while passes > 0:
            backward = bool(self._random.integers(2))
            noise = self._random.random(size) * self._random.choice(PASS_NOISES)
            priority = noise - (reduced.heads if backward else reduced.tails)
            best, patience = np.inf, PASS_PATIENCE
            while passes > 0 and patience > 0:
                reduced.clock.check()
                passes, patience = passes - 1, patience - 1
                times = self._place(priority, backward)
                if isinstance(times, int):  # the node that found no room moves forward in the order
                    priority[times] -= 1 + self._random.random() * reduced.period / PASS_PROMOTION
                    patience += PASS_FAILURE_REFUND
                    continue
                start = -times if backward else times
                start -= (start - reduced.heads).min()
                if (length := (start + reduced.tails).max()) <= best:
                    yield list(map(int, start)), self._picks
                    if length < best:
                        patience = PASS_PATIENCE
                    best = length
                backward, priority = not backward, self._random.random(size) - times

    def _place(self, priority: Matrix, backward: bool) -> Matrix | int:
        """Run serial schedule generation in one direction. Returns the times, or the node that found no room."""
        table, packed = self._new_table(), self._packed[backward]
        after, before = self._lags[backward], self._lags[not backward]
        first = (self._reduced.tails if backward else self._reduced.heads).copy()
        last = np.full(len(first), float(FAR))
        for k in priority.argsort().tolist():
            free = first_option(table, packed[k], int(first[k]), int(last[k]))
            if free is None:
                return int(k)
            time, self._picks[k] = free
            table.hold(k, packed[k][self._picks[k]], time)
            np.maximum(first, after[k] + time, out=first)
            np.minimum(last, time - before[k], out=last)
        return first
