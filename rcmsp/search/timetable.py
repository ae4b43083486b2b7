"""The modulo reservation table as a step function for each resource, for list scheduling of long holds."""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterator, Sequence

from rcmsp.search.reservation_tables import Holds


class Timetable:
    """The load of each resource over the slots of one period. Its cost grows with the holds, not with their lengths.

    The holds that it is given must be folded modulo the period, and fit an idle machine.
    """

    def __init__(self, capacities: Sequence[int], period: int) -> None:
        self._capacities, self._period = capacities, period
        # For each resource: the slots at which its load changes, and the load from each of them on.
        self._steps: dict[int, tuple[list[int], list[int]]] = defaultdict(lambda: ([0], [0]))

    def first_fit(self, holds: Holds, first: int, last: int) -> int | None:
        """Find the earliest start in this window that overloads nothing, by jumping past each conflict."""
        time, last = first, min(last, first + self._period - 1)
        while time <= last:
            conflict = self.conflict(holds, time)
            if conflict is None:
                return time
            time += conflict[2]
        return None

    def conflict(self, holds: Holds, time: int) -> tuple[int, int, int] | None:
        """Find a resource and a slot that this start would overload, and the least delay that gets past them."""
        for resource, offset, cycles, amount in holds:
            (slots, loads), room = self._steps[resource], self._capacities[resource] - amount
            begin = (time + offset) % self._period
            k, turn = bisect_right(slots, begin) - 1, 0
            while turn + slots[k] < begin + cycles:
                blocked, slot = loads[k] > room, slots[k] if turn else max(begin, slots[k])
                k += 1
                if k == len(slots):
                    k, turn = 0, turn + self._period
                if blocked:
                    return resource, slot, turn + slots[k] - begin
        return None

    def add(self, holds: Holds, time: int, sign: int = 1) -> None:
        """Add the holds of an operation that starts at this time, or with the sign −1 take them back."""
        for resource, offset, cycles, amount in holds:
            slots, loads = self._steps[resource]
            for begin, end in self._unwrapped((time + offset) % self._period, cycles):
                first, stop = self._split(slots, loads, begin), self._split(slots, loads, end)
                for k in range(first, stop):
                    loads[k] += sign * amount
                for k in (stop, first):
                    if 0 < k < len(slots) and loads[k] == loads[k - 1]:
                        del slots[k], loads[k]

    def _unwrapped(self, slot: int, cycles: int) -> Iterator[tuple[int, int]]:
        yield slot, min(slot + cycles, self._period)
        if slot + cycles > self._period:
            yield 0, slot + cycles - self._period

    def _split(self, slots: list[int], loads: list[int], slot: int) -> int:
        """Let a step begin at this slot, and return its position."""
        k = bisect_right(slots, slot)
        if slots[k - 1] == slot:
            return k - 1
        if slot < self._period:
            slots.insert(k, slot)
            loads.insert(k, loads[k - 1])
        return k
