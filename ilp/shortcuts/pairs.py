"""Long holds as rows between pairs of them, instead of a binary and a row for each cycle.

Two holds that cannot share a slot lie apart on the circle of the period. With starts a and b, that is
length_a ≤ b − a − λk ≤ λ − length_b for a whole k.
"""

from collections import defaultdict
from dataclasses import replace
from itertools import combinations, groupby
from math import comb

from ilp import budgets
from ilp.backends.compat import linear
from ilp.layout import Hold, Layout
from ilp.variables import Variables


def with_pairs(layout: Layout) -> Layout:
    """The same problem, with the resources that suit pairs out of the tables. A node without a table needs no slot."""
    if layout.choices or layout.caps or layout.counts_registers:
        return layout
    real = len(layout.problem.capacities)  # beyond these is the feasible-set certificate, which the others imply
    holds: dict[int, list[Hold]] = defaultdict(list)
    amounts: dict[int, set[int]] = defaultdict(set)
    for i, table in layout.tables.items():
        for (resource, _), run in groupby(enumerate(sorted(table)), lambda use: (use[1][0], use[1][1] - use[0])):
            uses = [use for _, use in run]
            holds[resource].append(Hold(i, uses[0][1], len(uses)))
            amounts[resource].update(amount for _, _, amount in uses)
    exclusive = {
        resource: each
        for resource, each in holds.items()
        if resource < real
        and 2 * min(amounts[resource]) > layout.capacities[resource] >= max(amounts[resource])
        and max(hold.length for hold in each) <= layout.period
    }
    every = [hold for each in exclusive.values() for hold in each]
    if not every or sum(hold.length for hold in every) < budgets.PAIRED_FROM_CYCLES * len(every):
        return layout
    if sum(comb(len(each), 2) for each in exclusive.values()) > budgets.MOST_PAIRS:
        return layout
    tables = {
        i: tuple(use for use in table if use[0] < real and use[0] not in exclusive)
        for i, table in layout.tables.items()
    }
    loose = frozenset(i for i in layout.windows if not tables.get(i))
    return replace(layout, tables=tables, loose=loose, exclusive=list(exclusive.values()))


def add_pairs(variables: Variables) -> None:
    layout, program, period = variables.layout, variables.program, variables.period
    pairs = (pair for holds in layout.exclusive for pair in combinations(holds, 2))
    for number, (a, b) in enumerate(pairs):
        of_a, of_b, shift = layout.windows[a.node], layout.windows[b.node], b.offset - a.offset
        least = -((period - b.length - (of_b[0] - of_a[-1] + shift)) // period)
        most = (of_b[-1] - of_a[0] + shift - a.length) // period
        gap = variables.start(b.node) - variables.start(a.node) + (shift - least * period)
        if most > least:
            gap -= linear([(program.variable(f"turns_{number}", most - least), period)])
            program.note_coefficient(period)
        program.add(gap >= a.length)
        program.add(gap <= period - b.length)
