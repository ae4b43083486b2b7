"""Induction-variable analysis, by symbolic evaluation of one iteration in the registers at the loop's header."""

from collections.abc import Sequence

from pipeliner.aarch64.affine_semantics import AffineState, FlagsComparison
from pipeliner.aarch64.instructions import Instruction
from pipeliner.affine import FIRST_UNKNOWN, Affine, signed
from pipeliner.loop import Exit, IfThenElse, Part, lines_in


class InductionAnalysis:
    """The basic induction variables of a loop, and its addresses and exit tests as far as they are affine.

    `steps` has the increment and the width in bits of each induction variable. `addresses` and `tests` are by position.
    """

    def __init__(self, parts: Sequence[Part]) -> None:
        self.addresses: dict[int, Affine] = {}
        self.tests: dict[int, FlagsComparison] = {}
        self._written = {register for _, each in lines_in(parts) for register in each.written}
        state = AffineState()
        for part in parts:
            if isinstance(part, IfThenElse):
                before = dict(state.values)
                for arm in (part.if_not, part.if_taken):
                    for line in arm:
                        self._run(state, *line)
                    state.values = dict(before)
                state.forget(register for _, each in part.if_not + part.if_taken for register in each.written)
                state.flags = None if any(each.sets_flags for _, each in part.if_not + part.if_taken) else state.flags
            elif not isinstance(part, Exit):
                self._run(state, *part)
            elif part.branch.tests_for_zero and part.branch.operands:
                tested = state.read(part.branch.operands[0])
                self.tests[part.position] = FlagsComparison(tested, Affine(bits=tested.bits), part.position, True)
            elif part.branch.reads_flags and state.flags:
                self.tests[part.position] = state.flags
        self.steps = {
            register: (value.constant, value.bits)
            for register, value in state.values.items()
            if register in self._written and value.terms == ((register, 1),)
        }

    def _run(self, state: AffineState, position: int, instruction: Instruction) -> None:
        if (instruction.loads or instruction.stores) and (address := state.address(instruction)):
            self.addresses[position] = address
        state.run(position, instruction)

    def step_of(self, value: Affine) -> int | None:
        """The stride of a value from one iteration to the next, or None if that is no constant."""
        total = 0
        for register, factor in value.terms:
            if register in self.steps and self.steps[register][1] >= value.bits:
                total += factor * self.steps[register][0]
            elif register >= FIRST_UNKNOWN or register in self._written:
                return None
        return signed(total, value.bits)
