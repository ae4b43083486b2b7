"""The search for the period where holds are long, and the models in which the period is a variable."""

from dataclasses import asdict, replace
from fractions import Fraction
from unittest.mock import patch

import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

import cpmod
import crosscheck
import ilp
import instances
import rcmsp
from cpmod.cpsat import precedences
from cpmod.cpsat.solver import NO_LP, NO_PRESOLVE, new_solver
from cpmod.cpsat.variable import variable_model
from crosscheck.engines import Setup
from crosscheck.fuzz.configurations import by_blocks
from crosscheck.fuzz.exhaustive import TooBig, brute_force
from rcmsp import Dependence, InputError, Instance, Operation
from rcmsp.question import Question
from rcmsp.runtime.clock import Clock
from rcmsp.search.period_ranges import StrongComponents
from rcmsp.search.problem import Problem
from rcmsp.search.rescaling import rescaled
from tests.support import falling_loops, same_answer, scaled, tiny_problems

ENGINES = pytest.mark.parametrize("engine", [cpmod, ilp])


def shop(height):
    """A cyclic job shop of three jobs on three machines."""
    jobs = [[(0, 311), (1, 207), (2, 198)], [(0, 203), (2, 109), (1, 437)], [(1, 311), (2, 293), (0, 101)]]
    operations, dependences = [Operation("begin", duration=0), Operation("end", duration=0)], []
    for j, job in enumerate(jobs):
        names = [f"j{j}.{k}" for k in range(len(job))]
        operations += [Operation(name, {f"m{m}": {"cycles": p}}, p) for name, (m, p) in zip(names, job, strict=True)]
        dependences += [Dependence(a, b) for a, b in zip(["begin", *names], [*names, "end"], strict=True)]
    dependences.append(Dependence("end", "begin", distance=height))
    return Instance({"m0": 1, "m1": 1, "m2": 1}, operations, dependences)


def with_free_period(problem):
    loop, question, truth = problem
    assume(question.period is None and not question.acyclic)
    return loop, question, truth


@ENGINES
@given(tiny_problems())
def test_the_paths_of_long_holds_against_brute_force(engine, problem):
    loop, question, truth = problem
    with by_blocks():
        same_answer(engine.solve(loop, **asdict(question)), truth)


@pytest.mark.parametrize("limits", [{"TINY_LITERALS": 0}, {"TINY_LITERALS": 0, "FEW_LITERALS": -1}, {}])
@given(tiny_problems())
def test_intervals_with_and_without_order_literals_against_brute_force(limits, problem):
    loop, question, truth = problem
    with by_blocks(), patch.dict(vars(precedences), limits):
        result = cpmod.solve(loop, **asdict(question), without=["iterative", "passes", "counting", "plain"])
    same_answer(result, truth)


def test_a_refutation_by_one_cycle_does_not_walk_through_the_period():
    """The holds exclude each other. Interval propagators would push them round the period cycle by cycle."""
    lengths, amounts = [615_973, 1_054_348, 1_533_526, 1_704_343], [3, 1, 3, 3]
    operations = [
        Operation(f"o{k}", {"r": {"cycles": cycles, "amount": amount}})
        for k, (cycles, amount) in enumerate(zip(lengths, amounts, strict=True))
    ]
    problem, short = Problem(Instance({"r": 3}, operations)), sum(lengths) - 1
    model = variable_model(StrongComponents(problem, short).period_range(short, short), Clock())
    solver = new_solver(Clock(), max_deterministic_time=0.01, num_workers=1, **NO_PRESOLVE, **NO_LP, **model.parameters)
    assert solver.status_name(solver.solve(model.cp)) == "INFEASIBLE"


@ENGINES
@given(tiny_problems().map(with_free_period), st.booleans())
def test_the_variable_period_alone_against_brute_force(engine, problem, plain):
    loop, question, truth = problem
    with patch("rcmsp.search.ledger.Ledger.fall_back"):
        same_answer(engine.solve(loop, **asdict(question), plain=plain, variable_period=True), truth)


@ENGINES
@given(tiny_problems().map(with_free_period), st.booleans())
def test_the_model_with_a_variable_period_against_brute_force(engine, problem, as_it_stands):
    loop, question, truth = problem
    limits = {"max_stages": question.max_stages, "max_registers": question.max_registers}
    try:
        model = engine.model(loop, None, **limits)
    except InputError as error:
        assert "on its face" in str(error) and truth.status == "infeasible"
        return
    if as_it_stands:  # with a horizon of its own, it is solved in one piece
        model = engine.model(loop, None, **limits, horizon=model.horizon)
    result = model.solve()
    assert (result.status, result.period, result.value) == (truth.status, truth.period, truth.period)
    assert result.period_bound == truth.period and result.objective == "period"


@ENGINES
@given(falling_loops(), st.sampled_from([2, 3, 4, 5]), st.sampled_from(["cmax", "weighted-sum"]), st.data())
def test_a_coarser_unit_against_brute_force(engine, loop, factor, objective, data):
    loop = scaled(loop, factor)
    question = Question(objective, data.draw(st.none() | st.integers(1, 4 * factor)), False)
    try:
        truth = brute_force(loop, question)
    except TooBig:
        assume(False)
    with patch("rcmsp.search.budgets.LONG_HOLD", 2):
        same_answer(engine.solve(loop, **asdict(question)), truth)


@ENGINES
@given(tiny_problems(), st.sampled_from([11, 30, 1000]))
def test_a_coarser_unit_changes_no_answer(engine, problem, factor):
    loop, question, _ = problem
    loop, question = scaled(loop, factor), replace(question, period=question.period and question.period * factor + 1)
    with patch("rcmsp.search.rescaling.common_divisor", return_value=1):
        direct = cpmod.solve(loop, **asdict(question))
    same_answer(engine.solve(loop, **asdict(question)), direct)


@ENGINES
@pytest.mark.parametrize("name", ["mandelbrot", "scatter_add", "divide", "complex_multiply"])
def test_no_table_is_listed_by_cycle_and_the_same_models_are_solved_in_any_fine_unit(engine, name):
    coarse = engine.solve(scaled(instances.load(name), 600))
    with patch("rcmsp.limits.ALL_TABLE_CYCLES", 1000):
        fine = engine.solve(scaled(instances.load(name), 600_000))
    assert (fine.status, fine.period, fine.value) == ("optimal", 1000 * coarse.period, 1000 * coarse.value)
    assert fine.statistics.get("variables") == coarse.statistics.get("variables")


def test_holds_of_irregular_millions_of_cycles_are_never_listed():
    loop = scaled(shop(1), 100_000)
    loop = replace(loop, operations=[*loop.operations, Operation("odd", duration=1)])
    result = cpmod.solve(loop)
    assert (result.status, result.period) == ("optimal", 100_000 * cpmod.solve(shop(1)).period)


@pytest.mark.parametrize("label", ["cp", "fds", "cp/variable-period", "fds/variable-period", "cp/no-variable-period"])
def test_a_job_shop_of_height_one_has_its_makespan_for_a_period(label):
    makespan = cpmod.solve(shop(1), acyclic=True, plain=True).value
    result = Setup.from_label(label).solve(shop(1), Question())
    assert makespan > rcmsp.resource_bound(shop(1))
    assert (result.status, result.period, result.value) == ("optimal", makespan, makespan)


@ENGINES
def test_one_refutation_covers_a_range_of_a_loop_that_is_not_monotone(engine):
    loop = shop(1)
    loop = replace(loop, dependences=[*loop.dependences, Dependence("j0.1", "j0.0", -5000)])
    assert not Problem(loop).monotone
    result = engine.solve(loop)
    assert (result.status, result.period) == ("optimal", cpmod.solve(shop(1)).period)
    assert result.period_proved_by == "variable-period"
    assert result.statistics["solver_calls"] < (result.period - rcmsp.resource_bound(loop)) / 4


@ENGINES
def test_progress_is_called_when_the_period_is_proved(engine):
    for loop in (instances.load("dot_product"), shop(1)):
        seen = []
        with patch("rcmsp.search.budgets.QUIET_SECONDS", 1000):
            result = engine.solve(loop, progress=seen.append)
        assert any(each.start and each.period == each.period_bound == result.period for each in seen)


@ENGINES
@pytest.mark.parametrize("seed", range(6))
def test_without_any_time_the_period_is_the_least_for_its_starts(engine, seed):
    loop = instances.generate("long", 30, seed)
    result = engine.solve(loop, time_limit=0)
    for period in range(result.period_bound, result.period):
        assert rcmsp.verify(loop, replace(result.schedule, period=period))


def test_a_time_out_reports_the_least_period_of_starts_that_fit_in_another_order():
    """In their own order the two operations need a period of 11, and in the other one of 3."""
    loop = Instance({"r": 1}, [Operation("a", {"r": 1}), Operation("b", {"r": 1})], [Dependence("a", "b", 10)])
    result = cpmod.solve(loop, time_limit=0, without=["iterative"])
    assert (result.period, result.start) == (3, {"a": 0, "b": 10})


def test_a_changed_model_with_a_variable_period_claims_only_what_it_covers():
    wrapped, pairs, least = cpmod.model(shop(2), None), ilp.model(shop(2), None), cpmod.solve(shop(2)).period
    wrapped.cp.add(wrapped.period >= least + 7)
    pairs.problem += pairs.period >= least + 7
    for result in (wrapped.solve(), pairs.solve()):
        assert (result.status, result.period, result.period_bound) == ("feasible", least + 7, least)
        assert "horizon=" in result.message
    wrapped.cp.add(wrapped.period >= 10**6)
    pairs.problem += pairs.period >= 10**6
    assert wrapped.solve().status == pairs.solve().status == "unknown"


def test_a_changed_model_with_its_own_horizon_proves_its_period():
    wrapped, pairs = cpmod.model(shop(1), None, horizon=2000), ilp.model(shop(1), None, horizon=2000)
    wrapped.cp.add(wrapped.start["j0.0"] >= wrapped.start["j2.2"])
    pairs.problem += pairs.start["j0.0"] >= pairs.start["j2.2"]
    ours, theirs = wrapped.solve(), pairs.solve()
    assert ours.status == theirs.status == "optimal"
    assert ours.period == theirs.period > cpmod.solve(shop(1)).period


@ENGINES
def test_what_cannot_be_combined_with_a_variable_period_is_refused(engine):
    with pytest.raises(InputError, match="minimises the period"):
        engine.model(shop(1), None, objective="weighted-sum")
    with pytest.raises(InputError, match="cannot both"):
        engine.solve(shop(1), variable_period=True, without=["variable-period"])


def test_the_engines_agree_on_a_period_that_is_no_multiple_of_the_unit():
    ring = [Operation(name, {"unit": 1}, duration) for name, duration in zip("abc", [3, 2, 2], strict=True)]
    arcs = [Dependence("a", "b"), Dependence("b", "c"), Dependence("c", "a", distance=3)]
    check = crosscheck.check(rescaled(Instance({"unit": 3}, ring, arcs), Fraction(1000)))
    assert check and check.agreed.period == 2334
