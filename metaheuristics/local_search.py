"""Warm starts for simulated annealing at one period, and the resumption of its unfinished runs."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from metaheuristics import budgets
from metaheuristics.annealer import UNBOUNDED, Annealer
from rcmsp.runtime.lru_cache import LruCache
from rcmsp.search.ledger import Ledger
from rcmsp.search.longest_paths import Lag
from rcmsp.search.problem import RegisterCaps
from rcmsp.search.unit_pools import Picks

Push = Callable[[Any], Any]  # from times to the least later ones that obey the arcs
Timing = tuple[list[int], Picks]  # by position among the operations


class LocalSearch:
    """The annealing runs at one period, each of which may resume an earlier one."""

    def __init__(
        self, ledger: Ledger, period: int, operations: Sequence[int], arcs: Iterable[Lag], push: Push, seed: int
    ) -> None:
        self._ledger, self._period, self._operations, self._push = ledger, period, operations, push
        self._annealer = Annealer(ledger.problem, period, operations, arcs, seed, ledger.clock)
        self._unfinished = LruCache[Any]()

    def find(self, first: Any, last: Any, caps: RegisterCaps | None, effort: int) -> Timing | None:
        """Search within these windows, which must obey the arcs. The schedule keeps the caps, but not their total."""
        if not self._annealer.is_ready():
            return None
        task = np.asarray(first).tobytes(), np.asarray(last).tobytes(), caps

        def start() -> Any:
            times, picks = self._warm_start(first, last)
            return self._annealer.start(first, last, self._push(np.clip(times, first, last)), picks, caps)

        state = self._unfinished.get(task, start)
        if found := self._annealer.run(state, budgets.annealing_moves(len(self._operations), effort)):
            self._unfinished.forget(task)
        return found

    def repair(self, first: Any, last: Any, times: Any, weights: Sequence[int] = ()) -> tuple[float, list[int]]:
        """Repair these times by a short run without choices or registers. Return the overload left, and the times."""
        times = self._push(np.clip(times, first, last))
        if not self._annealer.is_ready():
            return math.inf, list(map(int, times))
        weights = weights if 0 < sum(weights) * int(np.max(last)) < UNBOUNDED else ()
        unit = budgets.DELAY_PENALTIES[0] / float(np.mean(weights)) if weights else 0.0
        return self._annealer.repair(self._annealer.start(first, last, times, {}, None, weights), unit)

    def lower_sum(self, first: Any, last: Any, weights: Sequence[int], effort: int) -> Iterator[Timing]:
        """Yield schedules with ever smaller weighted times, starting from the incumbent."""
        if not 0 < sum(weights) * int(np.max(last)) < UNBOUNDED or not self._annealer.is_ready():
            return
        ledger, moves = self._ledger, budgets.annealing_moves(len(self._operations), effort)
        for penalty in budgets.DELAY_PENALTIES:
            times, picks = self._scaled(self._period, ledger.start or [], ledger.picks)
            times, unit = self._push(np.clip(times, first, last)), penalty / float(np.mean(weights))
            state = self._annealer.start(first, last, times, picks, ledger.problem.caps(), weights)
            while found := self._annealer.run(state, moves, int(np.dot(weights, times)), objective_penalty=unit):
                times = found[0]
                yield found

    def find_anywhere(self, caps: RegisterCaps | None, effort: int) -> Timing | None:
        """Search without windows, and shift the schedule so that it begins at 0."""
        far = np.full(len(self._operations), UNBOUNDED)
        found = self.find(-far, far, caps, effort)
        if found is None:
            return None
        earliest = min(found[0])
        return [time - earliest for time in found[0]], found[1]

    def _warm_start(self, first: Any, last: Any) -> tuple[Any, Picks]:
        """Start from the incumbent, or if that is far too long from the serial schedule, or else from ASAP times."""
        ledger = self._ledger
        times, picks = self._scaled(self._period, ledger.problem.graph.earliest(self._period), {})
        if ledger.start is not None:
            times, picks = self._scaled(int(ledger.period), ledger.start, ledger.picks)
            if (times - last).max() <= 1 + budgets.SMALL_DESCENT * self._period:
                return times, picks
            # A schedule found for feasibility alone is often tight in itself, and only late by whole stages.
            shift, inside = best_shift(times - last, times - first)
            if inside >= budgets.GUIDING_SHARE * len(times):
                return times - shift, picks
        if ledger.problem.values and ledger.serial:
            return self._scaled(*ledger.serial)
        return times, picks

    def _scaled(self, period: int, start: Sequence[int], picks: Picks) -> tuple[Any, Picks]:
        """Restrict a schedule of any period to the annealer's operations, with its times scaled to this period."""
        factor = 1 if self._ledger.problem.acyclic else self._period / period
        times = np.floor(np.array([start[i] for i in self._operations]) * factor)
        return times, {node: picks[i] for node, i in enumerate(self._operations) if i in picks}


def best_shift(least: Any, most: Any) -> tuple[float, int]:
    """Return the number that lies in most of these intervals, and in how many."""
    least = np.sort(least)
    counts = np.arange(1, len(least) + 1) - np.searchsorted(np.sort(most), least)
    return float(least[counts.argmax()]), int(counts.max())
