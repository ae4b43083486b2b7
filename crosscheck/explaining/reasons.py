"""Reasons why a period fails that can be checked by counting."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field

from rcmsp import Dependence
from rcmsp.errors import shown
from rcmsp.search import bounds
from rcmsp.search.clock import Clock, OutOfTime
from rcmsp.search.cover import find_cover, vectors
from rcmsp.search.paths import PositiveCycle
from rcmsp.search.problem import Problem

MOST_NAMES = 64


@dataclass(frozen=True)
class Reason:
    """One sufficient reason. `uses` maps each resource that takes part to the operations that hold it.

    `kind` is `demand`, `resource`, `recurrence`, `overlap`, `packing`, `registers` or `conflict`.
    """

    kind: str
    text: str
    uses: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    dependences: tuple[Dependence, ...] = ()
    irreducible: bool | None = None  # for a conflict: no dependence and no use can be left out
    confirmed_by: str | None = None  # for a conflict: the ILP that refuted it too


def listed(names: Iterable[str]) -> str:
    names = list(names)
    more = f" and {len(names) - MOST_NAMES} more" if len(names) > MOST_NAMES else ""
    return ", ".join(map(shown, names[:MOST_NAMES])) + more


def chains(dependences: Iterable[Dependence]) -> list[str]:
    """Dependences as paths, such as `'a' -(3)-> 'b' -(1, distance 2)-> 'a'`."""
    leaving = defaultdict(list)
    surplus: Counter[str] = Counter()
    for d in dependences:
        leaving[d.source].append(d)
        surplus.update({d.source: 1})
        surplus.update({d.target: -1})
    lines = []
    for first in sorted(leaving, key=lambda name: -surplus[name]):
        while leaving[first]:
            line, name = shown(first), first
            while leaving[name]:
                d = leaving[name].pop(0)
                line += f" -({d.latency}{f', distance {d.distance}' if d.distance else ''})-> {shown(d.target)}"
                name = d.target
                if name == first:
                    break
            lines.append(line)
    return lines


def _holders(problem: Problem, resource: str, among: Iterable[int] | None = None) -> tuple[str, ...]:
    operations = problem.loop.operations
    return tuple(
        operations[i].name for i in (problem.users if among is None else among) if resource in operations[i].uses
    )


def counted_reasons(problem: Problem, period: int, clock: Clock) -> list[Reason]:
    """Each elementary bound that this period breaks."""
    if text := bounds.oversized_demand(problem):
        return [Reason("demand", f"No slot is large enough: {text}.")]
    found = [*_resources(problem, period), *_recurrence(problem, period)]
    if text := bounds.too_many_operands(problem):
        found.append(Reason("registers", f"The registers are too few: {text}."))
    return found or [*_overlaps(problem, period)] or [*_packing(problem, period, clock)]


def _resources(problem: Problem, period: int) -> Iterator[Reason]:
    for (resource, capacity), load in zip(problem.loop.resources.items(), bounds.loads(problem), strict=True):
        if load > capacity * period:
            holders = _holders(problem, resource)
            text = (
                f"Resource {shown(resource)} is saturated: an iteration needs {load} units of it and a slot has "
                f"{capacity}, so the period is at least {-(-load // capacity)}.\n  It is held by {listed(holders)}."
            )
            yield Reason("resource", text, {resource: holders})


def _recurrence(problem: Problem, period: int) -> Iterator[Reason]:
    try:
        least, cycle = bounds.least_by_recurrences(problem, period)
        consequence = f"the period is at least {least}"
    except PositiveCycle as timeless:
        cycle, consequence = timeless, "no period can work"
    if cycle:
        by_arc = dict(zip(problem.arcs, problem.dependences, strict=True))
        dependences = tuple(by_arc[arc] for arc in cycle.arcs)
        text = f"A recurrence has latency {cycle.latency} over distance {cycle.distance}, so {consequence}:"
        yield Reason("recurrence", "\n  ".join([text, *chains(dependences)]), dependences=dependences)


def _overlaps(problem: Problem, period: int) -> Iterator[Reason]:
    for operation in problem.loop.operations:
        for resource, row in operation.uses.items():
            need = max(sum(row[slot::period]) for slot in range(min(period, len(row))))
            if need > problem.loop.resources[resource]:
                text = (
                    f"Operation {shown(operation.name)} collides with its own later iterations: its table puts {need} "
                    f"units of {shown(resource)} into one slot, and the capacity is {problem.loop.resources[resource]}."
                )
                yield Reason("overlap", text, {resource: (operation.name,)})
                return


def _packing(problem: Problem, period: int, clock: Clock) -> Iterator[Reason]:
    try:
        cover = find_cover(problem, clock)
    except OutOfTime:
        return
    if cover is None or cover.bound <= period:
        return
    count = len(problem.capacities)
    shares = {i: sum(amount for _, amount in cover.uses(problem.tables[i], count)) for i in problem.users}
    shares = {i: share for i, share in shares.items() if share}
    uses = {name: holders for name in problem.loop.resources if (holders := _holders(problem, name, shares))}
    if set(shares.values()) == {cover.capacity} and all(len(vectors(problem.tables[i], count)) == 1 for i in shares):
        text = (
            f"No two of these {len(shares)} operations can share a slot, since any two overload a resource, so the "
            f"period is at least {cover.bound}:\n  {listed(problem.names[i] for i in shares)}"
        )
    else:
        text = (
            f"Too few operations can share slots. With the points below, no set that fits one slot has more than "
            f"{cover.capacity}, and all have {cover.total}, so the period is at least {cover.bound}:"
        )
        for points in sorted(set(shares.values()), reverse=True):
            text += f"\n  {points} each: {listed(problem.names[i] for i in shares if shares[i] == points)}"
    yield Reason("packing", text, uses)
