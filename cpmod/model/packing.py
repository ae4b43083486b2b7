"""A relaxation that only asks which nodes share a slot: at most λ feasible sets must cover them.

Where demands are dense this is the hard part of a period, and its LP is tight. It forgets the order of the slots,
so a refutation holds for the whole, and a solution is only a guess.
"""

from __future__ import annotations

from collections import defaultdict

import numpy as np

from cpmod import budgets
from cpmod.deductions.reduced import Matrix, ReducedLoop
from cpmod.model.input import ModelInput
from cpmod.model.intervals import Model, add_dependences
from cpmod.model.sat import cp_model
from rcmsp.search.cover import vectors
from rcmsp.search.knapsack import Knapsack


def maximal_sets(reduced: ReducedLoop, lag: Matrix) -> list[list[int]] | None:
    """`None` unless all nodes hold several units for one cycle, and the sets are few enough to list."""
    tables, period = reduced.tables, reduced.period
    if reduced.choices or not all(tables) or any(offset for table in tables for _, offset, _ in table):
        return None
    if not period < len(tables) <= budgets.PACKED_PER_SLOT * period:
        return None
    if all(
        amount == 1 for table in tables for resource, _, amount in table if resource < len(reduced.folded.capacities)
    ):
        return None
    # Two nodes share a slot only if their lags leave room for a difference of whole periods.
    apart = np.ceil(lag / period) > np.floor(-lag.T / period)
    excludes = [sum(1 << int(j) for j in np.flatnonzero(row)) for row in apart]
    demands = [vectors(table, len(reduced.capacities))[0] for table in tables]
    return Knapsack(demands, reduced.capacities, excludes).sets(budgets.PACKED_SETS, maximal=True)


class Packing:
    """`start` holds a binary for each set."""

    def __init__(self, sets: list[list[int]], period: int) -> None:
        self.cp = cp_model.CpModel()
        self.start = [self.cp.new_bool_var("") for _ in sets]
        self.picked: dict[int, list[cp_model.IntVar]] = {}
        containing = defaultdict(list)
        for members, used in zip(sets, self.start, strict=True):
            for node in members:
                containing[node].append(used)
        for each in containing.values():
            self.cp.add_bool_or(each)
        self.cp.add(cp_model.LinearExpr.sum(self.start) <= period)
        self.cp.minimize(cp_model.LinearExpr.sum(self.start))  # which guides the search by the LP


def groups_of(sets: list[list[int]], used: list[int]) -> list[list[int]]:
    """Each node in the first of the used sets that has it."""
    seen: set[int] = set()
    groups = []
    for members in (members for members, is_used in zip(sets, used, strict=True) if is_used):
        groups.append([node for node in members if node not in seen])
        seen.update(members)
    return groups


def grouped_model(given: ModelInput, groups: list[list[int]]) -> Model:
    """Each group is a feasible set, and has a slot to itself. So no resource needs a constraint."""
    model, groups = Model(given), [group for group in groups if group]
    add_dependences(model)
    for first, *others in groups:
        for other in others:
            model.cp.add(model.slot(first) == model.slot(other))
    model.cp.add_all_different([model.slot(group[0]) for group in groups])
    return model
