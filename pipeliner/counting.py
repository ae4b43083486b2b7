"""The exit of a loop whose trip count is known on entry."""

from typing import NamedTuple

from pipeliner.arithmetic import can_compute
from rcmsp.machinecode.aarch64 import mnemonics
from rcmsp.machinecode.aarch64.instructions import Instruction, build
from rcmsp.machinecode.aarch64.registers import FLAGS
from rcmsp.machinecode.linear import Comparison, Evaluation, Induction, Linear, substituted
from rcmsp.machinecode.loops import Exit, MachineLoop

MOST_STEP = 1 << 14  # of a counter, so that its multiples stay small constants
_STRICT = {"lt": "lt", "le": "lt", "lo": "lo", "ls": "lo", "gt": "gt", "ge": "gt", "hi": "hi", "hs": "hi"}


class Order(NamedTuple):
    """What must hold between two values in the first iteration, for their distance to mean anything."""

    left: Linear
    right: Linear
    condition: str


class Count(NamedTuple):
    """The loop goes on while `distance` is above 0, and each iteration takes `step` off it.

    `retest` repeats the test of the iteration that has just ended. Without it, one iteration is left to the plain loop.
    """

    exit: Exit
    distance: Linear
    step: int
    order: Order | None
    retest: tuple[Instruction, ...]

    def least_distance(self, iterations: int) -> int:
        """From which new code may run so many."""
        tests_skipped = iterations - bool(self.retest)
        return (tests_skipped - 1) * self.step + 1


def count_of(loop: MachineLoop, induction: Induction) -> Count | None:
    counts = (_count(loop, induction, each) for each in reversed(loop.exits) if each.position in induction.tests)
    return next(filter(None, counts), None)


def _count(loop: MachineLoop, induction: Induction, exit: Exit) -> Count | None:
    test, mnemonic = induction.tests[exit.position], exit.branch.mnemonic
    goes_on = mnemonics.OPPOSITE[{"cbz": "eq", "cbnz": "ne"}.get(mnemonic, mnemonic.removeprefix("b."))]
    left, right = induction.step_of(test.left), induction.step_of(test.right)
    if left is None or right is None:
        return None
    if goes_on == "ne":
        order, left_is_greater = None, left < right
    elif goes_on in _STRICT and not test.only_for_equality and not (left and right):
        bits = Linear(bits=min(test.left.bits, test.right.bits))
        order = Order(test.left.plus(bits), test.right.plus(bits), _STRICT[goes_on])
        left_is_greater = order.condition in ("gt", "hi")
    else:
        return None
    distance = test.left.plus(test.right, -1) if left_is_greater else test.right.plus(test.left, -1)
    step = right - left if left_is_greater else left - right
    if not 0 < step <= MOST_STEP or not all(map(can_compute, [distance, *(order[:2] if order else ())])):
        return None
    return Count(exit, distance, step, order, _retest(loop, exit, test, goes_on))


def _retest(loop: MachineLoop, exit: Exit, test: Comparison, goes_on: str) -> tuple[Instruction, ...]:
    if loop.parts[-1] != exit or FLAGS in loop.live_at(exit.target):
        return ()
    if test.position == exit.position:
        return (exit.branch,)
    setter, lines = loop.code[test.position], list(loop.lines())
    if setter.mnemonic not in mnemonics.COMPARISONS:
        if goes_on != "ne":
            return ()
        setter = build(f"cmp {setter.operands[0].letter}0, #0", setter.operands[0].register)
    later = lines[[line.position for line in lines].index(test.position) + 1 :]
    is_overwritten = any(register in each.written for _, each in later for register in setter.read)
    return () if is_overwritten else (setter, exit.branch)


def known_trips(loop: MachineLoop, count: Count) -> int | None:
    """If the blocks before the loop make them a constant. It only weighs costs, so it need not be certain."""
    state = Evaluation()
    for block in loop.approach:
        for line in block.code:
            if not line[1].is_branch:
                state.run(*line)
    distance = substituted(count.distance, state.values)
    return None if distance.terms or distance.constant < 0 else -(-distance.constant // count.step) + 1
