import pytest

import cpmod
import instances
import rcmsp

KINDS = ("alu", "multiply", "load", "store", "branch")


def test_the_machine():
    assert instances.st200_operation("m", "multiply") == rcmsp.Operation("m", {"ISSUE": 1, "ODD": 1}, 3)
    assert instances.st200_operation("b", "branch") == rcmsp.Operation(
        "b", dict.fromkeys(["ISSUE", "CTL", "ODD", "EVEN"], 1)
    )
    assert instances.st200_operation("i", long_immediate=True).uses == {"ISSUE": (2,), "ODD": (1,), "EVEN": (1,)}


def test_bundled_loops_are_described_and_fit_their_machine():
    loops = [instances.load(name) for name in instances.names()]
    assert len(loops) >= 12 and all(loop.description for loop in loops)
    on_st200 = [loop for loop in loops if loop.resources == instances.ST200]
    assert len(on_st200) >= 10
    for op in (op for loop in on_st200 for op in loop.operations):
        assert op in [
            instances.st200_operation(op.name, k, long_immediate=long) for k in KINDS for long in (False, True)
        ]


@pytest.mark.parametrize("name", ["mandelbrot", "scatter_add"])
def test_some_need_more_than_the_usual_bound(name):
    loop = instances.load(name)
    assert cpmod.solve(loop).period == max(rcmsp.resource_bound(loop), rcmsp.recurrence_bound(loop)) + 1


@pytest.mark.parametrize("family", instances.FAMILIES)
def test_generators_are_seeded(family):
    first, again, other = (instances.generate(family, 25, seed) for seed in (3, 3, 4))
    assert first == again and first.operations != other.operations and len(first.operations) == 25
    assert len(instances.generate(family, 1).operations) == 1


def test_the_family_long_has_three_shapes_three_heights_and_long_operations():
    loops = [instances.generate("long", 20, seed) for seed in range(30)]
    assert [next(iter(loop.resources)) for loop in loops[:3]] == ["M0", "R1", "processor"]
    assert {loop.dependences[-1].distance for loop in loops} == {1, 2, 3}
    assert all(max(operation.duration for operation in loop.operations) > 100 for loop in loops)


@pytest.mark.parametrize("size", range(1, 8))
@pytest.mark.parametrize("seed", range(3))
def test_a_tiny_loop_of_the_family_long_has_its_size_and_short_operations(size, seed):
    operations = instances.generate("long", size, seed).operations
    assert len(operations) == size and max(operation.duration for operation in operations) <= 3
