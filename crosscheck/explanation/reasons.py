"""The lower bounds that rule out a period, in words: ResMII, RecMII, self-collision, packing and register need."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import partial

from rcmsp import Dependence, errors
from rcmsp.errors import shown
from rcmsp.operation import resources_of
from rcmsp.rows import Row
from rcmsp.runtime.clock import Clock, OutOfTime
from rcmsp.search import bounds
from rcmsp.search.longest_paths import PositiveCycle
from rcmsp.search.problem import Problem
from rcmsp.search.reservation_tables import fold, holds_of, last_offset, loads_of, table_of
from rcmsp.search.set_covering import covering_bound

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
    origins: tuple[str, ...] = ()  # of its operations, such as their source lines


def culprits(reason: Reason) -> list[str]:
    """The operations that take part in a reason."""
    ends = (name for d in reason.dependences for name in (d.source, d.target))
    return list(dict.fromkeys([*ends, *(name for names in reason.uses.values() for name in names)]))


def listed(names: Iterable[str], most: int = MOST_NAMES) -> str:
    return errors.listed(names, most)


def as_paths(dependences: Iterable[Dependence]) -> list[str]:
    """Write dependences as paths, such as `'a' -(3)-> 'b' -(1, distance 2)-> 'a'`."""
    leaving = defaultdict(list)
    surplus: Counter[str] = Counter()
    for d in dependences:
        leaving[d.source].append(d)
        surplus[d.source] += 1
        surplus[d.target] -= 1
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


def _holders(problem: Problem, resource: str, among: Iterable[int]) -> tuple[str, ...]:
    operations = problem.loop.operations
    return tuple(operations[i].name for i in among if resource in resources_of(operations[i]))


def violated_bounds(problem: Problem, period: int, clock: Clock) -> list[Reason]:
    """A reason for each elementary bound that this period violates."""
    if text := bounds.oversized_demand(problem):
        return [Reason("demand", f"No slot is large enough: {text}.")]
    found = [*_resources(problem, period), *_recurrence(problem, period)]
    if text := bounds.too_many_operands(problem):
        found.append(Reason("registers", f"The registers are too few: {text}."))
    for find in (_choices, _overlaps, partial(_packing, clock=clock)):
        found = found or list(find(problem, period))
    return found


def _resources(problem: Problem, period: int) -> Iterator[Reason]:
    """Yield the saturated resources, and the saturated pools of units between which operations choose."""
    names, loads = list(problem.loop.resources), bounds.loads(problem)
    members = [*([name] for name in names), *([names[r] for r in sorted(pool)] for pool in problem.units.pools)]
    saturated: list[set[str]] = []
    for r in sorted(range(len(members)), key=lambda r: len(members[r])):
        load, capacity = loads[r], problem.capacities[r]
        if load <= capacity * period or any(smaller <= set(members[r]) for smaller in saturated):
            continue
        saturated.append(set(members[r]))
        users = [i for i in problem.users if loads_of([problem.tables[i]])[r]]
        holders, least = listed(problem.names[i] for i in users), -(-load // capacity)
        if len(members[r]) == 1:
            text = (
                f"Resource {shown(names[r])} is saturated: an iteration needs {load} units of it and a slot has "
                f"{capacity}, so the period is at least {least}.\n  It is held by {holders}."
            )
        else:
            text = (
                f"The units {listed(members[r])} are saturated together: whatever the choices, an iteration needs "
                f"{load} of them and a slot has {capacity}, so the period is at least {least}.\n"
                f"  They are held by {holders}."
            )
        yield Reason("resource", text, {name: _holders(problem, name, users) for name in members[r]})


def _choices(problem: Problem, period: int) -> Iterator[Reason]:
    if (cycles := bounds.cycles_by_resources(problem)) > period:
        text = f"However the operations are spread over their choices, an iteration needs {float(cycles):.4g} cycles."
        uses = {name: held for name in problem.loop.resources if (held := _holders(problem, name, problem.users))}
        yield Reason("resource", text, uses)


def _recurrence(problem: Problem, period: int) -> Iterator[Reason]:
    try:
        least, cycle = bounds.least_by_recurrences(problem, period)
        consequence = f"the period is at least {least}"
    except PositiveCycle as timeless:
        cycle, consequence = timeless, "no period can work"
    if not cycle:
        return
    given = dict(zip(problem.arcs, problem.dependences, strict=False))  # the other arcs break chains of delays
    dependences = tuple(
        given.get(arc) or Dependence(problem.names[arc[0]], problem.names[arc[1]], arc[2], arc[3], "order")
        for arc in cycle.arcs
    )
    lines = [
        f"A recurrence has latency {cycle.latency} over distance {cycle.distance}, so {consequence}:",
        *as_paths(dependences),
    ]
    for arc, d in zip(cycle.arcs, dependences, strict=True):
        if arc not in given:
            lines.append(f"The delays along {d} pass the clock period {problem.loop.clock:g}, which adds a cycle.")
    yield Reason("recurrence", "\n  ".join(lines), dependences=dependences)


def _peak_in_a_slot(row: Row, period: int) -> int:
    folded = fold(table_of(tuple((0, *block) for block in row.blocks)), period)
    return max(amount for _, _, _, amount in holds_of(folded))


def _overlaps(problem: Problem, period: int) -> Iterator[Reason]:
    capacity = problem.loop.resources
    for operation in problem.loop.operations:
        overloads = []
        for choice in range(len(operation.choices) or 1):
            needs = {key: _peak_in_a_slot(row, period) for key, row in operation.holds(choice).items()}
            overloads.append([(key, need) for key, need in needs.items() if need > capacity[key]])
        if all(overloads):
            resource, need = overloads[0][0]
            text = (
                f"Operation {shown(operation.name)} collides with its own later iterations: its table puts {need} "
                f"units of {shown(resource)} into one slot, and the capacity is {capacity[resource]}."
            )
            others = " Its other choices collide too." if len(overloads) > 1 else ""
            yield Reason("overlap", text + others, {each[0][0]: (operation.name,) for each in overloads})
            return


def _packing(problem: Problem, period: int, clock: Clock) -> Iterator[Reason]:
    try:
        cover = covering_bound(problem, clock)
    except OutOfTime:
        return
    if cover is None or cover.bound <= period:
        return
    count = len(problem.capacities)
    weights = {i: loads_of([cover.widened(problem.tables[i], count)])[count] for i in problem.users}
    weights = {i: weight for i, weight in weights.items() if weight}
    uses = {name: holders for name in problem.loop.resources if (holders := _holders(problem, name, weights))}
    if set(weights.values()) == {cover.capacity} and not last_offset(problem.tables[i] for i in weights):
        text = (
            f"No two of these {len(weights)} operations can share a slot, since any two overload a resource, so the "
            f"period is at least {cover.bound}:\n  {listed(problem.names[i] for i in weights)}"
        )
    else:
        text = (
            f"Too few operations can share slots. With the points below, no set that fits one slot has more than "
            f"{cover.capacity}, and all have {cover.total}, so the period is at least {cover.bound}:"
        )
        for weight in sorted(set(weights.values()), reverse=True):
            text += f"\n  {weight} each: {listed(problem.names[i] for i in weights if weights[i] == weight)}"
    yield Reason("packing", text, uses)
