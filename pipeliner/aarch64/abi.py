"""The registers under the procedure call standard, AAPCS64."""

from pipeliner.aarch64.registers import FIRST_VECTOR, FLAGS, FRAME_POINTER, LINK_REGISTER, STACK_POINTER

ARGUMENT_REGISTER_COUNT = 8  # integer and pointer arguments are passed in x0 to x7
PLATFORM_REGISTER, BASE_POINTER = 18, 19
GENERAL_REGISTERS, VECTOR_REGISTERS = frozenset(range(STACK_POINTER)), frozenset(range(FIRST_VECTOR, FLAGS))
CALLEE_SAVED = frozenset([*range(BASE_POINTER, STACK_POINTER), *range(FIRST_VECTOR + 8, FIRST_VECTOR + 16)])
ALL_REGISTERS = frozenset(range(FLAGS + 1))
PRESERVED = CALLEE_SAVED | {PLATFORM_REGISTER, STACK_POINTER}
ARGUMENTS = frozenset([*range(9), *range(FIRST_VECTOR, FIRST_VECTOR + 8)])  # x8 is the address of a large result
RESULTS = frozenset([0, 1, *range(FIRST_VECTOR, FIRST_VECTOR + 4)])  # 16 bytes, or a homogeneous aggregate of four
SIGNING_REGISTERS = frozenset([16, 17, LINK_REGISTER, STACK_POINTER])  # hints may read these unnamed
# These may be in use without being marked live.
_FRAME_REGISTERS = frozenset([BASE_POINTER, FRAME_POINTER, LINK_REGISTER])


def scratch_registers(saved: frozenset[int]) -> frozenset[int]:
    """The registers that code may clobber where they are dead, in a frame that has `saved` some callee-saved ones."""
    return (GENERAL_REGISTERS | VECTOR_REGISTERS) - (CALLEE_SAVED - (saved - _FRAME_REGISTERS))
