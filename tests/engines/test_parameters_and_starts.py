"""The model objects under a solver's own parameters, and with a schedule to start from."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

import cpmod
import ilp
import instances
from rcmsp import InputError, InputWarning, Schedule
from tests.support import tiny_loops

each_engine = pytest.mark.parametrize("engine", [cpmod, ilp], ids=["cp", "ilp"])
LOOP = instances.load("complex_multiply")  # its optimum is Cmax 11 at period 6


def delayed(schedule):
    """Delay a schedule by one period, so that it is valid but not optimal."""
    start = {name: time + schedule.period for name, time in schedule.start.items()}
    return Schedule(schedule.period, start, schedule.choice)


@pytest.fixture(scope="module")
def poor():
    return delayed(cpmod.solve(LOOP).schedule)


@each_engine
def test_a_start_is_kept_at_any_limit_and_improved_in_time(engine, poor):
    model = engine.model(LOOP, 6)
    assert model.solve(time_limit=0).start is None and model.solve(time_limit=0, start=poor).start == poor.start
    best = model.solve(start=cpmod.solve(LOOP))
    assert (best.status, best.value) == ("optimal", 11) and best.statistics["variables"] > 0
    assert engine.model(LOOP, None).solve(time_limit=0, start=poor).period == 6


def test_the_solvers_themselves_get_the_start(poor, tmp_path):
    hinted = cpmod.model(LOOP, 6).solve(start=poor, parameters={"fix_variables_to_their_hinted_value": True})
    assert (hinted.status, hinted.start) == ("feasible", poor.start)
    log = tmp_path / "solver.log"
    of_highs = {"output_flag": True, "log_to_console": False, "log_file": str(log)}
    assert ilp.model(LOOP, 6).solve(start=poor, parameters=of_highs).proved
    assert "Assessing feasibility of MIP solution" in log.read_text()
    assert ilp.model(LOOP, 6).solve("cbc", start=poor, parameters={"logPath": str(log)}).proved
    assert "MIPStart provided solution" in log.read_text()


@each_engine
def test_a_start_that_is_no_solution_is_said_and_does_no_harm(engine):
    with pytest.warns(InputWarning, match="no solution of this model"):
        result = engine.model(instances.load("fir"), 4).solve(start=Schedule(4, {"next_x": 10**6}))
    assert (result.status, result.value) == ("optimal", 11)
    with pytest.raises(InputError, match="start: unknown operation"):
        engine.model(LOOP, 6).solve(start=Schedule(6, {"nothing": 0}))


LOOSE = [
    (cpmod, {"relative_gap_limit": 0.9}),
    (cpmod, {"absolute_gap_limit": 50, "search_branching": "FIXED_SEARCH"}),
    (cpmod, {"stop_after_first_solution": True, "ignore_subsolvers": ["core"]}),
    (cpmod, {"fix_variables_to_their_hinted_value": True}),
    (ilp, {"mip_rel_gap": 0.9}),
    (ilp, {"mip_abs_gap": 50.0, "presolve": "off"}),
    (ilp, {"mip_max_nodes": 0}),
    (ilp, {"objective_bound": -1.0}),
    (ilp, {"objective_target": 1000.0}),
]


@given(tiny_loops(), st.sampled_from(["cmax", "weighted-sum"]), st.booleans())
def test_no_parameter_makes_a_false_proof(loop, objective, with_start):
    best = cpmod.solve(loop, objective=objective, acyclic=False)
    for engine, parameters in LOOSE if best.schedule else ():
        start = delayed(best.schedule) if with_start else None
        result = engine.model(loop, best.period, objective=objective).solve(parameters=parameters, start=start)
        assert result.status != "infeasible" and (result.bound or 0) <= best.value, parameters
        assert result.status != "optimal" or result.value == best.value, parameters


@pytest.mark.parametrize(
    ("engine", "parameters", "cause"),
    [
        (cpmod, {"linearisation_level": 2}, "did you mean 'linearization_level'"),
        (cpmod, {"linearization_level": "high"}, "cannot be 'high'"),
        (cpmod, {"num_workers": 2}, "give workers="),
        (ilp, {"presolv": "off"}, "HiGHS has no option"),
        (ilp, {"presolve": "never"}, "cannot be 'never'"),
        (ilp, {"time_limit": 1}, "give time_limit="),
    ],
)
def test_a_wrong_parameter_is_named(engine, parameters, cause):
    with pytest.raises(InputError, match=cause):
        engine.model(LOOP, 6).solve(parameters=parameters)


def test_a_changed_tolerance_withholds_the_proof():
    result = ilp.model(LOOP, 6).solve(parameters={"mip_feasibility_tolerance": 1e-5})
    assert (result.status, result.value) == ("feasible", 11) and "mip_feasibility_tolerance" in result.message


def test_a_text_on_cbcs_command_line_withholds_the_proof():
    assert not ilp.model(LOOP, 6).solve("cbc", parameters={"strong": "0 cutoff 3"}).proved
