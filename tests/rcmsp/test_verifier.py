from collections import Counter
from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

import cpmod
import instances
import rcmsp
from rcmsp import Dependence, Instance, Operation, Schedule
from tests.support import case, tiny_loops


def messages(loop, schedule, **limits):
    return [(violation.kind, str(violation)) for violation in rcmsp.verify(loop, schedule, **limits)]


def test_every_violation_is_listed():
    schedule = Schedule(5, {"load": 0, "divide": 3, "root": 5, "add": 5})
    assert messages(case("wraps-around"), schedule) == [
        (
            "dependence",
            "dependence 'divide' -> 'root' (latency 3, distance 0): 'root' starts at 5, but may not before 6",
        ),
        ("dependence", "dependence 'root' -> 'add' (latency 2, distance 0): 'add' starts at 5, but may not before 7"),
        ("resource", "resource 'alu' holds 2 in slot 0, capacity 1: 'load', 'add'"),
        ("resource", "resource 'div' holds 2 in slot 0, capacity 1: 'divide', 'root'"),
    ]


@pytest.mark.parametrize(
    ("schedule", "message"),
    [
        (Schedule(0, {"a": 0, "b": 1}), "the period must be"),
        (Schedule(1, {"a": 0}), "'b' has no start"),
        (Schedule(1, {"a": 0, "b": 1, "c": 2}), "no operation of the loop"),
        (Schedule(1, {"a": 0.5, "b": 2}), "not a whole number"),
        (Schedule(1, {"a": -1, "b": 1}), "before 0"),
    ],
)
def test_malformed_schedules(schedule, message):
    [(_, text)] = messages(case("dependent-pair-shares-a-slot"), schedule)
    assert message in text


def test_limits():
    loop = Instance(
        {}, [Operation("a"), Operation("b")], [Dependence("a", "b", 1, 1), Dependence("b", "a", 1, 9, "order")]
    )
    schedule = Schedule(2, {"a": 1, "b": 4})  # a's value lives from 1 to 6
    assert not messages(loop, schedule, max_stages=3, max_registers=3)
    assert messages(loop, schedule, max_stages=2, max_registers=2) == [
        ("stages", "operation 'b' starts at 4, past the limit of 2 stage(s)"),
        ("registers", "3 values are live in slot 1, limit 2"),
    ]


@given(tiny_loops(), st.integers(1, 5), st.lists(st.integers(0, 9), min_size=4, max_size=4))
def test_verifier_and_register_count_match_an_unrolled_loop(loop, period, times):
    start = dict(zip((op.name for op in loop.operations), times, strict=False))
    load, live = Counter(), Counter()
    for k in range(60):
        for op in loop.operations:
            born = start[op.name] + k * period
            for resource, row in op.uses.items():
                load.update({(resource, born + offset): amount for offset, amount in enumerate(row)})
            data = [d for d in loop.dependences if d.source == op.name and d.kind == "data"]
            live.update(range(born, max((start[d.target] + (k + d.distance) * period for d in data), default=0)))
    late = any(start[d.source] + d.latency > start[d.target] + d.distance * period for d in loop.dependences)
    crowded = any(amount > loop.resources[resource] for (resource, _), amount in load.items())
    kinds = {kind for kind, _ in messages(loop, Schedule(period, start))}
    assert kinds == {kind for kind, broken in (("dependence", late), ("resource", crowded)) if broken}
    assert Schedule(period, start).value(loop, "registers") == max(live.values(), default=0)


@pytest.mark.parametrize("name", instances.names())
@pytest.mark.parametrize("passes", [0, 1, 4])
def test_the_unrolled_pipeline_runs_everything_once_and_breaks_nothing(name, passes):
    loop = instances.load(name)
    code = rcmsp.pipeline(cpmod.solve(loop).schedule)
    ramp, trips = (code.stages - 1) * code.period, code.stages - 1 + passes
    issues = [(op, k, cycle) for cycle, op, k in code.prologue]
    for p in range(passes):
        issues += [(op, code.stages - 1 + p + k, ramp + p * code.period + cycle) for cycle, op, k in code.kernel]
    issues += [(op, trips + k, ramp + passes * code.period + cycle) for cycle, op, k in code.epilogue]
    assert all(0 <= issue.cycle < ramp for issue in code.prologue + code.epilogue)
    assert sorted(issue[:2] for issue in issues) == sorted((op.name, k) for op in loop.operations for k in range(trips))
    time = {(op, k): cycle for op, k, cycle in issues}
    for d in loop.dependences:
        assert all(time[d.source, k] + d.latency <= time[d.target, k + d.distance] for k in range(trips - d.distance))
    load = Counter()
    for op in loop.operations:
        for k in range(trips):
            load.update(
                {
                    (r, time[op.name, k] + c): a
                    for r, row in op.holds(code.choice.get(op.name, 0)).items()
                    for c, a in enumerate(row)
                }
            )
    assert all(amount <= loop.resources[resource] for (resource, _), amount in load.items())


def test_choices_files_and_delays_are_checked():
    loop = instances.load("complex_multiply")
    good = cpmod.solve(loop).schedule
    assert messages(loop, replace(good, choice={}))[0] == (
        "choice",
        "operation 're_wr' needs a choice from 0 to 1, not None",
    )
    assert {kind for kind, _ in messages(loop, replace(good, choice=dict.fromkeys(good.choice, 0)))} == {"resource"}
    assert "register file 'vector' holds 5" in messages(loop, good, max_registers={"vector": 4})[0][1]
    adders = [Operation(name, duration=0, delay=2) for name in "abc"]
    chain = Instance({}, adders, [Dependence("a", "b"), Dependence("b", "c")], clock=5)
    assert messages(chain, Schedule(1, dict.fromkeys("abc", 0))) == [
        ("clock", "operation 'c' gets its operands at 4 in its cycle and needs 2 more, past the clock period 5")
    ]
    stated = Schedule(1, {"a": 0, "b": 0, "c": 1}, start_in_cycle={"a": 0, "b": 1.5, "c": 3.5})
    assert [text[:22] for _, text in messages(chain, stated)] == ["dependence 'a' -> 'b':", "operation 'c' is said "]
    with pytest.raises(rcmsp.InputError, match=r"operations\[0\]: the delay 2.0 of operation 'a' is above the clock"):
        replace(chain, clock=1.5)
