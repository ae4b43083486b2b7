"""The plain models as objects: what a user's change does to the answer, and to its proof."""

import subprocess
import sys
from itertools import product

import pulp
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from ortools.sat.python import cp_model

import cpmod
import ilp
import instances
import rcmsp
from ilp.backends.compat import new_variable
from rcmsp import Dependence, InputError, Instance, Operation, Schedule
from tests.support import ROOT, tiny_loops

ENGINES = ["cp", "fd", "fds", "fdi", "fdd", "me"]
PAIR = Instance({"m": 1}, [Operation("a", {"m": 1}), Operation("b", {"m": 1})], [Dependence("a", "b")])


def build(engine, loop, period, objective="cmax", **options):
    if engine == "cp":
        return cpmod.model(loop, period, objective, **options)
    return ilp.model(loop, period, engine, objective, **options)


def require(model, constraint):
    model.cp.add(constraint) if hasattr(model, "cp") else model.problem.addConstraint(constraint)


def maximise(model, expression):
    if hasattr(model, "cp"):
        model.cp.maximize(expression)
    else:
        model.problem.sense = pulp.LpMaximize
        model.problem.setObjective(expression)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("objective", ["cmax", "weighted-sum", "registers", "stages"])
def test_an_unchanged_model_proves_the_engines_answer(engine, objective):
    loop = instances.load("saxpy")
    result = build(engine, loop, 3, objective).solve()
    assert (result.status, result.value) == ("optimal", cpmod.solve(loop, 3, objective).value)
    assert (
        rcmsp.verify(loop, result.schedule) == [] and build(engine, PAIR, 1, objective).solve().status == "infeasible"
    )


@pytest.mark.parametrize("engine", ["cp", "fds", "fdi"])
@settings(max_examples=25)
@given(tiny_loops(most=3), st.integers(2, 4), st.integers(0, 9), st.sampled_from(["cmax", "weighted-sum"]))
def test_a_pin_against_brute_force(engine, loop, period, cycle, objective):
    first, *others = names = [operation.name for operation in loop.operations]
    try:
        model = build(engine, loop, period, objective)
    except InputError:  # a recurrence does not fit
        return
    require(model, model.start[first] == cycle)
    result = model.solve()
    times = product(range(max(cycle, model.horizon) + 2 * period + 2), repeat=len(others))
    schedules = (Schedule(period, dict(zip(names, (cycle, *rest), strict=True))) for rest in times)
    values = [schedule.value(loop, objective) for schedule in schedules if not rcmsp.verify(loop, schedule)]
    assert result.status != "infeasible" and (result.start is None or result.start[first] == cycle)
    assert result.start is None or result.bound <= min(values) <= result.value
    assert result.status != "optimal" or result.value == min(values)


@pytest.mark.parametrize("engine", ["cp", "fds"])
def test_the_default_horizon_never_becomes_a_proof(engine):
    def pinned(**options):
        model = build(engine, PAIR, 2, **options)
        require(model, model.start["a"] == 50)
        return model.solve()

    assert pinned().status == "unknown" and "horizon=" in pinned().message
    assert (pinned(horizon=60).status, pinned(horizon=60).value) == ("optimal", 52)
    assert pinned(horizon=40).status == pinned(max_stages=1).status == "infeasible"


@pytest.mark.parametrize("engine", ["cp", "fds", "fdi"])
def test_another_objective(engine):
    for horizon, status, value in ((None, "feasible", 3), (8, "optimal", 7)):
        model = build(engine, PAIR, 2, horizon=horizon)
        maximise(model, model.start["b"] - model.start["a"])
        result = model.solve()
        assert (result.status, result.objective, result.value) == (status, "custom", value)


@pytest.mark.parametrize("engine", ["cp", "fds", "fdi"])
def test_slots_and_choices(engine):
    loop = Instance({"p": 1, "q": 1}, [Operation("a", choices=[{"p": 1}, {"q": 1}])], [])
    model = build(engine, loop, 3)
    require(model, model.slot["a"] == 2)
    require(model, model.choice["a"][1] == 1)
    result = model.solve()
    assert (result.status, result.start, result.choice) == ("optimal", {"a": 2}, {"a": 1})


@pytest.mark.parametrize("engine", ["cp", "fds"])
def test_an_acyclic_model_does_not_wrap_within_a_long_horizon(engine):
    for gap in range(1, 12):
        model = build(engine, PAIR, None, acyclic=True, horizon=12)
        require(model, model.start["b"] == model.start["a"] + gap)
        assert model.solve().value == gap + 1


def test_the_users_own_call_of_the_solver():
    wrapped, solver = cpmod.model(PAIR, 2), cp_model.CpSolver()
    with pytest.raises(InputError, match="not solved"):
        wrapped.result(solver)
    solver.solve(wrapped.cp)
    assert (wrapped.result(solver).status, wrapped.result(solver).value) == ("optimal", 2)
    formulation = ilp.model(PAIR, 2)
    require(formulation, formulation.start["b"] >= 2)
    with pytest.raises(InputError, match="no solution"):
        formulation.result()
    formulation.problem.solve(pulp.HiGHS(msg=False))
    assert (formulation.result().status, formulation.result().value) == ("feasible", 3)
    assert formulation.solve("cbc").status == "optimal"


def with_a_late_start(clone, start):
    clone.add(start >= 500)


def with_another_optimum(clone, start):
    clone.add(start == 1)


def with_another_objective(clone, start):
    clone.maximize(start)


def without_constraints(clone, start):
    clone.proto.constraints.clear()


@pytest.mark.parametrize("edit", [with_a_late_start, with_another_optimum, with_another_objective, without_constraints])
def test_the_solver_of_another_model_gives_no_proof(edit):
    model, solver = cpmod.model(PAIR, 2, horizon=9), cp_model.CpSolver()
    clone = model.cp.clone()
    edit(clone, clone.get_int_var_from_proto_index(model.start["a"].index))
    solver.solve(clone)
    result = model.result(solver)
    assert result.status in ("feasible", "unknown") and (result.bound or 0) <= 2 and "this model" in result.message


def test_nor_does_a_solve_from_before_an_edit():
    model, solver = cpmod.model(PAIR, 2, horizon=9), cp_model.CpSolver()
    solver.solve(model.cp)
    require(model, model.start["a"] == 3)
    assert (model.result(solver).status, model.result(solver).start) == ("unknown", None)
    solver.solve(model.cp)
    assert (model.result(solver).status, model.result(solver).value) == ("optimal", 5)
    require(model, model.start["b"] == 3)
    solver.solve(model.cp)
    assert model.result(solver).status == "infeasible"


@pytest.mark.parametrize("engine", ["cp", "fds"])
def test_a_model_keeps_the_loop_that_it_was_built_from(engine):
    loop = instances.load("fir")
    model = build(engine, loop, 4)
    loop.resources.update(dict.fromkeys(loop.resources, 0))
    assert (model.solve().status, model.solve().value) == ("optimal", 11)


@pytest.mark.parametrize("solver", ["highs", "cbc"])
@pytest.mark.parametrize("is_ours", [False, True])
def test_two_variables_of_one_name_are_refused(solver, is_ours):
    model = ilp.model(PAIR, 2, horizon=9)
    name = model.problem.variables()[0].name if is_ours else "gap"
    for value in range(1 if is_ours else 2):
        require(model, new_variable(model.problem, name, 50, "Integer") == 20 + value)
    with pytest.raises(InputError, match=f"2 variables are named '{name}'"):
        model.solve(solver)


@pytest.mark.parametrize("solver", ["highs", "cbc"])
def test_each_solver_takes_an_objective_that_replaces_another(solver):
    model = ilp.model(instances.load("fir"), 4, horizon=19)
    model.problem.setObjective(new_variable(model.problem, "dropped", 5, "Integer") + 0)
    assert model.solve(solver).value == 0
    model.problem.setObjective(model.start["next_x"])
    assert (model.solve(solver).status, model.solve(solver).value) == ("optimal", 0)


@pytest.mark.parametrize("engine", ["cp", "fds"])
@pytest.mark.parametrize(("least", "horizon"), [(20, None), (15, 30), (12, 30)])
def test_a_lifted_objective_proves_no_other_value(engine, least, horizon):
    model = build(engine, instances.load("fir"), 4, horizon=horizon)
    require(model, model.objective >= least)
    result = model.solve()
    assert (result.status, result.value) == ("optimal", least) or (result.status, result.bound) == ("feasible", None)


@pytest.mark.parametrize("solver", ["highs", "cbc"])
def test_a_tolerance_never_becomes_a_proof(solver):
    model = ilp.model(instances.load("fir"), 4, horizon=19)
    late = new_variable(model.problem, "late", 1, "Integer")
    require(model, 1e-10 * late >= 1e-10)
    require(model, model.start["next_x"] >= 6 * late)
    result = model.solve(solver)
    assert result.status != "infeasible" and result.value in (None, 14)
    late.lowBound = 2
    assert model.solve(solver).status == "infeasible"


def test_nor_does_a_value_that_a_float_cannot_hold():
    model = cpmod.model(PAIR, 2, horizon=9)
    model.cp.minimize(model.start["b"] + model.cp.new_int_var(2**55, 2**56, "huge"))
    assert model.solve().status == "feasible"


def test_a_model_that_lost_a_constraint_gives_no_schedule():
    model = cpmod.model(PAIR, 1)
    for constraint in model.cp.proto.constraints:
        constraint.clear_no_overlap()
    with pytest.raises(InputError, match="no schedule of the loop"):
        model.solve()


@pytest.mark.parametrize(
    ("words", "said", "times"),
    [
        (["pinned_operation.py"], "Cmax 14, optimal", 2),
        (["sweep_with_plot.py", "{folder}/sweep.png"], "agree on Cmax", 5),
        (["-m", "crosscheck", "mandelbrot", "--engine", "my_engine:solve"], "  agree", 2),
    ],
)
def test_the_examples(tmp_path, words, said, times):
    command = [sys.executable, *(word.format(folder=tmp_path) for word in words)]
    done = subprocess.run(command, cwd=ROOT / "examples", capture_output=True, text=True)
    assert (done.returncode, done.stdout.count(said)) == (0, times), done
    assert len((ROOT / "examples" / "my_engine.py").read_text().splitlines()) < 40
