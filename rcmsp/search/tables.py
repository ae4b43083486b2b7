"""Counts of the work in reservation tables, and the load of a slot as one integer."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence

from rcmsp.search.units import Table


def loads_of(tables: Iterable[Table]) -> Counter[int]:
    """The unit-cycles that these tables together need of each resource."""
    load: Counter[int] = Counter()
    for table, count in Counter(tables).items():
        for resource, _, amount in table:
            load[resource] += count * amount
    return load


def contested(tables: Iterable[Table], capacities: Sequence[int]) -> list[int]:
    """The resources that these tables could overload, the busiest first."""
    load = loads_of(tables)
    return sorted((r for r in load if load[r] > capacities[r]), key=lambda r: -load[r] / max(1, capacities[r]))


def uses_by_resource(tables: Iterable[Table]) -> dict[int, list[tuple[int, int, int]]]:
    """Each use as the position of its table, its offset and its amount."""
    uses = defaultdict(list)
    for position, table in enumerate(tables):
        for resource, offset, amount in table:
            uses[resource].append((position, offset, amount))
    return uses


def last_offset(tables: Iterable[Table]) -> int:
    return max((offset for table in tables for _, offset, _ in table), default=0)


def bit_fields(capacities: Sequence[int]) -> tuple[int, int, int]:
    """For a load with a field of bits for each resource: the width of a field, the top bits, and the empty load.

    Each field of the empty load starts so high that an overload carries into its top bit.
    """
    width = max(capacities, default=0).bit_length() + 1
    top_bits = sum(1 << (width * r + width - 1) for r in range(len(capacities)))
    return width, top_bits, top_bits - sum((capacity + 1) << (width * r) for r, capacity in enumerate(capacities))
