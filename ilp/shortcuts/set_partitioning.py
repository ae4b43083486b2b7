"""A set partitioning relaxation, and cuts from it, for loops of single-cycle holds in which few nodes share a slot.

A slot holds at most one node, and more only as one of the enumerated feasible sets: Σ_i x_i ≤ 1 + Σ_S (|S| − 1) z_S,
where the z of the sets with node i add up to at most x_i. Every schedule obeys that, with z = 1 for the set in its
slot.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations
from typing import Any

import numpy as np

from ilp import budgets
from ilp.backends.compat import linear, sum_of
from ilp.backends.program import IntegerProgram
from ilp.shortcuts.presolve import PresolvedData, PresolvedLoop
from ilp.variables import StartVariables
from rcmsp.search.knapsack import Knapsack
from rcmsp.search.reservation_tables import last_offset
from rcmsp.search.set_covering import first_demand


def _feasible_sets(data: PresolvedData, loop: PresolvedLoop) -> tuple[list[list[int]], Any, Any, Any] | None:
    """Enumerate the feasible sets by positions among the nodes, or return `None` if there are too many.

    They come with the first and last start of each node, and the least lag between any two.
    """
    if not loop.small:
        return None
    nodes, paths = loop.nodes, loop.paths
    tables, period = [data.tables.get(i, ()) for i in nodes], data.period
    are_few_in_a_slot = max(period, budgets.PARTITIONING_FROM) <= len(nodes) <= budgets.NODES_PER_SLOT * period
    if data.choices or not are_few_in_a_slot or not all(tables) or last_offset(tables):
        return None
    first, last = (np.array([data.windows[i][end] for i in nodes]) for end in (0, -1))
    if data.by_recurrence:  # it has no arcs between components, so the paths between those do not bind it
        paths = np.where(np.isfinite(paths.T), paths, -np.inf)
    gaps = np.maximum(paths, first - last[:, None])
    together = np.floor(-gaps.T / period) * period >= gaps  # one slot means whole periods between the two starts
    excludes = [sum(1 << k for k, possible in enumerate(row) if not possible) for row in together.tolist()]
    demands = [first_demand(table, len(data.capacities)) for table in tables]
    sets = Knapsack(demands, data.capacities, excludes).sets(budgets.SETS_PER_NODE * len(nodes), maximal=False)
    return None if sets is None else (sets, first, last, gaps)


def partitioning_relaxation(data: PresolvedData, loop: PresolvedLoop) -> IntegerProgram | None:
    """Build a relaxation without times: at most λ feasible sets must partition the nodes."""
    if (listed := _feasible_sets(data, loop)) is None:
        return None
    program, sets = IntegerProgram(loop.clock), listed[0]
    used = [program.variable(f"z_{number}", 1) for number in range(len(sets))]
    for k in range(len(loop.nodes)):
        program.add(linear((chosen, 1) for chosen, members in zip(used, sets, strict=True) if k in members) == 1)
    program.add(sum_of(used) <= data.period)
    return program


def with_slot_sets(data: PresolvedData, loop: PresolvedLoop) -> PresolvedData:
    """Choose the cuts if the feasible sets are few, and list those that the windows allow in each slot."""
    if (listed := _feasible_sets(data, loop)) is None:
        return data
    (sets, first, last, gaps), period = listed, data.period
    slot_sets: list[list[list[int]]] = []
    for slot in range(period):
        earliest, latest = first + (slot - first) % period, last - (last - slot) % period
        fits = (earliest[:, None] + gaps <= latest) & (earliest <= latest)
        possible = (each for each in sets if all(fits[a, b] and fits[b, a] for a, b in combinations(each, 2)))
        slot_sets.append([[loop.nodes[k] for k in members] for members in possible if len(members) > 1])
    return replace(data, slot_sets=slot_sets)


def add_slot_set_cuts(variables: StartVariables, sets_by_slot: Sequence[list[list[int]]]) -> None:
    data, program = variables.data, variables.program
    for slot, sets in enumerate(sets_by_slot):
        savings, holding = [], defaultdict(list)
        for number, members in enumerate(sets):
            together = program.variable(f"z_{slot}_{number}", 1, integer=False)
            savings.append((together, 1 - len(members)))
            for i in members:
                holding[i].append((together, 1))
        for i, terms in holding.items():
            program.add(linear(terms + [(binary, -1) for binary in variables.in_slot(i, slot)]) <= 0)
        starts = [(binary, 1) for i in data.tables for binary in variables.in_slot(i, slot)]
        program.add(linear(savings + starts) <= 1)
