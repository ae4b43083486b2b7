"""LP bounds of the formulations as published."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

from ilp.backends.program import Program
from ilp.backends.solvers import Solver
from ilp.backends.trust import HIGHS, Trust
from ilp.formulations import Formulation, add_resources, build
from ilp.layout import Layout, published
from ilp.pricing.columns import Master
from ilp.pricing.feasible_sets import FeasibleSets
from ilp.size import check_size
from rcmsp.errors import InputError, ModelTooLarge
from rcmsp.runtime.clock import Clock, OutOfTime
from rcmsp.search.bounds import oversized_demand
from rcmsp.search.paths import PositiveCycle
from rcmsp.search.problem import Problem

DECIMALS = 7


@dataclass(frozen=True)
class Relaxation:
    """The bound of one LP relaxation, with its time and statistics.

    `bound` is `None` if the LP is infeasible. It is the LP's value if `complete`, and else at most that.
    """

    bound: float | None
    complete: bool
    seconds: float
    statistics: Mapping[str, float] = field(default_factory=dict)


def solve_relaxation(
    problem: Problem, formulation: Formulation, solver: Solver, clock: Clock, iterations: int | None
) -> Relaxation:
    if problem.period is None:
        raise InputError("a relaxation belongs to one period: give a period, or ask for an acyclic schedule")
    try:
        problem.graph.earliest(problem.period)
    except PositiveCycle:  # the rows along the cycle add up to a contradiction, in every formulation
        return Relaxation(None, True, clock.elapsed())
    if not formulation.feasible_sets:
        solver.check_relaxations()
    layout = published(problem, problem.period)
    check_size(layout, formulation)
    statistics: dict[str, float] = {}
    bound, complete = -math.inf, False
    try:
        if formulation.feasible_sets:
            bound, complete = _generate(layout, formulation, clock, iterations, statistics)
        else:
            variables = build(layout, formulation, clock, integral=False)
            add_resources(variables)
            statistics.update(
                variables=len(variables.program.variables), constraints=len(variables.program.constraints)
            )
            _check_numbers(variables.program, solver.trust)
            bound = solver.run(variables.program, lambda _: 0).bound
            complete = bound > -math.inf
            if not complete and clock.left() > clock.elapsed():
                raise InputError(f"the solver {solver.name!r} stopped without an answer, well before any time limit")
    except OutOfTime:
        pass
    # No objective is negative. Rounding only hides the solver's last digits, as in 29.499999999999996.
    return Relaxation(
        None if bound == math.inf else round(max(bound, 0.0), DECIMALS), complete, clock.elapsed(), statistics
    )


def _generate(
    layout: Layout, formulation: Formulation, clock: Clock, iterations: int | None, statistics: dict[str, float]
) -> tuple[float, bool]:
    family = FeasibleSets(layout, clock)
    if family.impossible or oversized_demand(layout.problem):
        return math.inf, True
    variables = build(layout, formulation, clock, integral=False)
    add_resources(variables)
    master = Master(variables, family)
    _check_numbers(master.program, HIGHS)
    try:
        complete = master.solve(iterations=math.inf if iterations is None else iterations)
    except OutOfTime:
        complete = False
    statistics.update(master.statistics)
    return master.bound, complete


def _check_numbers(program: Program, trust: Trust) -> None:
    if doubt := trust.doubt(program):
        raise ModelTooLarge(doubt)
