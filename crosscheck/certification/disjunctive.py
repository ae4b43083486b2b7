"""A disjunctive search by lazy clause generation. Its cost does not depend on the unit of time.

It looks at the earliest starts that the arcs so far allow. Where these overload a resource, a minimal forbidden set
becomes a nogood, and the search separates two of its intervals. Where they overload none, they are a schedule.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from itertools import combinations
from typing import Any

import numpy as np

from crosscheck.certification import budgets
from crosscheck.certification.budgets import Deadline, GaveUp
from crosscheck.certification.cdcl import DifferenceLogicSolver, Nogood
from crosscheck.certification.energetic import EnergeticReasoning
from rcmsp.checking.certificate.difference_logic import DifferenceSystem, TimePoint
from rcmsp.checking.certificate.facts import Arc
from rcmsp.checking.certificate.search_space import SearchNode, SearchSpace

Copy = tuple[int, int]  # the number of an interval, and an iteration


class DisjunctiveSearch:
    """A search that each `run` resumes. With `for_range`, it uses only rules that hold at other periods too."""

    def __init__(self, space: SearchSpace, for_range: bool) -> None:
        self._space, self._system = space, DifferenceSystem(space, space.period)
        if len(self._system.intervals) > budgets.MOST_INTERVALS:
            raise GaveUp("it has too many holds for a disjunctive search")
        self._solver = solver = DifferenceLogicSolver(self._system)
        self._origin = solver.row[self._system.origin]
        self._by_resource = defaultdict(list)
        for number, interval in enumerate(self._system.intervals):
            if interval.resource not in range(len(space.facts.loop.resources), len(space.facts.capacities)):
                self._by_resource[interval.resource].append(number)  # a redundant resource adds no forbidden set
        self._energetic = None if for_range else EnergeticReasoning(solver)
        self._conflicts, self._next_restart = 0, budgets.FIRST_RESTART
        self._empty_clause = solver.assert_given()
        if not self._empty_clause:
            pairs = [self._forbid(pair) for pair in self._incompatible_pairs()]
            self._empty_clause = next((nogood for nogood in pairs if not nogood.literals), None)
            solver.watch(pairs)

    def _incompatible_pairs(self) -> Iterator[list[Copy]]:
        """The copies of two intervals that exceed a capacity together, and that the given arcs let overlap."""
        intervals, longest, row = self._system.intervals, self._solver.longest, self._solver.row

        def most_periods(begin: TimePoint, end: TimePoint) -> float:
            """The most periods by which an event can be delayed, and still come before another."""
            gap = end.offset - begin.offset - 1 - longest.item(row[end.operation], row[begin.operation])
            return math.inf if math.isinf(gap) else end.periods + gap // self._space.period

        for resource, numbers in self._by_resource.items():
            for a, b in combinations(numbers, 2):
                one, other = intervals[a], intervals[b]
                if one.amount + other.amount > self._system.capacities[resource] and one.owner != other.owner:
                    first, last = -most_periods(one.begin, other.end), most_periods(other.begin, one.end)
                    if self._space.facts.acyclic:
                        first, last = max(first, 0), min(last, 0)
                    if last - first < budgets.EAGER_ITERATIONS:
                        yield from ([(a, 0), (b, iteration)] for iteration in range(int(first), int(last) + 1))

    def _forbid(self, copies: list[Copy]) -> Nogood:
        entries = [[number, iteration - min(copies)[1]] for number, iteration in copies]
        return self._solver.nogood(self._system.overlap(entries), ["overlap", *entries])

    def run(self, deadline: Deadline) -> dict[str, Any] | SearchNode:
        """Return a refutation, or a node whose earliest starts and choices are a schedule of the space."""
        solver = self._solver
        while not self._empty_clause:
            deadline.check()
            conflict = solver.propagate() or self._above_cutoff() or (self._energetic and self._energetic.overload())
            if conflict:
                self._learn(conflict)
            elif not self._branch():
                return self._earliest()
        return solver.proof(self._empty_clause)

    def _learn(self, conflict: Nogood) -> None:
        learned = self._solver.learn(conflict)
        self._conflicts += 1
        if not learned.literals:
            self._empty_clause = learned
        elif self._conflicts >= self._next_restart:
            self._next_restart += budgets.FIRST_RESTART + self._conflicts // budgets.RESTART_DIVISOR
            self._solver.restart()

    def _starts(self) -> dict[int, int]:
        return dict(zip(self._solver.row, map(int, self._solver.longest[self._origin].tolist()), strict=True))

    def _above_cutoff(self) -> Nogood | None:
        space = self._space
        if space.cutoff is None or space.facts.objective != "weighted-sum":
            return None
        start, weights = self._starts(), [operation.weight for operation in space.facts.loop.operations]
        if sum(weight * start[i] for i, weight in enumerate(weights)) <= space.cutoff:
            return None
        arcs = [Arc(self._system.origin, i, start[i], 0) for i, weight in enumerate(weights) if weight]
        return self._solver.nogood(arcs, ["objective", *map(self._solver.literal, arcs)])

    def _branch(self) -> bool:
        """Negate the most active open literal of a nogood that the earliest starts violate, or add such nogoods."""
        solver = self._solver
        candidates = solver.violated(self._origin)
        if len(candidates):
            scores = solver.activity[candidates >> 1]
            solver.decide(int(candidates[scores.argmax()]) ^ 1)
            return True
        start = self._starts()
        found = [self._forbid(copies) for r in self._by_resource if (copies := self._forbidden_set(r, start))]
        self._empty_clause = next((nogood for nogood in found if not nogood.literals), None)
        solver.watch(found)
        return bool(found)

    def _forbidden_set(self, resource: int | str, start: dict[int, int]) -> list[Copy]:
        """The fewest copies of intervals that exceed the capacity in the most loaded slot; none if they all fit."""
        period, capacity = self._space.period, self._system.capacities[resource]
        spans: dict[int, tuple[int, int, int, int]] = {}  # the longest of each owner: number, amount, begin and end
        for number in self._by_resource[resource]:
            _, amount, begin, end, conditions, owner = self._system.intervals[number]
            first = start[begin.operation] + begin.offset
            last = start[end.operation] + end.offset + end.periods * period
            chosen = all(start[arc.source] + arc.latency <= start[arc.target] for arc in conditions)
            if chosen and last > spans.get(owner, (0, 0, 0, first))[-1]:
                spans[owner] = number, amount, first, last
        if not spans:
            return []
        _, amounts, firsts, lasts = np.array(list(spans.values())).T
        loads = ((firsts[:, None] - firsts) // period - (firsts[:, None] - lasts) // period) @ amounts.astype(float)
        if loads.max() <= capacity:
            return []
        time, copies, load = int(firsts[loads.argmax()]), [], 0
        for number, amount, first, last in sorted(spans.values(), key=lambda span: (-span[1], span[2] - span[3])):
            for iteration in range((time - last) // period + 1, (time - first) // period + 1):
                copies.append((number, iteration))
                if len(copies) > budgets.LARGEST_FORBIDDEN_SET:
                    raise GaveUp("too many intervals fit a resource at once")
                if (load := load + amount) > capacity:
                    return copies
        return []

    def _earliest(self) -> SearchNode:
        start, options = self._starts(), self._space.facts.options
        first = {i: start[i] for i in self._space.component}
        choices = {i: frozenset([list(options[i])[start.get(self._system.choice_vertex(i), 0)]]) for i in first}
        return SearchNode(first, dict(first), choices)
