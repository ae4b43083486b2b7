"""The branch and bound on set partitioning alone, against trying every start and against the plain model."""

import math
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from itertools import product
from random import Random
from unittest.mock import patch

import numpy as np
import pytest

import cpmod
import instances
import rcmsp
from cpmod.cpsat.solver import Verdict
from cpmod.methods.partition import PartitioningLns
from cpmod.objective_search import Turn
from cpmod.partition import dtypes
from cpmod.partition.tree import PartitionTrees, SumCutoff
from cpmod.partition.worker import TreeWorker
from cpmod.query import Queries
from rcmsp import Dependence, Instance, Operation
from rcmsp.question import Question
from tests.support import period_of, same_answer, solve_by

ENDLESS = 1e15


def small_loop(random):
    """Arcs run in both directions, with latencies of any sign."""
    names = [f"o{k}" for k in range(random.randint(3, 6))]
    operations = [Operation(name, {r: random.randint(1, 4) for r in "ab"}, random.randint(0, 2)) for name in names]
    dependences = []
    for _ in range(random.randint(0, 7)):
        source, target = random.sample(names, 2)
        distance = random.randint(source > target, 2)
        dependences.append(Dependence(source, target, random.choice([-1, 0, 1, 2, 3]), distance))
    return Instance({"a": 6, "b": 5}, operations, dependences)


def all_schedules(loop, period, end):
    """Every vector of starts, as the rows of one array."""
    number = {op.name: k for k, op in enumerate(loop.operations)}
    starts = np.indices([end - op.duration + 1 for op in loop.operations]).reshape(len(number), -1).T
    for arc in loop.dependences:
        lag = arc.latency - arc.distance * period
        starts = starts[starts[:, number[arc.source]] + lag <= starts[:, number[arc.target]]]
    for (resource, capacity), slot in product(loop.resources.items(), range(period)):
        demands = [sum(op.uses.get(resource, ())) for op in loop.operations]
        starts = starts[(starts % period == slot) @ demands <= capacity]
    return starts


def tree_of(loop, period, end):
    """The tree of a question, and what its workers share; `None` where the lags alone refute the question."""
    known = period_of(loop, period, counts=False)  # or energetic reasoning would refute most of the questions first
    windows = known and (known.recurrences if end is None else known.windows(None, end))
    if not windows:
        return None
    shared = PartitionTrees(known.reduced)
    assert shared.can_search(windows)
    return shared.tree(windows), shared


def test_against_trying_every_start():
    random, verdicts = Random(0), []
    for seed in range(600):
        loop, period, end = small_loop(random), random.randint(2, 5), random.randint(2, 5)
        if not (question := tree_of(loop, period, end)):
            continue
        tree, shared = question
        verdicts.append(TreeWorker(shared, seed).search(tree, ENDLESS))
        schedules = all_schedules(loop, period, end).tolist()
        assert verdicts[-1] is (Verdict.FOUND if schedules else Verdict.REFUTED)
        assert not schedules or shared.reduced.expand(tree.schedule) in schedules
    assert min(verdicts.count(Verdict.FOUND), verdicts.count(Verdict.REFUTED)) > 50


def test_weighted_sums_against_trying_every_start():
    """The last operation holds nothing, and follows two others."""
    random, asked = Random(1), 0
    for seed in range(250):
        small, period, end = small_loop(random), random.randint(2, 5), random.randint(3, 5)
        operations = [replace(op, weight=random.randint(0, 9)) for op in (*small.operations, Operation("last"))]
        joins = [Dependence(op.name, "last", random.randint(-1, 2)) for op in random.sample(small.operations, 2)]
        loop = Instance(small.resources, operations, [*small.dependences, *joins])
        known = period_of(loop, period, "weighted-sum", counts=False)
        if not known or not (windows := known.windows(None, end)):
            continue
        ledger, total, shared = known.ledger, known.weighted_sum, PartitionTrees(known.reduced)
        cutoff = SumCutoff(total, partial(below_best, ledger, total.constant), partial(known.offer, picks={}))
        assert TreeWorker(shared, seed).search(shared.tree_of_sum(windows, cutoff), ENDLESS) is Verdict.REFUTED
        sums = all_schedules(loop, period, end) @ [op.weight for op in operations]
        assert ledger.value == min(sums, default=math.inf)
        asked += len(sums) > 0
    assert asked > 50


def below_best(ledger, constant):
    return int(min(ledger.value, 10**6)) - 1 - constant


@pytest.mark.parametrize("workers", [1, 2])
@pytest.mark.parametrize("weight", [1, 10**9])
def test_weighted_sums_against_the_plain_model(workers, weight):
    provers = set()
    for seed in range(6):
        drawn = instances.generate("dense", 8, seed)
        loop = Instance(drawn.resources, [replace(op, weight=weight) for op in drawn.operations], drawn.dependences)
        with patch("cpmod.cpsat.cuts.SETS_PER_NODE", 0):  # or so few sets would be left to CP-SAT
            result = solve_by(["partition"], loop, Question("weighted-sum"), workers)
        same_answer(result, cpmod.solve(loop, objective="weighted-sum", plain=True))
        provers.add(result.bound_proved_by)
    assert "partition" in provers


def in_one_go(tree, shared):
    return TreeWorker(shared, 0).search(tree, ENDLESS)


def in_small_steps(tree, shared):
    """Each step hands all its open subproblems back, and the next is taken by a worker with other costs."""
    workers = [TreeWorker(shared, seed) for seed in range(2)]
    while workers[0].search(tree, 1) is Verdict.UNDECIDED:
        workers.reverse()
    return tree.verdict


def in_threads(tree, shared):
    with patch("cpmod.partition.worker.WORK_BETWEEN_CLOCKS", 1), ThreadPoolExecutor(3) as pool:
        (verdict,) = set(pool.map(lambda seed: TreeWorker(shared, seed).search(tree, ENDLESS), range(3)))
    return verdict


def on_a_short_stack(tree, shared):
    with patch("cpmod.partition.worker.FIRST_HEIGHT", 1 + dtypes.SPARE_ENTRIES):
        return in_one_go(tree, shared)


@pytest.mark.parametrize("family", ["packing", "dense"])
@pytest.mark.parametrize("seed", range(6))
def test_against_the_plain_model(family, seed):
    loop = instances.generate(family, 10, seed)
    truth = cpmod.solve(loop, plain=True)
    assert truth.proved
    questions = {
        (truth.period - 1, None): Verdict.REFUTED,
        (truth.period, None): Verdict.FOUND,
        (truth.period, truth.value - 1): Verdict.REFUTED,
        (truth.period, truth.value): Verdict.FOUND,
    }
    for (period, end), verdict in questions.items():
        for search in (in_one_go, in_small_steps, in_threads, on_a_short_stack):
            question = tree_of(loop, period, end)
            assert (search(*question) if question else Verdict.REFUTED) is verdict


@pytest.mark.parametrize("workers", [1, 2])
@pytest.mark.parametrize("objective", ["cmax", "stages"])
def test_against_the_other_methods_on_larger_loops(workers, objective):
    for seed in (3, 6, 13):  # most others take CP-SAT alone many seconds
        loop = instances.generate("dense", 16, seed)
        others = cpmod.solve(loop, objective=objective, without=["partition", "nearby-partition"])
        same_answer(solve_by(["partition"], loop, Question(objective), workers), others)


def test_a_subproblem_that_a_worker_holds_is_not_refuted():
    tree, _ = tree_of(instances.generate("dense", 10), 10, None)
    subproblem = tree.take()
    assert tree.take() is None and tree.verdict is Verdict.UNDECIDED
    tree.leave([subproblem])
    assert tree.verdict is Verdict.UNDECIDED


def test_the_search_near_a_schedule_lowers_it_and_proves_nothing():
    loop = instances.generate("dense", 40, 1)
    first = cpmod.solve(loop, objective="stages")
    period = period_of(loop, first.period)
    ledger = period.ledger
    ledger.offer(first.period, [first.start[name] + first.period for name in ledger.problem.names])
    value, bound, method = ledger.value, ledger.bound(first.period), PartitioningLns(period, 0)
    Turn(Queries(period), lambda question: method.step(question, 0), is_over=lambda: False).once()
    assert ledger.result().value < value and ledger.bound(first.period) == bound


@pytest.mark.parametrize("latency", [dtypes.LATEST - 50, dtypes.LATEST + 50, 2**16])
def test_times_near_and_beyond_the_limit_of_the_dtypes(latency):
    short = instances.generate("dense", 9, 1)
    first, *_, last = (op.name for op in short.operations)
    forward = [arc for arc in short.dependences if not arc.distance]
    loop = Instance(short.resources, short.operations, [*forward, Dependence(first, last, latency)])
    same_answer(solve_by(["partition"], loop, Question()), cpmod.solve(loop, plain=True))


def test_sets_that_are_too_large_are_left_to_the_other_steps():
    small = [Operation(f"small{k}", {"a": 1, "b": 1}) for k in range(dtypes.MEMBERS + 1)]
    large = [Operation(f"large{k}", {"a": 8, "b": 2}) for k in range(4)]
    loop = Instance({"a": 9, "b": 9}, small + large, [])
    period = period_of(loop, 5, counts=False)
    assert period.is_packing and not period.partitions.has_sets
    result = solve_by(["partition"], loop, Question())
    assert (result.status, result.period, result.value) == ("optimal", 5, 5) and not rcmsp.verify(loop, result.schedule)
