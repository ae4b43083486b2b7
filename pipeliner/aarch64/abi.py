"""The registers under the procedure call standard, AAPCS64."""

from pipeliner.aarch64.registers import FIRST_VECTOR, FLAGS, FRAME_POINTER, LINK_REGISTER, STACK_POINTER

ARGUMENT_REGISTERS = 8  # the general ones, from 0
PLATFORM_REGISTER, BASE_POINTER = 18, 19
GENERAL_REGISTERS, VECTOR_REGISTERS = frozenset(range(STACK_POINTER)), frozenset(range(FIRST_VECTOR, FLAGS))
CALLEE_SAVED = frozenset([*range(BASE_POINTER, STACK_POINTER), *range(FIRST_VECTOR + 8, FIRST_VECTOR + 16)])
_OF_FRAME = frozenset([BASE_POINTER, FRAME_POINTER, LINK_REGISTER])  # they may be in use without being marked live


def scratch_registers(saved: frozenset[int]) -> frozenset[int]:
    """The registers that code may clobber where they are dead, in a frame that has `saved` some callee-saved ones."""
    return (GENERAL_REGISTERS | VECTOR_REGISTERS) - (CALLEE_SAVED - (saved - _OF_FRAME))
