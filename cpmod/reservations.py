"""Reservation tables folded modulo the period, and the table of what each slot holds."""

from collections import Counter
from collections.abc import Iterator, Sequence

from rcmsp.problem import Table

Packed = tuple[tuple[int, int], ...]  # an offset, and the amounts of all resources in one integer


def fold(table: Table, period: int) -> Table:
    """A use longer than the period overlaps itself, so the amounts of one slot add up."""
    if all(offset < period for _, offset, _ in table):
        return table
    amounts: Counter[tuple[int, int]] = Counter()
    for resource, offset, amount in table:
        amounts[resource, offset % period] += amount
    return tuple(sorted((resource, offset, amount) for (resource, offset), amount in amounts.items()))


def blocks(table: Table) -> Iterator[tuple[int, int, int, int]]:
    """Runs of one amount on one resource, as resource, offset, length, amount."""
    first = 0
    for k, (resource, offset, amount) in enumerate(table):
        if k + 1 == len(table) or table[k + 1] != (resource, offset + 1, amount):
            yield resource, table[first][1], k + 1 - first, amount
            first = k + 1


class Reservations:
    """The load of each slot, with all resources in one integer.

    Each resource has a field that starts so that an overload carries into its top bit.
    """

    def __init__(self, capacities: Sequence[int], period: int) -> None:
        self.period, self.capacities = period, capacities
        self._width = width = max(capacities, default=0).bit_length() + 1
        self._guard = sum(1 << (width * r + width - 1) for r in range(len(capacities)))
        self._empty = self._guard - sum((capacity + 1) << (width * r) for r, capacity in enumerate(capacities))
        self._load: dict[int, int] = {}
        self._holders: dict[int, dict[int, int]] = {}

    def pack(self, table: Table, backward: bool = False) -> Packed:
        """A folded table that fits an empty machine; `backward` mirrors it in time."""
        amounts: dict[int, int] = {}
        for resource, offset, amount in table:
            amounts[offset] = amounts.get(offset, 0) + (amount << self._width * resource)
        return tuple((-offset if backward else offset, amount) for offset, amount in amounts.items())

    def clear(self) -> None:
        self._load.clear()
        self._holders.clear()

    def first_fit(self, packed: Packed, first: int, last: int) -> int | None:
        load, period, guard, empty = self._load.get, self.period, self._guard, self._empty
        for time in range(first, min(last + 1, first + period)):
            for offset, amount in packed:
                if (load((time + offset) % period, empty) + amount) & guard:
                    break
            else:
                return time
        return None

    def hold(self, owner: int, packed: Packed, time: int) -> None:
        for offset, amount in packed:
            slot = (time + offset) % self.period
            self._load[slot] = self._load.get(slot, self._empty) + amount
            self._holders.setdefault(slot, {})[owner] = amount

    def release(self, owner: int, packed: Packed, time: int) -> None:
        for offset, amount in packed:
            slot = (time + offset) % self.period
            self._load[slot] -= amount
            del self._holders[slot][owner]

    def rival(self, packed: Packed, time: int) -> int | None:
        """The earliest placed owner that holds a resource which this table would overload."""
        for offset, amount in packed:
            slot = (time + offset) % self.period
            if overloaded := (self._load.get(slot, self._empty) + amount) & self._guard:
                fields = overloaded - (overloaded >> (self._width - 1))
                return next(owner for owner, held in self._holders[slot].items() if held & fields)
        return None
