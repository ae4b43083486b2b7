"""Refutations in difference logic: theory axioms and an LRAT proof, of a size independent of the unit of time."""

from collections.abc import Iterator
from itertools import groupby, pairwise
from typing import Any, NamedTuple

from rcmsp.checking.certificate.clauses import check_lrat
from rcmsp.checking.certificate.data import Refusal, array, index, integer, integers, tagged
from rcmsp.checking.certificate.facts import Arc
from rcmsp.checking.certificate.search_space import SearchSpace


def negation(arc: Arc) -> Arc:
    """The arc that integer starts obey exactly if they break this one."""
    return Arc(arc.target, arc.source, 1 - arc.latency, -arc.distance)


class TimePoint(NamedTuple):
    """The time σ + offset + periods × λ, for the start σ of an operation."""

    operation: int
    offset: int
    periods: int = 0


class Interval(NamedTuple):
    """An amount of a resource or a register file that iteration 0 holds, provided that the `conditions` hold."""

    resource: int | str
    amount: int
    begin: TimePoint
    end: TimePoint
    conditions: tuple[Arc, ...]
    owner: int  # the intervals from a value's birth to each of its reads have one owner, and count once


class DifferenceSystem:
    """The given arcs and the intervals of a search space, for each period from `least` to the space's own."""

    def __init__(self, space: SearchSpace, least: int) -> None:
        self.space, self.least, self.origin = space, least, len(space.facts.operations)
        self.capacities: dict[int | str, int] = {}
        self.capacities.update([*enumerate(space.facts.capacities), *space.limits.items()])
        self.intervals: list[Interval] = []
        for i in sorted(space.component):
            self._add_holds(i)
        for producer, file, size, reads in space.values:
            owner = len(self.intervals)
            self.intervals += [
                Interval(file, size, TimePoint(producer, 0), TimePoint(j, 0, distance), (), owner)
                for j, distance in reads
                if space.same_component(producer, j)
            ]
        self.given = dict.fromkeys(self._given())

    def choice_vertex(self, i: int) -> int:
        """The vertex whose distance from the origin is the rank of the choice of i, among those that fit."""
        return self.origin + 1 + i

    def between(self, base: int, vertex: int, least: int, most: int) -> tuple[Arc, Arc]:
        return Arc(base, vertex, least, 0), Arc(vertex, base, -most, 0)

    def _add_holds(self, i: int) -> None:
        """Add an interval for each hold and each maximal run of consecutive choices that have it."""
        tables, vertex = list(self.space.facts.options[i].values()), self.choice_vertex(i)
        self.space.facts.work.spend(sum(1 + len(table) for table in tables))
        ranked = sorted((hold, rank) for rank, table in enumerate(tables) for hold in table)
        for (hold, _), run in groupby(enumerate(ranked), key=lambda entry: (entry[1][0], entry[1][1] - entry[0])):
            ranks = [rank for _, (_, rank) in run]
            conditions = self.between(self.origin, vertex, ranks[0], ranks[-1]) if len(tables) > 1 else ()
            begin, end = TimePoint(i, hold.offset), TimePoint(i, hold.end)
            self.intervals.append(Interval(hold.resource, hold.amount, begin, end, conditions, len(self.intervals)))

    def _given(self) -> Iterator[Arc]:
        space, facts, origin = self.space, self.space.facts, self.origin
        yield from (arc for arc in space.arcs if space.same_component(arc.source, arc.target))
        for anchor in space.anchors:
            yield Arc(origin, anchor, 0, 0)
            yield Arc(anchor, origin, 0, 0) if anchor == space.anchors[0] else Arc(anchor, origin, 1, 1)
        for i in space.component:
            if len(facts.options[i]) != 1:
                yield from self.between(origin, self.choice_vertex(i), 0, len(facts.options[i]) - 1)
            if not space.anchors:
                yield Arc(origin, i, 0, 0)
                if space.cutoff is not None or facts.acyclic:  # then there is only one period
                    yield Arc(i, origin, -space.root.last[i], 0)
                elif facts.max_stages:
                    yield Arc(i, origin, 1, facts.max_stages)

    def _copies(self, entries: list[list[int]]) -> list[tuple[Interval, int]]:
        """The intervals and iterations with which the entries begin. They must be distinct, and of one resource."""
        copies = [(self.intervals[index(entry[0], self.intervals)], entry[1]) for entry in entries]
        if len({interval.resource for interval, _ in copies}) != 1:
            raise Refusal("the intervals must be of one resource")
        if len({(interval.owner, iteration) for interval, iteration in copies}) < len(copies):
            raise Refusal("an interval counts twice")
        if self.space.facts.acyclic and any(iteration for _, iteration in copies):
            raise Refusal("an acyclic question has only iteration 0")
        return copies

    # Each rule returns arcs that no schedule obeys all at once, or raises `Refusal`.

    def cycle(self, arcs: list[Arc]) -> list[Arc]:
        if not arcs or any(before.target != after.source for before, after in pairwise([*arcs, arcs[0]])):
            raise Refusal("the arcs do not form a cycle")
        latency, distance = sum(arc.latency for arc in arcs), sum(arc.distance for arc in arcs)
        if latency <= max(distance * self.least, distance * self.space.period):
            raise Refusal("the cycle's lag is not positive")
        return arcs

    def overlap(self, entries: list[list[int]]) -> list[Arc]:
        """Check a forbidden set of intervals and iterations. The nogood says that each begins before each ends."""
        copies = self._copies(entries)
        self.space.facts.work.spend(len(copies) ** 2)
        if sum(interval.amount for interval, _ in copies) <= self.capacities[copies[0][0].resource]:
            raise Refusal("the intervals fit their resource together")
        arcs = [arc for interval, _ in copies for arc in interval.conditions]
        for one, m in copies:
            for other, n in copies:
                (i, begin, _), (j, end, periods) = one.begin, other.end
                arc = Arc(i, j, begin + 1 - end, periods + n - m)
                if i != j or arc.latency > 0 or arc.distance < 0:  # else it always holds
                    arcs.append(arc)
        return arcs

    def energy(self, base: int, begin: int, end: int, entries: list[list[int]]) -> list[Arc]:
        """Check an overload by energetic reasoning. Entries are an interval, an iteration and bounds from `base`."""
        copies, period = self._copies(entries), self.space.period
        resource = copies[0][0].resource
        if self.least < period or isinstance(resource, str) or begin > end:
            raise Refusal("energetic reasoning needs one period, a resource, and a window")
        arcs, energy = list[Arc](), 0
        for (interval, iteration), (*_, least, most) in zip(copies, entries, strict=True):
            arcs += [*interval.conditions, *self.between(base, interval.begin.operation, least, most)]
            starts = (least + iteration * period, most + iteration * period)
            inside = (min(end, t + interval.end.offset) - max(begin, t + interval.begin.offset) for t in starts)
            energy += interval.amount * min(inside)
        if energy <= self.capacities[resource] * (end - begin):
            raise Refusal("the window has room for the intervals")
        return arcs

    def load(self, numbers: list[int]) -> list[Arc]:
        """Check that the intervals take more of a resource than a period offers. The nogood is their conditions."""
        intervals = [interval for interval, _ in self._copies([[number, 0] for number in numbers])]
        resource = intervals[0].resource
        work = sum(interval.amount * (interval.end.offset - interval.begin.offset) for interval in intervals)
        if work <= self.capacities[resource] * self.space.period:  # the interval of a value counts as no work
            raise Refusal("the period has room for the intervals")
        return [arc for interval in intervals for arc in interval.conditions]

    def objective(self, arcs: list[Arc]) -> list[Arc]:
        """Check that the arcs from the origin, as lower bounds on starts, put the weighted sum above the cutoff."""
        space, operations = self.space, self.space.facts.loop.operations
        if space.cutoff is None or not space.bounds_weighted_sum:
            raise Refusal("this proof has no cutoff on a weighted sum")
        starts = {index(arc.target, operations): space.lag(arc) for arc in arcs if arc.source == self.origin}
        if sum(operations[i].weight * start for i, start in starts.items()) <= space.cutoff:
            raise Refusal("the weighted sum is within the cutoff")
        return arcs


def check_refutation(system: DifferenceSystem, atoms: Any, axioms: Any, lemmas: Any) -> None:
    """Check each axiom, negate its nogood into a clause, and check the LRAT proof from these clauses."""
    work = system.space.facts.work
    arcs = {k: Arc(*integers(atom, 4)) for k, atom in enumerate(array(atoms), 1)}
    arcs |= {-k: negation(arc) for k, arc in arcs.items()}
    literals = {arc: literal for literal, arc in arcs.items()}
    clauses = []
    for axiom in array(axioms):
        kind, rest = tagged(axiom, "cycle", "objective", "overlap", "energy", "load")
        work.spend(len(axiom))
        if kind == "overlap":
            nogood = system.overlap([integers(entry, 2) for entry in rest])
        elif kind == "load":
            nogood = system.load(integers(rest, len(rest)))
        elif kind == "energy":
            base, begin, end = integers(rest[:3], 3)
            nogood = system.energy(base, begin, end, [integers(entry, 4) for entry in rest[3:]])
        elif all(integer(literal) in arcs for literal in rest):
            nogood = (system.cycle if kind == "cycle" else system.objective)([arcs[literal] for literal in rest])
        else:
            raise Refusal("a literal names no atom")
        open_arcs = [arc for arc in dict.fromkeys(nogood) if arc not in system.given]
        if not all(arc in literals for arc in open_arcs):
            raise Refusal("an axiom needs an arc that is no atom")
        clauses.append([-literals[arc] for arc in open_arcs])
    check_lrat(clauses, array(lemmas), work)
