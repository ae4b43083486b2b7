"""Resource bounds from LP duality: surrogate multipliers, redundant resources, and Hall intervals."""

import math
from collections import Counter
from collections.abc import Iterator
from fractions import Fraction
from typing import Any

from crosscheck.certification import budgets
from crosscheck.certification.budgets import Deadline
from crosscheck.certification.highs import new_lp, solved
from rcmsp.checking.certificate.data import Refusal, WorkBudget
from rcmsp.checking.certificate.facts import Facts
from rcmsp.checking.certificate.search_space import SearchNode, SearchSpace
from rcmsp.checking.certificate.tables import Demand, Table, by_cycle

SMALL_DENOMINATOR = 1000
IMPROVING = 1 + 1e-6  # a column costs 1, so it has a negative reduced cost if its duals add up to more


class ResourceMultipliers:
    """The multiplier vectors that are worth trying, and the redundant resources that have been added to the facts."""

    def __init__(self, facts: Facts, deadline: Deadline) -> None:
        self.facts, self.deadline = facts, deadline
        self.vectors = list(multiplier_vectors(facts, deadline))
        self.redundant_resources: list[list[list[Any]]] = []
        self._covering_solved = False

    def add_redundant_resource(self) -> bool:
        """Try to derive a redundant resource, at the first call only, and return whether one was added."""
        weights = None if self._covering_solved else covering_duals(self.facts, self.deadline)
        self._covering_solved = True
        if weights:
            self.facts.add_redundant_resource(weights)
            self.redundant_resources.append(weights)
            self.vectors = list(multiplier_vectors(self.facts, self.deadline))
        return bool(weights)


def _scaled_to_integers(numbers: list[float]) -> list[int]:
    """Integers in the same proportions: exactly so for simple fractions, and else on a fine grid."""
    numbers = [max(0.0, number) / (max(numbers) or 1) for number in numbers]
    scale = math.lcm(*(Fraction(number).limit_denominator(SMALL_DENOMINATOR).denominator for number in numbers))
    return [round(number * min(scale, budgets.LARGEST_DENOMINATOR)) for number in numbers]


def _load(table: Table, resources: int) -> tuple[int, ...]:
    load = [0] * resources
    for hold in table:
        load[hold.resource] += hold.amount * hold.cycles
    return tuple(load)


def multiplier_vectors(facts: Facts, deadline: Deadline) -> Iterator[list[int]]:
    """Yield each unit vector and, where operations have choices, the best surrogate multipliers, from an LP."""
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
        yield _scaled_to_integers(lp.getSolution().col_value[:count])


def covering_duals(facts: Facts, deadline: Deadline) -> list[list[Any]] | None:
    """Weights for a redundant resource, or `None` if they would not raise the resource bound.

    They are the dual values of the LP relaxation of set covering, in which sets that fit a slot cover all demands. It
    is solved by column generation, with greedy pricing before an exact knapsack, as by Gilmore and Gomory.
    """
    counts = facts.demand_cycles([table for each in facts.options if len(each) == 1 for table in each.values()])
    if all(sum(demand) == 1 for demand in counts):
        return None
    demands, lp = list(counts), new_lp()
    for row, demand in enumerate(demands):
        lp.addRow(counts[demand], math.inf, 0, [], [])
        lp.addCol(1, 0, math.inf, 1, [row], [1])
    own_work, facts.work = facts.work, WorkBudget(budgets.COVERING_WORK)
    try:
        for _ in range(budgets.COVERING_ROUNDS):
            if not solved(lp, deadline):
                return None
            duals = dict(zip(demands, lp.getSolution().row_dual, strict=True))
            sets = [held for held in _greedy_sets(facts, counts, duals) if sum(duals[d] for d in held) > IMPROVING]
            if not sets:
                weights = {demand: max(0, round(dual * budgets.MULTIPLIER_SCALE)) for demand, dual in duals.items()}
                sets = [facts.knapsack(weights)[1]]
            if sum(duals[d] for d in sets[0]) <= IMPROVING:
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
    if lp.getObjectiveValue() <= by_resources * IMPROVING:
        return None
    scaled = zip(demands, _scaled_to_integers(list(duals.values())), strict=True)
    return [[list(demand), weight] for demand, weight in scaled if weight]


def _greedy_sets(facts: Facts, counts: Counter[Demand], duals: dict[Demand, float]) -> Iterator[list[Demand]]:
    """Price heuristically: start a set with each demand, and fill the slot by falling dual value."""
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


def hall_interval(
    space: SearchSpace, node: SearchNode, multipliers: list[int], deadline: Deadline
) -> list[list[Any]] | None:
    """The capacity rows of an interval that cannot take the work that must lie in it, under these multipliers."""
    import numpy as np

    uses = []
    for i, choices in node.choices.items():
        by_choice = []
        for table in map(space.facts.options[i].__getitem__, choices):
            by_choice.append(Counter[int]())
            for (resource, offset), amount in by_cycle(table, space.facts.work).items():
                by_choice[-1][offset] += multipliers[resource] * amount
        for offset in by_choice[0]:
            if cost := min(costs[offset] for costs in by_choice):
                uses.append((node.last[i] + offset, node.first[i] + offset, cost))
    if not uses:
        return None
    lasts, firsts, costs = np.array(sorted(uses), dtype=np.float64).T
    room = sum(multiplier * capacity for multiplier, capacity in zip(multipliers, space.facts.capacities, strict=True))
    for first in np.unique(firsts):
        deadline.check()
        lengths = np.minimum(lasts - first + 1, space.period)
        excess = np.where(firsts >= first, (costs * (firsts >= first)).cumsum() - room * lengths, 0)
        if excess.max() > 0 and (length := int(lengths[excess.argmax()])) <= budgets.MOST_COLUMNS:
            slots = [(int(first) + k) % space.period for k in range(length)]
            return [["slot", r, slot, each] for slot in slots for r, each in enumerate(multipliers) if each]
    return None
