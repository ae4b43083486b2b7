"""Symmetry reduction by variable aggregation: operations that conflict alike are counted together in each slot.

Two uses that overload a resource together forbid one difference between the slots of their operations, a *forbidden
latency*. Machines that write back in order are described by many small resources of that kind, one for each operation,
which hides that most operations conflict alike. A *class* holds operations with the same forbidden latencies to all
others, and the same use of the remaining resources. How many of a class start in each slot is a *pattern*. Every
schedule has one, and what CP-SAT learns about a pattern holds for all the schedules that differ only within classes.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from itertools import combinations_with_replacement, pairwise, permutations

from cpmod.cpsat.base import BaseModel, cp_model
from cpmod.cpsat.intervals import IntervalModel
from rcmsp.search.reservation_tables import Table, uses_by_resource

Differences = Mapping[tuple[int, int], frozenset[int]]  # by two nodes: the second's slot less the first's


def conflict_resources(tables: Sequence[Table], capacities: Sequence[int]) -> dict[int, list[tuple[int, int, int]]]:
    """The resources whose largest use fits beside no other, while the smallest ones fit together.

    Each comes with its uses, as node, offset and amount.
    """
    found = {}
    for resource, each in uses_by_resource(tables).items():
        amounts = [amount for _, _, amount in each]
        if 2 * min(amounts) <= capacities[resource] < min(amounts) + max(amounts):
            found[resource] = each
    return found


class OperationClasses:
    """The classes of interchangeable operations, with a model that counts each class by slot."""

    def __init__(self, tables: Sequence[Table], capacities: Sequence[int], period: int) -> None:
        self._capacities, self._period = capacities, period
        by_pairs = conflict_resources(tables, capacities)  # only their pairs are kept, which is a relaxation
        forbidden: dict[tuple[int, int], set[int]] = defaultdict(set)
        for resource, uses in by_pairs.items():
            for (i, early, amount), (j, late, other) in permutations(uses, 2):
                if i != j and amount + other > capacities[resource]:
                    forbidden[i, j].add((early - late) % period)
        frozen = {pair: frozenset(each) for pair, each in forbidden.items()}
        self._forbidden: Differences = defaultdict(frozenset, frozen)
        self._tables = [tuple(use for use in table if use[0] not in by_pairs) for table in tables]
        self.members: list[list[int]] = []
        for node in (node for node, table in enumerate(tables) if table):
            home = next((members for members in self.members if self._belongs(node, members)), None)
            if home is None:
                self.members.append([node])
            else:
                home.append(node)

    def _belongs(self, node: int, members: list[int]) -> bool:
        first, forbidden = members[0], self._forbidden
        if self._tables[node] != self._tables[first]:
            return False
        within = forbidden[first, members[1] if members[1:] else node]
        if any(forbidden[node, member] != within or forbidden[member, node] != within for member in members):
            return False
        others = set(range(len(self._tables))) - {node, *members}
        return all(forbidden[node, other] == forbidden[first, other] for other in others)

    def pattern(self) -> BaseModel:
        """The relaxation of counts alone. A rotated pattern is a pattern, so the smallest class is put into slot 0."""
        pattern = BaseModel()
        counts = self._add_counts(pattern.cp)
        if counts:
            smallest = min(range(len(counts)), key=lambda k: len(self.members[k]))
            pattern.cp.add(counts[smallest][0] >= 1)
        return pattern

    def add_to(self, model: IntervalModel, starts: Sequence[Mapping[int, cp_model.IntVar]]) -> None:
        """Add the counts to a model, channelled to `starts`, which has each node's binaries by time or by slot."""
        for members, by_slot in zip(self.members, self._add_counts(model.cp), strict=True):
            chosen = defaultdict(list)
            for node in members:
                for time, binary in starts[node].items():
                    chosen[time % self._period].append(binary)
            for slot, count in enumerate(by_slot):
                model.cp.add(count == sum(chosen[slot]))

    def _add_counts(self, cp: cp_model.CpModel) -> list[list[cp_model.LinearExpr]]:
        """The counts by class and slot, each in unary: a sum of binaries, of which the first says if there is any."""
        period, slots = self._period, range(self._period)
        binaries = [
            [[cp.new_bool_var("") for _ in range(self._most_in_slot(each))] for _ in slots] for each in self.members
        ]
        counts = [[cp_model.LinearExpr.sum(ladder) for ladder in by_slot] for by_slot in binaries]
        loads = defaultdict(list)
        for members, by_slot, own in zip(self.members, binaries, counts, strict=True):
            cp.add(sum(own) == len(members))
            for slot, ladder in enumerate(by_slot):
                for lower, higher in pairwise(ladder):
                    cp.add_implication(higher, lower)
                for resource, offset, amount in self._tables[members[0]]:
                    loads[resource, (slot + offset) % period].append(amount * own[slot])
        for (resource, _), terms in loads.items():
            cp.add(sum(terms) <= self._capacities[resource])
        for a, b in combinations_with_replacement(range(len(self.members)), 2):
            for difference in self._forbidden[self.members[a][0], self.members[b][-1]]:
                for slot in slots if a != b or difference else ():
                    cp.add_implication(binaries[a][slot][0], ~binaries[b][(slot + difference) % period][0])
        return counts

    def _most_in_slot(self, members: list[int]) -> int:
        if 0 in self._forbidden[members[0], members[-1]]:
            return 1
        fitting = (self._capacities[r] // amount for r, _, amount in self._tables[members[0]])
        return max(1, min([len(members), *fitting]))
