"""Loops and checks that several test modules share."""

import os
import time
from dataclasses import replace
from pathlib import Path

from hypothesis import assume
from hypothesis import strategies as st

import rcmsp
from crosscheck.fuzz.brute import TooBig, brute_force
from rcmsp import Dependence, Instance, Operation
from rcmsp.question import Question
from rcmsp.search.clock import Clock
from rcmsp.search.ledger import Ledger
from rcmsp.search.periods import search
from rcmsp.search.problem import Problem

ROOT = Path(__file__).parents[1]
DATA = ROOT / "tests" / "data"
FAULTS = DATA / "faults"
REAL_LOOPS = os.environ.get("CPMOD_LOOPS")


def case(name):
    return rcmsp.read(DATA / "cases" / f"{name}.json")


@st.composite
def tiny_loops(draw, most=4, single_cycle=False):
    """Tables with gaps, twins, free operations, self-loops, duplicate arcs and latencies of any sign."""
    resources = {name: draw(st.integers(1, 4)) for name in "ab"[: draw(st.integers(1, 2))]}
    length = 1 if single_cycle or draw(st.booleans()) else 3
    table = st.fixed_dictionaries(
        {
            name: st.lists(st.sampled_from([1, 0, *range(1, cap + 1)]), min_size=1, max_size=length)
            for name, cap in resources.items()
        }
    )
    tables = [*draw(st.lists(table, min_size=1, max_size=3)), {}]
    names = [f"o{k}" for k in range(draw(st.sampled_from([most, *range(1, most + 1)])))]
    operations = [
        Operation(n, draw(st.sampled_from(tables)), draw(st.integers(0, 3)), draw(st.integers(0, 3))) for n in names
    ]
    dependences = []
    for _ in range(draw(st.integers(0, len(names) + 1))):
        source, target = draw(st.sampled_from(names)), draw(st.sampled_from(names))
        latency, distance = draw(st.sampled_from([1, 2, 3, 0, -1, -3])), draw(st.sampled_from([0, 0, 1, 2]))
        if source >= target and latency > 0:  # a positive cycle of distance 0 would make most loops trivial
            distance = max(distance, 1)
        dependences.append(Dependence(source, target, latency, distance, draw(st.sampled_from(["data", "order"]))))
    return Instance(resources, operations, dependences)


@st.composite
def tiny_problems(draw):
    """A loop and a question, with the answer by brute force."""
    question = Question(
        draw(st.sampled_from(["cmax", "weighted-sum", "cmax", "weighted-sum", "registers"])), acyclic=False
    )
    mode = draw(st.sampled_from(["free", "fixed", "free", "fixed", "acyclic"]))
    question = replace(question, period=draw(st.integers(1, 6)) if mode == "fixed" else None, acyclic=mode == "acyclic")
    if mode != "acyclic":
        question = replace(question, max_stages=draw(st.sampled_from([None, None, None, 1, 2])))
    question = replace(question, max_registers=draw(st.sampled_from([None] * 8 + [0, 1, 2, 3])))
    loop = draw(tiny_loops(3 if question.objective == "registers" or question.max_registers is not None else 4))
    try:
        return loop, question, brute_force(loop, question, 60_000)
    except TooBig:
        assume(False)


def same_answer(result, truth):
    assert (result.status, result.value) == (truth.status, truth.value)
    if truth.status == "optimal":
        assert (result.period, result.bound) == (truth.period, truth.value)
        assert truth.period is None or result.period_bound <= truth.period


def solve_with(engine, options, loop, question, plain=False):
    """Run an engine class with switches that the public functions do not offer."""
    return search(engine(Ledger(Problem(loop, question), "test", Clock(120)), options), plain)


def eventually(condition, seconds=90):
    """Wait for something that must happen. The limit only keeps a failure from hanging."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.02)
    return value
