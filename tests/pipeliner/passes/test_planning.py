"""The passes on a `MachineLoop` that no compiler has made."""

import pytest

from pipeliner.aarch64 import abi
from pipeliner.aarch64.cores.core import Core
from pipeliner.aarch64.cores.simulator import Executed
from pipeliner.aarch64.instructions import decode
from pipeliner.aarch64.registers import FIRST_VIRTUAL, STACK_POINTER
from pipeliner.loop import Exit, Line, MachineLoop, Overlap, Unsupported
from pipeliner.options import CompileOptions
from pipeliner.passes.planning import Planner
from pipeliner.results import Cause

CUBE = ["ldr s0, [x1], #4", "fmul s1, s0, s0", "fmul s0, s0, s1", "str s0, [x0], #4", "subs x2, x2, #1", "b.ne top"]
LOAD, STORE, BRANCH = 0, 3, 5


def planner_for(overlaps, **options):
    code = dict(enumerate(map(decode, CUBE)))
    way_out = Exit(BRANCH, code[BRANCH].inverted(), target=len(code), live_out=frozenset([STACK_POINTER]))
    loop = MachineLoop(
        parts=[*(Line(position, code[position]) for position in range(BRANCH)), way_out],
        code_by_position=code,
        traces=[[Executed(each, position == BRANCH) for position, each in code.items()]],
        live_in=frozenset([0, 1, 2]),
        writable=abi.scratch_registers(saved=frozenset()),
        overlaps=overlaps,
    )
    return Planner(loop, Core.named("cortex-a55"), CompileOptions(**options))


def test_independent_iterations_overlap_on_free_registers():
    planner = planner_for({})
    plan = planner.plan()
    assert plan.expansion.stages > 1 and plan.cycles < planner.costs.original_cycles / 2
    written = {register for item in plan.code.items for register in item.written}
    assert max(written) < FIRST_VIRTUAL and written.isdisjoint(abi.CALLEE_SAVED)


def test_a_recurrence_through_memory_bounds_the_period():
    plan = planner_for({(LOAD, STORE): Overlap(0), (STORE, LOAD): Overlap(1)}).plan()
    latencies = 3 + 4 + 4 + 1  # of the load, the two products and the store
    assert plan.expansion.period == latencies * plan.expansion.body.unroll_factor


def test_a_loop_that_may_not_grow_is_refused():
    with pytest.raises(Unsupported) as refusal:
        planner_for({}, max_growth=1).plan()
    assert refusal.value.cause is Cause.TOO_LARGE
