"""Time to a proof by engine, objective and period. Each group of the report compares the engines on one question."""

from dataclasses import replace
from functools import cache
from pathlib import Path

import pytest

import instances
from crosscheck.engines import Setup, family_of
from crosscheck.judge import audited, judge
from crosscheck.runs.sources import readable
from rcmsp.question import Question

PERIODS = {"free": None, "least-2": -2, "least-1": -1, "least": 0, "least+1": 1, "least+2": 2}
ROUNDS_WITHIN_SECONDS = 2
FAMILY_SIZES = {"holds": 10, "dense": 12, "write-back": 16, "pressure": 18}  # where a loss to `cp/plain` would show
LONG_SIZE = 14
LONG_SEEDS = (0, 1, 2)  # a job shop, a project and a dataflow graph


@cache
def loops(folder):
    if folder:
        return dict(readable([Path(folder)]))
    generated = [instances.generate(family, size, seed) for family, size in FAMILY_SIZES.items() for seed in (0, 1)]
    generated += [instances.generate("long", LONG_SIZE, seed) for seed in LONG_SEEDS]
    return dict(readable([])) | {loop.name: loop for loop in generated}


def setup_of(label, config):
    return Setup.labelled(label, time_limit=config.getoption("--time-limit"))


def pytest_generate_tests(metafunc):
    metafunc.parametrize("name", loops(metafunc.config.getoption("--loops")))
    metafunc.parametrize("objective", ["cmax", "weighted-sum", "registers"])
    metafunc.parametrize("where", PERIODS)
    metafunc.parametrize("engine", metafunc.config.getoption("--engines").split(","))


@cache
def reference(folder, name, question, setup):
    return setup.solve(loops(folder)[name], question)


def test_time_to_optimality(benchmark, pytestconfig, name, objective, where, engine):
    folder = pytestconfig.getoption("--loops")
    if not folder and name.startswith(("holds", "long")) and family_of(engine) == "me":
        pytest.skip("feasible sets need a row for each cycle of a hold")
    if objective == "registers" and not name.startswith("pressure"):
        pytest.skip("the family pressure stands for this objective")
    loop, setup = loops(folder)[name], setup_of(engine, pytestconfig)
    question = Question(objective, acyclic=False if PERIODS[where] is not None else None).about(loop)
    if PERIODS[where] is not None:
        least = reference(folder, name, Question(acyclic=False), setup_of("cp", pytestconfig))
        if loop.acyclic or not least.period or least.period != least.period_bound or least.period + PERIODS[where] < 1:
            pytest.skip("there is no such period, or the least one is not proved")
        question = replace(question, period=least.period + PERIODS[where])
    # The optimum to assert comes from the other side of the cross-check.
    other = setup_of("fds" if setup.engine == "cp" else "cp", pytestconfig)
    expected = reference(folder, name, question, other)

    result = setup.solve(loop, question)  # also warms up
    if setup.plain and not result.proved:  # a published model may well time out, and has no time to optimality then
        pytest.xfail(f"{result.status}: {result.message}")
    assert result.proved, f"{result.status}: {result.message}"
    benchmark.group = f"{name}, {objective}, {where}" + (f" = {question.period}" if question.period else "")
    rounds = max(1, min(5, int(ROUNDS_WITHIN_SECONDS / result.seconds)))
    result = benchmark.pedantic(setup.solve, (loop, question), rounds=rounds)
    benchmark.extra_info.update(
        {"engine": engine, "status": result.status, "period": result.period, "value": result.value},
        proved_by=result.proved_by,
        confirmed=expected.proved,
        **{key: result.statistics.get(key, 0) for key in ("variables", "constraints", "solver_calls")},
    )
    check = judge([audited(s.label, r, loop, question) for s, r in ((setup, result), (other, expected))], question)
    assert result.proved and check.verdict == ("agree" if expected.proved else "inconclusive"), check
    assert (PERIODS[where] or 0) >= 0 or result.status == "infeasible"
