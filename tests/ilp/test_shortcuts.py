"""The ILP engine's presolve, valid inequalities, running sums, and branch and price."""

import json
from dataclasses import asdict
from unittest.mock import patch

import pytest
from hypothesis import given

import cpmod
import ilp
import instances
from crosscheck.engines import FORMULATIONS
from ilp import budgets
from ilp.backends.solvers import MipSolver
from ilp.engine import TunedIlpEngine
from ilp.formulations import named
from ilp.options import IlpMethod, IlpOptions
from ilp.plain import PlainIlpEngine
from rcmsp import Dependence, Instance, Operation
from rcmsp.question import Question
from tests.support import DATA, case, same_answer, solve_with, tiny_problems

EXPECTED = json.loads((DATA / "cases" / "expected.json").read_text())
HEURISTICS = frozenset({IlpMethod.LIST_SCHEDULING, IlpMethod.ANNEALING})
branch_and_price = patch.object(budgets, "LISTED_SETS", 0)


def forced(name, disaggregated=False):
    without = HEURISTICS | {IlpMethod.ENERGETIC_REASONING, IlpMethod.SET_PARTITIONING}
    return IlpOptions(named(name, disaggregated), MipSolver(), without)


@pytest.mark.parametrize("name", FORMULATIONS)
@given(tiny_problems())
def test_presolve_and_running_sums_with_the_solver_forced(name, problem):
    loop, question, truth = problem
    with patch.object(budgets, "LONGEST_SUM", 1):
        same_answer(solve_with(TunedIlpEngine, forced(name), loop, question), truth)


@given(tiny_problems())
def test_loops_too_large_to_presolve(problem):
    loop, question, truth = problem
    with patch.object(budgets, "REDUCED_NODES", 0):
        same_answer(solve_with(TunedIlpEngine, forced("fds"), loop, question), truth)


@pytest.mark.parametrize(
    ("engine", "disaggregated"), [(TunedIlpEngine, False), (TunedIlpEngine, True), (PlainIlpEngine, False)]
)
@given(tiny_problems())
def test_branch_and_price_against_brute_force(engine, disaggregated, problem):
    loop, question, truth = problem
    with branch_and_price:
        same_answer(solve_with(engine, forced("me", disaggregated), loop, question, engine is PlainIlpEngine), truth)


@pytest.mark.parametrize("name", EXPECTED)
@branch_and_price
def test_branch_and_price_on_the_traps(name):
    nodes = 0
    for objective in ("cmax", "weighted-sum"):
        for period, expected in EXPECTED[name].items():
            result = solve_with(TunedIlpEngine, forced("me"), case(name), Question(objective, int(period)))
            assert result.proved and result.value == (None if expected == "infeasible" else expected[objective])
            nodes += result.statistics["nodes"] if "columns" in result.statistics else 0
    assert nodes


@pytest.mark.parametrize("family", instances.FAMILIES)
@pytest.mark.parametrize("objective", ["cmax", "weighted-sum"])
def test_against_the_published_model(family, objective):
    loop = instances.generate(family, 10 if family in ("vliw", "recurrence", "chains") else 6, seed=5)
    truth = ilp.solve(loop, objective=objective, plain=True)
    assert truth.proved
    for options in map(forced, FORMULATIONS):
        same_answer(solve_with(TunedIlpEngine, options, loop, Question(objective)), truth)
    with branch_and_price:
        same_answer(solve_with(TunedIlpEngine, forced("me"), loop, Question(objective)), truth)


@pytest.mark.parametrize("name", FORMULATIONS)
def test_a_weightless_operation_on_a_recurrence_does_not_push_the_others(name):
    operations = [Operation(f"o{k}", {} if k == 2 else {"a": [1, 1]}, 0, int(k == 3)) for k in range(4)]
    loop = Instance({"a": 1}, operations, [Dependence("o0", "o2", 1), Dependence("o2", "o0", 1, 1)])
    result = ilp.solve(loop, name, objective="weighted-sum")
    assert (result.status, result.period, result.value) == ("optimal", 6, 0)


@pytest.mark.parametrize("name", FORMULATIONS)
def test_a_huge_model_is_refused_with_its_size(name):
    result = ilp.solve(instances.generate("vliw", 3000), name, plain=True)
    assert result.status == "unknown" and "solver_calls" not in result.statistics
    assert "nonzeros, above the limit" in result.message and "the cp engine" in result.message


def test_demands_finer_than_the_tolerance_prove_nothing():
    def loop(*amounts):
        return Instance({"bus": 10**9}, [Operation(f"o{k}", {"bus": amount}) for k, amount in enumerate(amounts)])

    assert "too fine" in ilp.solve(loop(5 * 10**8, 5 * 10**8 + 1), period=2, plain=True).message
    assert ilp.solve(loop(6 * 10**8, 6 * 10**8), plain=True).period == 2


@pytest.mark.parametrize("engine", [TunedIlpEngine, PlainIlpEngine])
@branch_and_price
def test_branch_and_price_with_weights_near_the_limit(engine):
    loop = Instance({"bus": 1}, [Operation(f"o{k}", {"bus": 1}, weight=10**9 - k) for k in range(3)])
    result = solve_with(engine, forced("me"), loop, Question("weighted-sum", 3), engine is PlainIlpEngine)
    assert (result.status, result.value) == ("optimal", (10**9 - 1) + 2 * (10**9 - 2))


@pytest.mark.parametrize("lowered", budgets.LOWERED, ids=lambda values: next(iter(values)))
@given(tiny_problems())
def test_the_methods_for_large_loops_against_brute_force(lowered, problem):
    loop, question, truth = problem
    with patch.dict(vars(budgets), lowered):
        same_answer(ilp.solve(loop, "me" if "LISTED_SETS" in lowered else "fds", **asdict(question)), truth)


@pytest.mark.parametrize(("family", "size"), [("recurrence", 12), ("vliw", 10), ("tables", 6), ("holds", 6)])
def test_energetic_reasoning_and_disjunctions_where_they_decide(family, size):
    for seed in range(10):
        loop = instances.generate(family, size, seed)
        for objective in ("cmax", "weighted-sum"):
            with patch.dict(vars(budgets), {"ENERGETIC_FROM": 0, "LONG_HOLD_CYCLES": 0}):
                same_answer(ilp.solve(loop, objective=objective), cpmod.solve(loop, objective=objective, plain=True))


@pytest.mark.parametrize(("family", "size"), [("packing", 8), ("dense", 7), ("recurrence", 12), ("tables", 6)])
def test_all_pairs_energy_and_set_partitioning_where_they_decide(family, size):
    lowered = {"ALL_PAIRS_FROM": 0, "ENERGETIC_FROM": 0, "PARTITIONING_FROM": 0, "SETS_PER_NODE": 50}
    options = IlpOptions(named("fds"), MipSolver(), HEURISTICS)
    for seed in range(6):
        loop = instances.generate(family, size, seed)
        for objective in ("cmax", "weighted-sum"):
            with patch.dict(vars(budgets), lowered):
                result = solve_with(TunedIlpEngine, options, loop, Question(objective))
            same_answer(result, cpmod.solve(loop, objective=objective, plain=True))
