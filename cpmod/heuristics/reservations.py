"""The modulo reservation table (MRT), in which a heuristic books resources as it places operations."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from cpmod.deductions.fixed_period import FixedPeriodLoop
from rcmsp.search.reservation_tables import Holds, Table, bit_fields, holds_of
from rcmsp.search.timetable import Timetable

SCANNED_PROBES = 10  # trying all at once pays only for windows this many times longer than the probes
PROBES = 48  # cycles tried one by one, before all the rest are tried at once
SCANNED_CELLS = 20_000_000  # resources × period, for the memory of that scan


class Packed(NamedTuple):
    """A reservation table in the form in which it is tested against the slots."""

    holds: Holds
    cells: tuple[tuple[int, int], ...] = ()  # an offset, and the amounts of all resources in one integer
    uses: Table = ()


def _holds(table: Table, backward: bool) -> Holds:
    holds = holds_of(table)
    return tuple((r, 1 - offset - cycles, cycles, amount) for r, offset, cycles, amount in holds) if backward else holds


class BitFieldMrt:
    """An MRT that keeps the load of each slot in one integer, with a bit field for each resource."""

    def __init__(self, capacities: Sequence[int], period: int) -> None:
        self.period, self.capacities = period, capacities
        self._width, self._guard, self._empty = bit_fields(capacities)
        self._load: dict[int, int] = {}
        self._holders: dict[int, dict[int, int]] = {}
        self._placed: dict[int, tuple[Packed, int]] = {}
        self._rooms: dict[int, Any] = {}  # what is free by slot, for resources that had long searches

    def pack(self, table: Table, backward: bool = False) -> Packed:
        """Prepare a table that is folded modulo the period and fits an empty machine. `backward` mirrors it in time."""
        uses = tuple((resource, -offset, amount) for resource, offset, amount in table) if backward else table
        amounts: dict[int, int] = {}
        for resource, offset, amount in uses:
            amounts[offset] = amounts.get(offset, 0) + (amount << self._width * resource)
        return Packed(_holds(table, backward), tuple(amounts.items()), uses)

    def first_fit(self, packed: Packed, first: int, last: int) -> int | None:
        load, period, guard, empty = self._load.get, self.period, self._guard, self._empty
        stop = min(last + 1, first + period)
        long_window = stop - first > SCANNED_PROBES * PROBES
        at_once = long_window and period * len(self.capacities) <= SCANNED_CELLS
        for time in range(first, first + PROBES if at_once else stop):
            for offset, amount in packed.cells:
                if (load((time + offset) % period, empty) + amount) & guard:
                    break
            else:
                return time
        if not at_once:
            return None
        import numpy as np  # a small loop never gets here

        fits = np.ones(period, dtype=bool)
        for resource, offset, length, amount in packed.holds:
            free = self._room(resource) >= amount
            covered = 1  # `free` holds for so many cycles from each slot on
            while covered < length:
                step = min(covered, length - covered)
                free &= np.roll(free, -step)
                covered += step
            fits &= np.roll(free, -offset) if offset else free
        ahead = np.concatenate([fits[first % period :], fits[: first % period]])[: stop - first]
        wait = int(ahead.argmax())
        return first + wait if ahead[wait] else None

    def _room(self, resource: int) -> Any:
        import numpy as np

        if resource not in self._rooms:
            capacity = self.capacities[resource]
            narrowest = np.min_scalar_type(-capacity - 1)  # with a sign; a scan takes as long as it has bytes
            room = self._rooms[resource] = np.full(self.period, capacity, dtype=narrowest)
            for packed, time in self._placed.values():
                for _, offset, amount in (use for use in packed.uses if use[0] == resource):
                    room[(time + offset) % self.period] -= amount
        return self._rooms[resource]

    def _take_room(self, packed: Packed, time: int, sign: int) -> None:
        for resource, offset, amount in packed.uses if self._rooms else ():
            if resource in self._rooms:
                self._rooms[resource][(time + offset) % self.period] -= sign * amount

    def hold(self, owner: int, packed: Packed, time: int) -> None:
        self._placed[owner] = packed, time
        self._take_room(packed, time, 1)
        for offset, amount in packed.cells:
            slot = (time + offset) % self.period
            self._load[slot] = self._load.get(slot, self._empty) + amount
            self._holders.setdefault(slot, {})[owner] = amount

    def release(self, owner: int) -> None:
        packed, time = self._placed.pop(owner)
        self._take_room(packed, time, -1)
        for offset, amount in packed.cells:
            slot = (time + offset) % self.period
            self._load[slot] -= amount
            del self._holders[slot][owner]

    def conflicting(self, packed: Packed, time: int) -> int | None:
        """The earliest placed owner that holds a resource which this table would overload."""
        for offset, amount in packed.cells:
            slot = (time + offset) % self.period
            if overloaded := (self._load.get(slot, self._empty) + amount) & self._guard:
                fields = overloaded - (overloaded >> (self._width - 1))
                return next(owner for owner, held in self._holders[slot].items() if held & fields)
        return None


class TimetableMrt:
    """An MRT that keeps a resource profile, so that its cost does not grow with the lengths of the holds."""

    def __init__(self, capacities: Sequence[int], period: int) -> None:
        self.period, self._timetable = period, Timetable(capacities, period)
        self._placed: dict[int, tuple[Packed, int]] = {}

    def pack(self, table: Table, backward: bool = False) -> Packed:
        return Packed(_holds(table, backward))

    def first_fit(self, packed: Packed, first: int, last: int) -> int | None:
        return self._timetable.first_fit(packed.holds, first, last)

    def hold(self, owner: int, packed: Packed, time: int) -> None:
        self._placed[owner] = packed, time
        self._timetable.add(packed.holds, time)

    def release(self, owner: int) -> None:
        packed, time = self._placed.pop(owner)
        self._timetable.add(packed.holds, time, -1)

    def conflicting(self, packed: Packed, time: int) -> int | None:
        if (conflict := self._timetable.conflict(packed.holds, time)) is None:
            return None
        resource, slot, _ = conflict
        return next(
            owner
            for owner, (other, start) in self._placed.items()
            for held, offset, cycles, _ in other.holds
            if held == resource and (slot - start - offset) % self.period < cycles
        )


Mrt = BitFieldMrt | TimetableMrt


def empty_mrt(whole: FixedPeriodLoop, capacities: Sequence[int]) -> Mrt:
    kind = TimetableMrt if whole.problem.has_long_holds else BitFieldMrt
    return kind(capacities, whole.period)


def first_option(table: Mrt, options: Mapping[int, Packed], first: int, last: int) -> tuple[int, int] | None:
    """The earliest time at which any of these tables fits, and its pick."""
    best = None
    for pick, packed in options.items():
        if (time := table.first_fit(packed, first, last)) is not None:
            best, last = (time, pick), time - 1
    return best
