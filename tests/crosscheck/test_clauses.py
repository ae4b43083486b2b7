"""The certificate rules of format 2: LRAT refutations, implied arcs, and partitions of the registers."""

import copy
import json
import signal
from dataclasses import asdict
from itertools import product
from unittest.mock import patch

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pysat.solvers import Cadical300

import cpmod
import instances
import rcmsp
from crosscheck.certification.branch_and_bound import BranchAndBound
from crosscheck.certification.budgets import GaveUp
from crosscheck.certification.prover import examine
from rcmsp import check_certificate
from rcmsp.checking.certificate.clauses import CnfEncoding
from rcmsp.checking.certificate.data import Refusal, WorkBudget
from rcmsp.checking.certificate.facts import Facts
from rcmsp.checking.certificate.search_space import SearchSpace
from rcmsp.question import Question
from rcmsp.runtime.threads import in_thread
from tests.support import DATA, tiny_problems


def by_clauses():
    """Make branch and bound give up at once, so that the SAT solver finds the proof."""
    return patch.object(BranchAndBound, "run", side_effect=GaveUp)


@settings(max_examples=2 * settings().max_examples)
@given(tiny_problems())
def test_the_clauses_of_a_node_admit_each_of_its_schedules(tiny):
    loop, question, truth = tiny
    if truth.start and question.objective != "registers":
        space = SearchSpace(Facts(loop, asdict(question), WorkBudget()), truth.period, None, None)
        starts = [truth.start[operation.name] for operation in loop.operations]
        node = space.root.copy()
        node.first, node.last = ({i: max(0, time + reach) for i, time in enumerate(starts)} for reach in (-2, 3))
        formula = CnfEncoding(space, node)
        fixed = [literal for i, t in enumerate(starts) for literal in (formula.later(i, t), -formula.later(i, t + 1))]
        with Cadical300(bootstrap_with=formula.clauses) as solver:
            assert in_thread(lambda: solver.solve(fixed)).result()  # in the main thread it would take over Ctrl-C


@settings(max_examples=2 * settings().max_examples)
@given(tiny_problems())
def test_clauses_prove_each_tiny_optimum(tiny):
    loop, question, truth = tiny
    if question.objective != "weighted-sum":
        with by_clauses():
            found = examine(loop, question, truth, None)
        assert found.status == "certified" and not check_certificate(loop, json.loads(json.dumps(found.certificate)))


@pytest.fixture(scope="module")
def stored():
    """It also pins the numbering of variables and clauses, which is part of the format."""
    folder = DATA / "certificates"
    return rcmsp.read(folder / "pressure.json"), json.loads((folder / "pressure-proof.json").read_text())


def test_a_stored_certificate_uses_all_three_rules_and_stays_valid(stored):
    loop, certificate = stored
    proofs = [proof for _, proof in certificate["better"]]
    assert any(proof["steps"] and proof["steps"][0][0] == "clauses" and proof["lags"] for proof in proofs)
    assert certificate["format"] == 2 and check_certificate(loop, certificate) == []


def test_a_missing_partition_lag_lemma_or_hint_is_refused(stored):
    loop, original = stored
    place = next(
        k for k, (_, proof) in enumerate(original["better"]) if proof["steps"] and proof["steps"][0][0] == "clauses"
    )

    def refusal(change):
        certificate = copy.deepcopy(original)
        change(certificate["better"], certificate["better"][place][1])
        return "".join(violation.message for violation in check_certificate(loop, certificate))

    assert "no proof covers the needs" in refusal(lambda partitions, _: partitions.pop(place))
    assert refusal(lambda partitions, _: partitions[place].__setitem__(0, [99, 99]))
    assert refusal(lambda _, proof: proof["lags"].clear())
    assert "a lifetime is left" in refusal(lambda _, proof: proof["lags"].append([["read", 0, 0, 1]]))
    assert "do not reach the empty clause" in refusal(lambda _, proof: proof["steps"][0].pop())
    assert "does not follow" in refusal(lambda _, proof: proof["steps"][0].insert(1, [0, 0]))
    assert "earlier clauses" in refusal(lambda _, proof: proof["steps"][0].append([0, 10**9]))
    assert "whole numbers" in refusal(lambda _, proof: proof["steps"][0].append([0, "1"]))


@given(st.data())
def test_any_farkas_combination_that_passes_gives_an_arc_that_all_schedules_obey(data):
    loop = instances.generate("pressure", 3, 0)
    question = Question("cmax", 2, False, None, {"general": 2, "float": 2})
    space = SearchSpace(Facts(loop, asdict(question), WorkBudget()), 2, None, None)
    kinds = [["arc", k] for k in range(len(space.arcs))] + [["file", 0]]
    kinds += [["read", v, k] for v, value in enumerate(space.values) for k in range(len(value.reads))]
    rows = [[*kind, data.draw(st.integers(1, 2))] for kind in data.draw(st.lists(st.sampled_from(kinds), max_size=3))]
    try:
        arc = space.implied_arc([*rows, ["file", 0, data.draw(st.integers(0, 2))]])
    except Refusal:
        return
    names = [operation.name for operation in loop.operations]
    schedules = (rcmsp.Schedule(2, dict(zip(names, times, strict=True))) for times in product(range(6), repeat=3))
    valid = [each.start for each in schedules if not rcmsp.verify(loop, each, max_registers=question.max_registers)]
    assert valid and all(start[names[arc.source]] + arc.latency <= start[names[arc.target]] for start in valid)


def test_a_satisfiable_node_gives_the_better_schedule(ctrl_c):
    loop = instances.generate("write-back", 8, 1)
    best = cpmod.solve(loop)
    with by_clauses():
        found = examine(loop, Question(acyclic=False), cpmod.solve(loop, best.period + 1), None)
    better = rcmsp.Schedule(*(found.better[key] for key in ("period", "start", "choice")))
    assert found.status == "refuted" and better.period == best.period and not rcmsp.verify(loop, better)
    with pytest.raises(KeyboardInterrupt):  # the solver has left the handler alone
        signal.raise_signal(signal.SIGINT)
