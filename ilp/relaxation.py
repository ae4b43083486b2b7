"""LP relaxations of the published formulations. That of `me` is solved by column generation."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from math import inf

from ilp.backends.numerics import HIGHS
from ilp.backends.solvers import MipSolver
from ilp.formulations import Formulation, add_resources, build
from ilp.model_data import published
from ilp.pricing.column_generation import RestrictedMaster
from ilp.pricing.feasible_sets import FeasibleSets
from ilp.size import check_size
from rcmsp import InputError, Instance, ModelTooLarge
from rcmsp.question import Question
from rcmsp.runtime.clock import Clock, OutOfTime
from rcmsp.search.bounds import oversized_demand
from rcmsp.search.longest_paths import PositiveCycle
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
    loop: Instance, question: Question, formulation: Formulation, solver: MipSolver, clock: Clock, iterations: float
) -> Relaxation:
    """Solve the LP relaxation at the question's period. `iterations` limits the rounds of column generation."""
    solver.check()
    problem = Problem(loop, question, plain=True)
    if problem.period is None:
        raise InputError("a relaxation belongs to one period: give a period, or ask for an acyclic schedule")
    try:
        problem.graph.earliest(problem.period)
    except PositiveCycle:  # the rows along the cycle add up to a contradiction, in every formulation
        return Relaxation(None, True, clock.elapsed())
    if not formulation.feasible_sets:
        solver.check_relaxations()
    data = published(problem, problem.period)
    check_size(data, formulation)
    statistics: dict[str, float] = {}
    bound, complete = -inf, False
    with suppress(OutOfTime):
        family = FeasibleSets(data, clock) if formulation.feasible_sets else None
        if family and (family.impossible or oversized_demand(problem)):
            return Relaxation(None, True, clock.elapsed())
        variables = build(data, formulation, clock, integral=False)
        add_resources(variables)
        program = variables.program
        master = RestrictedMaster(variables, family) if family else None
        if doubt := (HIGHS if master else solver.limits).doubt(program):
            raise ModelTooLarge(doubt)
        if master:
            with suppress(OutOfTime):
                complete = master.solve(iterations=iterations)
            bound, statistics = master.bound, master.statistics
        else:
            statistics = {"variables": len(program.variables), "constraints": len(program.constraints)}
            bound = solver.run(program, lambda _: 0).bound
            complete = bound > -inf
            if not complete and clock.left() > clock.elapsed():
                raise InputError(f"the solver {solver.name!r} stopped without an answer, well before any time limit")
    # No objective is negative. Rounding only hides the solver's last digits, as in 29.499999999999996.
    rounded = None if bound == inf else round(max(bound, 0.0), DECIMALS)
    return Relaxation(rounded, complete, clock.elapsed(), statistics)
