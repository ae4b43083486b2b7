"""Choices between units, register files, stage counts, chaining and unrolling, in every engine."""

from dataclasses import replace
from random import Random

import pytest

import instances
import rcmsp
from crosscheck.engines import EXACT, Setup
from rcmsp import Dependence, InputError, Instance, Operation
from rcmsp.question import Question
from tests.support import FAULTS

SETUPS = [Setup(engine, plain=plain) for engine in EXACT for plain in (False, True)]
every_setup = pytest.mark.parametrize("setup", SETUPS, ids=lambda setup: setup.label)


@every_setup
def test_bound_units_need_a_longer_period_than_a_pool(setup):
    choices = [{"pipe0": [1, 1]}, {"pipe1": [1, 1]}]
    bound = Instance({"pipe0": 1, "pipe1": 1}, [Operation(name, duration=2, choices=choices) for name in "abc"])
    result = setup.solve(bound, Question())
    assert (result.status, result.period, result.value) == ("optimal", 4, 4) and set(result.choice.values()) == {0, 1}
    assert setup.solve(rcmsp.read(FAULTS / "either_unit.json"), Question()).period == 3


@every_setup
def test_each_file_has_its_own_limit_and_need(setup):
    results = {"tile": {"file": "shared", "size": 16384}, "flag": "scalar"}
    dependences = [Dependence("copy", "mma", 4, value="tile"), Dependence("copy", "mma", 1, value="flag")]
    loop = Instance(
        {},
        [Operation("copy", results=results), Operation("mma")],
        dependences,
        registers={"shared": 40000, "scalar": None},
    )
    result = setup.solve(loop, Question("registers"))
    assert (result.period, result.value, result.register_files) == (2, 32770, {"shared": 32768, "scalar": 2})
    assert setup.solve(loop, Question(max_registers={"scalar": 1})).period == 4
    assert setup.solve(loop, Question(max_registers={"shared": 65536})).period == 1
    failed = setup.solve(loop, Question(period=1))
    assert failed.status == "infeasible" and "would be enough: 65536 in 'shared', 4 in 'scalar'" in failed.message
    for limit, message in ((3, "must name one"), ({"vector": 3}, "unknown register file 'vector'")):
        with pytest.raises(InputError, match=message):
            setup.solve(loop, Question(max_registers=limit))


@every_setup
def test_a_failed_limit_says_what_would_be_enough(setup):
    loop = rcmsp.read(FAULTS / "too_few_stages.json")
    assert setup.solve(loop, Question("stages", 2)).value == 3
    assert "period 2 needs 3 stages" in setup.solve(loop, Question(period=2, max_stages=2)).message
    assert "period 2 needs 3 registers" in setup.solve(loop, Question(period=2, max_registers=2)).message
    assert "1 registers would be enough" in setup.solve(loop, Question(max_registers=0)).message


@every_setup
def test_delays_add_up_exactly_and_chain_across_iterations(setup):
    adders = [Operation("a", duration=0, delay=0.1), Operation("b", duration=0, delay=0.2)]
    loop = Instance({}, adders, [Dependence("a", "b")], clock=0.3)
    result = setup.solve(loop, Question())
    assert (result.value, result.start_in_cycle) == (0, {"a": 0, "b": 0.1})
    assert setup.solve(replace(loop, clock=0.29999), Question()).value == 1
    # At period 1, b would feed the next a within one cycle.
    ring = replace(loop, dependences=(*loop.dependences, Dependence("b", "a", distance=1)), clock=0.25)
    assert setup.solve(ring, Question()).period == 2
    assert (
        setup.solve(replace(ring, dependences=(*loop.dependences, Dependence("b", "a"))), Question()).status
        == "infeasible"
    )


@pytest.mark.parametrize("engine", ["cp", "fds", "heuristic"])
@pytest.mark.parametrize("limits", [{"max_registers": 3}, {"max_stages": 1}, {"max_registers": 4, "max_stages": 1}])
@pytest.mark.parametrize("seed", range(3))
def test_no_time_still_gives_a_schedule_within_tight_limits(engine, limits, seed):
    loop = rcmsp.read(FAULTS / "registers_four_chains.json")
    shuffled = replace(loop, operations=Random(seed).sample(loop.operations, len(loop.operations)))
    result = Setup(engine, time_limit=0).solve(shuffled, Question(**limits))
    assert result.schedule and rcmsp.verify(loop, result.schedule, **limits) == []


@pytest.mark.parametrize("name", ["crc32", "dot_product", "saturating_sum", "complex_multiply"])
def test_a_schedule_repeated_is_a_schedule_of_the_unrolled_loop(name):
    loop, factor = instances.load(name), 3
    once = Setup().solve(loop, Question())
    start = {f"{op}#{k}": time + k * once.period for op, time in once.start.items() for k in range(factor)}
    choice = {f"{op}#{k}": pick for op, pick in once.choice.items() for k in range(factor)}
    unrolled, repeated = rcmsp.unroll(loop, factor), rcmsp.Schedule(factor * once.period, start, choice)
    assert rcmsp.verify(unrolled, repeated) == []
    assert repeated.register_needs(unrolled) == once.schedule.register_needs(loop)
    assert rcmsp.recurrence_bound(unrolled) > factor * (rcmsp.recurrence_bound(loop) - 1)
