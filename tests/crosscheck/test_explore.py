"""The Pareto front of period against cost, compared with an enumeration of all allocations."""

import json
import random
from dataclasses import replace
from itertools import product
from pathlib import Path

import pytest

from crosscheck.engines import Setup
from crosscheck.exploration.allocations import Allocations, checked_prices
from crosscheck.exploration.pareto import Explorer
from crosscheck.fuzz.exhaustive import brute_force
from crosscheck.runs.campaign import Campaign
from crosscheck.runs.worker import TaskOutcome
from rcmsp import Dependence, Instance, Operation
from rcmsp.question import Question


class Here:
    """A pool without processes."""

    def run(self, tasks):
        return ((task, TaskOutcome(task.run(lambda _: None), environment={})) for task in tasks)


def tiny_loop(rng):
    rows = [[1], [1], [1], [2], [1, 1], [1, 0, 1]]
    tables = [{name: rng.choice(rows) for name in rng.sample("abc", rng.choice([1, 1, 2]))} for _ in range(4)]
    operations = [Operation(f"o{k}", table) for k, table in enumerate(tables)]
    if rng.random() < 0.3:
        operations[0] = Operation("o0", choices=[{"a": [1, 1]}, {"b": 1}])
    arcs = []
    for i, j in (rng.sample(range(4), 2) for _ in range(rng.randint(1, 3))):
        latency = rng.choice([0, 1, 2])  # with the arc back, the two may be tied to one slot
        arcs += [Dependence(f"o{min(i, j)}", f"o{max(i, j)}", latency)]
        arcs += [Dependence(f"o{max(i, j)}", f"o{min(i, j)}", *rng.choice([(-latency, 0), (1, 1), (0, 2)]))]
    return Instance({"a": 1, "b": 1, "c": 2}, operations, arcs)


def front_by_brute_force(loop, prices):
    found = []
    for units in product(range(9), repeat=2):
        changed = replace(loop, resources={**loop.resources, **dict(zip(prices, units, strict=True))})
        cost = sum(price * count for price, count in zip(prices.values(), units, strict=True))
        if any(other <= cost and period == 1 for period, other in found):
            continue
        if (truth := brute_force(changed, Question("cmax", acyclic=False), 10**7)).status == "optimal":
            found.append((truth.period, cost))
    return sorted(
        {point for point in found if not any(o != point and o[0] <= point[0] and o[1] <= point[1] for o in found)}
    )


@pytest.mark.parametrize("seed", [*range(4, 9), *range(10, 17)])
@pytest.mark.parametrize("long_period", [1, 64])
def test_against_brute_force(seed, long_period, monkeypatch):
    monkeypatch.setattr("crosscheck.exploration.pareto.LONG_PERIOD", long_period)
    rng = random.Random(seed)
    loop = tiny_loop(rng)
    prices = checked_prices({"a": rng.choice([1, 3, 0.5]), "b": 2}, loop)
    explorer = Explorer(
        "tiny", Allocations(loop, prices), Question(), [Setup(), Setup("fds")], Campaign(Here(), None, lambda *_: None)
    )
    front = explorer.front()
    assert [(point.period, point.cost) for point in front] == front_by_brute_force(loop, prices)
    assert explorer.complete and all(point.proved for point in front)
    for point in front:
        changed = replace(loop, resources={**loop.resources, **point.resources})
        assert point.cmax == brute_force(changed, Question("cmax", point.period, False), 10**7).value


def test_the_front_of_long_holds_is_not_walked_period_by_period():
    class Counting(Here):
        solves = 0

        def run(self, tasks):
            for done in super().run(tasks):
                self.solves += 1
                assert self.solves < 60
                yield done

    operations = [Operation(name, {"r": {"cycles": 100}}, 100) for name in "abc"]
    loop = Instance({"r": 1}, operations, [Dependence(i, j, distance=1) for i in "abc" for j in "abc"])
    campaign = Campaign(Counting(), None, lambda *_: None)
    explorer = Explorer("long", Allocations(loop, checked_prices({"r": 1}, loop)), Question(), [Setup()], campaign)
    assert [(point.period, point.cost) for point in explorer.front()] == [(100, 3), (200, 2), (300, 1)]


def test_the_command_with_clocks_a_log_and_a_picture(cli, save):
    path = save(
        "a.c", "void f(int *restrict y, int *x) { for (int i = 0; i < 64; i++) y[i] = x[3*i] * x[3*i+1] * x[3*i+2]; }"
    )
    words = ["explore", path, "--machine", "hls", "--cost", "multiplier=3", "--cost", "port=1", "--out", "run.jsonl"]
    front = json.loads(cli(*words, "--json").out)
    assert [(point["period"], point["cost"], point["proved"]) for point in front] == [
        (1, 13, True),
        (2, 9, True),
        (3, 5, True),
    ]
    assert front[1]["resources"] == {"multiplier": 2, "port of x": 2, "port of y": 1}
    run = cli(*words, "--clock", "5", "--clock", "2.5", "--plot", "front.svg")
    assert run.code == 0 and "reused" in run.err and "clock 2.5" in Path("front.svg").read_text()
    assert ["2.5", "7.5", "3", "5"] in [line.split()[:4] for line in run.out.splitlines()]
    assert cli("report", "run.jsonl", "--out", "run.md").code == 0


def test_a_point_needs_both_engines(cli, plant):
    plant("return __import__('rcmsp').Result(status='unknown')")
    run = cli("explore", "saxpy", "--cost", "MEM=1", "--json")
    assert run.code == 3 and [point["proved"] for point in json.loads(run.out)] == [False]
    plant("return __import__('rcmsp').Result(status='infeasible')")
    assert cli("explore", "saxpy", "--cost", "MEM=1").code == 1


@pytest.mark.parametrize(
    ("cost", "message"),
    [
        (["MEN=1"], "unknown resource 'MEN'; did you mean 'MEM'?"),
        (["MEM=-1"], "must not be negative"),
        (["MEM=0"], "must be above 0"),
        (["MEM=nan"], "must be a number"),
        (["MEM"], "expected a resource and its price"),
        (["MEM=1", "MEM=2"], "has two prices"),
        ([], "at least one resource"),
    ],
)
def test_bad_prices(cli, cost, message):
    run = cli("explore", "saxpy", *(f"--cost={each}" for each in cost))
    assert run.code == 2 and "--cost: " in run.err and message in run.err
