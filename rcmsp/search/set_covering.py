"""The feasible-set bound on the period: the LP relaxation of set covering, with a certificate in integers.

Each cycle of each reservation table is a vector of demands, and each slot holds a feasible set of them.
The LP covers the vectors by feasible sets, and is solved by column generation. Its duals, scaled to integers, weigh
the vectors; an exact knapsack then finds the heaviest slot. Floats choose the weights and prove nothing.
An operation with choices counts with the demand that is common to all of them, for resources and for pools of units.
"""

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction

from rcmsp.instance import Instance
from rcmsp.question import Question
from rcmsp.runtime.clock import Clock
from rcmsp.runtime.highs import new_highs, run_highs
from rcmsp.search import budgets
from rcmsp.search.bounds import least_by_resources, resource_bound
from rcmsp.search.knapsack import Knapsack, WorkLimitReached
from rcmsp.search.problem import Problem
from rcmsp.search.reservation_tables import Demand, Table, holds_of, segments, table_of, total

SCALE = 10**9  # duals become integers at this scale, so that pricing is exact
WORTH_ADDING = SCALE + SCALE // 10**6  # a set must beat the cost of a slot by more than the LP's error
FINE_GRID = 10_000  # the weight of a whole slot, where the duals are no small fractions
SMALL_DENOMINATOR = 100


@dataclass(frozen=True)
class FeasibleSetBound:
    """A redundant resource that every schedule respects: `weights` by demand vector, at most `capacity` a slot."""

    weights: Mapping[Demand, int]
    capacity: int
    total: int

    @property
    def bound(self) -> int:
        return -(-self.total // self.capacity)

    def widened(self, table: Table, resources: int) -> Table:
        """Add to a table its demand for the redundant resource, which is numbered after the loop's own `resources`."""
        runs = segments(table, resources)
        extra = total((resources, offset, cycles, self.weights[vector]) for offset, cycles, vector in runs)
        return table_of(holds_of(table) + extra)


def feasible_set_bound(loop: Instance) -> int:
    """The least period whose slots can hold all operations, fractionally. It is at least `resource_bound`."""
    least = resource_bound(loop)
    cover = covering_bound(Problem(loop, Question(acyclic=False)), Clock())
    return max(least, cover.bound) if cover else least


def first_demand(table: Table, resources: int) -> Demand:
    """The demand vector of a table that lasts one cycle."""
    return segments(table, resources)[0][2]


def covering_bound(problem: Problem, clock: Clock) -> FeasibleSetBound | None:
    """Compute the bound's certificate, or `None` where it adds nothing to ResMII or is too much work."""
    if all([amount for *_, amount in holds_of(table)] == [1] for table in set(problem.tables) if table):
        return None  # unit demands on separate resources pack without waste
    if len(set(problem.tables)) * len(problem.capacities) > budgets.COVER_CELLS:
        return None
    counts: Counter[Demand] = Counter()
    most_in_a_slot: Counter[Demand] = (
        Counter()
    )  # how many can meet in a slot: of each segment, one for each period it lasts
    known_bound = least_by_resources(problem)
    for table, times in Counter(problem.tables).items():
        copies_of: Counter[Demand] = Counter()
        for _, cycles, vector in segments(table, len(problem.capacities)):
            counts[vector] += times * cycles
            copies_of[vector] += -(-cycles // known_bound)
        for vector, number in copies_of.items():
            most_in_a_slot[vector] += times * (1 if problem.acyclic else number)
    kinds = list(counts)
    copies = [min(most_in_a_slot[vector], _copies_in_a_slot(vector, problem.capacities)) for vector in kinds]
    if len(kinds) > budgets.COVER_VECTORS or sum(copies) > budgets.COVER_ITEMS:
        return None
    kind_of = [k for k, number in enumerate(copies) for _ in range(number)]
    knapsack = Knapsack([kinds[k] for k in kind_of], problem.capacities)
    if problem.acyclic:
        known_bound = max(known_bound, *problem.graph.earliest(problem.period or 0))
    try:
        duals = _duals([counts[vector] for vector in kinds], kind_of, knapsack, known_bound, clock)
        candidates = []
        for weights in _roundings(duals) if duals else ():
            capacity = knapsack.best([weights[k] for k in kind_of], clock, budgets.COVER_WORK)[0]
            if capacity:
                total_weight = sum(weight * counts[vector] for weight, vector in zip(weights, kinds, strict=True))
                candidates.append(FeasibleSetBound(dict(zip(kinds, weights, strict=True)), capacity, total_weight))
    except WorkLimitReached:
        return None
    return max(candidates, key=lambda cover: (cover.bound, -cover.capacity), default=None)


def _copies_in_a_slot(vector: Demand, capacities: list[int]) -> int:
    return min(capacity // amount for amount, capacity in zip(vector, capacities, strict=True) if amount)


def _duals(counts: list[int], kind_of: list[int], knapsack: Knapsack, known_bound: int, clock: Clock) -> list[float]:
    """Find the LP's dual values by column generation, or none once it is clear that they cannot beat `known_bound`."""
    highs = new_highs()
    for count in counts:
        highs.addRow(count, math.inf, 0, [], [])
    items = range(len(kind_of))
    fresh = {frozenset(knapsack.fill([item, *items])) for item in items}
    for _ in range(budgets.COVER_ROUNDS):
        for chosen in sorted(map(sorted, fresh)):
            pattern = Counter(kind_of[item] for item in chosen)
            highs.addCol(1, 0, math.inf, len(pattern), list(pattern), list(pattern.values()))
        run_highs(highs, clock)
        if highs.getInfo().objective_function_value <= known_bound + 1e-9:
            return []
        duals = [max(0.0, dual) for dual in highs.getSolution().row_dual]
        values = [round(duals[k] * SCALE) for k in kind_of]
        ranked = sorted(items, key=lambda item: -values[item])
        greedy = (knapsack.fill([item, *ranked]) for item in ranked if values[item])
        fresh = {frozenset(s) for s in greedy if sum(values[item] for item in s) > WORTH_ADDING}
        if not fresh:
            value, chosen = knapsack.best(values, clock, budgets.COVER_WORK)
            if value <= WORTH_ADDING or knapsack.work > budgets.COVER_WORK:
                break
            fresh = {frozenset(knapsack.fill(chosen + ranked))}
    return duals


def _roundings(duals: list[float]) -> list[list[int]]:
    """Integer weights in proportion to the duals: the exact fractions if they are small, and a fine grid."""
    scale = math.lcm(*(Fraction(dual).limit_denominator(SMALL_DENOMINATOR).denominator for dual in duals))
    return [[round(dual * s) for dual in duals] for s in (scale, FINE_GRID) if s <= FINE_GRID]
