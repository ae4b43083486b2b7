"""A surrogate relaxation: the first and last cycles of an iteration are modelled, and those between are summed.

A short schedule must keep a busy resource working from its first cycles to its last, where few operations are ready.
The whole model hides that behind a pigeonhole argument over all the cycles in between. Here those cycles are one bin
with their total capacity, so what remains is small, and a refutation of it refutes the whole.
"""

from __future__ import annotations

from collections import defaultdict

from cpmod.cpsat.base import cp_model
from cpmod.cpsat.input import ModelInput
from cpmod.cpsat.order_encoding import OrderEncoding
from rcmsp.search.reservation_tables import holds_of, last_offset, loads_of


def horizon(data: ModelInput) -> int:
    """The cycle after the last that anything can hold."""
    return 1 + max(last + last_offset([table]) for last, table in zip(data.last, data.tables, strict=True))


def surrogate_model(data: ModelInput, width: int) -> OrderEncoding:
    """The relaxation that keeps `width` cycles at either end. Choices and registers are left out."""
    end, longest = horizon(data), last_offset(data.tables)
    cycles = sorted({*range(min(width, end)), *range(max(0, end - width), end)})
    model = OrderEncoding(data, sorted({*range(width + 1), *range(end - width - longest, end + 1)}))
    held: dict[tuple[int, int], list[cp_model.LinearExpr]] = defaultdict(list)  # by resource and slot
    for i, table in enumerate(data.tables):
        for resource, offset, length, amount in holds_of(table):
            for cycle in cycles:
                if data.first[i] + offset <= cycle < data.last[i] + offset + length:
                    holding = model.within(i, cycle - offset - length + 1, cycle - offset + 1)
                    held[resource, cycle % data.period].append(amount * holding)
    cp = model.cp
    between = {cycle % data.period for cycle in range(width, min(end - width, width + data.period))}
    for resource, load in loads_of(data.tables).items():
        capacity = data.capacities[resource]
        idle = []
        for slot in {cycle % data.period for cycle in cycles}:
            room = cp.new_int_var(0, capacity, "")
            cp.add(sum(held[resource, slot]) + room == capacity)
            if slot not in between:  # no other cycle can fill it
                idle.append(room)
        cp.add(sum(idle) <= capacity * (len(between) + len(idle)) - load)
    return model
