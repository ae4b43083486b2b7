"""The CNF encoding of a search node, and a checker of LRAT proofs: reverse unit propagation with hints.

Start times are in the order encoding. Any schedule of the node gives each variable the value that the comments say,
under which every clause holds. The numbering of variables and clauses is part of the format, and must never change.
"""

from collections import Counter, defaultdict
from functools import reduce
from operator import and_
from typing import Any

from rcmsp.checking.certificate.data import MOST_CLAUSES, MOST_ENTRIES, Refusal, WorkBudget, array
from rcmsp.checking.certificate.search_space import SearchNode, SearchSpace
from rcmsp.checking.certificate.tables import by_cycle

TRUE, FALSE = 1, -1  # a literal is the number of a variable, or its negative
Terms = list[tuple[int, int]]  # amounts and literals


class CnfEncoding:
    def __init__(self, space: SearchSpace, node: SearchNode) -> None:
        self._space, self._node, self._work = space, node, space.facts.work
        self.clauses: list[list[int]] = [[TRUE]]
        self._variables = 1
        operations = sorted(node.first)
        self._steps = {i: [self._new() for _ in range(node.first[i], node.last[i])] for i in operations}
        self.picked: dict[tuple[int, int], int] = {}  # by operation and choice
        for i in operations:
            for time in range(node.first[i] + 1, node.last[i] + 1):
                self._add(-self.later(i, time), self.later(i, time - 1))
                for j, lag in space.leaving[i]:
                    self._add(-self.later(i, time), self.later(j, time + lag))
        self._add_resources(operations)
        self._add_registers()

    def _new(self) -> int:
        self._variables += 1
        self._count()
        return self._variables

    def _add(self, *literals: int) -> None:
        self._count()
        if TRUE not in literals:
            self.clauses.append([literal for literal in dict.fromkeys(literals) if literal != FALSE])

    def _count(self) -> None:
        self._work.spend(1)
        if self._variables + len(self.clauses) > MOST_CLAUSES:
            raise Refusal(f"the case takes more than {MOST_CLAUSES:,} variables and clauses")

    def later(self, i: int, time: int) -> int:
        """The literal for "i starts at this time or later"."""
        first = self._node.first[i]
        return TRUE if time <= first else FALSE if time > self._node.last[i] else self._steps[i][time - first - 1]

    def _all_of(self, *literals: int) -> int:
        """The Tseitin variable of a conjunction."""
        if len(literals) == 1:
            return literals[0]
        conjunction = self._new()
        self._add(conjunction, *(-literal for literal in literals))
        for literal in literals:
            self._add(-conjunction, literal)
        return conjunction

    def _at_most(self, capacity: int, terms: Terms) -> None:
        """Encode a pseudo-Boolean constraint as a BDD. A variable says that the remaining terms fit some capacity."""
        rest = sum(amount for amount, _ in terms)
        level = {capacity: TRUE} if capacity < rest else {}
        for amount, literal in sorted(terms, key=lambda term: -term[0]):
            rest -= amount
            rooms = sorted({*level, *(room - amount for room in level)})
            below = {room: self._new() for room in rooms if 0 <= room < rest}
            for room, fits in level.items():
                self._add(-fits, below.get(room, TRUE))
                self._add(-fits, -literal, FALSE if room < amount else below.get(room - amount, TRUE))
            level = below

    def _in_slots(self, i: int) -> dict[int, int]:
        """Map each slot that the window reaches to the literal for "i starts in it"."""
        starts = defaultdict(list)
        for time in range(self._node.first[i], self._node.last[i] + 1):
            starts[time % self._space.period].append(self._all_of(self.later(i, time), -self.later(i, time + 1)))
        in_slot = {slot: -self._all_of(*(-start for start in each)) for slot, each in starts.items()}
        self._add(*in_slot.values())
        self._at_most(1, [(1, literal) for literal in in_slot.values()])
        return in_slot

    def _add_resources(self, operations: list[int]) -> None:
        facts, period = self._space.facts, self._space.period
        certain: dict[tuple[int, int], Terms] = defaultdict(list)  # by resource and slot, under every choice
        chosen: dict[tuple[int, int], Terms] = defaultdict(list)  # what a choice adds to that
        loads: Counter[int] = Counter()
        if time_indexed_size(self._space, self._node) > MOST_ENTRIES:
            raise Refusal(f"the capacities of the case take more than {MOST_ENTRIES:,} terms")
        for i in (i for i in operations if any(facts.options[i].values())):
            tables = {k: by_cycle(facts.options[i][k], self._work) for k in sorted(self._node.choices[i])}
            common = reduce(and_, tables.values())
            self.picked |= {(i, k): self._new() for k in tables}
            self._add(*(self.picked[i, k] for k in tables))
            for (resource, _), amount in common.items():
                loads[resource] += amount
            for slot, in_slot in self._in_slots(i).items():
                self._work.spend(sum(map(len, tables.values())))
                for (resource, offset), amount in sorted(common.items()):
                    certain[resource, (slot + offset) % period].append((amount, in_slot))
                for k, table in tables.items():
                    if table != common:
                        both = self._all_of(in_slot, self.picked[i, k])
                        for (resource, offset), amount in sorted((table - common).items()):
                            chosen[resource, (slot + offset) % period].append((amount, both))
        for resource, slot in sorted({*certain, *chosen}):
            capacity, terms = facts.capacities[resource], certain[resource, slot]
            self._at_most(capacity, terms + chosen[resource, slot])
            # A redundant lower bound on the load: what the other slots have no room for must be in this one.
            missing = sum(amount for amount, _ in terms) - (loads[resource] - (period - 1) * capacity)
            self._at_most(max(0, missing), [(amount, -literal) for amount, literal in terms])

    def _add_registers(self) -> None:
        """Limit each file, with a variable for "this value is born by this cycle, and a read is still to come"."""
        space, node, period = self._space, self._node, self._space.period
        live_in: dict[tuple[str, int], Terms] = defaultdict(list)  # by file and slot
        for i, file, size, all_reads in space.values:
            reads = [(j, distance * period) for j, distance in all_reads if space.same_component(i, j)]
            for time in range(node.first[i], max(node.last[j] + delay for j, delay in reads)) if reads else ():
                live = self._new()
                live_in[file, time % period].append((size, live))
                for j, delay in reads:
                    self._add(live, self.later(i, time + 1), -self.later(j, time + 1 - delay))
        for (file, _), terms in live_in.items():
            self._at_most(space.limits[file], terms)


def time_indexed_size(space: SearchSpace, node: SearchNode) -> int:
    """The number of terms in all capacity constraints, with a variable for each slot and choice of an operation."""
    return sum(
        min(space.period, node.last[i] - node.first[i] + 1) * hold.cycles
        for i, choices in node.choices.items()
        for k in choices
        for hold in space.facts.options[i][k]
    )


def check_lrat(clauses: list[list[int]], lemmas: list[Any], work: WorkBudget) -> None:
    """Check that each lemma follows from its hints by unit propagation, and that some clause is the empty one."""
    for lemma in lemmas:
        if set(map(type, array(lemma))) != {int} or 0 not in lemma:
            raise Refusal("a lemma must be a list of whole numbers with a 0")
        literals, hints = lemma[: lemma.index(0)], lemma[lemma.index(0) + 1 :]
        if not hints or min(hints) < 0 or max(hints) >= len(clauses):
            raise Refusal("a lemma must name earlier clauses")
        reasons = [clauses[hint] for hint in hints]
        work.spend(len(lemma) + sum(map(len, reasons)))
        false = set(literals)
        for reason in reasons[:-1]:
            left = [literal for literal in reason if literal not in false]
            if len(left) != 1:
                raise Refusal("a clause that a lemma names does not leave one literal")
            false.add(-left[0])
        if not false.issuperset(reasons[-1]):
            raise Refusal("a lemma does not follow")
        clauses.append(literals)
    if all(clauses):
        raise Refusal("the lemmas do not reach the empty clause")
