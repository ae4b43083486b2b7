"""One suite for every engine, tuned and plain."""

import json
from dataclasses import replace

import pytest
from hypothesis import given, settings

import instances
import rcmsp
from crosscheck.engines import EXACT, Setup
from rcmsp import Dependence, InputError, Instance, Operation
from rcmsp.question import Question
from tests.support import DATA, case, same_answer, tiny_problems

EXPECTED = json.loads((DATA / "cases" / "expected.json").read_text())
TUNED = [*map(Setup, EXACT), Setup("me", disaggregated=True)]
SETUPS = [*TUNED, *(replace(setup, plain=True) for setup in TUNED), Setup("fds", "cbc")]
every_setup = pytest.mark.parametrize("setup", SETUPS, ids=lambda setup: setup.label)
tuned_setups = pytest.mark.parametrize("setup", TUNED, ids=lambda setup: setup.label)


@every_setup
@pytest.mark.parametrize("name", EXPECTED)
def test_the_traps(setup, name):
    for objective in ("cmax", "weighted-sum"):
        for period, expected in EXPECTED[name].items():
            result = setup.solve(case(name), Question(objective, int(period)))
            wanted = ("infeasible", None) if expected == "infeasible" else ("optimal", expected[objective])
            assert (result.status, result.value) == wanted, (objective, period)
    least = min(int(period) for period, expected in EXPECTED[name].items() if expected != "infeasible")
    result = setup.solve(case(name), Question())
    assert (result.status, result.period, result.value) == ("optimal", least, EXPECTED[name][str(least)]["cmax"])


@every_setup
@settings(max_examples=settings().max_examples * 3 // 4)
@given(tiny_problems())
def test_against_brute_force(setup, problem):
    loop, question, truth = problem
    same_answer(setup.solve(loop, question), truth)


@every_setup
def test_hopeless_loops_name_their_culprit(setup):
    cycle = Instance({}, [Operation("a"), Operation("b")], [Dependence("a", "b"), Dependence("b", "a", 0)])
    greedy = Instance({"bus": 1}, [Operation("wide", {"bus": 2})])
    for loop, culprit in ((cycle, "has latency 1 and distance 0"), (greedy, "'wide' needs 2 of resource 'bus'")):
        result = setup.solve(loop, Question())
        assert (result.status, result.proved_by, result.period_bound) == ("infeasible", "bounds", None)
        assert culprit in result.message


@every_setup
def test_the_search_ends_when_no_period_can_work(setup):
    tied = [Dependence("a", "b", 0), Dependence("b", "a", 0)]
    clash = Instance({"bus": 1}, [Operation("a", {"bus": 1}), Operation("b", {"bus": 1})], tied)
    assert setup.solve(clash, Question()).status == "infeasible"
    two_sums = Instance({}, [Operation("a"), Operation("b")], [Dependence(name, name, 1, 1) for name in "ab"])
    assert setup.solve(two_sums, Question(max_registers=1)).status == "infeasible"


@every_setup
def test_a_late_producer_saves_registers(setup):
    """Moving everything as early as it goes would cost a register here, and so would a single stage."""
    loop = Instance({}, [Operation("a"), Operation("b")], [Dependence("a", "b", 1, 3)])
    result = setup.solve(loop, Question(period=2, max_registers=1))
    assert (result.value, result.stages, result.registers) == (5, 3, 1)
    assert setup.solve(loop, Question("registers", 2, max_stages=1)).value == 3


@tuned_setups
def test_limits_raise_the_period(setup):
    loop = instances.load("dot_product")
    result = setup.solve(loop, Question(max_stages=1))
    assert (result.status, result.period, result.stages) == ("optimal", 8, 1)
    assert setup.solve(loop, Question(acyclic=True)).value == 8


@tuned_setups
def test_large_numbers_stay_exact(setup):
    weights = [10**6, 10**6 + 1, 10**6 + 2]
    operations = [Operation(f"o{k}", {"bus": 1}, weight=weight) for k, weight in enumerate(weights)]
    result = setup.solve(Instance({"bus": 1}, operations), Question("weighted-sum"))
    assert (result.status, result.value) == ("optimal", weights[1] + 2 * weights[0])
    slow = Instance({"bus": 1}, operations[:2], [Dependence("o0", "o1", 10**9)])
    assert setup.solve(slow, Question()).value == 10**9 + 2
    assert setup.solve(slow, Question(max_stages=2)).period_bound == 10**9 // 2 + 1


@every_setup
def test_no_time_gives_no_proof(setup):
    result = replace(setup, time_limit=0).solve(instances.load("mandelbrot"), Question())
    assert result.status in ("feasible", "unknown") and result.period_bound == 6
    assert result.proved_by is None and "time limit" in result.message


@pytest.mark.parametrize("engine", ["cp", "fds", "me"])
def test_one_worker_and_a_seed_repeat(engine):
    loop = instances.load("gsm_lattice")
    first, second = (Setup(engine, seed=7).solve(loop, Question("weighted-sum")) for _ in range(2))
    assert first.status == "optimal" and first.start == second.start


@pytest.mark.parametrize("engine", ["cp", "fds"])
def test_two_workers_and_progress(engine):
    loop, seen = instances.load("fft_butterfly"), []
    result = Setup(engine, workers=2, without=("relaxation",) if engine == "cp" else ()).solve(
        loop, Question("weighted-sum"), seen.append
    )
    assert (result.status, result.period, result.value, result.proved_by) == ("optimal", 8, 127, "solver")
    assert result.statistics["variables"] > 0 and json.loads(json.dumps(result.to_dict()))["start"] == result.start
    assert seen and all(step.bound <= 127 <= step.value and not rcmsp.verify(loop, step.schedule) for step in seen)


@pytest.mark.parametrize("engine", ["cp", "fds"])
@pytest.mark.parametrize(
    ("question", "message"),
    [
        (Question("makespan"), "unknown objective"),
        (Question(period=0), "period must be at least 1"),
        (Question(period=3, acyclic=True), "neither a period nor stages"),
        (Question(max_registers=4), "does not say which dependences carry values"),
        (Question("registers"), "does not say which dependences carry values"),
    ],
)
def test_bad_questions(engine, question, message):
    with pytest.raises(InputError, match=message):
        Setup(engine).solve(rcmsp.read(DATA / "samples" / "filter.dzn"), question)
