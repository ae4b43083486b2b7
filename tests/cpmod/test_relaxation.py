"""The linear relaxation, against trying every start."""

import math
from collections import Counter
from itertools import product
from random import Random

import numpy as np
import pytest

import cpmod
import instances
from cpmod.cpsat.input import ModelInput
from cpmod.methods.pinning import PinnedRelaxation
from cpmod.methods.pump import FeasibilityPump
from cpmod.methods.relaxation import LpRelaxation
from cpmod.query import Query
from cpmod.relaxation import relax
from cpmod.relaxation.lagrangian import LagrangianBound
from cpmod.relaxation.time_indexed import StartTimeLp
from crosscheck.fuzz.exhaustive import brute_force
from rcmsp import Dependence, Instance, Operation
from rcmsp.question import Question as LoopQuestion
from rcmsp.runtime.clock import Clock
from tests.support import period_of, solve_by


def questions(count, heaviest=4):
    """Closed windows and lags, weights, and all the schedules with their weighted sums."""
    random = Random(count)
    while count:
        size, period = random.randint(2, 5), random.randint(2, 5)
        lag = np.full((size + 1, size + 1), -np.inf)  # the last is time 0
        np.fill_diagonal(lag, 0)
        for k in range(size):
            lag[size, k] = random.randint(-3, 3)
            lag[k, size] = -lag[size, k] - random.randint(0, 4)
            i, j = random.sample(range(size), 2)
            lag[i, j] = random.randint(-3, 2)
        for k in range(size + 1):
            lag = np.maximum(lag, lag[:, k, None] + lag[k])
        if lag.diagonal().any():
            continue
        cells = list(product(range(2), range(2)))
        tables = [
            tuple((*cell, random.randint(1, 2)) for cell in sorted(random.sample(cells, random.randint(0, 2))))
            for _ in range(size)
        ]
        arcs = [(i, j, int(lag[i, j])) for i in range(size) for j in range(size) if i != j]
        first, last = list(map(int, lag[size, :size])), list(map(int, -lag[:size, size]))
        data, weights = (
            ModelInput(period, [2, 2], tables, first, last, arcs, {}),
            [random.randint(1, heaviest) for _ in range(size)],
        )
        starts = product(*(range(a, b + 1) for a, b in zip(first, last, strict=True)))
        count -= 1
        yield (
            data,
            lag[:size, :size],
            weights,
            {times: sum(map(int.__mul__, weights, times)) for times in starts if fits(data, times)},
        )


def fits(data, times):
    load = Counter()
    for time, table in zip(times, data.tables, strict=True):
        for resource, offset, amount in table:
            load[resource, (time + offset) % data.period] += amount
    return max(load.values(), default=0) <= 2 and all(times[i] + lag <= times[j] for i, j, lag in data.lags)


def windows(data):
    return np.array(data.first, dtype=float), np.array(data.last, dtype=float)


def check(proof, data, lag, schedules):
    if schedules:
        best = min(schedules.values())
        assert proof.bound <= best
        for most in (best, best + 3):
            first, last = proof.fix_by_reduced_cost(*windows(data), lag, most)
            assert all(
                (first <= times).all() and (times <= last).all() for times, value in schedules.items() if value <= most
            )


@pytest.mark.parametrize("size", [1, 1e9, 1e30, math.inf, math.nan])
def test_no_duals_prove_anything_false(size):
    random = np.random.default_rng(0)
    for data, lag, weights, schedules in questions(40):
        lp = StartTimeLp(data, weights, horizons=[time + int(random.integers(4)) for time in data.first])
        allowed = lp.time <= (lp.last + lp.is_truncated)[lp.node]
        duals = (size * random.normal(0.5, 1, len(rows)) for rows in (lp.source, lp.capacity))
        check(LagrangianBound(lp, *duals, allowed), data, lag, schedules)


@pytest.mark.parametrize("heaviest", [4, 10**9])
@pytest.mark.parametrize("reach", [1, 9])
def test_bounds_hold_and_are_mostly_exact(heaviest, reach):
    exact = []
    for data, lag, weights, schedules in questions(80, heaviest):
        if schedules:
            method = relax(data, Clock(), weights, [time + reach for time in data.first])
            proof = method.minimise(2000, min(schedules.values()))
            check(proof, data, lag, schedules)
            exact.append(proof.bound >= min(schedules.values()) - heaviest // 1000)
    assert 0.6 * len(exact) < sum(exact) < len(exact)


def test_refutations_against_trying_every_start():
    seen = Counter((relax(data, Clock()).refutes(1600), bool(schedules)) for data, _, _, schedules in questions(400))
    assert seen.keys() == {(True, False), (False, True), (False, False)}


def ring_and_one_more(demands, first, second, back):
    operations = [Operation(name, {"r": demand}) for name, demand in zip("abcd", demands, strict=True)]
    ring = [Dependence("a", "b", first), Dependence("b", "c", second), Dependence("c", "a", back, 2)]
    return Instance({"r": 2}, operations, ring)


def test_pinning_against_brute_force():
    random = Random(0)
    for _ in range(60):
        loop = ring_and_one_more(random.choices([1, 2], k=4), *random.choices([-1, 1, 2, 3], k=3))
        best = brute_force(loop, LoopQuestion())
        period = period_of(loop, best.period, counts=False)
        assert not PinnedRelaxation(period, 0).step(Query(period, None, end=best.value), effort=0)


def test_pinning_refutes_what_the_relaxation_cannot():
    loop = ring_and_one_more([2, 1, 1, 1], 3, 2, -1)
    best = brute_force(loop, LoopQuestion())
    period = period_of(loop, best.period)
    shorter = Query(period, None, end=best.value - 1)
    assert PinnedRelaxation(period, 0).step(shorter, effort=0) and not LpRelaxation(period, 0).step(shorter, effort=1)
    assert solve_by(["pinning"], loop, LoopQuestion()).bound_proved_by == "pinning"


@pytest.mark.parametrize("family", ["vliw", "tables", "recurrence"])
def test_rounding_reaches_the_optimum(family):
    loop = instances.generate(family, 14, 2)
    best = cpmod.solve(loop)
    period = period_of(loop, best.period)
    question = Query(period, None, end=best.value)
    assert not FeasibilityPump(period, 0).step(question, effort=3) and question.is_met()
