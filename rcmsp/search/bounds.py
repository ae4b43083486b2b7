"""Lower bounds on the period, such as ResMII and RecMII, and on the registers, and reasons why no period can work."""

import math
from bisect import bisect_left
from collections import Counter
from fractions import Fraction

from rcmsp.errors import InputError, shown
from rcmsp.instance import Instance, latency_of
from rcmsp.question import Question
from rcmsp.registers import lifetimes
from rcmsp.rows import peak_of
from rcmsp.runtime.clock import Clock
from rcmsp.runtime.highs import new_highs, run_highs
from rcmsp.search.longest_paths import PositiveCycle
from rcmsp.search.problem import Problem
from rcmsp.search.reservation_tables import loads_of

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
    """The unit-cycles that one iteration needs of each resource and pool, whatever the choices."""
    load = loads_of(problem.tables)
    return [load[resource] for resource in range(len(problem.capacities))]


def least_by_resources(problem: Problem) -> int:
    return max(1, math.ceil(cycles_by_resources(problem)))


def cycles_by_resources(problem: Problem) -> Fraction:
    """The fractional ResMII: the period may be a fraction, and operations may split among their choices."""
    pairs = zip(loads(problem), problem.capacities, strict=True)
    cycles = max((Fraction(load, capacity) for load, capacity in pairs if load), default=Fraction(0))
    return max(cycles, _cycles_by_lp_duality(problem)) if problem.choices else cycles


def _cycles_by_lp_duality(problem: Problem) -> Fraction:
    """Bound the cycles by weak duality for the LP that assigns operations to their choices.

    At any dual values for the resources, an operation costs at least its cheapest choice, and a cycle offers the value
    of all capacities. An LP finds the best values. The bound is computed from them exactly: floats prove nothing.
    """
    kinds = Counter(tuple(problem.options(i)) for i in problem.users)
    resources = range(len(problem.capacities))
    highs = new_highs()
    highs.addVars(len(resources), [0] * len(resources), [math.inf] * len(resources))
    highs.addRow(0, 1, len(resources), resources, problem.capacities)
    for cheapest, (options, count) in enumerate(kinds.items(), len(resources)):
        highs.addCol(-count, 0, math.inf, 0, [], [])
        for table in options:
            load = loads_of([table])
            held = [load[resource] for resource in resources]
            highs.addRow(0, math.inf, len(held) + 1, [*resources, cheapest], [*held, -1])
    if run_highs(highs, Clock()).name != "kOptimal":
        return Fraction(0)
    duals = [Fraction(max(0.0, dual)).limit_denominator() for dual in highs.getSolution().col_value]
    cost = sum(
        count * min(sum(duals[r] * load for r, load in loads_of([table]).items()) for table in options)
        for options, count in kinds.items()
    )
    offered = sum(duals[resource] * capacity for resource, capacity in enumerate(problem.capacities))
    return Fraction(cost) / offered if offered else Fraction(0)


def least_by_recurrences(problem: Problem, period: int) -> tuple[int, PositiveCycle | None]:
    """Raise the period to the maximum cycle ratio by Newton's method, and return it with its critical cycle.

    Raises `PositiveCycle` for a cycle of distance 0.
    """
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
    names = [shown(problem.names[i]) for i in [cycle.arcs[0][0], *(arc[1] for arc in cycle.arcs)]]
    if len(names) > MOST_NAMES_IN_A_CYCLE:
        hidden = names[MOST_NAMES_IN_A_CYCLE - 2 : -1]
        names = [*names[: MOST_NAMES_IN_A_CYCLE - 2], f"({len(hidden)} more)", names[-1]]
    return f"the cycle {' -> '.join(names)} has latency {cycle.latency} and distance {cycle.distance}"


def oversized_demand(problem: Problem) -> str:
    """Name an operation that needs more than a resource has under every choice, or return an empty text."""
    capacity = problem.loop.resources
    for i in problem.users:
        operation = problem.loop.operations[i]
        tables = [operation.holds(choice) for choice in range(len(operation.choices) or 1)]
        excesses = [
            [(key, peak) for key, row in table.items() if (peak := peak_of(row)) > capacity[key]] for table in tables
        ]
        if all(excesses):
            resource, amount = excesses[0][0]
            others = ", and no other choice fits either" if len(tables) > 1 else ""
            return (
                f"operation {shown(operation.name)} needs {amount} of resource {shown(resource)}, "
                f"whose capacity is {capacity[resource]}{others}"
            )
    return ""


def operand_bounds(problem: Problem) -> dict[str, tuple[int, str]]:
    """Bound the need of each register file at any period, and name the operation behind the bound.

    Operands with a positive latency are all live in the cycle before their consumer starts, and those of different
    results or iterations are different values.
    """
    loop = problem.loop
    waited_for = tuple(d for d in problem.dependences if latency_of(d) > 0)
    operands: Counter[tuple[str, str]] = Counter()
    for _, file, size, reads in lifetimes(loop, cyclic=True, dependences=waited_for):
        for consumer, _ in set(reads):
            operands[file, consumer] += size
    bounds: dict[str, tuple[int, str]] = {}
    for (file, consumer), need in operands.items():
        bounds[file] = max(bounds.get(file, (0, "")), (need, consumer))
    return bounds


def too_many_operands(problem: Problem) -> str:
    """Name an operation whose operands alone break a register limit, or return an empty text."""
    for file, (need, name) in operand_bounds(problem).items() if problem.register_limits else ():
        limit = problem.register_limits.get(file, need)
        if need > limit and problem.loop.registers:
            return f"operation {shown(name)} reads {need} of register file {shown(file)} at once, limit {limit}"
        if need > limit:
            return f"operation {shown(name)} reads {need} values at once, limit {limit} registers"
    return ""


def fixed_period(problem: Problem) -> int:
    """Return the period of a model that is to be exported. The recurrences must fit it, or there is no horizon."""
    if problem.period is None:
        raise InputError("a model belongs to one period: give a period, or ask for an acyclic schedule")
    try:
        problem.graph.earliest(problem.period)
    except PositiveCycle as cycle:
        raise InputError(f"the model would be infeasible on its face: {describe_cycle(problem, cycle)}") from None
    return problem.period
