"""Deliberately faulty engines, each of which the harness must catch and name."""

from dataclasses import replace

import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import cpmod
import crosscheck
import ilp
import instances
from crosscheck.engines import Setup
from crosscheck.fuzz.exhaustive import TooBig, brute_force
from crosscheck.judge import Answer, borrowed_witness
from crosscheck.runs.exit_codes import first_exit
from crosscheck.runs.jobs import LogRow
from crosscheck.runs.verdicts import DataPoint, data_points
from rcmsp import EngineError, InputError, Result
from rcmsp.question import Question
from tests.support import case, scaled, tiny_problems

LOOP = instances.load("scatter_add")


def altered(**changes):
    return lambda loop, **options: replace(ilp.solve(loop, **options), **changes)


def wrong_optimum(loop, **options):
    result = ilp.solve(loop, **options)
    start = {name: time + 1 for name, time in result.start.items()}
    return replace(result, start=start, value=result.value + 1, bound=result.value + 1)


def wrong_period(loop, **options):
    return ilp.solve(loop, **options | {"period": 7})


def invalid_schedule(loop, **options):
    result = ilp.solve(loop, **options)
    return replace(result, start=result.start | {"load_re": result.start["load_im"]})


def raising(error):
    def solve(loop, **options):
        raise error

    return solve


FAULTS = [
    (wrong_optimum, "calls the value 11 optimal, but"),
    (wrong_period, "calls period 7 the least, but"),
    (lambda loop, **_: Result(status="infeasible"), "reports infeasible, but"),
    (lambda loop, **_: Result(status="unknown", period_bound=7), "refutes every period below 7"),
    (lambda loop, **_: Result(status="unknown", period=6, bound=11), "bounds the value from below by 11"),
    (invalid_schedule, "its schedule is invalid: .*resource 'MEM' holds 2"),
    (altered(value=9), "reports the value 9, but its schedule has 10"),
    (altered(start=None), "reports optimal without a schedule"),
    (altered(period=None), "not asked for"),
    (raising(EngineError("made an invalid schedule")), "made an invalid schedule"),
]


def test_agreement():
    check = crosscheck.check(LOOP, ["fdd", "me"], objective="weighted-sum")
    assert check and check.complete and [answer.engine for answer in check.answers] == ["cp", "fdd", "me"]
    assert crosscheck.check(LOOP, period=5).answers[0].result.status == "infeasible"


@pytest.mark.parametrize(("faulty", "charge"), FAULTS)
@pytest.mark.parametrize("name", ["cp", "fds"])
def test_the_faulty_engine_is_named(faulty, charge, name):
    check = crosscheck.check(LOOP, {"cp": cpmod.solve, "fds": ilp.solve, "fdi": ilp.solve} | {name: faulty})
    assert (check.verdict, check.wrong) == ("disagree", (name,))
    with pytest.raises(AssertionError, match=f"{name} is wrong: .*{charge}"):
        assert check, repr(check)


def test_a_schedule_beyond_the_limits_is_invalid():
    def ignoring(loop, **options):
        return ilp.solve(loop)

    for limit in ({"max_stages": 1}, {"max_registers": 4}):
        assert crosscheck.check(LOOP, {"cp": cpmod.solve, "fds": ignoring}, **limit).wrong == ("fds",)


@pytest.mark.parametrize(
    ("other", "reason"),
    [
        (raising(ZeroDivisionError("oops")), "fds crashed: ZeroDivisionError: oops"),
        (lambda loop, **_: None, "fds returned None, which is no rcmsp.Result"),
        (altered(status="feasible", bound=9), "fds has no proof"),
    ],
)
def test_a_crash_or_time_out_is_never_agreement(other, reason):
    check = crosscheck.check(LOOP, {"cp": cpmod.solve, "fds": other})
    assert not check and check.verdict == "inconclusive" and reason in check.reasons[0]
    with_third = crosscheck.check(LOOP, {"cp": cpmod.solve, "fds": other, "fd": ilp.solve})
    assert with_third.verdict == "agree" and not with_third.complete


def test_one_side_alone_is_not_enough():
    assert crosscheck.check(LOOP, {"fd": ilp.solve, "fds": ilp.solve}).verdict == "inconclusive"
    assert crosscheck.check(LOOP, {"cp": cpmod.solve, "heuristic": cpmod.solve}).verdict == "inconclusive"


@pytest.mark.parametrize(("bound", "verdict"), [(10.0, "inconclusive"), (10.5, "disagree"), (None, "disagree")])
def test_an_lp_bound_is_checked_against_the_schedule(bound, verdict):
    solved = LogRow("solve", "a", result=cpmod.solve(LOOP, 6))
    relaxed = LogRow("relax", "a", setup=Setup("fd"), relaxation={"bound": bound, "complete": True})
    assert DataPoint("a", Question(period=6), (solved, relaxed)).verdict == verdict


def never_rises(row):
    return list(row) == sorted(row, reverse=True)


@settings(max_examples=5 * settings().max_examples)
@given(tiny_problems(), st.integers(1, 3))
def test_a_stretched_schedule_is_evidence_on_each_monotone_loop_and_never_against_the_truth(tiny, slots):
    loop, question, truth = tiny
    assume(truth.start and truth.period)
    longer = replace(question, period=truth.period + slots)
    witness = borrowed_witness(loop, longer, [Answer("cp", truth)])
    rows = [row for op in loop.operations for k in range(len(op.choices) or 1) for row in op.holds(k).values()]
    assert witness or not all(map(never_rises, rows)) or any(d.latency < 0 for d in loop.dependences)
    try:
        best = brute_force(loop, longer, 20_000)
    except TooBig:
        return
    assert not witness or (best.status == "optimal" and best.value <= witness.result.value)


def verdicts(loop, results):
    """Of a run in which both engines give these results, each for its own question."""
    rows = [
        LogRow("solve", "loop", question=question, setup=Setup(engine), result=result)
        for question, result in results.items()
        for engine in ("cp", "fds")
    ]
    return [point.check for point in data_points(rows, loops={"loop": loop})]


def test_a_schedule_of_a_shorter_period_contradicts_a_false_infeasible():
    best = cpmod.solve(LOOP)
    start = {name: 10**6 * time for name, time in best.start.items()}
    long = replace(best, period=6 * 10**6, start=start, value=10**6 * best.value)
    planted = {Question(period=period): Result(status="infeasible", period=period) for period in (5 * 10**6, 10**9)}
    free, below, above = verdicts(scaled(LOOP, 10**6), {Question(): long} | planted)
    assert free and below and (above.verdict, above.wrong) == ("disagree", ("cp", "fds"))
    assert "cp at period 6000000, stretched, has a verified schedule with period 1000000000" in repr(above)


def test_a_true_infeasible_above_a_schedule_is_not_charged():
    gap = case("gap-in-periods")
    results = {Question(period=period): cpmod.solve(gap, period) for period in (3, 4, 5)}
    assert [result.status for result in results.values()] == ["optimal", "infeasible", "optimal"]
    assert all(verdicts(gap, results))
    limited = {Question(period=6): cpmod.solve(LOOP, 6), Question(period=7, max_stages=1): Result(status="infeasible")}
    assert all(verdicts(LOOP, limited))


def test_bad_input_is_raised_not_judged():
    with pytest.raises(InputError, match="unknown engine 'fdx'"):
        crosscheck.check(LOOP, ["fdx"])


def test_the_lowest_non_zero_exit_code_wins():
    assert [first_exit(codes) for codes in ([], [0, 3], [3, 2, 0], [2, 1, 3])] == [0, 3, 2, 1]
