"""The solver back ends: exports, time limits, numerical limits, and faults of the solvers themselves."""

import math
from random import Random

import highspy
import pulp
import pytest

import cpmod
import crosscheck
import ilp
import instances
import rcmsp
from crosscheck.engines import FORMULATIONS
from crosscheck.fuzz.exhaustive import brute_force
from ilp.backends import compat, solvers
from ilp.backends.program import IntegerProgram
from ilp.backends.solvers import MipSolver, integer_bound
from rcmsp import Dependence, InputError, Instance, Operation
from rcmsp.question import Question
from rcmsp.runtime.clock import Clock
from rcmsp.runtime.highs import new_highs, run_highs
from tests.support import DATA, FAULTS, case


@pytest.mark.parametrize("name", FORMULATIONS)
@pytest.mark.parametrize("plain", [False, True])
def test_cbc(name, plain):
    result = ilp.solve(case("wraps-around"), name, "cbc", objective="weighted-sum", plain=plain)
    assert (result.status, result.period, result.value) == ("optimal", 5, 17)
    assert ilp.solve(case("maximum-lag"), name, "cbc", period=6, plain=plain).status == "infeasible"


def test_relaxations_on_cbc():
    loop = instances.load("mandelbrot")
    assert ilp.relax(loop, 6, solver="cbc") == pytest.approx(ilp.relax(loop, 6)) == 7.5
    assert ilp.relax(case("wraps-around"), 4, solver="cbc") is None


@pytest.mark.filterwarnings("ignore:PULP_CBC_CMD is deprecated")
def test_another_solver_proves_its_optimum_by_a_refutation():
    result = ilp.solve(
        case("objectives-differ"),
        solver="COIN_CMD" if compat.PULP_4 else "PULP_CBC_CMD",
        objective="weighted-sum",
        plain=True,
    )
    assert (result.status, result.value, result.statistics["solver_calls"]) == ("optimal", 2, 2)


def test_unknown_and_missing_solvers():
    missing = min(set(pulp.listSolvers()) - set(pulp.listSolvers(onlyAvailable=True)))
    for solver, message in (("hihgs", "did you mean 'highs'"), (missing, "not installed")):
        with pytest.raises(InputError, match=message):
            ilp.solve(case("many-stages"), solver=solver)


@pytest.mark.parametrize("has_solution", [False, True])
def test_a_claim_made_at_the_time_limit_is_no_proof(monkeypatch, has_solution):
    program = IntegerProgram(Clock(100))
    program.objective = compat.linear([(program.variable("x", 1), 1)])

    def late(problem, solver):
        monkeypatch.setattr(program.clock, "elapsed", lambda: 100)
        return True, has_solution

    monkeypatch.setattr(compat, "solve", late)
    assert MipSolver("cbc").run(program, lambda _: 0).bound == -math.inf


def test_an_incumbent_is_not_an_optimum(monkeypatch):
    real = compat.solve
    monkeypatch.setattr(compat, "solve", lambda *both: (False, real(*both)[1]))
    result = ilp.solve(case("objectives-differ"), solver="cbc", objective="weighted-sum", plain=True)
    assert (result.status, result.value, result.bound) == ("feasible", 2, 0)


def test_bounds_are_rounded_with_room_for_error():
    assert [integer_bound(bound) for bound in (29.5, 30.0, 30.000001, 29.999999)] == [30] * 4


@pytest.mark.parametrize("name", FORMULATIONS)
@pytest.mark.parametrize("extension", [".lp", ".mps"])
def test_exported_models_have_the_same_answer(tmp_path, name, extension):
    path, answers = tmp_path / f"model{extension}", []
    for loop, period in ((case("zero-latency-and-self-loop"), 2), (case("gap-in-periods"), 4)):
        ilp.export(loop, path, period, name)
        highs = new_highs()
        highs.readModel(str(path))
        answers.append(
            round(highs.getObjectiveValue())
            if run_highs(highs, Clock()).name == "kOptimal"
            else highs.getModelStatus().name
        )
    assert answers == [2, "kInfeasible"]


def test_a_model_that_trips_the_presolve_of_highs():
    """Found by `fuzz`: HiGHS 1.16.1 reduces the last refutation to a point that breaks a row, and reports an error."""
    loop = rcmsp.read(DATA / "presolve-error.json")
    result = ilp.solve(loop, objective="weighted-sum", acyclic=True, max_registers=4)
    assert (result.status, result.value) == (
        "optimal",
        brute_force(loop, Question("weighted-sum", None, True, None, 4), 10**6).value,
    )


def test_free_columns_do_not_trip_the_presolve_of_highs():
    """Found by `fuzz`: in some orders of the operations, HiGHS 1.16.1 presolves the LP of lifetimes to "infeasible"."""
    loop, random = rcmsp.read(DATA / "presolve-infeasible.json"), Random(0)
    best = brute_force(loop, Question("stages", None, False, 3), 10**6)
    for _ in range(6):
        result = ilp.solve(loop, objective="stages", max_stages=3)
        assert (result.status, result.period, result.value) == ("optimal", best.period, best.value)
        operations = random.sample(loop.operations, len(loop.operations))
        loop = Instance(loop.resources, operations, loop.dependences, registers=loop.registers)


def test_an_lp_is_not_infeasible_on_the_word_of_the_presolve():
    rows = [({3: -1, 5: 1}, 0), ({0: 1, 1: -1}, 0), ({1: -1, 4: 1}, 0), ({0: 1, 4: -1}, -3), ({2: -1, 5: 1}, 1)]
    rows += [({3: 1, 5: -1, 6: 1}, 0), ({2: 1, 5: -1, 7: 1}, 0), ({6: -2, 7: -1}, -12)]
    point, highs = [0, 0, 0, 1, 0, 1, 0, 1], new_highs()
    highs.addVars(8, [-math.inf] * 6 + [0, 0], [math.inf] * 8)
    for terms, least in rows:
        assert sum(factor * point[column] for column, factor in terms.items()) >= least
        highs.addRow(least, math.inf, len(terms), list(terms), list(terms.values()))
    assert run_highs(highs, Clock()).name == "kOptimal"


def test_a_failing_solver_is_a_crash_and_not_a_wrong_answer(monkeypatch):
    monkeypatch.setattr(solvers, "run_highs", lambda *_: highspy.HighsModelStatus.kSolveError)
    check = crosscheck.check(case("maximum-lag"), plain=True)
    assert check.verdict == "inconclusive" and "crashed: RuntimeError" in repr(check)


@pytest.mark.parametrize(("name", "best"), [("cbc_wrong_optimum", 7999999998), ("cbc_invalid_schedule", 299999993)])
@pytest.mark.parametrize("plain", [False, True])
def test_past_its_trusted_numbers_a_solver_gives_a_schedule_but_no_proof(name, best, plain):
    loop = rcmsp.read(FAULTS / f"{name}.json")
    result = ilp.solve(loop, solver="cbc", objective="weighted-sum", plain=plain)
    if (name, plain) == ("cbc_invalid_schedule", False):  # the reductions bring its numbers within the trusted ones
        assert (result.status, result.value) == ("optimal", best)
        return
    assert result.status == "feasible" and result.bound <= best <= result.value
    assert "CBC, whose proofs are trusted up to 1,000,000" in result.message
    exact = ilp.solve(loop, objective="weighted-sum", plain=plain)
    assert (exact.status, exact.value) == ("optimal", best)
    with pytest.raises(rcmsp.ModelTooLarge, match="trusted up to"):
        ilp.relax(loop, 4, objective="weighted-sum", solver="cbc")


def test_a_large_constant_in_the_objective_stays_exact():
    operations = [Operation("first", weight=0), *(Operation(f"o{k}", {"bus": 1}, weight=10**9 - k) for k in range(3))]
    loop = Instance({"bus": 1}, operations, [Dependence("first", f"o{k}", 10**9 - 1) for k in range(3)])
    best = sum((10**9 - k) * (10**9 - 1 + k) for k in range(3))
    for result in (ilp.solve(loop, objective="weighted-sum"), cpmod.solve(loop, objective="weighted-sum")):
        assert (result.status, result.value) == ("optimal", best)


@pytest.mark.parametrize("solver", sorted({"GLPK_CMD", "CPSAT"} & set(pulp.listSolvers(onlyAvailable=True))) or ["cbc"])
def test_relax_is_right_or_refused_on_other_back_ends(solver):
    if solver == "CPSAT":
        with pytest.raises(InputError, match="no continuous variables"):
            ilp.relax(instances.load("mandelbrot"), 6, solver=solver)
    else:
        assert ilp.relax(instances.load("mandelbrot"), 6, solver=solver) == 7.5
        assert ilp.relax(rcmsp.read(FAULTS / "two_loads.json"), 1, solver=solver) is None


def test_an_lp_without_an_answer_does_not_blame_the_time_limit(monkeypatch):
    MipSolver("cbc").check_relaxations()
    monkeypatch.setattr(compat, "solve", lambda *_: (False, False))
    with pytest.raises(InputError, match="stopped without an answer"):
        ilp.solve_lp(instances.load("mandelbrot"), 6, solver="cbc", time_limit=600)


def test_an_export_that_would_round_its_numbers_is_refused(tmp_path):
    loop = Instance({}, [Operation("a"), Operation("b", weight=10**9 - 1)], [Dependence("a", "b", 2001)])
    with pytest.raises(rcmsp.ModelTooLarge, match="12 digits"):
        ilp.export(loop, tmp_path / "a.lp", 1, "fdi", "weighted-sum")


def test_every_integer_in_an_mps_file_has_an_upper_bound(tmp_path):
    """GLPK takes an integer without one for a binary."""
    ilp.export(instances.load("dot_product"), tmp_path / "a.mps", 2, objective="registers")
    highs = new_highs()
    highs.readModel(str(tmp_path / "a.mps"))
    assert "registers_0" in highs.getLp().col_names_ and max(highs.getLp().col_upper_) < math.inf


@pytest.mark.parametrize("integral", [True, False])
def test_each_run_of_highs_gets_the_time_that_is_left(integral, monkeypatch):
    """HiGHS counts the earlier runs of an LP towards its limit, but not those of an integer model."""
    highs, clock = new_highs(), Clock(1)
    highs.addVars(1, [0], [1])
    highs.changeColsIntegrality(1, [0], [int(integral)])
    monkeypatch.setattr(clock, "left", lambda: 1.0)
    monkeypatch.setattr(type(highs), "getRunTime", lambda _: 5.0)
    run_highs(highs, clock)
    assert highs.getOptionValue("time_limit")[1] == (1 if integral else 6)
