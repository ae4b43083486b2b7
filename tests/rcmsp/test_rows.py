import copy
import json
import pickle
from collections import Counter
from dataclasses import asdict

from hypothesis import given
from hypothesis import strategies as st

from rcmsp import Instance, Operation, Schedule, verify
from tests.support import tiny_loops

BLOCK = st.fixed_dictionaries({"offset": st.integers(0, 6), "cycles": st.integers(0, 5), "amount": st.integers(0, 3)})


@given(st.lists(BLOCK, max_size=4))
def test_blocks_add_up_to_the_row_that_lists_their_cycles(blocks):
    listed = [sum(b["amount"] for b in blocks if 0 <= cycle - b["offset"] < b["cycles"]) for cycle in range(12)]
    by_blocks, by_cycles = (Operation("a", {"r": row}).uses["r"] for row in (blocks, listed))
    assert by_blocks == by_cycles and by_blocks.blocks == by_cycles.blocks
    assert [*by_blocks, *[0] * (12 - len(by_blocks))] == listed


def test_a_row_of_up_to_10000_cycles_is_a_tuple():
    operation = Operation("a", {"r": {"cycles": 9_999, "offset": 1}})
    assert operation.uses == {"r": (0, *[1] * 9_999)} == asdict(operation)["uses"]
    assert json.loads(json.dumps(operation.uses)) == {"r": [0, *[1] * 9_999]}


def test_a_longer_row_is_a_sequence_that_stores_only_its_blocks():
    operation = Operation("a", {"r": [{"cycles": 10**9}, {"cycles": 2, "offset": 1}]})
    row = operation.uses["r"]
    assert (len(row), row[0], row[-1], row[:4]) == (10**9, 1, 1, (1, 2, 2, 1))
    assert pickle.loads(pickle.dumps(operation)) == copy.deepcopy(operation) == operation
    assert len(pickle.dumps(operation)) < 1000
    assert Operation("a", {"r": [1] * 10_001}) == Operation("a", {"r": {"cycles": 10_001}})


@given(tiny_loops(), st.integers(1, 5) | st.none(), st.lists(st.integers(0, 9), min_size=4, max_size=4))
def test_the_sweep_of_the_verifier_finds_the_overloads_of_a_count_by_cycle(loop, period, times):
    start, load = {op.name: time for op, time in zip(loop.operations, times, strict=False)}, Counter()
    for operation in loop.operations:
        for resource, row in operation.uses.items():
            for time, amount in enumerate(row, start[operation.name]):
                load[resource, time % period if period else time] += amount
    expected = [
        f"resource {resource!r} holds {amount} in slot {slot}"
        for (resource, slot), amount in sorted(load.items())
        if amount > loop.resources[resource]
    ]
    found = [
        each.message.partition(",")[0] for each in verify(loop, Schedule(period, start)) if each.kind == "resource"
    ]
    assert found == expected


def test_a_long_overload_is_one_violation():
    loop = Instance({"r": 1}, [Operation(name, {"r": {"cycles": 10**8}}) for name in "ab"])
    [violation] = verify(loop, Schedule(10**9, {"a": 0, "b": 10**9 + 5}))
    assert violation.message == "resource 'r' holds 2 in slots 5 to 99999999, capacity 1: 'a', 'b'"
