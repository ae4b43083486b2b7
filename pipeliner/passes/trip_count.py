"""Trip-count analysis: find an exit whose test compares affine values, so that its iteration is known on entry."""

from typing import NamedTuple

from pipeliner.aarch64 import emit
from pipeliner.aarch64.affine_semantics import FlagsComparison
from pipeliner.aarch64.instructions import Instruction
from pipeliner.aarch64.mnemonics import GREATER, NOT_EQUAL, ON_SIGN, SIGNED, STRICT
from pipeliner.aarch64.registers import FLAGS
from pipeliner.affine import DOUBLE_WORD, Affine
from pipeliner.loop import Exit, Line, MachineLoop, lines_in
from pipeliner.passes.induction_variables import InductionAnalysis

MOST_STEP = 1 << 14  # of a counter, so that its multiples stay small constants
MOST_CONSTANT_TRIPS = 1 << 20  # the checker counts them one by one
NO_WRAP = 1 << 31  # a number of smaller magnitude is the same in 32 and in 64 bits


class EntryCondition(NamedTuple):
    """An inequality that must hold in the first iteration. Otherwise the distance to the exit has wrapped round."""

    left: Affine
    right: Affine
    condition: str


class TripCount(NamedTuple):
    """The loop goes on while the `distance` to its exit is above 0, and each iteration takes `step` off that.

    `retest` repeats the exit test of the iteration that has just ended. Where that is impossible it is empty, and at
    least one iteration is left to the original loop. If the number of whole `iterations` is a constant, new code runs
    them all and then the `tail`, the instructions before the exit, and nothing is left to the original loop.
    """

    exit: Exit
    distance: Affine
    step: int
    entry_condition: EntryCondition | None
    retest: tuple[Instruction, ...]
    runs_last_iteration: bool  # whether new code may run the iteration whose test leaves the loop
    iterations: int | None = None
    tail: tuple[Line, ...] = ()

    @property
    def replaces_loop(self) -> bool:
        return self.iterations is not None

    def least_distance(self, iterations: int) -> int:
        """The least distance to the exit that allows `iterations` pipelined iterations."""
        tests_skipped = iterations - self.runs_last_iteration
        return (tests_skipped - 1) * self.step + 1


def trip_count_of(loop: MachineLoop, induction: InductionAnalysis) -> TripCount | None:
    """The count of the last exit that has one."""
    counts = (_count(loop, induction, each) for each in reversed(loop.exits) if each.position in induction.tests)
    return next(filter(None, counts), None)


def _count(loop: MachineLoop, induction: InductionAnalysis, exit: Exit) -> TripCount | None:
    test, goes_on = induction.tests[exit.position], exit.branch.inverted().condition
    retest = _retest(loop, exit, test, goes_on)
    if goes_on in ON_SIGN:
        result = test.left.plus(test.right, -1)
        test, goes_on = FlagsComparison(result, Affine(bits=result.bits), test.position), ON_SIGN[goes_on]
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
    count = TripCount(exit, distance, step, on_entry, retest, bool(retest))
    if loop.is_replaceable and (constant := _as_constant(loop, induction, count, test, goes_on)):
        return constant
    return None if on_entry and FLAGS in loop.live_in else count  # the test on entry would overwrite the flags


def _as_constant(
    loop: MachineLoop, induction: InductionAnalysis, count: TripCount, test: FlagsComparison, goes_on: str
) -> TripCount | None:
    """The same count with its number of iterations, if constant propagation through the preheader proves that."""
    is_strict = goes_on == NOT_EQUAL or STRICT[goes_on] == goes_on
    distance = count.distance.shifted(0 if is_strict else 1)
    first = distance.substituted(loop.on_entry)
    tests_passed = -(-first.constant // count.step)
    if first.terms or not 0 < tests_passed < MOST_CONSTANT_TRIPS or first.constant >= NO_WRAP:
        return None
    if goes_on == NOT_EQUAL:
        wraps = first.constant % count.step != 0
    else:
        sides = test.left, test.right
        wraps = any(_may_wrap(loop, induction, side, tests_passed, STRICT[goes_on] in SIGNED) for side in sides)
    is_last = loop.parts[-1] == count.exit
    before = () if is_last else loop.parts[: loop.parts.index(count.exit)]
    tail = tuple(part for part in before if isinstance(part, Line))
    if wraps or len(tail) < len(before):
        return None
    return TripCount(count.exit, distance, count.step, None, (), is_last, tests_passed + is_last, tail)


def _may_wrap(loop: MachineLoop, induction: InductionAnalysis, side: Affine, steps: int, is_signed: bool) -> bool:
    """Whether one side of a comparison may overflow. A pointer cannot: no array spans the end of the address space."""
    first = side.substituted(loop.on_entry)
    strided = (address for address in induction.addresses.values() if induction.step_of(address))
    pointers = {address.substituted(loop.on_entry).terms for address in strided}
    if first.terms and (first.bits != DOUBLE_WORD or first.terms not in pointers):
        return True
    last = first.constant + steps * (induction.step_of(side) or 0)
    least = -NO_WRAP if is_signed or first.terms else 0
    return not all(least <= each < NO_WRAP for each in (first.constant, last))


def _retest(loop: MachineLoop, exit: Exit, test: FlagsComparison, goes_on: str) -> tuple[Instruction, ...]:
    if loop.parts[-1] != exit or FLAGS in exit.live_out | loop.live_in:
        return ()
    if test.position == exit.position:
        return (exit.branch,)
    setter, lines = loop.code_by_position[test.position], list(lines_in(loop.parts))
    undoing: list[Instruction] = []
    if not setter.is_comparison:
        result = setter.operands[0]
        if goes_on == NOT_EQUAL or goes_on in ON_SIGN:
            setter = emit.compare_with_zero(result)
        elif setter.read == (result.register,) and result.writes and setter.fields[1] == "@" and not test.right.terms:
            undoing = emit.add_constant(result.register, result.register, test.right.constant, result.bits)
        else:
            return ()
    later = lines[[line.position for line in lines].index(test.position) + 1 :]
    is_overwritten = any(register in each.written for _, each in later for register in setter.read)
    return () if is_overwritten else (*undoing, setter, exit.branch)


def constant_trips(loop: MachineLoop, count: TripCount) -> int | None:
    """The trip count, if constant propagation through the preheader gives it. It only weighs costs."""
    if count.iterations is not None:
        return count.iterations
    distance = count.distance.substituted(loop.on_entry)
    return None if distance.terms or distance.constant < 0 else -(-distance.constant // count.step) + 1
