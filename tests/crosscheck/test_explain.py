import json
from dataclasses import replace

import pytest
from hypothesis import given, settings

import crosscheck
import ilp
import instances
import rcmsp
from crosscheck.fuzz.exhaustive import brute_force
from rcmsp import Dependence, EngineError, Instance, Operation, Result
from rcmsp.question import Question
from tests.support import FAULTS, case, tiny_loops


def works(loop, period, dependences, uses):
    """By brute force, with only these constraints."""
    operations = [
        Operation(op.name, {r: row for r, row in op.uses.items() if (r, op.name) in uses}) for op in loop.operations
    ]
    return (
        brute_force(Instance(loop.resources, operations, dependences), Question(period=period, acyclic=False)).start
        is not None
    )


def check_reasons(loop, found):
    for reason in found.reasons:
        dependences, uses = list(reason.dependences), {(r, name) for r, names in reason.uses.items() for name in names}
        assert not works(loop, found.failing_period, dependences, uses)
        if reason.kind == "conflict":
            assert (reason.irreducible, reason.confirmed_by) == (True, "fds")
            for k in range(len(dependences)):
                assert works(loop, found.failing_period, dependences[:k] + dependences[k + 1 :], uses)
            assert all(works(loop, found.failing_period, dependences, uses - {use}) for use in uses)


@settings(max_examples=2 * settings().max_examples)
@given(tiny_loops(3))
def test_reasons_suffice_and_gains_are_right(loop):
    found = crosscheck.explain(loop)
    assert found.proved and found.least_period == brute_force(loop, Question(acyclic=False)).period
    assert bool(found.reasons) == (found.least_period != 1)
    check_reasons(loop, found)
    for name, period in found.gains.items():
        larger = replace(loop, resources=loop.resources | {name: loop.resources[name] + 1})
        assert period == brute_force(larger, Question(acyclic=False)).period


@pytest.mark.parametrize(
    ("name", "period", "kind", "text"),
    [
        ("wraps-around", None, "resource", "Resource 'div' is saturated: an iteration needs 5 units"),
        ("zero-latency-and-self-loop", None, "recurrence", "'c' -(3, distance 2)-> 'c'"),
        ("packing-above-mii", None, "packing", "No two of these 5 operations can share a slot"),
        ("gap-in-periods", 4, "overlap", "'a' collides with its own later iterations"),
        ("maximum-lag", 6, "conflict", "'b' -(-6)-> 'a' -(6)-> 'b'"),
    ],
)
def test_each_kind(name, period, kind, text):
    found = crosscheck.explain(case(name), period)
    assert found.reasons[-1].kind == kind and text in str(found)
    check_reasons(case(name), found)
    assert json.loads(json.dumps(found.to_dict()))["reasons"][-1]["kind"] == kind


def test_a_packing_bound_where_some_operations_can_share():
    loop = Instance({"r": 10}, [Operation(f"o{k}", {"r": amount}) for k, amount in enumerate([7, 4, 4, 4, 4, 4])])
    assert "no set that fits one slot has more than 2, and all have 7, so the period is at least 4" in str(
        crosscheck.explain(loop)
    )


def test_limits_take_part():
    found = crosscheck.explain(case("many-stages"), max_stages=2)
    assert found.least_period == 41 and "at most 2 stage(s)" in str(found) and len(found.reasons[0].dependences) == 2
    assert crosscheck.explain(instances.load("fir"), max_registers=1).reasons[0].kind == "registers"


def test_a_working_period_and_a_hopeless_loop():
    assert crosscheck.explain(case("maximum-lag"), 5).summary == "Period 5 has a schedule. The least period is 4."
    found = crosscheck.explain(Instance({}, [Operation("a")], [Dependence("a", "a")]))
    assert found.least_period is None and "no period can work" in str(found)


def test_a_time_out_is_admitted():
    found = crosscheck.explain(instances.load("mandelbrot"), time_limit=0)
    assert not found.proved and found.least_period is None and "at least 6" in found.summary


def test_a_conflict_that_the_other_engine_solves_is_an_error(monkeypatch):
    monkeypatch.setattr(ilp, "solve", lambda *_, **__: Result(status="optimal", start={"a": 0}))
    with pytest.raises(EngineError, match="fds has a verified schedule"):
        crosscheck.explain(case("maximum-lag"))


def test_what_a_limit_would_need():
    loop = rcmsp.read(FAULTS / "too_few_stages.json")
    assert crosscheck.explain(loop, 2, max_stages=2).enough == "Period 2 needs 3 stages."
    found = crosscheck.explain(loop, max_registers=2)
    assert (found.least_period, found.enough, found.register_gains) == (
        3,
        "Period 2 needs 3 registers.",
        {"registers": 2},
    )


def test_what_unrolling_gains():
    found = crosscheck.explain(rcmsp.read(FAULTS / "fractional_period.json"))
    assert "Unrolling 2 times gives period 3: 1.5 cycles per iteration, 25% fewer." in str(found)
    recurrence = crosscheck.explain(Instance({}, [Operation("a")], [Dependence("a", "a", 7, 3)])).unrolling
    assert (recurrence.factor, recurrence.period) == (3, 7)
    assert crosscheck.explain(instances.load("crc32")).unrolling is None


def test_pools_and_chains_are_named():
    assert "The units 'pipe0', 'pipe1' are saturated together" in str(
        crosscheck.explain(instances.load("complex_multiply"), 4)
    )
    assert "pass the clock period 4" in str(crosscheck.explain(instances.load("saturating_sum")))
    choices = [{"p": [1, 1]}, {"q": [1, 1]}]
    found = crosscheck.explain(Instance({"p": 1, "q": 1}, [Operation(name, choices=choices) for name in "abc"]))
    assert (found.reasons[0].kind, found.reasons[0].confirmed_by, found.gains) == ("conflict", "fds", {"p": 2, "q": 2})
