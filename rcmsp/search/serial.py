"""The schedule to fall back on: in-order list scheduling without overlap, in an order of low register pressure.

Operations start in their order, several in one cycle where they fit. So what is live in any cycle is what is live
after some prefix of the order, and the order alone decides the register need.
"""

from collections import Counter
from collections.abc import Iterator
from functools import reduce
from operator import or_
from random import Random

from rcmsp.search import budgets
from rcmsp.search.problem import Problem
from rcmsp.search.reservation_tables import fits, holds_of
from rcmsp.search.timetable import Timetable
from rcmsp.search.unit_pools import Picks


def serial_schedule(problem: Problem, order: list[int]) -> tuple[int, list[int], Picks] | None:
    """Return the least period that keeps iterations apart, the starts and the picks; `None` if a lag breaks."""
    start, picks, time, last_held = [0] * len(order), {}, 0, 0
    endless = 2 * problem.ceiling  # no start lies beyond the ceiling, so nothing wraps at this period
    timetable, placed = Timetable(problem.capacities, endless), set()
    for i in order:
        options = {k: holds_of(table) for k, table in enumerate(problem.options(i)) if fits(table, problem.capacities)}
        if not options:
            return None
        ready = max(time, start[i])
        time, pick = min((timetable.first_fit(holds, ready, endless) or 0, k) for k, holds in options.items())
        start[i] = time
        placed.add(i)
        if i in problem.choices:
            picks[i] = pick
        timetable.add(options[pick], time)
        last_held = max([last_held, *(time + offset + cycles - 1 for _, offset, cycles, _ in options[pick])])
        for _, j, latency, distance in problem.graph.leaving[i]:
            if not distance and j not in placed:
                start[j] = max(start[j], time + latency)
    period = max(time, last_held) + 1
    for i, j, latency, distance in problem.arcs:
        missing = start[i] + latency - start[j]
        if distance:
            period = max(period, -(-missing // distance))
        elif missing > 0:
            return None
    return period, start, picks


def low_pressure_order(problem: Problem) -> list[int]:
    """Return the first order found that fits the register limits, or else the one that exceeds them least."""
    if not problem.values:
        return problem.graph.order
    pressure, tried = _RegisterPressure(problem), []
    for order in pressure.candidates():
        if not (excess := pressure.excess(order)):
            return order
        tried.append((excess, order))
    return min(tried, key=lambda pair: pair[0])[1]


class _RegisterPressure:
    """The candidate orders of a loop's operations, and the registers that each needs."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.size = problem, len(problem.names)
        rank = {i: k for k, i in enumerate(problem.graph.order)}
        self.before: list[set[int]] = [set() for _ in rank]
        self.after: list[set[int]] = [set() for _ in rank]
        for i, j, latency, distance in problem.arcs:
            if not distance and latency >= 0 and rank[i] < rank[j]:
                self.before[j].add(i)
                self.after[i].add(j)
        # A value that a later iteration reads counts as two: the old one until it is read, the new one to the end.
        self.makes: list[list[tuple[int, int]]] = [[] for _ in rank]  # file and size
        self.reads: list[list[int]] = [[] for _ in rank]  # positions in `dying`
        self.dying: list[tuple[int, int, list[int]]] = []  # file, size and last readers
        self.carried = [0] * len(problem.files)
        for producer, file, size, reads in problem.values:
            furthest = max(distance for _, distance in reads)
            last_readers = [consumer for consumer, distance in reads if distance == furthest]
            self.makes[producer].append((file, size))
            self.carried[file] += furthest * size
            for consumer in last_readers:
                self.reads[consumer].append(len(self.dying))
            self.dying.append((file, size, last_readers))
        # With nothing but the objective to go by, every live value is one too many.
        self.limits = [problem.register_limits.get(file, 0) for file in problem.files]

    def candidates(self) -> Iterator[list[int]]:
        if all(i < j for j, earlier in enumerate(self.before) for i in earlier):
            yield list(range(self.size))
        random = Random(0)
        for _ in range(max(1, min(budgets.SERIAL_TRIES, budgets.SERIAL_WORK // self.size**2))):
            yield _DepthFirstOrder(self, random).order

    def excess(self, order: list[int]) -> int:
        live, readers = list(self.carried), [len(last) for _, _, last in self.dying]
        peaks = list(live)
        for i in order:
            for file, change in self.changes(i, readers):
                live[file] += change
            for value in self.reads[i]:
                readers[value] -= 1
            peaks = list(map(max, peaks, live))
        return sum(max(0, peak - limit) for peak, limit in zip(peaks, self.limits, strict=True))

    def changes(self, i: int, readers: list[int]) -> list[tuple[int, int]]:
        """List how an operation changes the pressure on each file, given the readers that are still to come."""
        freed = [(self.dying[value][0], -self.dying[value][1]) for value in self.reads[i] if readers[value] == 1]
        return self.makes[i] + freed


class _DepthFirstOrder:
    """A randomised depth-first order that takes the nearest sink next, and at once whatever adds no pressure."""

    def __init__(self, pressure: _RegisterPressure, random: Random) -> None:
        self._pressure, self.order = pressure, list[int]()
        self._readers = [len(last) for _, _, last in pressure.dying]
        self._missing = [len(earlier) for earlier in pressure.before]
        self._touched = list(range(pressure.size))  # operations that may have become free
        self._left = (1 << pressure.size) - 1  # a bit for each operation that is not placed yet
        self._cones = [0] * pressure.size  # each operation with all that it waits for
        for i in pressure.problem.graph.order:
            self._cones[i] = reduce(or_, (self._cones[k] for k in pressure.before[i]), 1 << i)
        self._noise = [random.random() for _ in range(pressure.size)]
        ends = [i for i, later in enumerate(pressure.after) if not later]
        while ends := [i for i in ends if self._left >> i & 1]:
            self._reach(min(ends, key=self._work_left))

    def _work_left(self, i: int) -> float:
        return (self._cones[i] & self._left).bit_count() + self._noise[i]

    def _reach(self, end: int) -> None:
        """Place an operation after its operands. As with Sethi and Ullman, the operand with the most work is first."""
        path = [end]
        while path:
            waiting = [k for k in self._pressure.before[path[-1]] if self._left >> k & 1]
            if waiting:
                path.append(max(waiting, key=self._work_left))
            elif self._left >> (i := path.pop()) & 1:
                self._place(i)
                while self._touched:
                    other = self._touched.pop()
                    if self._left >> other & 1 and not self._missing[other] and self._is_free(other):
                        self._place(other)

    def _is_free(self, i: int) -> bool:
        change: Counter[int] = Counter()
        for file, amount in self._pressure.changes(i, self._readers):
            change[file] += amount
        return max(change.values(), default=0) <= 0

    def _place(self, i: int) -> None:
        self.order.append(i)
        self._left ^= 1 << i
        for value in self._pressure.reads[i]:
            self._readers[value] -= 1
            if self._readers[value] == 1:
                self._touched += self._pressure.dying[value][2]
        for j in self._pressure.after[i]:
            self._missing[j] -= 1
            self._touched.append(j)
