"""Arcs that an engine adds for the sake of registers: against rotation, and for the reuse of a register."""

from dataclasses import replace
from itertools import product
from random import Random

import pytest

import cpmod
import ilp
import instances
import rcmsp
from cpmod.engine import TunedCpEngine
from cpmod.heuristics.register_reuse import anti_dependences
from cpmod.options import CpOptions
from crosscheck.fuzz.exhaustive import brute_force
from rcmsp import Dependence, Instance, Operation, Schedule
from rcmsp.question import Question
from rcmsp.runtime.clock import Clock
from rcmsp.search.ledger import Ledger
from rcmsp.search.problem import Problem
from rcmsp.search.rotation import copies_rotate, short_gap
from rcmsp.search.serial import low_pressure_order, serial_schedule
from tests.support import same_answer


def small_loop(random, size):
    operations = [Operation(f"o{k}", {"unit": random.choice([[], [1], [1], [1, 0, 1]])}) for k in range(size)]
    pairs = [(random.randrange(size), random.randrange(size)) for _ in range(size)]
    dependences = [Dependence(f"o{i}", f"o{j}", random.randint(0, 3), random.randint(i >= j, 1)) for i, j in pairs]
    return Instance({"unit": 1}, operations, dependences)


def obeys(arcs, period, start):
    return all(start[i] + latency - distance * period <= start[j] for i, j, latency, distance in arcs)


def schedules(problem, period, horizon):
    """Enumerate the schedules that obey the dependences and resources, each with its register need."""
    for start in product(range(horizon), repeat=len(problem.names)):
        if min(start) < period and obeys(problem.arcs, period, start):
            schedule = Schedule(period, dict(zip(problem.names, start, strict=True)))
            if not rcmsp.verify(problem.loop, schedule):
                yield start, schedule.value(problem.loop, "registers")


@pytest.mark.parametrize(("size", "copies"), [(2, 2), (1, 3)])
def test_each_arc_against_rotation_keeps_an_optimum_and_its_own_schedule(size, copies):
    random, cut_off = Random(0), 0
    for _ in range(12):
        problem = Problem(rcmsp.unroll(small_loop(random, size), copies), Question("registers"))
        assert copies_rotate(problem)
        period = cpmod.solve(problem.loop).period + random.randint(0, 1)
        found = dict(schedules(problem, period, min(2 * period + 1, 11)))
        for arc, start in {short_gap(problem, period, start): start for start in found}.items():
            assert obeys([arc], period, start)
            kept = [need for other, need in found.items() if obeys([arc], period, other)]
            assert min(kept) == min(found.values())
            cut_off += len(found) - len(kept)
    assert cut_off


@pytest.mark.parametrize("solve", [cpmod.solve, ilp.solve])
def test_unrolled_loops_against_brute_force_and_the_plain_model(solve):
    for seed in range(12):
        loop = rcmsp.unroll(small_loop(Random(seed), 1), 2 + seed % 2)
        same_answer(solve(loop, objective="registers"), brute_force(loop, Question("registers", acyclic=False), 10**6))
    for seed in range(6):
        loop = rcmsp.unroll(instances.generate("pressure", 4, seed), 2)
        period = cpmod.solve(loop).period + 1 if seed % 2 else None
        same_answer(
            solve(loop, period=period, objective="registers"), cpmod.solve(loop, period, "registers", plain=True)
        )


def test_copies_that_differ_or_are_told_apart_do_not_rotate():
    loop = rcmsp.unroll(instances.load("saxpy"), 2)
    (first, *others), (arc, *arcs) = loop.operations, loop.dependences
    assert copies_rotate(Problem(loop, Question("registers")))
    for changed in (
        replace(loop, operations=(replace(first, uses={}), *others)),
        replace(loop, dependences=(replace(arc, latency=9), *arcs)),
        replace(loop, dependences=(replace(arc, kind="order"), *arcs)),
        replace(loop, unrolled=3),
    ):
        assert not copies_rotate(Problem(changed, Question("registers")))
    for question in (Question("cmax"), Question("registers", max_stages=3), Question("registers", acyclic=True)):
        assert not copies_rotate(Problem(loop, question))


def test_every_schedule_that_obeys_the_anti_dependences_keeps_the_limit():
    random, over_the_limit = Random(0), 0
    for _ in range(40):
        problem = Problem(small_loop(random, 3), Question(acyclic=False, max_registers=random.randint(1, 3)))
        period, start, _ = serial_schedule(problem, low_pressure_order(problem))
        if problem.within_limits(period, start):
            [(file, limit)] = problem.register_limits.items()
            arcs = list(anti_dependences(problem, file, period, start))
            assert obeys(arcs, period, start)
            for other, need in schedules(problem, period, 9):
                assert need <= limit or not obeys(arcs, period, other)
                over_the_limit += need > limit
    assert over_the_limit


def test_reuse_pipelines_a_loop_whose_flags_stop_the_other_heuristics():
    operations, dependences = [], []
    for k in range(4):
        operations += [
            Operation(f"compare{k}", {"issue": 1}, 2, results={"flag": "flags"}),
            Operation(f"select{k}", {"issue": 1}, 12, results={"value": "general"}),
            Operation(f"store{k}", {"issue": 1}),
        ]
        dependences += [Dependence(f"compare{k}", f"select{k}"), Dependence(f"select{k}", f"store{k}")]
    loop = Instance({"issue": 2}, operations, dependences, registers={"general": None, "flags": 1})
    ledger = Ledger(Problem(loop), "cp", Clock())
    ledger.fall_back()
    TunedCpEngine(ledger, CpOptions(without=frozenset(["reuse"]))).guess(12)
    assert ledger.period > 12
    TunedCpEngine(ledger, CpOptions()).guess(12)
    assert ledger.period <= 12 and ledger.result().found_by == "reuse"
