"""Reservation tables in run-length encoding, so that their cost does not depend on the unit of time."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from itertools import pairwise
from typing import NamedTuple

from rcmsp.checking.certificate.data import MOST_TABLE_CYCLES, Refusal, WorkBudget

Demand = tuple[int, ...]  # an amount of each of the loop's resources


class Hold(NamedTuple):
    """An amount of a resource, held from `offset` up to but not including `end`."""

    resource: int
    offset: int
    end: int
    amount: int

    @property
    def cycles(self) -> int:
        return self.end - self.offset


Table = tuple[Hold, ...]  # sorted; the holds of one resource are disjoint


def summed(holds: Iterable[Hold]) -> Table:
    """The table that holds all of these at once, by a sweep over the times at which a load changes."""
    changes: Counter[tuple[int, int]] = Counter()
    for resource, offset, end, amount in holds:
        changes[resource, offset] += amount
        changes[resource, end] -= amount
    table, load = [], 0
    for (resource, offset), (_, end) in pairwise(sorted(key for key, change in changes.items() if change)):
        load += changes[resource, offset]
        if load:
            table.append(Hold(resource, offset, end, load))
    return tuple(table)


def wrapped(table: Table, start: int, period: int) -> Iterator[Hold]:
    """Wrap a table modulo the period: into whole periods, a piece up to the last slot, and a piece from slot 0."""
    for resource, offset, end, amount in table:
        first, (turns, rest) = (start + offset) % period, divmod(end - offset, period)
        yield Hold(resource, 0, period, turns * amount)
        yield Hold(resource, first, min(first + rest, period), amount)
        yield Hold(resource, 0, max(first + rest - period, 0), amount)


def never_rises(table: Table) -> bool:
    """Whether each row begins at offset 0, has no gap, and holds no more in any cycle than in the one before."""
    steps = {(hold.resource, hold.end): hold.amount for hold in table}
    return all(not offset or amount <= steps.get((resource, offset), 0) for resource, offset, _, amount in table)


def demands(table: Table, resources: int) -> Iterator[tuple[int, int, Demand]]:
    """The offset, end and demand of each stretch in which a table's hold on the first resources stays the same."""
    changes = defaultdict(list)
    for resource, offset, end, amount in table:
        if resource < resources:
            changes[offset].append((resource, amount))
            changes[end].append((resource, -amount))
    demand = [0] * resources
    for offset, end in pairwise(sorted(changes)):
        for resource, change in changes[offset]:
            demand[resource] += change
        if any(demand):
            yield offset, end, tuple(demand)


def by_cycle(table: Table, work: WorkBudget) -> Counter[tuple[int, int]]:
    """The amounts by resource and offset, for the rules that are time-indexed."""
    cycles = sum(hold.cycles for hold in table)
    if cycles > MOST_TABLE_CYCLES:
        raise Refusal(f"a step needs a reservation table of more than {MOST_TABLE_CYCLES:,} cycles, cycle by cycle")
    work.spend(cycles)
    return Counter({(r, time): amount for r, offset, end, amount in table for time in range(offset, end)})
