"""The register sufficiency problem (Sethi): whether any order, and so any period, keeps the register limits.

With a period long enough, latencies and units hardly matter: only the order does in which values are born and read. So
the engine is asked about a far smaller loop.
"""

from dataclasses import replace
from graphlib import CycleError, TopologicalSorter
from typing import Any

from rcmsp.instance import Dependence, Instance, latency_of
from rcmsp.operation import Operation, Uses
from rcmsp.question import Question
from rcmsp.search.engine import MakeEngine
from rcmsp.search.initial_bounds import apply_mii
from rcmsp.search.ledger import MODEL_SIZE, Ledger
from rcmsp.search.problem import Problem
from rcmsp.search.reservation_tables import fits
from rcmsp.search.unit_pools import Picks


def decide_order(ledger: Ledger, make_engine: MakeEngine) -> None:
    """Find a first schedule under register limits that no heuristic has met, or prove that no period has one."""
    problem, groups = ledger.problem, webs(ledger.problem)
    everything = set().union(*groups)

    def decided(members: set[int], one_by_one: bool = False) -> Ledger:
        ordered = Ledger(order_problem(problem, members, one_by_one), f"{ledger.engine}/order", ledger.clock)
        if apply_mii(ordered, plain=False):
            make_engine(ordered).decide_fully(len(members))
        ledger.count(**{key: amount for key, amount in ordered.statistics.items() if key not in MODEL_SIZE})
        return ordered

    for members in [*groups, everything] if len(groups) > 1 else groups:
        if decided(members).refuted(len(members)):
            ledger.refute_all("no order of the operations keeps the register limits")
            return
    ordered = decided(everything, one_by_one=True) if everything else None
    if ordered and ordered.start and (found := serialised(problem, ordered.problem, ordered.start)):
        ledger.offer(*found)


def webs(problem: Problem) -> list[set[int]]:
    """Group the operations that limited values connect, the smallest group first."""
    import rustworkx

    graph: Any = rustworkx.PyGraph()
    graph.extend_from_edge_list([(value.producer, j) for value in problem.values for j, _ in value.reads])
    return sorted((web for web in rustworkx.connected_components(graph) if graph.degree(min(web))), key=len)


def order_problem(problem: Problem, members: set[int], one_by_one: bool = False) -> Problem:
    """Pose the problem of ordering some operations alone, at a period with one slot for each.

    Unless they go `one_by_one`, this is a relaxation of every period. Take any schedule, and delete the slots in which
    none of them starts, moving the other operations there back to the slot before. No order is reversed, and each
    remaining slot keeps its members and their live values. Empty slots may then be added, as in `Problem.monotone`.
    """
    loop, names = problem.loop, {problem.names[i] for i in members}

    def bare(operation: Operation) -> Operation:
        if operation.name not in names:
            return Operation(operation.name, results=operation.results)
        if one_by_one:
            return Operation(operation.name, {"turn": 1}, results=operation.results)
        choices = tuple(map(_at_start, operation.choices))
        return Operation(operation.name, _at_start(operation.uses), choices=choices, results=operation.results)

    dependences = [
        replace(d, latency=min(1, latency_of(d)))
        if {d.source, d.target} <= names
        else Dependence(d.source, d.target, 0, d.distance, "order")
        for d in loop.dependences
        if latency_of(d) >= 0
    ]
    resources = {"turn": 1} if one_by_one else loop.resources
    ordered = Instance(resources, list(map(bare, loop.operations)), dependences, registers=loop.registers)
    return Problem(ordered, Question("stages", len(members), False, None, problem.question.max_registers))


def _at_start(uses: Uses) -> dict[str, int]:
    return {resource: row[0] for resource, row in uses.items() if row}


def serialised(problem: Problem, ordered: Problem, times: list[int]) -> tuple[int, list[int], Picks] | None:
    """Turn a schedule of `order_problem` into a period, starts and picks of the loop, if that gives a valid one.

    Each operation keeps its stage, and gets slots of its own for its table and its latencies.
    """
    assert ordered.period
    tight: TopologicalSorter[int] = TopologicalSorter({i: [] for i in range(len(times))})
    for i, j, latency, distance in problem.arcs:
        if i != j and latency >= 0 and times[i] == times[j] + distance * ordered.period:
            tight.add(j, i)
    try:
        order = sorted(tight.static_order(), key=lambda i: times[i] % (ordered.period or 1))
    except CycleError:  # some operations must start together
        return None
    start, slot, period = [0] * len(times), 0, problem.ceiling
    for i in order:
        start[i] = times[i] // ordered.period * period + slot
        slot += problem.covered_slots[i]
    picks = {i: _fitting_choice(problem, i) for i in problem.choices}
    return None if problem.violations(problem.schedule(period, start, picks)) else (period, start, picks)


def _fitting_choice(problem: Problem, i: int) -> int:
    fitting = [fits(table, problem.capacities) for table in problem.options(i)]
    return fitting.index(max(fitting))
