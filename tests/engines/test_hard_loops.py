"""The methods for in-order write-back, register pressure and long holds, against brute force and the plain model."""

from dataclasses import asdict
from itertools import product
from random import Random
from unittest.mock import patch

import pytest
from hypothesis import given
from hypothesis import strategies as st

import cpmod
import ilp
import instances
import rcmsp
from cpmod.deductions.lifetimes import register_splits
from crosscheck.fuzz.exhaustive import TooBig, brute_force
from rcmsp import Dependence, Instance, Operation
from rcmsp.question import Question
from rcmsp.search.ledger import Ledger
from tests.support import same_answer, solve_by, tiny_problems

UNAIDED = ["lists", "annealing", "counting"]


def credits(result):
    return {result.found_by, result.period_proved_by, result.bound_proved_by}


def with_turns(random):
    """Draw a loop with any offsets in the big-M resources, so that only some operations conflict alike."""
    size = random.randint(2, 4)
    waits = [[random.choice([[], [], [1], [0, 1], [0, 1, 1]]) for _ in range(size)] for _ in range(2)]
    operations = []
    for k in range(size):
        uses = {f"turn{other}": row for other, row in enumerate(random.choice(waits)) if row}
        operations.append(Operation(f"o{k}", uses | {f"turn{k}": 8, "issue": 1}, random.randint(1, 2)))
    pairs = (sorted(random.sample(range(size), 2)) for _ in range(random.randint(0, 2)))
    resources = {"issue": 2, **{f"turn{k}": 8 for k in range(size)}}
    return Instance(resources, operations, [Dependence(f"o{i}", f"o{j}") for i, j in pairs])


def test_clique_inequalities_against_brute_force():
    random, used = Random(0), set()
    for _ in range(60):
        loop = with_turns(random)
        truth = brute_force(loop, Question(acyclic=False), 10**6)
        for result in (solve_by(["slots"], loop, Question()), ilp.solve(loop, without=UNAIDED)):
            same_answer(result, truth)
            used |= credits(result)
    assert {"slots", "cliques"} <= used


@pytest.mark.parametrize(("family", "size", "objective"), [("write-back", 9, "cmax"), ("pressure", 9, "registers")])
@pytest.mark.parametrize("seed", range(4))
def test_the_families_against_the_plain_model(family, size, objective, seed):
    loop = instances.generate(family, size, seed)
    truth = cpmod.solve(loop, objective=objective, plain=True)
    same_answer(solve_by(["slots", "lifetimes"], loop, Question(objective)), truth)
    same_answer(ilp.solve(loop, objective=objective, without=UNAIDED), truth)


def test_two_readers_far_apart_keep_a_value_live():
    """Each value alone could live for one cycle. But whichever way the chain's start moves, one of the two waits."""
    operations = [Operation(name, {"unit": 1}) for name in ("a", "early", "late", "b")]
    dependences = [Dependence("a", "early"), Dependence("b", "late"), Dependence("a", "late")]
    dependences += [Dependence("early", "b", 10, kind="order")]
    loop = Instance({"unit": 1}, operations, dependences)
    truth = brute_force(loop, Question("registers", acyclic=False), 10**7)
    for result in (solve_by(["lifetimes"], loop, Question("registers")), ilp.solve(loop, objective="registers")):
        same_answer(result, truth)
        assert result.bound_proved_by == "lifetimes"


@given(st.integers(0, 6), st.lists(st.tuples(st.integers(0, 2), st.integers(0, 4)), min_size=1, max_size=3))
def test_the_splits_of_a_target_hold_all_needs_and_nothing_more(total, ranges):
    least, most = zip(*ranges, strict=True)
    found = list(register_splits(total, least, most))
    for needs in product(*(range(low, high + 1) for low, high in ranges)):
        assert any(all(map(int.__le__, needs, split)) for split in found) == (sum(needs) <= total)


@given(tiny_problems())
def test_rows_of_running_sums_against_brute_force(problem):
    loop, question, truth = problem
    with patch("ilp.budgets.LONG_HOLD_CYCLES", 1), patch("ilp.budgets.LONGEST_SUM", 1):
        same_answer(ilp.solve(loop, **asdict(question), without=[*UNAIDED, "pairs"]), truth)


def test_the_order_of_the_operations_against_brute_force():
    """The heuristics are kept from their first schedule, as a tight limit would keep them."""
    outcomes = set()
    for seed, limit in product(range(20), (1, 2)):
        loop = instances.generate(("tables", "vliw")[seed % 2], 3, seed)
        try:
            truth = brute_force(loop, Question("stages", None, False, None, limit), 60_000)
        except TooBig:
            truth = cpmod.solve(loop, max_registers=limit, objective="stages", plain=True)
        for solve in (cpmod.solve, ilp.solve):
            with patch.object(Ledger, "fall_back"), patch("rcmsp.search.period_search.guess_upward"):
                result = solve(loop, max_registers=limit, objective="stages")
            same_answer(result, truth)
            outcomes.add((result.status, result.period_proved_by == "orders"))
    assert {("infeasible", True), ("optimal", False)} <= outcomes


def complex_product():
    loads = [Operation(name, {"issue": 1}, 3) for name in "abcd"]
    products = [Operation(pair, {"issue": 1}, 4) for pair in ("ac", "bd", "ad", "bc")]
    dependences = [Dependence(operand, each.name) for each in products for operand in each.name]
    dependences += [
        Dependence(pair, "real" if pair in ("ac", "bd") else "imaginary") for pair in ("ac", "bd", "ad", "bc")
    ]
    return Instance({"issue": 2}, [*loads, *products, Operation("real"), Operation("imaginary")], dependences)


def test_a_limit_that_no_order_keeps_is_refuted_for_all_periods_at_once():
    result = cpmod.solve(rcmsp.unroll(complex_product(), 2), max_registers=3)
    assert (result.status, result.period_proved_by) == ("infeasible", "orders")
    assert "no order of the operations keeps the register limits" in result.message


def test_an_open_limit_says_what_is_enough():
    loop = complex_product()
    result = cpmod.solve(loop, max_registers=3, time_limit=0)
    registers, period = (int(word.strip(",")) for word in result.message.split() if word.strip(",").isdigit())
    assert result.status == "unknown" and "registers would be enough, at period" in result.message
    assert cpmod.solve(loop, period, "stages", max_registers=registers).start
