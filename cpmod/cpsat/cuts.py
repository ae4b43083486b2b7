"""Redundant constraints that strengthen CP-SAT's LP relaxation of the interval model.

They are the rows of the time-indexed formulation, its disaggregated dependences, and set partitioning over the feasible
sets of a slot.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import lru_cache
from itertools import pairwise
from typing import Any

from cpmod.cpsat.base import cp_model
from cpmod.cpsat.input import ModelInput
from cpmod.cpsat.intervals import IntervalModel
from rcmsp.runtime.clock import Clock
from rcmsp.search.knapsack import Knapsack
from rcmsp.search.reservation_tables import Table, last_offset, loads_of, segments
from rcmsp.search.set_covering import first_demand

MOST_BINARIES = 60_000  # more take longer to build than they save
SETS_PER_NODE = 6  # feasible sets on average, up to which the partition into slots is modelled


def binaries_needed(data: ModelInput, by_start: bool) -> int:
    """The size of the time-indexed rows. A binary counts once for each cycle of its table, as it has so many rows."""
    needed = 0
    cycles = {table: sum(run[1] for run in segments(table, len(data.capacities))) for table in set(data.tables)}
    for first, last, table in zip(data.first, data.last, data.tables, strict=True):
        times = last - first + 1 if by_start else min(last - first + 1, data.period)
        needed += times * max(1, cycles[table])
    return needed


def add_binaries(model: IntervalModel, by_start: bool, clock: Clock) -> list[dict[int, cp_model.IntVar]]:
    """Channel a binary to each start time, or to each slot, and add the capacity rows. Choices are left out."""
    cp, data, period = model.cp, model.data, model.data.period
    rows: dict[tuple[int, int], list[tuple[cp_model.IntVar, int]]] = defaultdict(list)
    encodings = []
    for i, table in enumerate(data.tables):
        clock.check()
        times = range(data.first[i], data.last[i] + 1)
        direct = by_start or len(times) <= period
        at = {}
        if table or by_start:
            at = {time: cp.new_bool_var("") for time in (times if direct else range(period))}
        variable = model.start[i] if direct else model.slot(i)
        for time, chosen in at.items():
            cp.add_linear_constraint(variable, time, time).only_enforce_if(chosen)
            cp.add(variable != time).only_enforce_if(~chosen)
            for resource, offset, amount in table:
                rows[resource, (time + offset) % period].append((chosen, amount))
        if at:
            cp.add_exactly_one(at.values())
        encodings.append(at)
    add_slot_rows(cp, data, rows)
    return encodings


def add_slot_rows(cp: cp_model.CpModel, data: ModelInput, rows: Mapping[tuple[int, int], list[Any]]) -> None:
    """Add a capacity row for each resource and slot, for which `rows` has the binaries with their amounts."""
    loads = loads_of(data.tables)
    for (resource, _), terms in rows.items():
        binaries, amounts = zip(*terms, strict=True)
        capacity = data.capacities[resource]
        least = loads[resource] - (data.period - 1) * capacity  # what the other slots have no room for
        if sum(amounts) > capacity or least > 0:
            cp.add_linear_constraint(cp_model.LinearExpr.weighted_sum(binaries, amounts), least, capacity)


def add_disaggregated_lags(model: IntervalModel, encodings: list[dict[int, cp_model.IntVar]], clock: Clock) -> None:
    """If i starts at t or later, j starts at t + lag or later (Christofides, Alvarez-Valdés and Tamarit)."""
    cp, data = model.cp, model.data
    later: list[dict[int, cp_model.IntVar]] = []
    for start, at in zip(model.start, encodings, strict=True):
        clock.check()
        steps = {time: cp.new_bool_var("") for time in list(at)[1:]}
        for time, step in steps.items():
            cp.add(start >= time).only_enforce_if(step)
            cp.add(start < time).only_enforce_if(~step)
        for time, chosen in at.items():
            cp.add(chosen == steps.get(time, 1) - steps.get(time + 1, 0))
        later.append(steps)
    for i, j, lag in data.lags:
        clock.check()
        for time, step in later[i].items():
            if time + lag in later[j]:
                cp.add_implication(step, later[j][time + lag])


@lru_cache(maxsize=8)
def _feasible_sets(
    tables: tuple[Table, ...], capacities: tuple[int, ...], period: int, per_node: int
) -> list[list[int]] | None:
    """All sets of nodes that can share a slot; `None` unless some must, few can, and all uses last one cycle."""
    users = [i for i, table in enumerate(tables) if table]
    if len(users) < period or last_offset(tables):
        return None
    if all(len(tables[i]) == 1 and tables[i][0][2] == 1 for i in users):  # unit demands pack without waste
        return None
    demands = [first_demand(tables[i], len(capacities)) for i in users]
    sets = Knapsack(demands, capacities).sets(per_node * len(users), maximal=False)
    return None if sets is None else [[users[k] for k in members] for members in sets]


def feasible_sets(tables: Sequence[Table], capacities: Sequence[int], period: int) -> list[list[int]] | None:
    return _feasible_sets(tuple(tables), tuple(capacities), period, SETS_PER_NODE)


def add_set_partitioning(model: IntervalModel) -> None:
    """Choose which nodes share a slot: feasible sets partition them, and no more sets than slots can be used."""
    cp, data = model.cp, model.data
    sets = feasible_sets(data.tables, data.capacities, data.period)
    if not sets:
        return
    used = [cp.new_bool_var("") for _ in sets]
    containing = defaultdict(list)
    for members, chosen in zip(sets, used, strict=True):
        for i in members:
            containing[i].append(chosen)
        for i, j in pairwise(members):
            cp.add(model.slot(i) == model.slot(j)).only_enforce_if(chosen)
    for choices in containing.values():
        cp.add_exactly_one(choices)
    span = max(data.last[i] for i in containing) - min(data.first[i] for i in containing) + 1
    cp.add(sum(used) <= min(data.period, span))
