import math

import highspy
import pulp
import pytest

import crosscheck
import ilp
import instances
import rcmsp
from crosscheck.engines import FORMULATIONS, Question
from crosscheck.fuzz.brute import brute_force
from ilp import compat, solvers
from ilp.program import Program
from ilp.solvers import Solver, whole_bound
from rcmsp import InputError
from rcmsp.clock import Clock
from rcmsp.highs import new_highs, run_highs
from tests.support import DATA, case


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
    program = Program(Clock(100))
    program.objective = compat.linear([(program.variable("x", 1), 1)])

    def late(problem, solver):
        monkeypatch.setattr(program.clock, "elapsed", lambda: 100)
        return True, has_solution

    monkeypatch.setattr(compat, "solve", late)
    assert Solver("cbc").run(program, lambda _: 0).bound == -math.inf


def test_an_incumbent_is_not_an_optimum(monkeypatch):
    real = compat.solve
    monkeypatch.setattr(compat, "solve", lambda *both: (False, real(*both)[1]))
    result = ilp.solve(case("objectives-differ"), solver="cbc", objective="weighted-sum", plain=True)
    assert (result.status, result.value, result.bound) == ("feasible", 2, 0)


def test_bounds_are_rounded_with_room_for_error():
    assert [whole_bound(bound) for bound in (29.5, 30.0, 30.000001, 29.999999)] == [30] * 4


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


def test_a_failing_solver_is_a_crash_and_not_a_wrong_answer(monkeypatch):
    monkeypatch.setattr(solvers, "run_highs", lambda *_: highspy.HighsModelStatus.kSolveError)
    check = crosscheck.check(case("maximum-lag"), plain=True)
    assert check.verdict == "inconclusive" and "crashed: RuntimeError" in repr(check)
