"""A case as clauses, and their refutation by reverse unit propagation with hints, as in the LRAT format.

Any schedule of the case gives each variable a value, as the comments say, under which every clause holds. The order in
which variables and clauses are made is part of the format of certificates, so it must never change.
"""

from collections import Counter, defaultdict
from functools import reduce
from operator import and_
from typing import Any

from rcmsp.checking.certificate.cases import Case, Space
from rcmsp.checking.certificate.data import MOST_CLAUSES, MOST_ENTRIES, Refusal, Work, listed
from rcmsp.checking.certificate.tables import by_cycle

TRUE, FALSE = 1, -1  # a literal is the number of a variable, or its negative
Terms = list[tuple[int, int]]  # amounts and literals


class Clauses:
    def __init__(self, space: Space, case: Case) -> None:
        self._space, self._case, self._work = space, case, space.facts.work
        self.clauses: list[list[int]] = [[TRUE]]
        self._variables = 1
        operations = sorted(case.first)
        self._steps = {i: [self._new() for _ in range(case.first[i], case.last[i])] for i in operations}
        self.picked: dict[tuple[int, int], int] = {}  # by operation and choice
        for i in operations:
            for time in range(case.first[i] + 1, case.last[i] + 1):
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
        first = self._case.first[i]
        return TRUE if time <= first else FALSE if time > self._case.last[i] else self._steps[i][time - first - 1]

    def _all_of(self, *literals: int) -> int:
        if len(literals) == 1:
            return literals[0]
        together = self._new()
        self._add(together, *(-literal for literal in literals))
        for literal in literals:
            self._add(-together, literal)
        return together

    def _at_most(self, capacity: int, terms: Terms) -> None:
        """A decision diagram. A variable says that the terms from some point on add up to at most some room."""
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
        """For each slot that the window reaches, the literal for "i starts in it"."""
        starts = defaultdict(list)
        for time in range(self._case.first[i], self._case.last[i] + 1):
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
        if time_indexed_size(self._space, self._case) > MOST_ENTRIES:
            raise Refusal(f"the capacities of the case take more than {MOST_ENTRIES:,} terms")
        for i in (i for i in operations if any(facts.options[i].values())):
            tables = {k: by_cycle(facts.options[i][k], self._work) for k in sorted(self._case.choices[i])}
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
            # What the other slots have no room for is in this one, so only so much of its terms can be missing.
            missing = sum(amount for amount, _ in terms) - (loads[resource] - (period - 1) * capacity)
            self._at_most(max(0, missing), [(amount, -literal) for amount, literal in terms])

    def _add_registers(self) -> None:
        """A variable says that a value is live in one cycle: it has been born, and a read is still to come."""
        space, case, period = self._space, self._case, self._space.period
        live_in: dict[tuple[str, int], Terms] = defaultdict(list)  # by file and slot
        for i, file, size, all_reads in space.values:
            reads = [(j, distance * period) for j, distance in all_reads if space.together(i, j)]
            for time in range(case.first[i], max(case.last[j] + delay for j, delay in reads)) if reads else ():
                live = self._new()
                live_in[file, time % period].append((size, live))
                for j, delay in reads:
                    self._add(live, self.later(i, time + 1), -self.later(j, time + 1 - delay))
        for (file, _), terms in live_in.items():
            self._at_most(space.limits[file], terms)


def time_indexed_size(space: Space, case: Case) -> int:
    """The terms that all capacities have together, with a variable for each slot and choice of an operation."""
    return sum(
        min(space.period, case.last[i] - case.first[i] + 1) * hold.cycles
        for i, choices in case.choices.items()
        for k in choices
        for hold in space.facts.options[i][k]
    )


def refute(clauses: list[list[int]], lemmas: list[Any], work: Work) -> None:
    """A lemma lists the literals of a new clause, a 0, and the numbers of the clauses from which it follows.

    With the new clause taken to be false, each of those leaves one literal, which is then true, and the last none.
    """
    for lemma in lemmas:
        if set(map(type, listed(lemma))) != {int} or 0 not in lemma:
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
