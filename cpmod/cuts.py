"""Implied constraints that let CP-SAT's linear relaxation count: binaries, and the partition into slots."""

from collections import defaultdict
from itertools import pairwise

from ortools.sat.python.cp_model import IntVar, LinearExpr

from cpmod.frame import Frame
from cpmod.model import Model
from rcmsp.clock import Clock
from rcmsp.cover import vectors
from rcmsp.knapsack import Knapsack

MOST_BINARIES = 60_000
MOST_SETS_EACH = 6  # feasible sets for each operation, on average


def binaries_needed(frame: Frame, by_start: bool) -> int:
    widths = (last - first + 1 for first, last in zip(frame.first, frame.last, strict=True))
    pairs = zip(widths, frame.tables, strict=True)
    return sum(
        (width if by_start else min(width, frame.period)) * max(1, len({c for _, c, _ in t})) for width, t in pairs
    )


def add_binaries(model: Model, by_start: bool, clock: Clock) -> list[dict[int, IntVar]]:
    """A binary for each start time, or for each slot, and a row for each resource and slot."""
    cp, frame, period = model.cp, model.frame, model.frame.period
    rows: dict[tuple[int, int], list[tuple[IntVar, int]]] = defaultdict(list)
    encodings = []
    for i, table in enumerate(frame.tables):
        clock.check()
        times = range(frame.first[i], frame.last[i] + 1)
        direct = by_start or len(times) <= period
        at = {time: cp.new_bool_var("") for time in (times if direct else range(period))} if table or by_start else {}
        variable = model.start[i] if direct else model.slot(i)
        for time, chosen in at.items():
            cp.add_linear_constraint(variable, time, time).only_enforce_if(chosen)
            cp.add(variable != time).only_enforce_if(~chosen)
            for resource, offset, amount in table:
                rows[resource, (time + offset) % period].append((chosen, amount))
        if at:
            cp.add_exactly_one(at.values())
        encodings.append(at)
    for (resource, _), terms in rows.items():
        amounts = [amount for _, amount in terms]
        if sum(amounts) > frame.capacities[resource]:
            cp.add(LinearExpr.weighted_sum([chosen for chosen, _ in terms], amounts) <= frame.capacities[resource])
    return encodings


def add_step_dependences(model: Model, encodings: list[dict[int, IntVar]], clock: Clock) -> None:
    """If i starts at t or later, j starts at t + lag or later: dependences in their disaggregated form."""
    cp, frame = model.cp, model.frame
    later: list[dict[int, IntVar]] = []
    for start, at in zip(model.start, encodings, strict=True):
        clock.check()
        steps = {time: cp.new_bool_var("") for time in list(at)[1:]}
        for time, step in steps.items():
            cp.add(start >= time).only_enforce_if(step)
            cp.add(start < time).only_enforce_if(~step)
        for time, chosen in at.items():
            cp.add(chosen == steps.get(time, 1) - steps.get(time + 1, 0))
        later.append(steps)
    for i, j, lag in frame.lags:
        clock.check()
        for time, step in later[i].items():
            if time + lag in later[j]:
                cp.add_implication(step, later[j][time + lag])


def add_partition(model: Model) -> None:
    """Where few operations can share a slot, choose which do: at most λ feasible sets partition them."""
    cp, frame = model.cp, model.frame
    users = [i for i, table in enumerate(frame.tables) if table]
    if len(users) <= frame.period or any(offset for table in frame.tables for _, offset, _ in table):
        return
    demands = [vectors(frame.tables[i], len(frame.capacities))[0] for i in users]
    sets = Knapsack(demands, frame.capacities).sets(MOST_SETS_EACH * len(users), maximal=False)
    if sets is None:
        return
    used = [cp.new_bool_var("") for _ in sets]
    containing = defaultdict(list)
    for members, chosen in zip(sets, used, strict=True):
        for k in members:
            containing[k].append(chosen)
        for k, other in pairwise(members):
            cp.add(model.slot(users[k]) == model.slot(users[other])).only_enforce_if(chosen)
    for choices in containing.values():
        cp.add_exactly_one(choices)
    cp.add(sum(used) <= frame.period)
