"""The usual lower bounds on the period, and the reasons why no period can work."""

from bisect import bisect_left
from collections import defaultdict

from rcmsp.errors import InputError, shown
from rcmsp.instance import Instance
from rcmsp.question import Question
from rcmsp.search.paths import Arc, PositiveCycle
from rcmsp.search.problem import Problem

MOST_NAMES_IN_A_CYCLE = 24


def resource_bound(loop: Instance) -> int:
    """ResMII: the least period that gives each resource enough unit-cycles. Raises `InputError` if none does."""
    problem = Problem(loop, Question(acyclic=False))
    if reason := oversized_demand(problem):
        raise InputError(reason)
    return least_by_resources(problem)


def recurrence_bound(loop: Instance) -> int:
    """RecMII: the least period that every cycle of dependences fits. Raises `InputError` if none does."""
    problem = Problem(loop, Question(acyclic=False))
    try:
        return least_by_recurrences(problem, 1)[0]
    except PositiveCycle as cycle:
        raise InputError(describe_cycle(problem, cycle)) from None


def loads(problem: Problem) -> list[int]:
    """The unit-cycles that one iteration needs of each resource."""
    load = [0] * len(problem.capacities)
    for i in problem.users:
        for resource, _, amount in problem.tables[i]:
            load[resource] += amount
    return load


def least_by_resources(problem: Problem) -> int:
    pairs = zip(loads(problem), problem.capacities, strict=True)
    return max((-(-load // capacity) for load, capacity in pairs if load), default=1)


def least_by_recurrences(problem: Problem, period: int) -> tuple[int, PositiveCycle | None]:
    """The least period from `period` that fits, and the cycle that forces it. Raises a cycle of distance 0."""
    critical = None
    while True:
        try:
            problem.graph.earliest(period)
            return period, critical
        except PositiveCycle as cycle:
            if not cycle.distance:
                raise
            period, critical = -(-cycle.latency // cycle.distance), cycle


def least_by_stages(problem: Problem, period: int) -> int:
    """The least period from `period` at which the earliest starts fit the stage limit. They only fall as it grows."""
    stages = problem.max_stages
    if stages is None:
        return period
    periods = range(period, max(period, max(problem.graph.earliest(period)) + 1) + 1)
    return periods[bisect_left(periods, True, key=lambda p: max(problem.graph.earliest(p)) < stages * p)]


def describe_cycle(problem: Problem, cycle: PositiveCycle) -> str:
    return f"the cycle {_route(problem, cycle.arcs)} has latency {cycle.latency} and distance {cycle.distance}"


def _route(problem: Problem, arcs: list[Arc]) -> str:
    names = [shown(problem.names[i]) for i in [arcs[0][0], *(arc[1] for arc in arcs)]]
    if len(names) > MOST_NAMES_IN_A_CYCLE:
        hidden = names[MOST_NAMES_IN_A_CYCLE - 2 : -1]
        names = [*names[: MOST_NAMES_IN_A_CYCLE - 2], f"({len(hidden)} more)", names[-1]]
    return " -> ".join(names)


def oversized_demand(problem: Problem) -> str:
    """Names an operation that needs more than a resource has; empty if there is none."""
    for i in problem.users:
        for resource, _, amount in problem.tables[i]:
            if amount > problem.capacities[resource]:
                return (
                    f"operation {shown(problem.names[i])} needs {amount} of resource "
                    f"{shown(list(problem.loop.resources)[resource])}, whose capacity is {problem.capacities[resource]}"
                )
    return ""


def operand_bound(problem: Problem) -> tuple[int, int]:
    """A lower bound on registers at any period, and the operation behind it.

    Operands with a positive latency are all live in the cycle before their consumer starts, and
    those of different producers or iterations are different values.
    """
    operands = defaultdict(set)
    for dependence, (i, j, latency, distance) in zip(problem.dependences, problem.arcs, strict=True):
        if dependence.kind == "data" and latency > 0:
            operands[j].add((i, distance))
    return max(((len(values), j) for j, values in operands.items()), default=(0, 0))


def too_many_operands(problem: Problem) -> str:
    """Names an operation whose operands alone break the register limit; empty if there is none."""
    if problem.max_registers is None:
        return ""
    count, i = operand_bound(problem)
    if count <= problem.max_registers:
        return ""
    return f"operation {shown(problem.names[i])} reads {count} values at once, limit {problem.max_registers} registers"


def fixed_period(problem: Problem) -> int:
    """The period of a model that is to be exported. The horizon needs the recurrences to fit it."""
    if problem.period is None:
        raise InputError("a model belongs to one period: give a period, or ask for an acyclic schedule")
    try:
        problem.graph.earliest(problem.period)
    except PositiveCycle as cycle:
        raise InputError(f"the model would be infeasible on its face: {describe_cycle(problem, cycle)}") from None
    return problem.period
