"""Certificates: found for every true claim about a tiny loop, and never passed for a false one."""

import copy
import json
from dataclasses import asdict, replace
from pathlib import Path

import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import cpmod
import crosscheck
import instances
import rcmsp
from crosscheck.certification.prover import examine
from crosscheck.fuzz.exhaustive import TooBig, brute_force
from rcmsp import Dependence, Instance, Operation, Result, check_certificate
from rcmsp.search import bounds, problem
from tests.support import DATA, case, tiny_problems

more_examples = settings(max_examples=4 * settings().max_examples)


def certificate_of(loop, question, result):
    found = examine(loop, question, result, None)
    assert found.status == "certified", found
    return json.loads(json.dumps(found.certificate))


def answer(result):
    return result.status, result.period, result.value


@more_examples
@given(tiny_problems())
def test_every_tiny_loop_is_certified(tiny):
    assert check_certificate(tiny[0], certificate_of(*tiny)) == []


def loosened(loop):
    """The loop with one number or one constraint changed."""
    operations, dependences = loop.operations, loop.dependences
    yield from (replace(loop, resources=loop.resources | {name: size + 1}) for name, size in loop.resources.items())
    yield from (
        replace(loop, registers=loop.registers | {file: (size or 0) + 1}) for file, size in loop.registers.items()
    )
    yield replace(loop, clock=loop.clock and loop.clock + 0.1)
    for k, d in enumerate(dependences):
        for changed in (
            [],
            [replace(d, latency=d.latency - 1)],
            [replace(d, distance=d.distance + 1)],
            [replace(d, kind="order", value=None)],
        ):
            yield replace(loop, dependences=(*dependences[:k], *changed, *dependences[k + 1 :]))
    for k, op in enumerate(operations):
        for change in (
            {"uses": {}},
            {"weight": op.weight + 1},
            {"duration": op.duration + 1},
            {"choices": (*op.choices, {})},
            {"delay": 0},
        ):
            yield replace(loop, operations=(*operations[:k], replace(op, **change), *operations[k + 1 :]))


@more_examples
@given(tiny_problems())
def test_a_certificate_never_passes_on_a_loop_whose_optimum_differs(tiny):
    loop, question, truth = tiny
    certificate = certificate_of(*tiny)
    for other in loosened(loop):
        if not check_certificate(other, certificate):
            try:
                assert answer(brute_force(other, question, 5_000)) == answer(truth)
            except TooBig:
                continue


@more_examples
@given(tiny_problems(), st.integers(1, 2))
def test_a_worse_answer_gets_no_certificate_but_a_better_schedule(tiny, excess):
    loop, question, truth = tiny
    assume(truth.start)
    claims = [Result(status="infeasible", period=question.period)]
    if not question.period and not question.acyclic:
        claims.append(cpmod.solve(loop, **asdict(replace(question, period=truth.period + excess))))
    later = rcmsp.Schedule(truth.period, {name: time + excess for name, time in truth.start.items()}, truth.choice)
    limits = {"max_stages": question.max_stages, "max_registers": question.max_registers}
    if later.value(loop, question.objective) > truth.value and not rcmsp.verify(loop, later, **limits):
        claims.append(replace(truth, start=later.start, value=later.value(loop, question.objective)))
    for claim in claims:
        found = examine(loop, question, claim, None)
        assert found.status == "refuted" and found.certificate is None, found
        better = rcmsp.Schedule(*(found.better[key] for key in ("period", "start", "choice")))
        assert (
            not rcmsp.verify(loop, better, **limits) and better.value(loop, question.objective) == found.better["value"]
        )
        if claim.start:  # nor does the proof for the true optimum serve it
            forged = certificate_of(*tiny) | {"value": claim.value}
            forged["schedule"] = {"period": claim.period, "start": dict(claim.start), "choice": dict(claim.choice)}
            assert check_certificate(loop, forged)


@pytest.fixture(scope="module")
def real():
    """Certificates with branches, Farkas combinations, redundant resources, chains and register rows."""
    questions = [(instances.load(name), {"objective": "weighted-sum"}) for name in instances.names()]
    questions += [
        (case("packing-above-mii"), {}),
        (case("maximum-lag"), {"period": 6}),
        (instances.load("saxpy"), {"objective": "registers"}),
    ]
    return [(loop, crosscheck.certify(loop, cpmod.solve(loop, **options), None)) for loop, options in questions]


def proofs(certificate):
    return [
        proof for proof in [certificate["better"], *(r[2] for r in certificate["periods"] if r[0] == "search")] if proof
    ]


@more_examples
@given(st.data())
def test_a_dropped_node_or_a_weakened_step_is_refused(real, data):
    loop, original = data.draw(
        st.sampled_from([pair for pair in real if any(proof["steps"] for proof in proofs(pair[1]))])
    )
    certificate = copy.deepcopy(original)
    steps = data.draw(st.sampled_from([proof["steps"] for proof in proofs(certificate) if proof["steps"]]))
    how = data.draw(st.sampled_from(["cut short", "no multipliers", "no reason"]))
    if how == "cut short":
        del steps[data.draw(st.integers(0, len(steps) - 1)) :]
    elif how == "no multipliers":
        steps[-1] = ["sum", *([*row[:-1], 0] for row in steps[-1][1:])] if steps[-1][0] == "sum" else ["sum"]
    else:
        assume(certificate["periods"])
        del certificate["periods"][-1]
    assert check_certificate(loop, original) == [] and check_certificate(loop, certificate)


JUNK = [None, True, -1, 0, 1, 7, 10**70, 1.5, "sum", "optimal", [], [[]], {}, [0], ["time", 0, 0], {"a": 1}]


@settings(max_examples=10 * settings().max_examples)
@given(st.data())
def test_a_mangled_certificate_is_refused_or_still_true(real, data):
    loop, original = data.draw(st.sampled_from(real))
    certificate = holder = copy.deepcopy(original)
    while True:
        key = data.draw(st.sampled_from(list(holder) if isinstance(holder, dict) else range(len(holder))))
        if not (isinstance(holder[key], dict | list) and holder[key] and data.draw(st.integers(0, 5))):
            break
        holder = holder[key]
    holder[key] = data.draw(st.sampled_from(JUNK))
    if not check_certificate(loop, certificate):
        result = cpmod.solve(loop, **certificate["question"])
        assert (result.status, result.value) == (certificate["claim"], certificate["value"])


def test_oversized_and_deep_certificates_are_refused(real):
    loop, certificate = real[0]
    deep = []
    for _ in range(100_000):
        deep = [deep]
    endless = []
    endless.append(endless)
    for part, message in (
        (deep, "nested deeper"),
        (endless, "nested deeper"),
        ([[0] * 3000] * 3000, "more than 5,000,000"),
    ):
        assert message in check_certificate(loop, certificate | {"periods": part})[0].message
    assert "newer than this release" in check_certificate(loop, certificate | {"format": 4})[0].message
    assert check_certificate(loop, "proof")[0].kind == "certificate"


def test_a_search_does_not_skip_periods_where_feasibility_has_gaps():
    loop = case("gap-in-periods")
    refuted = crosscheck.certify(loop, cpmod.solve(loop, 4))
    claim = crosscheck.certify(loop, cpmod.solve(loop, 5))
    assert (refuted["question"]["period"], claim["question"]["period"]) == (4, 5)
    forged = claim | {"question": claim["question"] | {"period": None}, "periods": refuted["periods"]}
    assert "period 1 is skipped" in check_certificate(loop, forged)[0].message


def test_large_numbers_are_certified_exactly():
    operations = [Operation("first"), *(Operation(f"o{k}", {"bus": 1}, weight=10**9 - k) for k in range(3))]
    loop = Instance({"bus": 1}, operations, [Dependence("first", f"o{k}", 10**9) for k in range(3)])
    for options in ({"objective": "weighted-sum"}, {"max_stages": 2, "objective": "stages"}):
        assert crosscheck.certify(loop, cpmod.solve(loop, **options))


def overstated(function, by):
    return lambda *arguments: by(function(*arguments))


@pytest.mark.parametrize(
    ("module", "name", "by", "loop"),
    [
        (bounds, "least_by_resources", lambda least: least + 1, "fir"),
        (bounds, "least_by_recurrences", lambda pair: (pair[0] + 1, pair[1]), "crc32"),
        (problem.Problem, "value", lambda value: value - 1, "crc32"),
        (rcmsp.Schedule, "value", lambda value: value + 1, "crc32"),
    ],
)
def test_a_fault_that_both_engines_share_is_no_agreement(monkeypatch, module, name, by, loop):
    monkeypatch.setattr(module, name, overstated(getattr(module, name), by))
    check = crosscheck.check(instances.load(loop))
    assert (check.verdict, check.wrong) == ("disagree", ("cp", "fds"))
    if name != "value":
        assert "the prover has a verified schedule" in repr(check) and crosscheck.check(
            instances.load(loop), certify=False
        )


def test_a_missing_certificate_counts_only_when_required(cli):
    loop = instances.load("fft_butterfly")
    known = cpmod.solve(loop, objective="weighted-sum")
    engines = dict.fromkeys(["cp", "fds"], lambda *_, **__: known)
    check = crosscheck.check(loop, engines, objective="weighted-sum", time_limit=0)
    assert check and not check.certified and "no certificate was found: the time limit" in check.reasons[0]
    assert (
        crosscheck.check(loop, engines, objective="weighted-sum", time_limit=0, require_certificate=True).verdict
        == "inconclusive"
    )
    rcmsp.write(Instance({}, [Operation("a")], [Dependence("a", "a", 5, 1)]), "a.json")
    assert [cli("a.json", "--time-limit", "0", *more).code for more in ([], ["--require-certificate"])] == [0, 3]
    assert "Certified" not in cli("a.json", "--no-certify").out


def test_table_json_log_and_report_say_who_proved_what(cli):
    run = cli("crc32", "scatter_add", "--objective", "cmax", "--out", "run.jsonl", "--json")
    points = json.loads(run.out)["points"]
    assert (points[0]["proved_by"], points[0]["certified"]) == ("bounds", True)
    assert "ILP" in points[1]["proved_by"] and points[1]["certified"]
    assert [json.loads(line)["kind"] for line in Path("run.jsonl").read_text().splitlines()][-2:] == ["certify"] * 2
    cli("report", "run.jsonl", "--out", "r.html", "--out", "r.csv")
    page = Path("r.html").read_text(encoding="utf-8")
    assert "Certified: 2 of 2" in page and "cp: recurrences + longest-paths; fds: recurrences + " in page
    assert "<td>fds</td><td>lists</td>" in page and "found_by" in Path("r.csv").read_text(encoding="utf-8")


def test_solve_writes_a_certificate_and_verify_checks_it(cli):
    assert cli("solve", "scatter_add", "--certificate", "c.json").code == 0
    assert "No smaller period has a schedule." in cli("verify", "scatter_add", "c.json").out
    wrong = cli("verify", "fir", "c.json")
    assert wrong.code == 1 and "its operations are not those of the loop" in wrong.out
    Path("deep.json").write_text('{"claim": ' + "[" * 100_000)
    assert "nesting is deeper" in cli("verify", "fir", "deep.json").err
    assert (
        cli("solve", "mandelbrot", "--time-limit", "0", "--certificate", "no.json").code == 3
        and not Path("no.json").exists()
    )


def test_a_stored_certificate_of_format_1_is_checked():
    assert check_certificate(instances.load("scatter_add"), json.loads((DATA / "certificate-1.json").read_text())) == []
