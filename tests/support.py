"""Loops and checks that several test modules share."""

import os
import time
from dataclasses import asdict, replace
from functools import cache
from pathlib import Path

import pytest
from hypothesis import assume
from hypothesis import strategies as st

import cpmod
import rcmsp
from cpmod.deductions.fixed_period import FixedPeriodLoop
from cpmod.period import PeriodState
from cpmod.work import LoopSize
from crosscheck.fuzz.configurations import methods_first
from crosscheck.fuzz.exhaustive import TooBig, brute_force
from rcmsp import Dependence, Instance, Operation
from rcmsp.question import Question
from rcmsp.runtime.clock import Clock
from rcmsp.search.ledger import Ledger
from rcmsp.search.period_search import search
from rcmsp.search.problem import Problem

ROOT = Path(__file__).parents[1]
DATA = ROOT / "tests" / "data"
FAULTS = DATA / "faults"
REAL_LOOPS = os.environ.get("CPMOD_LOOPS")


def case(name):
    return rcmsp.read(DATA / "cases" / f"{name}.json")


def scaled(loop, factor):
    """The loop with all durations, latencies and reservation tables multiplied by a factor."""

    def table(uses):
        return {
            name: [{"offset": factor * b.offset, "cycles": factor * b.cycles, "amount": b.amount} for b in row.blocks]
            for name, row in uses.items()
        }

    operations = [
        replace(op, uses=table(op.uses), choices=tuple(map(table, op.choices)), duration=factor * op.duration)
        for op in loop.operations
    ]
    dependences = [replace(d, latency=factor * d.latency) for d in loop.dependences]
    return replace(loop, operations=operations, dependences=dependences)


def _pick(draw, *values):
    """Building a strategy takes longer than drawing from it, so those of the loops below are built once."""
    return values[draw(_numbers(0, len(values) - 1))]


_numbers = cache(st.integers)


@cache
def _tables(resources, length):
    def rows(capacity):
        return st.lists(st.sampled_from([1, 0, *range(1, capacity + 1)]), min_size=1, max_size=length)

    return st.lists(st.fixed_dictionaries({name: rows(size) for name, size in resources}), min_size=1, max_size=3)


@cache
@st.composite
def tiny_loops(draw, most=4, single_cycle=False):
    """Tables with gaps, twins, free operations, self-loops, duplicate arcs and latencies of any sign."""
    resources = {name: draw(_numbers(1, 4)) for name in _pick(draw, "a", "ab")}
    tables = [*draw(_tables(tuple(resources.items()), 1 if single_cycle else _pick(draw, 3, 1))), {}]
    names = [f"o{k}" for k in range(_pick(draw, most, *range(1, most + 1)))]
    operations = [Operation(n, _pick(draw, *tables), draw(_numbers(0, 3)), draw(_numbers(0, 3))) for n in names]
    dependences = []
    for _ in range(draw(_numbers(0, len(names) + 1))):
        source, target = _pick(draw, *names), _pick(draw, *names)
        latency, distance = _pick(draw, 1, 2, 3, 0, -1, -3), _pick(draw, 0, 0, 1, 2)
        if source >= target and latency > 0:  # a positive cycle of distance 0 would make most loops trivial
            distance = max(distance, 1)
        dependences.append(Dependence(source, target, latency, distance, _pick(draw, "data", "order")))
    return Instance(resources, operations, dependences)


@cache
@st.composite
def falling_loops(draw, most=3):
    """Monotone loops: no latency is negative, and no table rises after offset 0."""
    loop = draw(tiny_loops(most))
    operations = [
        replace(op, uses={name: sorted(row, reverse=True) for name, row in op.uses.items()}) for op in loop.operations
    ]
    dependences = [replace(d, latency=max(0, d.latency)) for d in loop.dependences]
    return replace(loop, operations=operations, dependences=dependences)


_ROW = st.sampled_from([[1], [1], [1], [1, 1], [0, 1], [1, 1, 1], [2]])
_ALIKE = st.builds(lambda units, row: [{unit: row} for unit in units], st.sampled_from(["pq", "qr", "pqr", "p"]), _ROW)
_MIXED = st.lists(st.dictionaries(st.sampled_from("apq"), _ROW, max_size=2), min_size=1, max_size=3)
_CHOICES = st.lists(_ALIKE | _ALIKE | _MIXED, min_size=1, max_size=2)
_VALUE = st.fixed_dictionaries({"file": st.sampled_from("vvw"), "size": st.sampled_from([1, 1, 2, 0])})
_DELAY = st.sampled_from([0.2, 0.1, 0.3, 0])


@cache
@st.composite
def machine_loops(draw, most=3):
    """Tiny loops with choices between units, register files with sized results, or delays under a clock."""
    loop = draw(tiny_loops(most))
    operations, dependences, resources, more = list(loop.operations), list(loop.dependences), dict(loop.resources), {}
    features = _pick(draw, "choices", "choices", "files", "clock", "choices files", "choices clock files")
    if "choices" in features:
        resources |= {"p": 1, "q": _pick(draw, 1, 1, 2), "r": 1}
        kinds = [*draw(_CHOICES), ()]
        operations = [replace(op, choices=_pick(draw, *kinds)) for op in operations]
    if "files" in features:
        more["registers"] = {file: _pick(draw, None, 1, 2, 3, 4) for file in "vw"}
        operations = [replace(op, results={"x": draw(_VALUE), "y": draw(_VALUE)}) for op in operations]
        dependences = [replace(d, value=_pick(draw, "x", "y")) if d.kind == "data" else d for d in dependences]
    if "clock" in features:
        more["clock"] = 0.3
        operations = [replace(op, duration=_pick(draw, 0, 0, 1)) for op in operations]
        operations = [
            replace(op, delay=(draw(_DELAY), draw(_DELAY)) if op.duration else draw(_DELAY)) for op in operations
        ]
        dependences = [replace(d, latency=None) if draw(_numbers(0, 3)) else d for d in dependences]
    return Instance(resources, operations, dependences, **more)


@st.composite
def tiny_problems(draw):
    """A loop and a question, with the answer by brute force."""
    objective = _pick(draw, "cmax", "weighted-sum", "cmax", "weighted-sum", "registers", "stages")
    mode = _pick(draw, "free", "fixed", "free", "fixed", "free" if objective == "stages" else "acyclic")
    question = Question(objective, draw(_numbers(1, 6)) if mode == "fixed" else None, mode == "acyclic")
    if mode != "acyclic":
        question = replace(question, max_stages=_pick(draw, None, None, None, 1, 2))
    limit = _pick(draw, *[None] * 8, 0, 1, 2, 3)
    most = 3 if objective == "registers" or limit is not None else 4
    loop = draw(_pick(draw, tiny_loops(most), machine_loops()))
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


def normalised_here(data, what=""):
    """In place of the process that LLVM gets for each piece of IR, which takes a tenth of a second to start."""
    from llvmlite import binding

    try:
        with binding.create_context() as context, binding.parse_assembly(data.decode(), context) as module:
            module.verify()
            return str(module)
    except RuntimeError as error:
        raise rcmsp.InputError(str(error)) from None


def eventually(condition, seconds=90):
    """Wait for something that must happen. The limit only keeps a failure from hanging."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.02)
    return value


def period_of(loop, period, objective="cmax", counts=True, is_fixed=True):
    """What the CP engine knows of one period; `None` where the usual bounds refute that."""
    if period < max(rcmsp.resource_bound(loop), rcmsp.recurrence_bound(loop)):
        return None
    problem = Problem(loop, Question(objective, period if is_fixed else None))
    folded = FixedPeriodLoop(problem, period)
    return (
        None
        if folded.overlaps_itself
        else PeriodState(folded, Ledger(problem, "cp", Clock()), LoopSize(problem), counts)
    )


def solve_by(names, loop, question, workers=1):
    """The CP engine, with these methods first and without the steps that come before the scheduler."""
    with methods_first(names):
        without = {"iterative", "clashes", "counting"} - set(names)
        return cpmod.solve(loop, **asdict(question), workers=workers, without=without)


def lacking(tool):
    """Skip a test or a module for want of a tool. In CI, which installs them all, it fails."""
    if os.environ.get("CPMOD_ALL_TOOLS"):
        pytest.fail(tool, pytrace=False)
    pytest.skip(tool, allow_module_level=True)
