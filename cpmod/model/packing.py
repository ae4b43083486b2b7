"""A model for dense packings that has no resources: it chooses the sets of nodes that share slots."""

from __future__ import annotations

import math
from collections import defaultdict
from itertools import combinations

from cpmod import budgets
from cpmod.deductions.sets import Sets
from cpmod.model.input import ModelInput
from cpmod.model.intervals import Model, add_dependences
from cpmod.model.sat import cp_model


def sets_model(given: ModelInput, sets: Sets) -> Model:
    """Feasible sets partition the nodes, and each has a slot to itself. So no slot is overloaded."""
    model = Model(given)
    add_dependences(model)
    used = [model.cp.new_bool_var("") for _ in sets.members]
    with_node, with_pair, led_by = defaultdict(list), defaultdict(list), defaultdict(list)
    for members, chosen in zip(sets.members, used, strict=True):
        led_by[min(members)].append(chosen)
        for node in members:
            with_node[node].append(chosen)
        for pair in combinations(sorted(members), 2):
            with_pair[pair].append(chosen)
    for node in range(len(given.tables)):
        model.cp.add_exactly_one(with_node[node])
    model.cp.add(cp_model.LinearExpr.sum(used) <= given.period)
    model.cp.add(cp_model.LinearExpr.weighted_sum(used, sets.waste) <= sets.spare)
    for (i, j), chosen_together in with_pair.items():
        stages = range(math.ceil(sets.lag[i, j] / given.period), math.floor(-sets.lag[j, i] / given.period) + 1)
        _add_shared_slot(model, i, j, stages, _any_of(model, chosen_together))
    model.cp.add_no_overlap(
        model.cp.new_optional_fixed_size_interval_var(model.slot(node), 1, _any_of(model, chosen), "")
        for node, chosen in led_by.items()
    )
    return model


def _any_of(model: Model, exclusive: list[cp_model.IntVar]) -> cp_model.IntVar:
    if len(exclusive) == 1:
        return exclusive[0]
    literal = model.cp.new_bool_var("")
    model.cp.add_exactly_one([~literal, *exclusive])
    return literal


def _add_shared_slot(model: Model, i: int, j: int, stages: range, together: cp_model.IntVar) -> None:
    """The two start whole periods apart. A literal for each of a few distances lets it push like an arc."""
    if len(stages) > budgets.LISTED_STAGES:
        model.cp.add(model.slot(i) == model.slot(j)).only_enforce_if(together)
        return
    literals = [together] if len(stages) == 1 else [model.cp.new_bool_var("") for _ in stages]
    for stage, literal in zip(stages, literals, strict=True):
        model.cp.add(model.start[j] - model.start[i] == stage * model.given.period).only_enforce_if(literal)
    if len(stages) != 1:
        model.cp.add_exactly_one([~together, *literals])
