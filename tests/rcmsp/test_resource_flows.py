"""The timetable, period compaction, and the tabu search, against counts by cycle and brute force."""

from collections import Counter
from dataclasses import replace
from itertools import product
from random import Random

import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

import instances
from crosscheck.fuzz.exhaustive import brute_force
from metaheuristics.tabu import TabuSearch, _swapped
from rcmsp import Dependence, Instance, Operation, Schedule, verify
from rcmsp.question import Question
from rcmsp.runtime.clock import Clock
from rcmsp.search.initial_bounds import apply_mii
from rcmsp.search.ledger import Ledger
from rcmsp.search.problem import Problem
from rcmsp.search.reservation_tables import difference, fold, holds_of, intersection, table_of, total
from rcmsp.search.resource_flows import FlowNetwork, compacted
from rcmsp.search.timetable import Timetable
from tests.support import falling_loops, tiny_problems

HOLDS = st.lists(st.tuples(st.integers(0, 1), st.integers(0, 9), st.integers(1, 30), st.integers(1, 2)), max_size=3)


def cells(holds, period=1000):
    load = Counter()
    for resource, offset, cycles, amount in holds:
        for cycle in range(offset, offset + cycles):
            load[resource, cycle % period] += amount
    return load


@given(HOLDS, HOLDS, st.integers(1, 12))
def test_arithmetic_on_holds_is_that_on_their_cycles(first, second, period):
    a, b = total(first), total(second)
    assert cells(a) == cells(first) and holds_of(table_of(a)) == holds_of(tuple(table_of(a))) == a
    assert cells(difference(a, b)) == cells(a) - cells(b) and cells(intersection([a, b])) == cells(a) & cells(b)
    assert cells(holds_of(fold(table_of(a), period))) == cells(a, period)


def test_the_timetable_finds_the_first_start_that_a_count_by_slot_finds():
    random, period, capacities = Random(1), 40, [3, 2]
    timetable, placed = Timetable(capacities, period), []
    for _ in range(400):
        holds = tuple((r, random.randint(-5, 9), random.randint(1, 14), random.randint(1, 2)) for r in range(2))
        first = random.randint(-20, 99)
        last = first + random.randint(0, 50)

        def fits(time, holds=holds):
            shifted = [(r, offset + t, *rest) for each, t in [*placed, (holds, time)] for r, offset, *rest in each]
            return all(load <= capacities[r] for (r, _), load in cells(shifted, period).items())

        time = timetable.first_fit(holds, first, last)
        assert time == next(filter(fits, range(first, last + 1)), None)
        if time is not None:
            placed.append((holds, time))
            timetable.add(holds, time)
        elif placed:
            timetable.add(*placed.pop(random.randrange(len(placed))), -1)


@given(falling_loops())
def test_a_loop_whose_tables_never_rise_is_monotone(loop):
    problem = Problem(loop)
    works = [brute_force(loop, Question("cmax", p, False)).start is not None for p in range(1, problem.ceiling + 2)]
    assert problem.monotone and works == sorted(works)


@pytest.mark.parametrize("row", [[0, 1], [1, 2], [1, 0, 1]])
def test_a_table_that_rises_is_not_taken_for_monotone(row):
    assert not Problem(Instance({"r": 2}, [Operation("a", {"r": row})])).monotone
    assert not Problem(Instance({"r": 2}, [Operation("a", choices=[{"r": 1}, {"r": row}])])).monotone


@given(tiny_problems(), st.integers(1, 6))
def test_a_compacted_schedule_is_valid_and_no_longer(case, more):
    loop, question, least = case
    assume(question.period is None and least.period)
    longer = brute_force(loop, replace(question, period=least.period + more, objective="cmax"), 10**6)
    assume(longer.start)
    problem = Problem(loop, question, plain=True)
    picks = {i: longer.choice[problem.names[i]] for i in problem.choices}
    period, start = compacted(problem, longer.period, list(longer.start.values()), picks, 1)
    assert least.period <= period <= longer.period
    assert not problem.violations(problem.schedule(period, start, picks))


def test_compaction_reaches_the_least_period_of_the_same_order():
    """With one unit, and all starts within a period, the order is that of the starts."""
    random = Random(2)
    for _ in range(30):
        operations = [Operation(name, {"r": [1] * random.randint(1, 2)}) for name in "abc"]
        arcs = [Dependence(*random.sample("abc", 2), random.randint(0, 5), 1) for _ in range(2)]
        loop = Instance({"r": 1}, operations, [*arcs, Dependence("a", "b", random.randint(0, 3))])
        ordered = (
            period
            for period in range(1, 30)
            for b, c in product(range(period), repeat=2)
            if 0 < b < c and not verify(loop, Schedule(period, {"a": 0, "b": b, "c": c}))
        )
        assert compacted(Problem(loop), 100, [0, 30, 60], {}, 1)[0] == next(ordered)


@pytest.mark.parametrize("family", ["long", "tables", "packing", "core"])
def test_any_swaps_without_a_deadlock_give_a_valid_schedule(family):
    random, timed = Random(3), 0
    for seed in range(12):
        ledger = Ledger(Problem(instances.generate(family, 9, seed)), "test", Clock())
        if not ledger.serial or not ledger.problem.within_limits(*ledger.serial[:2]):
            continue
        problem, (period, start, picks) = ledger.problem, ledger.serial
        network = FlowNetwork(problem, picks, Clock())
        flows = network.flows(period, start)
        for _ in range(30):
            swap = random.choice(flows)
            changed = _swapped(flows, swap) if swap.giver != swap.taker else flows
            if timing := network.timing(changed, [0] * len(start), 1):
                assert not problem.violations(problem.schedule(timing.period, timing.start, picks))
                flows, timed = changed, timed + 1
    assert timed > 30


def test_tabu_search_shortens_a_serial_job_shop():
    loop = next(
        each for seed in range(9) if set((each := instances.generate("long", 38, seed)).resources.values()) == {1}
    )
    ledger = Ledger(Problem(loop), "test", Clock())
    apply_mii(ledger, plain=False)
    ledger.fall_back()
    serial = ledger.period
    TabuSearch(ledger, 0).take_turn()
    assert ledger.result().period < serial
