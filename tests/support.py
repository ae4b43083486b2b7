"""Loops and checks that several test modules share."""

import os
import time
from dataclasses import asdict, replace
from pathlib import Path

from hypothesis import assume
from hypothesis import strategies as st

import cpmod
import rcmsp
from cpmod.deductions.folded import FoldedLoop
from cpmod.period import Period
from cpmod.work import Size
from crosscheck.fuzz.brute import TooBig, brute_force
from crosscheck.fuzz.conditions import methods_first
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
def machine_loops(draw, most=3):
    """Tiny loops with choices between units, register files with sized results, or delays under a clock."""
    loop = draw(tiny_loops(most))
    operations, dependences, resources, more = list(loop.operations), list(loop.dependences), dict(loop.resources), {}
    features = draw(st.sampled_from(["choices", "choices", "files", "clock", "choices files", "choices clock files"]))
    if "choices" in features:
        resources |= {"p": 1, "q": draw(st.sampled_from([1, 1, 2])), "r": 1}
        row = st.sampled_from([[1], [1], [1], [1, 1], [0, 1], [1, 1, 1], [2]])
        alike = st.builds(
            lambda units, row: [{unit: row} for unit in units], st.sampled_from(["pq", "qr", "pqr", "p"]), row
        )
        mixed = st.lists(st.dictionaries(st.sampled_from("apq"), row, max_size=2), min_size=1, max_size=3)
        kinds = [*draw(st.lists(alike | alike | mixed, min_size=1, max_size=2)), ()]
        operations = [replace(op, choices=draw(st.sampled_from(kinds))) for op in operations]
    if "files" in features:
        more["registers"] = {file: draw(st.sampled_from([None, 1, 2, 3, 4])) for file in "vw"}
        value = st.fixed_dictionaries({"file": st.sampled_from("vvw"), "size": st.sampled_from([1, 1, 2, 0])})
        operations = [replace(op, results={"x": draw(value), "y": draw(value)}) for op in operations]
        dependences = [replace(d, value=draw(st.sampled_from("xy"))) if d.kind == "data" else d for d in dependences]
    if "clock" in features:
        more["clock"], delay = 0.3, st.sampled_from([0.2, 0.1, 0.3, 0])
        operations = [replace(op, duration=draw(st.sampled_from([0, 0, 1]))) for op in operations]
        operations = [
            replace(op, delay=(draw(delay), draw(delay)) if op.duration else draw(delay)) for op in operations
        ]
        dependences = [replace(d, latency=None) if draw(st.integers(0, 3)) else d for d in dependences]
    return Instance(resources, operations, dependences, **more)


@st.composite
def tiny_problems(draw):
    """A loop and a question, with the answer by brute force."""
    objective = draw(st.sampled_from(["cmax", "weighted-sum", "cmax", "weighted-sum", "registers", "stages"]))
    mode = draw(st.sampled_from(["free", "fixed", "free", "fixed", "free" if objective == "stages" else "acyclic"]))
    question = Question(objective, draw(st.integers(1, 6)) if mode == "fixed" else None, mode == "acyclic")
    if mode != "acyclic":
        question = replace(question, max_stages=draw(st.sampled_from([None, None, None, 1, 2])))
    limit = draw(st.sampled_from([None] * 8 + [0, 1, 2, 3]))
    loop = draw(tiny_loops(3 if objective == "registers" or limit is not None else 4) | machine_loops())
    question = replace(question, max_registers={"v": limit} if loop.registers and limit is not None else limit)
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
    return search(engine(Ledger(Problem(loop, question, plain), "test", Clock(120)), options), plain)


def eventually(condition, seconds=90):
    """Wait for something that must happen. The limit only keeps a failure from hanging."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.02)
    return value


def period_of(loop, period, objective="cmax", counts=True):
    """What the CP engine knows of one period; `None` where the usual bounds refute that."""
    if period < max(rcmsp.resource_bound(loop), rcmsp.recurrence_bound(loop)):
        return None
    problem = Problem(loop, Question(objective))
    folded = FoldedLoop(problem, period)
    return None if folded.overlaps_itself else Period(folded, Ledger(problem, "cp", Clock()), Size(problem), counts)


def solve_by(names, loop, question, workers=1):
    """The CP engine, with these methods first and without the steps that come before the scheduler."""
    with methods_first(names):
        without = {"iterative", "clashes", "counting"} - set(names)
        return cpmod.solve(loop, **asdict(question), workers=workers, without=without)
