"""The certificate rules of format 3: monotone loops, units of time, and refutations in difference logic."""

import copy
import json
import random
from contextlib import ExitStack, suppress
from dataclasses import asdict, replace
from itertools import pairwise, product
from pathlib import Path
from unittest.mock import patch

import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import cpmod
import instances
import rcmsp
from crosscheck.certification.branch_and_bound import BranchAndBound
from crosscheck.certification.budgets import GaveUp
from crosscheck.certification.disjunctive import DisjunctiveSearch
from crosscheck.certification.prover import examine
from crosscheck.certification.sat import SatSearch
from crosscheck.fuzz.exhaustive import TooBig, brute_force
from crosscheck.report.claims import in_words
from rcmsp import Dependence, Instance, Operation, Result, Schedule, check_certificate
from rcmsp.checking.certificate.data import Refusal, WorkBudget
from rcmsp.checking.certificate.difference_logic import DifferenceSystem
from rcmsp.checking.certificate.facts import Arc, Facts
from rcmsp.checking.certificate.search_space import SearchSpace
from rcmsp.checking.certificate.time_scaling import in_units, stretched
from rcmsp.question import Question
from tests.crosscheck.test_certificates import JUNK, answer, certificate_of, loosened
from tests.support import DATA, case, machine_loops, scaled, tiny_loops, tiny_problems

more_examples = settings(max_examples=3 * settings().max_examples)
FREE = Question(acyclic=False)


def by_differences():
    """Every hold counts as long, and the time-indexed searches give up at once."""
    stack = ExitStack()
    for search, method in ((BranchAndBound, "prunes_root"), (SatSearch, "__init__")):
        stack.enter_context(patch.object(search, method, side_effect=GaveUp))
    stack.enter_context(patch("crosscheck.certification.portfolio.Portfolio._has_long_holds", return_value=True))
    return stack


def facts_of(loop, question=FREE):
    return Facts(loop, asdict(question), WorkBudget())


def truth_of(loop, question):
    try:
        return brute_force(loop, question, 20_000)
    except TooBig:
        assume(False)


def numbered(loop, result):
    names = [operation.name for operation in loop.operations]
    return [result.start[name] for name in names], [result.choice.get(name, 0) for name in names]


def multiplied(result, factor):
    return replace(
        result,
        period=result.period and result.period * factor,
        start=result.start and {name: time * factor for name, time in result.start.items()},
        value=result.value and result.value * (factor if result.objective in ("cmax", "weighted-sum") else 1),
    )


def job_shop(jobs, height):
    """Each job lists the machine and the cycles of its operations. At most `height` iterations are in process."""
    operations, dependences = [Operation("begin", duration=0)], []
    for j, job in enumerate(jobs):
        names = [f"j{j}o{k}" for k in range(len(job))]
        operations += [Operation(n, {m: {"cycles": c}}, c) for n, (m, c) in zip(names, job, strict=True)]
        dependences += [*map(Dependence, ["begin", *names], names), Dependence(names[-1], "begin", distance=height)]
    return Instance({machine: 1 for job in jobs for machine, _ in job}, operations, dependences)


# Monotone loops


@pytest.mark.parametrize(
    ("uses", "choices", "latency", "monotone"),
    [
        ({"a": [2, 2, 1], "b": {"cycles": 10**9}}, (), 0, True),
        ({"a": [0, 1]}, [{"a": [1]}], 1, True),
        ({"a": [1]}, [{"b": [1, 1]}, {"b": [0, 1]}], 1, False),
        ({"a": [1, 2]}, (), 1, False),
        ({"a": [1, 0, 1]}, (), 1, False),
        ({"a": [1], "b": [0, 1]}, (), 1, False),
        ({"a": [1]}, (), -1, False),
    ],
)
def test_a_loop_is_monotone_if_no_row_rises_and_no_latency_is_negative(uses, choices, latency, monotone):
    loop = Instance({"a": 2, "b": 1}, [Operation("x", uses, choices=choices)], [Dependence("x", "x", latency, 1)])
    assert facts_of(loop).monotone == monotone


@more_examples
@given(tiny_problems())
def test_a_loop_that_the_checker_calls_monotone_has_a_schedule_at_each_longer_period(tiny):
    loop, question, truth = tiny
    if truth.start and truth.period and facts_of(loop, question).monotone:
        for period in (truth.period + 1, truth.period + 2):
            assert truth_of(loop, replace(question, period=period)).start


def test_one_search_covers_all_smaller_periods_of_a_job_shop():
    loop = job_shop([[("a", 2), ("b", 1), ("c", 2)], [("b", 1), ("a", 2), ("c", 2)], [("a", 1), ("c", 1)]], 1)
    certificate = certificate_of(loop, FREE, cpmod.solve(loop))
    assert [reason[:2] for reason in certificate["periods"]] == [["search", certificate["schedule"]["period"] - 1]]
    assert certificate["format"] == 3


# Units of time


@more_examples
@given(tiny_problems(), st.integers(2, 3), st.randoms(use_true_random=True))
def test_any_schedule_rounded_down_to_a_unit_obeys_the_facts_in_that_unit(tiny, unit, rng):
    loop, question, _ = tiny
    loop = replace(scaled(loop, rng.randint(1, 4)), clock=None)
    facts, period = facts_of(loop, question), None if question.acyclic else unit * rng.randint(1, 6)
    for _ in range(50 if all(facts.options) else 0):
        start, choice = [rng.randrange(12) for _ in facts.options], [rng.choice([*each]) for each in facts.options]
        try:
            value = facts.value_of(period, start, choice)
        except Refusal:
            continue
        coarse, coarse_period, cutoff = in_units(facts, period, value, unit)
        assert coarse.value_of(coarse_period, [time // unit for time in start], choice) <= cutoff


@more_examples
@given(tiny_problems())
def test_a_loop_in_a_finer_unit_is_certified(tiny):
    loop, question, truth = tiny
    assume((question.period or question.acyclic) and not loop.clock)
    finer = replace(question, period=question.period and question.period * 10**6)
    certificate_of(scaled(loop, 10**6), finer, multiplied(truth, 10**6))


def test_a_unit_must_divide_the_period():
    loop, result = scaled(instances.load("fir"), 1000), multiplied(cpmod.solve(instances.load("fir")), 1000)
    certificate = certificate_of(loop, FREE, result)
    assert (certificate["format"], certificate["better"]["unit"]) == (3, 1000)
    for unit, message in ((1001, "does not divide"), (0, "out of range"), (2000, "better")):
        certificate["better"]["unit"] = unit
        assert message in check_certificate(loop, certificate)[0].message


def test_a_better_schedule_is_reported_in_cycles():
    loop, best = scaled(instances.load("fir"), 1000), multiplied(cpmod.solve(instances.load("fir")), 1000)
    late = replace(best, start={name: time + 1 for name, time in best.start.items()}, value=best.value + 1)
    better = examine(loop, FREE, late, None).better
    assert better["value"] == best.value and not rcmsp.verify(loop, Schedule(better["period"], better["start"]))


@settings(max_examples=5 * settings().max_examples)
@given(tiny_problems(), st.integers(1, 4), st.integers(1, 3))
def test_a_stretched_schedule_has_room_for_any_one_operation_to_be_longer(tiny, unit, factor):
    """The schedule is the one that the rule's proof constructs."""
    loop, question, truth = tiny
    facts = facts_of(replace(loop, clock=None), question)
    assume(truth.start and truth.period)
    if not facts.monotone:
        with pytest.raises(Refusal, match="monotone"):
            stretched(facts, truth.period, None, unit, [0, factor])
        return
    (start, choice), old = numbered(loop, truth), truth.period * factor
    for i in facts.operations:
        coarse, period = stretched(facts, truth.period, None, unit, [i, factor])
        shifted = [factor * time + (-1 - factor * start[i]) % old for time in start]
        added = period * unit - old
        coarse.value_of(period, [(time + added * (time // old) + (-old) % unit) // unit for time in shifted], choice)


@pytest.mark.parametrize(("singles", "period", "factor"), [(9, 3000, 1), (11, 3334, 3)])
def test_a_period_just_below_a_tight_packing_is_refuted_by_stretching(singles, period, factor):
    wide = Operation("wide", {"issue": 2})
    loop = Instance({"issue": 4}, [wide, *(Operation(f"o{k}", {"issue": 1}) for k in range(singles))])
    shorter, infeasible = Question(period=period - 1, acyclic=False), Result(status="infeasible")
    with patch.object(DisjunctiveSearch, "run", side_effect=GaveUp):
        certificate = certificate_of(scaled(loop, 1000), shorter, infeasible)
    [(_, _, proof)] = certificate["periods"]
    assert proof["stretch"] == [0, factor]
    forged = certificate | {"question": asdict(replace(shorter, period=period)), "periods": [["search", period, proof]]}
    assert cpmod.solve(scaled(loop, factor), period * factor // 1000, objective="stages").start
    assert check_certificate(scaled(loop, 1000), forged)


@pytest.mark.parametrize("step", [["clauses"], ["sum", ["slot", 0, 0, 1]]])
def test_a_time_indexed_step_on_a_huge_table_is_refused(step):
    loop = Instance({"a": 1}, [Operation("x", {"a": {"cycles": 10**9}}, 0)])
    schedule = {"period": 10**9, "start": {"x": 1}, "choice": {}}
    certificate = certificate_of(loop, FREE, Result(status="optimal", period=10**9, start={"x": 0}, value=0))
    forged = certificate | {"schedule": schedule, "value": 1, "better": {"parts": None, "paths": [], "steps": [step]}}
    assert "more than" in check_certificate(loop, forged, time_limit=None)[0].message


# Difference logic


@more_examples
@given(tiny_problems())
def test_difference_logic_proves_each_tiny_optimum_and_nothing_about_other_loops(tiny):
    loop, question, truth = tiny
    with by_differences():
        certificate = certificate_of(*tiny)
    for other in loosened(loop):
        if not check_certificate(other, certificate):
            with suppress(TooBig):
                assert answer(brute_force(other, question, 5_000)) == answer(truth)


@more_examples
@given(tiny_problems(), st.integers(1, 2))
def test_difference_logic_beats_a_false_claim(tiny, excess):
    loop, question, truth = tiny
    assume(truth.start)
    limits = {"max_stages": question.max_stages, "max_registers": question.max_registers}
    claims = [Result(status="infeasible", period=question.period)]
    later = Schedule(truth.period, {name: time + excess for name, time in truth.start.items()}, truth.choice)
    if later.value(loop, question.objective) > truth.value and not rcmsp.verify(loop, later, **limits):
        claims.append(replace(truth, start=later.start, value=later.value(loop, question.objective)))
    for claim in claims:
        with by_differences():
            found = examine(loop, question, claim, None)
        assert found.status == "refuted", found
        assert not rcmsp.verify(loop, Schedule(*map(found.better.get, ("period", "start", "choice"))), **limits)


def random_nogoods(system, rng):
    """What the rules make of arbitrary entries."""
    vertices, count = range(system.origin + 1), len(system.intervals)
    for _ in range(300):
        copies = [[rng.randrange(count or 1), rng.randint(-1, 1)] for _ in range(rng.randint(1, 3))]
        bounds = [[*entry, least := rng.randint(-1, 3), least + rng.randint(0, 2)] for entry in copies]
        ends = [rng.choice(vertices) for _ in range(rng.randint(2, 4))]
        arcs = [Arc(i, j, rng.randint(-3, 3), rng.randint(-1, 1)) for i, j in pairwise(ends)]
        for rule, *arguments in (
            (system.overlap, copies),
            (system.energy, rng.choice(vertices), rng.randint(-1, 3), rng.randint(0, 6), bounds),
            (system.load, [number for number, _ in copies]),
            (system.cycle, arcs),
            (system.objective, arcs),
        ):
            with suppress(Refusal):
                yield rule(*arguments)


@more_examples
@given(tiny_problems(), st.integers(0, 2), st.integers(0, 2), st.integers(0, 10**6))
def test_an_optimal_schedule_obeys_the_given_arcs_and_breaks_each_axiom(tiny, below, above, seed):
    loop, question, truth = tiny
    assume(truth.start)
    facts, (start, choice) = facts_of(loop, question), numbered(loop, truth)
    is_range = truth.period and (below or above)
    space = (
        SearchSpace(facts, truth.period + above, None, None)
        if is_range
        else SearchSpace(facts, truth.period, truth.value, None)
    )
    system = DifferenceSystem(space, max(1, truth.period - below) if is_range else space.period)
    times = [*start, 0, *(list(options).index(k) for options, k in zip(facts.options, choice, strict=True))]

    def obeys(arc):
        return times[arc.source] + arc.latency <= times[arc.target] + arc.distance * (truth.period or space.period)

    assert not is_range or all(map(obeys, system.given))
    assert not any(all(map(obeys, nogood)) for nogood in random_nogoods(system, random.Random(seed)))


@more_examples
@given(tiny_loops(3) | machine_loops(2), st.sampled_from([None, 1, 2]))
def test_a_range_ends_before_the_first_period_with_a_schedule(loop, stages):
    loop, question = scaled(loop, 2), replace(FREE, max_stages=stages)
    truth = truth_of(loop, question)
    with by_differences():
        certificate = certificate_of(loop, question, truth)
    if truth.start and certificate["periods"] and "atoms" in (proof := certificate["periods"][-1][2]):
        longer = truth_of(loop, replace(question, period=truth.period + 1))
        assume(longer.start)
        forged = certificate_of(loop, replace(question, period=longer.period), longer) | {"question": asdict(question)}
        forged |= {"periods": [*certificate["periods"][:-1], ["range", truth.period, proof]]}
        assert check_certificate(loop, forged)[0].message.startswith("periods")


def test_the_proof_for_a_loop_that_is_not_monotone_does_not_grow_with_the_unit():
    """Two holds of one bus lie a fixed time apart, so they collide at a whole range of periods."""
    bus = [Operation("a", {"bus": [1, 0, 0, 1]}), Operation("b", {"bus": [1, 1, 1]})]
    loop = Instance({"bus": 1}, bus)
    best, reasons = cpmod.solve(loop), []
    for factor in (100, 10**6):
        certificate = certificate_of(scaled(loop, factor), FREE, multiplied(best, factor))
        reasons.append([reason[0] for reason in certificate["periods"]])
        assert "fails by a proof of" in in_words(loop, certificate)[-1]
    assert reasons[0] == reasons[1] and "range" in reasons[0]


def test_verify_describes_a_period_that_difference_logic_refutes(cli):
    loop = case("gap-in-periods")
    with by_differences():
        certificate = certificate_of(loop, Question(period=4, acyclic=False), cpmod.solve(loop, 4))
    rcmsp.write(loop, "loop.json")
    Path("proof.json").write_text(json.dumps(certificate))
    run = cli("verify", "loop.json", "proof.json")
    assert run.code == 0 and "Period 4 fails by a proof of" in run.out


def test_a_range_does_not_reach_down_to_a_period_with_a_schedule():
    loop = case("gap-in-periods")
    with by_differences():
        [(_, _, proof)] = certificate_of(loop, Question(period=4, acyclic=False), cpmod.solve(loop, 4))["periods"]
    forged = certificate_of(loop, Question(period=5, acyclic=False), cpmod.solve(loop, 5))
    forged |= {"question": asdict(FREE), "periods": [["range", 4, proof]]}
    assert check_certificate(loop, forged)[0].message.startswith("periods[0]")


@pytest.fixture(scope="module")
def stored():
    """It also pins the numbering of nodes and intervals, which is part of the format."""
    folder = DATA / "certificates"
    return rcmsp.read(folder / "shop.json"), json.loads((folder / "shop-proof.json").read_text())


def test_a_stored_certificate_stays_valid_and_needs_each_axiom(stored):
    loop, certificate = stored
    axioms = certificate["better"]["axioms"]
    assert {axiom[0] for axiom in axioms} == {"cycle", "overlap", "energy"} and not check_certificate(loop, certificate)
    for k, change in product(range(len(axioms)), (lambda axiom: axiom[:-1], lambda _: ["cycle"])):
        better = certificate["better"] | {"axioms": [*axioms[:k], change(axioms[k]), *axioms[k + 1 :]]}
        assert check_certificate(loop, certificate | {"better": better})


@settings(max_examples=5 * settings().max_examples)
@given(st.data())
def test_no_mangled_refutation_proves_a_false_claim(stored, data):
    loop, original = stored
    certificate = copy.deepcopy(original)
    certificate["schedule"]["start"] = {name: time + 1 for name, time in original["schedule"]["start"].items()}
    certificate["value"] += 1
    holder = certificate["better"]
    while True:
        key = data.draw(st.sampled_from(list(holder) if isinstance(holder, dict) else range(len(holder))))
        if not (isinstance(holder[key], list) and holder[key] and data.draw(st.integers(0, 5))):
            break
        holder = holder[key]
    near = [holder[key] + 1, holder[key] - 1, -holder[key]] if type(holder[key]) is int else []
    holder[key] = data.draw(st.sampled_from(near * 5 + JUNK))
    assert check_certificate(loop, certificate)[0].message.startswith("better")
