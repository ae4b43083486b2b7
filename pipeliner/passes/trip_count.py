"""Trip-count analysis: find an exit whose test compares affine values, so that its iteration is known on entry."""

from typing import NamedTuple

from pipeliner.aarch64 import emit
from pipeliner.aarch64.affine_semantics import AffineState, FlagsComparison
from pipeliner.aarch64.instructions import Instruction
from pipeliner.aarch64.mnemonics import GREATER, NOT_EQUAL, STRICT
from pipeliner.aarch64.registers import FLAGS
from pipeliner.affine import Affine
from pipeliner.loop import Exit, MachineLoop, lines_in
from pipeliner.passes.induction_variables import InductionAnalysis

MOST_STEP = 1 << 14  # of a counter, so that its multiples stay small constants


class EntryCondition(NamedTuple):
    """An inequality that must hold in the first iteration. Otherwise the distance to the exit has wrapped round."""

    left: Affine
    right: Affine
    condition: str


class TripCount(NamedTuple):
    """The loop goes on while the `distance` to its exit is above 0, and each iteration takes `step` off that.

    `retest` repeats the exit test of the iteration that has just ended. Where that is impossible it is empty, and at
    least one iteration is left to the original loop.
    """

    exit: Exit
    distance: Affine
    step: int
    entry_condition: EntryCondition | None
    retest: tuple[Instruction, ...]

    def least_distance(self, iterations: int) -> int:
        """The least distance to the exit that allows `iterations` pipelined iterations."""
        tests_skipped = iterations - bool(self.retest)
        return (tests_skipped - 1) * self.step + 1


def trip_count_of(loop: MachineLoop, induction: InductionAnalysis) -> TripCount | None:
    """The count of the last exit that has one."""
    counts = (_count(loop, induction, each) for each in reversed(loop.exits) if each.position in induction.tests)
    return next(filter(None, counts), None)


def _count(loop: MachineLoop, induction: InductionAnalysis, exit: Exit) -> TripCount | None:
    test, goes_on = induction.tests[exit.position], exit.branch.inverted().condition
    left, right = induction.step_of(test.left), induction.step_of(test.right)
    if left is None or right is None:
        return None
    if goes_on == NOT_EQUAL:
        on_entry, left_is_greater = None, left < right
    elif goes_on in STRICT and not test.only_for_equality and not (left and right):
        bits = Affine(bits=min(test.left.bits, test.right.bits))
        on_entry = EntryCondition(test.left.plus(bits), test.right.plus(bits), STRICT[goes_on])
        left_is_greater = on_entry.condition in GREATER
    else:
        return None
    distance = test.left.plus(test.right, -1) if left_is_greater else test.right.plus(test.left, -1)
    step = right - left if left_is_greater else left - right
    if not 0 < step <= MOST_STEP or not all(map(emit.can_compute, [distance, *(on_entry[:2] if on_entry else ())])):
        return None
    return TripCount(exit, distance, step, on_entry, _retest(loop, exit, test, goes_on))


def _retest(loop: MachineLoop, exit: Exit, test: FlagsComparison, goes_on: str) -> tuple[Instruction, ...]:
    if loop.parts[-1] != exit or FLAGS in exit.live_out:
        return ()
    if test.position == exit.position:
        return (exit.branch,)
    setter, lines = loop.code_by_position[test.position], list(lines_in(loop.parts))
    if not setter.is_comparison:
        if goes_on != NOT_EQUAL:
            return ()
        setter = emit.compare_with_zero(setter.operands[0])
    later = lines[[line.position for line in lines].index(test.position) + 1 :]
    is_overwritten = any(register in each.written for _, each in later for register in setter.read)
    return () if is_overwritten else (setter, exit.branch)


def constant_trips(loop: MachineLoop, count: TripCount) -> int | None:
    """The trip count, if constant propagation through the preheader gives it. It only weighs costs."""
    state = AffineState()
    for position, instruction in loop.preheader:
        if not instruction.is_branch:
            state.run(position, instruction)
    distance = count.distance.substituted(state.values)
    return None if distance.terms or distance.constant < 0 else -(-distance.constant // count.step) + 1
