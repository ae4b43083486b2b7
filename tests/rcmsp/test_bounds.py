import math
from itertools import combinations, product
from unittest.mock import patch

import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

import rcmsp
from crosscheck.fuzz.exhaustive import TooBig, brute_force
from rcmsp import Instance, Operation
from rcmsp.question import Question
from rcmsp.runtime.clock import Clock
from rcmsp.runtime.highs import new_highs, run_highs
from rcmsp.search.knapsack import Knapsack
from rcmsp.search.problem import Problem
from rcmsp.search.set_covering import covering_bound
from tests.support import case, machine_loops, tiny_loops

DEMANDS = st.lists(st.tuples(st.integers(0, 6), st.integers(1, 7)), min_size=1, max_size=8)


def feasible_sets(demands, capacities, apart=()):
    every = (s for size in range(1, len(demands) + 1) for s in combinations(range(len(demands)), size))
    fit = (s for s in every if all(sum(demands[k][r] for k in s) <= cap for r, cap in enumerate(capacities)))
    return [s for s in fit if not any(a in s and b in s for a, b in apart)]


@pytest.mark.parametrize("work_before_listing", [0, math.inf])
@given(DEMANDS, st.data())
def test_knapsack_matches_enumeration(work_before_listing, demands, data):
    pairs = list(combinations(range(len(demands)), 2))
    apart = data.draw(st.lists(st.sampled_from(pairs), max_size=3)) if pairs else []
    values = data.draw(st.lists(st.integers(-2, 9), min_size=len(demands), max_size=len(demands)))
    masks = [sum({1 << (a + b - k) for a, b in apart if k in (a, b)}) for k in range(len(demands))]
    knapsack, sets = Knapsack(demands, (6, 8), masks), feasible_sets(demands, (6, 8), apart)
    with patch("rcmsp.search.budgets.WORK_BEFORE_LISTING", work_before_listing):
        value, chosen = knapsack.best(values, Clock())
    assert value == max(0, *(sum(values[k] for k in s) for s in sets)) == sum(values[k] for k in chosen)
    assert tuple(sorted(chosen)) in [(), *sets] and knapsack.ceiling(values) >= value
    assert sorted(map(tuple, knapsack.sets(999, maximal=False))) == sorted(sets)
    maximal = [s for s in sets if not any(set(s) < set(other) for other in sets)]
    assert sorted(map(tuple, knapsack.sets(999, maximal=True))) == sorted(maximal)
    assert knapsack.sets(len(maximal) - 1, maximal=True) is None


@given(DEMANDS)
def test_the_feasible_set_bound_is_the_fractional_cover(demands):
    loop = Instance({"a": 6, "b": 8}, [Operation(f"o{k}", {"a": a, "b": b}) for k, (a, b) in enumerate(demands)])
    sets, highs = feasible_sets(demands, (6, 8)), new_highs()
    for _ in demands:
        highs.addRow(1, math.inf, 0, [], [])
    for members in sets:
        highs.addCol(1, 0, math.inf, len(members), members, [1] * len(members))
    run_highs(highs, Clock())
    assert rcmsp.feasible_set_bound(loop) == math.ceil(highs.getObjectiveValue() - 1e-7)
    if cover := covering_bound(Problem(loop), Clock()):
        assert cover.capacity == max(sum(cover.weights[demands[k]] for k in members) for members in sets)
        assert cover.total == sum(cover.weights[demand] for demand in demands)


@given(tiny_loops(3))
def test_bounds_ceiling_and_monotony_against_brute_force(loop):
    problem = Problem(loop)
    periods = range(1, problem.ceiling + 3)
    works = [brute_force(loop, Question(period=period, acyclic=False)).start is not None for period in periods]
    assert any(works) == works[problem.ceiling - 1]
    assert not problem.monotone or works == sorted(works)
    if any(works):
        bound = max(rcmsp.resource_bound(loop), rcmsp.recurrence_bound(loop), rcmsp.feasible_set_bound(loop))
        assert bound <= works.index(True) + 1


@given(tiny_loops(3))
def test_the_recurrence_bound_is_exact_without_resources(loop):
    free = Instance({}, [Operation(op.name) for op in loop.operations], loop.dependences)
    truth = brute_force(free, Question(acyclic=False))
    if truth.period:
        assert rcmsp.recurrence_bound(free) == truth.period
    else:
        with pytest.raises(rcmsp.InputError, match="distance 0"):
            rcmsp.recurrence_bound(free)


@given(tiny_loops(2), st.integers(1, 4), st.sampled_from(["cmax", "weighted-sum", "registers"]))
def test_brute_force_itself_against_all_start_times(loop, period, objective):
    names = [op.name for op in loop.operations]
    schedules = (
        rcmsp.Schedule(period, dict(zip(names, t, strict=True))) for t in product(range(24), repeat=len(names))
    )
    best = min((s.value(loop, objective) for s in schedules if not rcmsp.verify(loop, s)), default=None)
    assert brute_force(loop, Question(objective, period, False)).value == best


def test_packing_beats_the_resource_bound():
    loop = case("packing-above-mii")
    assert (rcmsp.resource_bound(loop), rcmsp.feasible_set_bound(loop)) == (3, 5)


@given(machine_loops(3))
def test_the_shared_proofs_hold_with_choices_files_and_clocks(loop):
    problem = Problem(loop)
    try:
        works = [
            brute_force(loop, Question(period=p, acyclic=False), 20_000).start is not None
            for p in range(1, problem.ceiling + 3)
        ]
    except TooBig:
        assume(False)
    assert any(works) == any(works[: problem.ceiling])
    assert not problem.monotone or works == sorted(works)
    assert problem.register_limits or any(works) == works[problem.ceiling - 1]
    if any(works):
        assert (
            max(rcmsp.resource_bound(loop), rcmsp.recurrence_bound(loop), rcmsp.feasible_set_bound(loop))
            <= works.index(True) + 1
        )


@given(machine_loops(3), st.integers(1, 3), st.lists(st.integers(0, 3), min_size=3, max_size=3))
def test_chain_breaking_arcs_say_just_what_the_verifier_does(loop, period, times):
    schedule = rcmsp.Schedule(
        period,
        dict(zip((op.name for op in loop.operations), times, strict=False)),
        {op.name: 0 for op in loop.operations},
    )
    broken = any(times[i] + latency - distance * period > times[j] for i, j, latency, distance in Problem(loop).arcs)
    assert broken == bool({"dependence", "clock"} & {violation.kind for violation in rcmsp.verify(loop, schedule)})


def test_bounds_allow_for_choices():
    fast_or_slow = [Operation(f"o{k}", choices=[{"fast": 1}, {"slow": [1, 1, 1]}]) for k in range(8)]
    assert rcmsp.resource_bound(Instance({"fast": 1, "slow": 1}, fast_or_slow)) == 6
    wide = [Operation(f"o{k}", choices=[{"a": 2}, {"b": 2}]) for k in range(6)]
    loop = Instance({"a": 2, "b": 3}, wide)
    assert rcmsp.resource_bound(loop) == rcmsp.feasible_set_bound(loop) == 3
    loop = Instance({"a": 2, "b": 3}, [*wide, *(Operation(f"p{k}", choices=wide[0].choices) for k in range(4))])
    assert (rcmsp.resource_bound(loop), rcmsp.feasible_set_bound(loop)) == (4, 5)


def test_single_cycles_are_pooled_and_twin_units_lose_their_symmetry():
    def problem(row):
        return Problem(
            Instance(
                dict.fromkeys("pqr", 1), [Operation(name, choices=[{unit: row} for unit in "pqr"]) for name in "abc"]
            )
        )

    assert (problem([1]).choices, problem([1]).capacities) == ({}, [1, 1, 1, 3])
    assert [len(problem([1, 1]).options(i)) for i in range(3)] == [1, 2, 3]
