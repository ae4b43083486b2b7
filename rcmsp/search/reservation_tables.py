"""Reservation tables over numbered resources, by cycle and by block, and the arithmetic on them.

Time-indexed methods iterate over a table, which gives one *use* for each resource and cycle. All others take its
*holds*, one for each block, so that their cost does not depend on the unit of time.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property, lru_cache, reduce
from itertools import pairwise
from typing import Any, TypeAlias

from rcmsp import limits
from rcmsp.errors import ModelTooLarge

Use = tuple[int, int, int]  # resource, offset, amount
Hold = tuple[int, int, int, int]  # resource, offset, cycles, amount
Holds = tuple[Hold, ...]  # sorted, and on each resource disjoint and maximal
Demand = tuple[int, ...]  # an amount for each resource

LISTED_USES = 32  # a table with more lists them only when a method asks for them
JOINED_TABLES = 256  # that are remembered, since many operations of a large loop have the same choices


@dataclass(frozen=True)
class LongTable(Sequence[Use]):
    """A table that stores its holds, and expands them to uses on demand."""

    holds: Holds

    def __len__(self) -> int:
        return sum(cycles for _, _, cycles, _ in self.holds)

    @cached_property
    def _uses(self) -> tuple[Use, ...]:
        if len(self) > limits.ALL_TABLE_CYCLES:
            raise ModelTooLarge(f"a reservation table of {len(self):,} cycles is too long for a time-indexed model")
        return _expanded(self.holds)

    def __iter__(self) -> Iterator[Use]:
        return iter(self._uses)

    def __getitem__(self, index: Any) -> Any:
        return self._uses[index]


Table: TypeAlias = tuple[Use, ...] | LongTable  # its uses are sorted


def _expanded(holds: Holds) -> tuple[Use, ...]:
    return tuple((r, cycle, amount) for r, offset, cycles, amount in holds for cycle in range(offset, offset + cycles))


def table_of(holds: Holds) -> Table:
    return LongTable(holds) if sum(cycles for _, _, cycles, _ in holds) > LISTED_USES else _expanded(holds)


def holds_of(table: Table) -> Holds:
    if isinstance(table, LongTable):
        return table.holds
    holds, first = [], 0
    for k, (resource, offset, amount) in enumerate(table):
        if k + 1 == len(table) or table[k + 1] != (resource, offset + 1, amount):
            holds.append((resource, table[first][1], k + 1 - first, amount))
            first = k + 1
    return tuple(holds)


def total(holds: Iterable[Hold]) -> Holds:
    """Sum holds that may overlap and whose amounts may be negative, and keep the positive part."""
    changes: Counter[tuple[int, int]] = Counter()
    for resource, offset, cycles, amount in holds:
        changes[resource, offset] += amount
        changes[resource, offset + cycles] -= amount
    summed, held = [], 0
    for (resource, offset), (_, end) in pairwise(sorted(key for key, change in changes.items() if change)):
        held += changes[resource, offset]
        if held > 0:
            summed.append((resource, offset, end - offset, held))
    return tuple(summed)


def difference(holds: Holds, others: Holds) -> Holds:
    return total([*holds, *((resource, offset, cycles, -amount) for resource, offset, cycles, amount in others)])


def intersection(tables: Iterable[Holds]) -> Holds:
    """Compute what all of these tables hold, which is their minimum in each cycle."""
    return reduce(lambda holds, others: difference(holds, difference(holds, others)), tables)


@lru_cache(maxsize=JOINED_TABLES)
def joined(table: Table, choice: Table) -> Table:
    return table_of(total(holds_of(table) + holds_of(choice))) if choice else table


def fold(table: Table, period: int) -> Table:
    """Reduce a table modulo the period. A hold longer than the period overlaps itself, so its amounts add up."""
    if last_offset([table]) < period:
        return table
    pieces = []
    for resource, offset, cycles, amount in holds_of(table):
        slot, (turns, rest) = offset % period, divmod(cycles, period)
        wrapped = max(0, slot + rest - period)
        pieces += [(resource, 0, period, turns * amount), (resource, slot, rest - wrapped, amount)]
        pieces.append((resource, 0, wrapped, amount))
    return table_of(total(pieces))


def fits(table: Table, capacities: Sequence[int]) -> bool:
    return all(amount <= capacities[resource] for resource, _, _, amount in holds_of(table))


def segments(table: Table, resources: int) -> list[tuple[int, int, Demand]]:
    """The runs of cycles in which a table has one non-zero vector of demands, as offset, cycles and that vector."""
    changes: dict[int, list[tuple[int, int]]] = defaultdict(list)
    for resource, offset, cycles, amount in holds_of(table):
        changes[offset].append((resource, amount))
        changes[offset + cycles].append((resource, -amount))
    found, demand = [], [0] * resources
    for offset, end in pairwise(sorted(changes)):
        for resource, change in changes[offset]:
            demand[resource] += change
        if any(demand):
            found.append((offset, end - offset, tuple(demand)))
    return found


def loads_of(tables: Iterable[Table]) -> Counter[int]:
    """The unit-cycles that these tables together need of each resource."""
    load: Counter[int] = Counter()
    for table, count in Counter(tables).items():
        for resource, _, cycles, amount in holds_of(table):
            load[resource] += count * cycles * amount
    return load


def mean_hold(tables: Iterable[Table]) -> Fraction:
    """The mean length of these tables' holds in cycles, or 0 if they have none."""
    counts = Counter(tables).items()
    holds = sum(count * len(holds_of(table)) for table, count in counts)
    return Fraction(sum(count * len(table) for table, count in counts), holds or 1)


def contested(tables: Iterable[Table], capacities: Sequence[int]) -> list[int]:
    """The resources that these tables could overload, the busiest first."""
    load = loads_of(tables)
    return sorted((r for r in load if load[r] > capacities[r]), key=lambda r: -load[r] / max(1, capacities[r]))


def uses_by_resource(tables: Iterable[Table]) -> dict[int, list[tuple[int, int, int]]]:
    """Group the uses by resource, each as the position of its table, its offset and its amount."""
    uses = defaultdict(list)
    for position, table in enumerate(tables):
        for resource, offset, amount in table:
            uses[resource].append((position, offset, amount))
    return uses


def holds_by_resource(tables: Iterable[Table]) -> dict[int, list[tuple[int, int, int, int]]]:
    """Group the holds by resource, each as the position of its table, its offset, its cycles and its amount."""
    holds = defaultdict(list)
    for position, table in enumerate(tables):
        for resource, offset, cycles, amount in holds_of(table):
            holds[resource].append((position, offset, cycles, amount))
    return holds


def jobs_by_resource(tables: Iterable[Table]) -> dict[int, list[tuple[int, int, int, int]]]:
    """Group the jobs of energetic reasoning. That is stronger by cycle, so only a long table is taken by hold."""
    jobs = defaultdict(list)
    for position, table in enumerate(tables):
        holds = table.holds if isinstance(table, LongTable) else [(r, offset, 1, amount) for r, offset, amount in table]
        for resource, offset, cycles, amount in holds:
            jobs[resource].append((position, offset, cycles, amount))
    return jobs


def last_offset(tables: Iterable[Table]) -> int:
    return max((offset + cycles - 1 for table in set(tables) for _, offset, cycles, _ in holds_of(table)), default=0)


def bit_fields(capacities: Sequence[int]) -> tuple[int, int, int]:
    """Lay out a load as one bit field for each resource. Return the width, the guard bits and the empty load.

    Each field of the empty load starts so high that an overload carries into its top bit, the guard.
    """
    width = max(capacities, default=0).bit_length() + 1
    top_bits = sum(1 << (width * r + width - 1) for r in range(len(capacities)))
    return width, top_bits, top_bits - sum((capacity + 1) << (width * r) for r, capacity in enumerate(capacities))
