"""The LP bounds of the formulations, and column generation against the LP over all feasible sets."""

import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

import ilp
import instances
import rcmsp
from crosscheck.engines import FORMULATIONS
from crosscheck.fuzz.exhaustive import brute_force
from ilp.backends.compat import sum_of
from ilp.backends.solvers import MipSolver
from ilp.formulations import build, named
from ilp.model_data import published
from ilp.pricing.feasible_sets import FeasibleSets
from rcmsp import Dependence, Instance, Operation
from rcmsp.question import Question
from rcmsp.runtime.clock import Clock
from rcmsp.search.longest_paths import PositiveCycle
from rcmsp.search.problem import Problem
from tests.support import case, tiny_loops

OBJECTIVES = st.sampled_from(["cmax", "weighted-sum"])


def value(bound):
    return math.inf if bound is None else bound


def over_all_sets(problem, disaggregated):
    """Solve the LP of equations 17 and 19 to the letter: with every feasible set, and with equalities."""
    try:
        data = published(problem, problem.period)
    except PositiveCycle:
        return math.inf
    family = FeasibleSets(data, Clock())
    if family.impossible:
        return math.inf
    variables = build(data, named("me", disaggregated), Clock(), integral=False)
    sets = family.knapsack.sets(9999, False)
    program = variables.program
    for slot in range(data.slots):
        runs = [(program.variable(f"y_{k}_{slot}", None), members) for k, members in enumerate(sets)]
        program.add(sum_of(run for run, _ in runs) <= 1)
        for p in range(len(family.parts)):
            program.add(sum_of(run for run, members in runs if p in members) == family.presence(variables, p, slot))
    return MipSolver().run(program, lambda _: 0).bound


@given(tiny_loops(5), st.none() | st.integers(2, 7), OBJECTIVES, st.booleans())
def test_column_generation_equals_the_lp_over_all_sets(loop, period, objective, disaggregated):
    options = {"objective": objective, "acyclic": period is None, "disaggregated": disaggregated}
    expected = over_all_sets(Problem(loop, Question(objective, period, period is None)), disaggregated)
    assert value(ilp.relax(loop, period, "me", **options)) == pytest.approx(expected, abs=1e-5)
    assert value(ilp.solve_lp(loop, period, "me", max_iterations=1, **options).bound) <= expected + 1e-5


@pytest.mark.parametrize("seed", range(4))
def test_column_generation_on_packing_loops(seed):
    loop = instances.generate("packing", 8, seed)
    period = max(rcmsp.feasible_set_bound(loop), rcmsp.recurrence_bound(loop))
    full = ilp.solve_lp(loop, period, "me", "weighted-sum")
    expected = over_all_sets(Problem(loop, Question("weighted-sum", period)), False)
    assert full.complete and full.bound == pytest.approx(expected)
    assert full.statistics.keys() == {"iterations", "columns", "master_seconds", "pricing_seconds"}
    for iterations in range(1, min(3, full.statistics["iterations"])):
        early = ilp.solve_lp(loop, period, "me", "weighted-sum", max_iterations=iterations)
        assert ilp.relax(loop, period, "fdi", "weighted-sum") - 1e-6 <= early.bound <= full.bound + 1e-6


@given(tiny_loops(), st.integers(1, 6), OBJECTIVES)
def test_the_order_of_the_relaxations(loop, period, objective):
    bound = {name: value(ilp.relax(loop, period, name, objective)) for name in FORMULATIONS}
    optimum = value(brute_force(loop, Question(objective, period, False)).value)
    assert bound["fd"] == pytest.approx(bound["fdi"], abs=1e-5)
    for weaker, stronger in (("fd", "fds"), ("fds", "fdd"), ("fdi", "me")):
        assert bound[weaker] <= bound[stronger] + 1e-5 <= optimum + 2e-5


def test_phase_one_tells_an_infeasible_period():
    loop = case("packing-above-mii")
    assert ilp.relax(loop, 4, "me") is None and ilp.relax(loop, 4, "fdi") > 0 and ilp.relax(loop, 5, "me") > 0


def test_only_acyclic_sets_exclude_dependent_operations():
    loop = Instance(
        {"r": 3}, [Operation(name, {"r": 1}) for name in "abc"], [Dependence("a", "b"), Dependence("b", "c")]
    )
    for problem, sets in (
        (Problem(loop, Question(period=1)), [[0, 1, 2]]),
        (Problem(loop, Question(acyclic=True)), [[0], [1], [2]]),
    ):
        assert sorted(FeasibleSets(published(problem, problem.period), Clock()).maximal_sets()) == sets


@pytest.mark.parametrize("name", ["fds", "me"])
def test_a_stopped_relaxation_says_so(name):
    stopped = ilp.solve_lp(instances.load("fir"), 4, name, time_limit=0)
    assert (stopped.bound, stopped.complete) == (0, False)
