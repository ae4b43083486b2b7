"""Mingozzi's feasible sets (sections 3.3 and 4 of the paper): which parts of which operations can share a slot."""

import math
from collections import defaultdict
from typing import NamedTuple

from ilp import budgets
from ilp.backends.compat import Expression, linear, sum_of
from ilp.model_data import ModelData
from ilp.variables import StartVariables
from rcmsp.errors import ModelTooLarge
from rcmsp.runtime.clock import Clock
from rcmsp.search.knapsack import Knapsack
from rcmsp.search.reservation_tables import Demand


class Part(NamedTuple):
    """The cycles of one node's table, folded modulo λ, that have one demand. Most operations have one part.

    A node with open choices has parts for each, so a set also says which choice runs.
    """

    node: int
    choice: int | None
    demand: Demand
    offsets: tuple[int, ...]


class FeasibleSets:
    """The family of all sets that fit one slot, which can be listed or priced."""

    def __init__(self, data: ModelData, clock: Clock) -> None:
        self.data = data
        self.parts: list[Part] = []
        self.ruled_out: list[tuple[int, int]] = []  # nodes and choices whose table collides with itself
        self.impossible = False  # some node has no other table
        for i in data.windows:
            self._add_parts(i)
        if len(self.parts) * max(data.slots, len(self.parts) // budgets.PAIRS_PER_LINK) > budgets.MOST_LINKS:
            raise ModelTooLarge(
                f"me would link {len(self.parts):,} operations to {data.slots:,} slots, above the limit of "
                f"{budgets.MOST_LINKS:,} rows; try the formulation fds, or the cp engine"
            )
        demands = [part.demand for part in self.parts]
        self.knapsack = Knapsack(demands, data.capacities, self._excludes(clock))

    def _add_parts(self, i: int) -> None:
        choices = range(len(self.data.choices[i])) if i in self.data.choices else [None]
        possible = False
        for choice in choices:
            parts = _parts(self.data, i, choice)
            if all(a <= cap for part in parts for a, cap in zip(part.demand, self.data.capacities, strict=True)):
                self.parts += parts
                possible = True
            elif choice is not None:
                self.ruled_out.append((i, choice))
        self.impossible |= not possible

    def _excludes(self, clock: Clock) -> list[int]:
        """For each part, the bit mask of the parts that can never share a slot with it.

        Those are the other parts of its operation, and in an acyclic schedule the parts that a path keeps apart from
        it. In a pipeline dependent operations may share a slot, from different iterations.
        """
        problem, masks = self.data.problem, [0] * len(self.parts)
        for p, part in enumerate(self.parts):
            clock.check()
            lengths = [-math.inf] * len(problem.names)
            if problem.acyclic:
                lengths[part.node] = 0
                lengths = problem.graph.forward(self.data.period, lengths)
            for q, other in enumerate(self.parts):
                if p != q and (other.node == part.node or lengths[other.node] + other.offsets[0] > part.offsets[-1]):
                    masks[p] |= 1 << q
                    masks[q] |= 1 << p
        return masks

    def maximal_sets(self, most: int | None = None) -> list[list[int]] | None:
        """Enumerate the maximal feasible sets, or return `None` if there are too many."""
        most = min(budgets.LISTED_SETS, budgets.LISTED_SET_VARIABLES // self.data.slots) if most is None else most
        return self.knapsack.sets(most, maximal=True)

    def forbid_collisions(self, variables: StartVariables) -> None:
        if self.impossible:
            variables.program.add(linear([]) >= 1)
        for i, choice in self.ruled_out:
            variables.program.add(variables.picked[i][choice] <= 0)

    def presence(self, variables: StartVariables, p: int, slot: int) -> Expression:
        """The right side of equation 19, which is 1 if part p falls on the slot."""
        node, choice, _, offsets = self.parts[p]
        return sum_of(binary for offset in offsets for binary in variables.in_slot(node, slot - offset, choice))


def _parts(data: ModelData, i: int, choice: int | None) -> list[Part]:
    folded: dict[int, list[int]] = {}
    for resource, offset, amount in (*data.tables.get(i, ()), *(() if choice is None else data.choices[i][choice])):
        folded.setdefault(offset % data.period, [0] * len(data.capacities))[resource] += amount
    offsets = defaultdict(list)
    for offset, demand in sorted(folded.items()):
        offsets[tuple(demand)].append(offset)
    return [Part(i, choice, demand, tuple(each)) for demand, each in offsets.items()]


def add_feasible_sets(variables: StartVariables, family: FeasibleSets, sets: list[list[int]]) -> None:
    """A slot runs at most one set (equation 17), which holds every part that falls on it (equation 19).

    A subset of a feasible set is feasible, so maximal sets with ≥ say what all sets say with =.
    Equation 16 follows from 15 and 19.
    """
    program = variables.program
    family.forbid_collisions(variables)
    holding = defaultdict(list)
    for number, members in enumerate(sets):
        for p in members:
            holding[p].append(number)
    for slot in range(variables.data.slots):
        runs = [program.variable(f"y_{number}_{slot}", 1) for number in range(len(sets))]
        program.add(sum_of(runs) <= 1)
        for p in range(len(family.parts)):
            if len(present := family.presence(variables, p, slot)):
                program.add(sum_of(runs[number] for number in holding[p]) >= present)
