"""Clique inequalities for operations that exclude each other at fixed distances, as under in-order write-back.

Such a machine is written with big-M rows like 64 x + Σ y ≤ 64, whose LP relaxation says next to nothing. What they mean
is a conflict graph: two operations may not start some number of slots apart. Operations with the same conflicts form a
*kind*, and each clique of kinds and offsets gives an inequality for each slot.
"""

from collections import defaultdict
from itertools import permutations, product
from typing import NamedTuple

from ilp.backends.compat import Expression, linear, sum_of
from ilp.backends.program import IntegerProgram, total
from ilp.model_data import ModelData
from ilp.variables import StartVariables
from rcmsp.runtime.clock import Clock
from rcmsp.search.reservation_tables import Table, holds_of, last_offset


class Vertex(NamedTuple):
    """A vertex of the conflict graph: an operation of this kind starts `offset` slots after a reference slot."""

    kind: int
    offset: int


def has_weak_rows(data: ModelData) -> bool:
    """Whether some resource has big-M rows and some table spans several cycles, so that cliques are worth adding."""
    return bool(_weak_resources(data)) and last_offset(data.tables.values()) > 0


def _weak_resources(data: ModelData) -> set[int]:
    """The resources with big-M rows: one use takes all of such a resource, while others can share it."""
    amounts = defaultdict(set)
    for table in data.tables.values():
        for resource, _, _, amount in holds_of(table):
            amounts[resource].add(amount)
    real = amounts.keys() & range(len(data.problem.capacities))  # beyond these is the feasible-set certificate
    return {r for r in real if 2 * min(amounts[r]) <= max(amounts[r]) == data.capacities[r]}


class ConflictGraph:
    """The conflict graph between kinds of operations, with a clique cover of its edges."""

    def __init__(self, data: ModelData, clock: Clock) -> None:
        self._data, self._period, self._clock = data, data.period, clock
        weak, between = _weak_resources(data), self._forbidden_distances()
        self._tables: dict[int, Table] = {
            i: tuple(use for use in table if use[0] not in weak) for i, table in data.tables.items() if table
        }
        alike = defaultdict(list)
        for i, table in self._tables.items():
            others = ((self._tables[j], frozenset(between[i, j])) for j in self._tables if j != i)
            alike[table, frozenset(others)].append(i)
        self._kinds = list(alike.values())
        # A distance counts for two kinds only if it is forbidden for all their members.
        self._forbidden: dict[tuple[int, int], set[int]] = {}
        for (a, of_a), (b, of_b) in product(enumerate(self._kinds), repeat=2):
            pairs = [between[i, j] for i in of_a for j in of_b if i != j]
            self._forbidden[a, b] = set.intersection(*pairs) if pairs else set(range(self._period))
        self._cliques = self._cover()

    def _forbidden_distances(self) -> dict[tuple[int, int], set[int]]:
        """For each pair of nodes, the distances in slots at which the two would overload some resource."""
        uses, distances = defaultdict(list), defaultdict(set)
        for i, table in self._data.tables.items():
            for resource, offset, amount in table:
                uses[resource].append((i, offset, amount))
        for resource, each in uses.items():
            self._clock.check()
            for (i, of_i, amount), (j, of_j, other) in permutations(each, 2):
                if i != j and amount + other > self._data.capacities[resource]:
                    distances[i, j].add((of_i - of_j) % self._period)
        return distances

    def _conflict(self, one: Vertex, other: Vertex) -> bool:
        return one != other and (other.offset - one.offset) % self._period in self._forbidden[one.kind, other.kind]

    def _cover(self) -> list[list[Vertex]]:
        """Cover every edge by a maximal clique, which is grown greedily from it, the largest kinds first."""
        by_size = sorted(range(len(self._kinds)), key=lambda kind: -len(self._kinds[kind]))
        vertices = [Vertex(kind, offset) for kind in by_size for offset in range(self._period)]
        cliques, covered = [], set()
        for first, second in product((Vertex(kind, 0) for kind in by_size), vertices):
            only_itself = first.kind == second.kind and len(self._kinds[first.kind]) == 1
            if (first.kind, *second) in covered or only_itself or not self._conflict(first, second):
                continue
            self._clock.check()
            clique = [first, second]
            for vertex in vertices:
                if all(self._conflict(member, vertex) for member in clique):
                    clique.append(vertex)
            covered |= {(a.kind, b.kind, (b.offset - a.offset) % self._period) for a, b in permutations(clique, 2)}
            cliques.append(clique)
        return cliques

    def _most_in_slot(self, kind: int) -> int:
        members = self._kinds[kind]
        by_resources = (self._data.capacities[r] // amount for r, _, amount in self._tables[members[0]])
        return 1 if 0 in self._forbidden[kind, kind] else min([len(members), *by_resources])

    def _add_cliques(self, program: IntegerProgram, counts: list[list[Expression]]) -> None:
        """Add the clique inequalities, given the number of operations of each kind that start in each slot."""
        present = [list(by_slot) for by_slot in counts]
        for kind, slot in product(range(len(counts)), range(self._period)):
            if (most := self._most_in_slot(kind)) > 1:
                present[kind][slot] = linear([(program.variable(f"any_{kind}_{slot}", 1), 1)])
                program.add(counts[kind][slot] <= most * present[kind][slot])
        for clique, slot in product(self._cliques, range(self._period)):
            program.add(total(present[kind][(slot + offset) % self._period] for kind, offset in clique) <= 1)

    def add_to(self, variables: StartVariables) -> None:
        slots = range(self._period)
        counts = [[sum_of(y for i in kind for y in variables.in_slot(i, t)) for t in slots] for kind in self._kinds]
        self._add_cliques(variables.program, counts)

    def aggregate_relaxation(self) -> IntegerProgram:
        """Build a relaxation without dependences, which only counts the operations of each kind in each slot.

        Every schedule gives a solution of it, and it has no symmetry within a kind.
        """
        program, slots = IntegerProgram(self._clock), range(self._period)
        counts, loads = [], defaultdict(list)
        for kind, members in enumerate(self._kinds):
            most = self._most_in_slot(kind)
            counts.append([linear([(program.variable(f"count_{kind}_{slot}", most), 1)]) for slot in slots])
            program.add(total(counts[kind]) == len(members))
            for slot, (resource, offset, amount) in product(slots, self._tables[members[0]]):
                program.note_coefficient(amount)
                loads[resource, (slot + offset) % self._period].append(amount * counts[kind][slot])
        for (resource, _), terms in loads.items():
            program.add(total(terms) <= self._data.capacities[resource])
        self._add_cliques(program, counts)
        rarest = min(range(len(counts)), key=lambda kind: len(self._kinds[kind]))
        program.add(counts[rarest][0] >= 1)  # symmetry breaking: any solution can be rotated round the period
        return program
