"""Reasons that only count: prices for resources, points for demands, and crowded stretches of slots."""

import math
from collections import Counter
from collections.abc import Iterator
from fractions import Fraction
from typing import Any

from crosscheck.certifying import effort
from crosscheck.certifying.effort import Deadline
from crosscheck.certifying.linear import new_lp, solved
from rcmsp.checking.certificate.cases import Case, Space
from rcmsp.checking.certificate.data import Refusal, Work
from rcmsp.checking.certificate.facts import Facts
from rcmsp.checking.certificate.tables import Demand, Table, by_cycle

SMALL_DENOMINATOR = 1000
WORTH_ADDING = 1 + 1e-6


class Prices:
    """The lists of prices that are worth trying, and the points that have been added to the facts."""

    def __init__(self, facts: Facts, deadline: Deadline) -> None:
        self.facts, self.deadline = facts, deadline
        self.lists = list(price_lists(facts, deadline))
        self.points: list[list[list[Any]]] = []
        self._points_sought = False

    def add_points(self) -> bool:
        """Once, when resources alone do not suffice."""
        points = None if self._points_sought else best_points(self.facts, self.deadline)
        self._points_sought = True
        if points:
            self.facts.add_points(points)
            self.points.append(points)
            self.lists = list(price_lists(self.facts, self.deadline))
        return bool(points)


def _integers(numbers: list[float]) -> list[int]:
    """In the same proportions: exactly if they are small fractions, and else on a fine grid."""
    numbers = [max(0.0, number) / (max(numbers) or 1) for number in numbers]
    scale = math.lcm(*(Fraction(number).limit_denominator(SMALL_DENOMINATOR).denominator for number in numbers))
    return [round(number * min(scale, effort.POINTS_SCALE)) for number in numbers]


def _load(table: Table, resources: int) -> tuple[int, ...]:
    load = [0] * resources
    for hold in table:
        load[hold.resource] += hold.amount * hold.cycles
    return tuple(load)


def price_lists(facts: Facts, deadline: Deadline) -> Iterator[list[int]]:
    """Each resource alone; then, where operations have choices, the best prices by an LP."""
    count = len(facts.capacities)
    yield from ([int(r == resource) for r in range(count)] for resource in range(count))
    if all(len(options) == 1 for options in facts.options) or not all(facts.options):
        return
    kinds = Counter(tuple(_load(table, count) for table in options.values()) for options in facts.options)
    lp = new_lp()
    lp.addVars(count, [0] * count, [math.inf] * count)
    lp.addRow(0, 1, count, range(count), facts.capacities)
    for cheapest, (loads, operations) in enumerate(kinds.items(), count):
        lp.addCol(-operations, 0, math.inf, 0, [], [])
        for load in loads:
            lp.addRow(0, math.inf, count + 1, [*range(count), cheapest], [*load, -1])
    if solved(lp, deadline):
        yield _integers(lp.getSolution().col_value[:count])


def best_points(facts: Facts, deadline: Deadline) -> list[list[Any]] | None:
    """The duals of covering all demands with sets that fit a slot; `None` where that tells nothing new."""
    counts = facts.demand_cycles([table for each in facts.options if len(each) == 1 for table in each.values()])
    if all(sum(demand) == 1 for demand in counts):
        return None
    demands, lp = list(counts), new_lp()
    for row, demand in enumerate(demands):
        lp.addRow(counts[demand], math.inf, 0, [], [])
        lp.addCol(1, 0, math.inf, 1, [row], [1])
    own_work, facts.work = facts.work, Work(effort.POINTS_WORK)
    try:
        for _ in range(effort.POINTS_ROUNDS):
            if not solved(lp, deadline):
                return None
            duals = dict(zip(demands, lp.getSolution().row_dual, strict=True))
            sets = [held for held in _greedy_sets(facts, counts, duals) if sum(duals[d] for d in held) > WORTH_ADDING]
            if not sets:
                weights = {demand: max(0, round(dual * effort.FACTOR_SCALE)) for demand, dual in duals.items()}
                sets = [facts.heaviest_slot(weights)[1]]
            if sum(duals[d] for d in sets[0]) <= WORTH_ADDING:
                break
            for held in set(map(tuple, map(sorted, sets))):
                column = Counter(map(demands.index, held))
                lp.addCol(1, 0, math.inf, len(column), list(column), list(column.values()))
    except Refusal:  # too many sets fit a slot
        return None
    finally:
        facts.work = own_work
    loads = [sum(demand[r] * count for demand, count in counts.items()) for r in range(len(demands[0]))]
    by_resources = max(load / capacity for load, capacity in zip(loads, facts.capacities, strict=False) if load)
    if lp.getObjectiveValue() <= by_resources * WORTH_ADDING:
        return None
    scaled = zip(demands, _integers(list(duals.values())), strict=True)
    return [[list(demand), weight] for demand, weight in scaled if weight]


def _greedy_sets(facts: Facts, counts: Counter[Demand], duals: dict[Demand, float]) -> Iterator[list[Demand]]:
    ranked = sorted((demand for demand in counts if duals[demand] > 0), key=lambda demand: -duals[demand])
    for first in ranked:
        held, room = [first], [capacity - amount for capacity, amount in zip(facts.capacities, first, strict=False)]
        for demand in ranked:
            fitting = (left // amount for left, amount in zip(room, demand, strict=True) if amount)
            copies = min(counts[demand] - (demand == first), *fitting)
            facts.work.spend(copies)
            held += [demand] * copies
            room = [left - copies * amount for left, amount in zip(room, demand, strict=True)]
        yield held


def crowded_slots(space: Space, case: Case, prices: list[int], deadline: Deadline) -> list[list[Any]] | None:
    """Rows for a stretch of cycles into which more work must go, at these prices, than it has room for."""
    import numpy as np

    uses = []
    for i, picks in case.choices.items():
        by_choice = []
        for table in map(space.facts.options[i].__getitem__, picks):
            by_choice.append(Counter[int]())
            for (resource, offset), amount in by_cycle(table, space.facts.work).items():
                by_choice[-1][offset] += prices[resource] * amount
        for offset in by_choice[0]:
            if cost := min(costs[offset] for costs in by_choice):
                uses.append((case.last[i] + offset, case.first[i] + offset, cost))
    if not uses:
        return None
    lasts, firsts, costs = np.array(sorted(uses), dtype=np.float64).T
    room = sum(price * capacity for price, capacity in zip(prices, space.facts.capacities, strict=True))
    for first in np.unique(firsts):
        deadline.check()
        lengths = np.minimum(lasts - first + 1, space.period)
        excess = np.where(firsts >= first, (costs * (firsts >= first)).cumsum() - room * lengths, 0)
        if excess.max() > 0 and (length := int(lengths[excess.argmax()])) <= effort.MOST_COLUMNS:
            slots = [(int(first) + k) % space.period for k in range(length)]
            return [["slot", resource, slot, price] for slot in slots for resource, price in enumerate(prices) if price]
    return None
