"""Instruction selection for what the passes add: affine arithmetic, copies, selections, comparisons and branches."""

from dataclasses import replace

from pipeliner.aarch64 import mnemonics
from pipeliner.aarch64.instructions import Instruction, Operand, from_pattern, immediate
from pipeliner.aarch64.registers import GENERAL, STACK_POINTER
from pipeliner.affine import DOUBLE_WORD, Affine

IMMEDIATE_BITS = 12  # of an addition, which may also shift them by as many
MOST_CONSTANT = 1 << 2 * IMMEDIATE_BITS  # two additions reach below it
MOST_MOVED = 1 << 16  # one `mov` reaches below it
_WITHOUT_FLAGS = {name + "s": name for name in ("add", "sub", "and", "bic", "neg", "adc", "sbc")}


def _letter(bits: int) -> str:
    return "x" if bits == DOUBLE_WORD else "w"


def is_power_of_two(factor: int) -> bool:
    """Whether the absolute value is a power of two."""
    return abs(factor).bit_count() == 1


def can_compute(value: Affine) -> bool:
    """Whether shifts and additions suffice for this value, even after the passes have added a small constant."""
    on_stack = [factor for register, factor in value.terms if register == STACK_POINTER]
    are_simple = all(is_power_of_two(factor) for _, factor in value.terms) and on_stack in ([], [1])
    return are_simple and abs(value.constant) < MOST_CONSTANT // 2


def add_constant(target: int, source: int, constant: int, bits: int = DOUBLE_WORD) -> list[Instruction]:
    """target = source + constant"""
    r, name = _letter(bits), "add" if constant >= 0 else "sub"
    high, low = divmod(abs(constant), 1 << IMMEDIATE_BITS)
    code = []
    for text in [f"#{high}, lsl #{IMMEDIATE_BITS}"] * bool(high) + [f"#{low}"] * bool(low):
        code.append(from_pattern(f"{name} {r}0, {r}1, {text}", target, source))
        source = target
    return code if source == target else [from_pattern(f"mov {r}0, {r}1", target, source)]


def add_multiple(target: int, source: int, other: int, factor: int, bits: int = DOUBLE_WORD) -> Instruction:
    """target = source + factor × other"""
    r = _letter(bits)
    return from_pattern(f"{'add' if factor > 0 else 'sub'} {r}0, {r}1, {r}2{_shift(factor)}", target, source, other)


def _shift(factor: int) -> str:
    return f", lsl #{abs(factor).bit_length() - 1}" * (abs(factor) > 1)


def compute(target: int, value: Affine) -> list[Instruction]:
    """target = value"""
    r = _letter(value.bits)
    if not value.terms:
        first = value.constant if abs(value.constant) < MOST_MOVED else 0
        rest = add_constant(target, target, value.constant - first, value.bits)
        return [from_pattern(f"mov {r}0, #{first}", target), *rest]
    (source, factor), *others = sorted(value.terms, key=lambda term: (term[0] != STACK_POINTER, term[1] != 1))
    code = []
    if source == STACK_POINTER and others:  # it cannot stand beside a shifted register
        code.append(from_pattern(f"mov {r}0, {r}1", target, source))
    elif factor != 1:
        code.append(from_pattern(f"{'add' if factor > 0 else 'sub'} {r}0, {r}zr, {r}1{_shift(factor)}", target, source))
    for other, factor in others:
        code.append(add_multiple(target, target if code else source, other, factor, value.bits))
    return code + add_constant(target, target if code else source, value.constant, value.bits)


def without_flags(instruction: Instruction) -> Instruction:
    """The form of an instruction that leaves the flags alone, if it has one."""
    return replace(instruction, mnemonic=_WITHOUT_FLAGS.get(instruction.mnemonic, instruction.mnemonic))


def copy(target: int, source: int, file: str) -> Instruction:
    return from_pattern("mov x0, x1" if file == GENERAL else "mov v0.16b, v1.16b", target, source)


def general_to_vector(vector: int, general: int) -> Instruction:
    return from_pattern("fmov d0, x1", vector, general)


def inserted_half(instruction: Instruction) -> int | None:
    """The half of a vector, 0 or 1, into which an instruction moves a general register, or None for any other."""
    shapes = [each.letter + each.suffix for each in instruction.operands]
    halves = ["v.d[0]", "x"], ["v.d[1]", "x"]
    return halves.index(shapes) if instruction.mnemonic == "mov" and shapes in halves else None


def vector_to_general(general: int, vector: int) -> Instruction:
    return from_pattern("fmov x0, d1", general, vector)


def select(target: int, condition: str, if_true: int, if_false: int) -> Instruction:
    """A conditional selection between general registers."""
    return from_pattern(f"csel x0, x1, x2, {condition}", target, if_true, if_false)


def compare(left: int, right: int, bits: int) -> Instruction:
    return from_pattern(f"cmp {_letter(bits)}0, {_letter(bits)}1", left, right)


def compare_with_zero(operand: Operand) -> Instruction:
    return from_pattern(f"cmp {operand.letter}0, #0", operand.register)


def flags_for(branch: Instruction) -> Instruction:
    """The comparison after which the flags decide a branch on a register or a bit, by the same `condition`."""
    tested = branch.operands[0]
    if branch.tests_for_zero:
        return compare_with_zero(tested)
    return from_pattern(f"tst x0, #{1 << (immediate(branch.fields[1]) or 0):#x}", tested.register)


def jump(label: str) -> Instruction:
    return from_pattern(f"b {label}")


def branch_if(condition: str, label: str) -> Instruction:
    return from_pattern(f"b.{condition} {label}")


def branch_unless(condition: str, label: str) -> Instruction:
    return branch_if(mnemonics.OPPOSITE[condition], label)


def branch_on_sign(last: Instruction, label: str, if_negative: bool, may_set_flags: bool) -> list[Instruction]:
    """An instruction, and then a branch on the sign of its result. The two use the flags where they can and may."""
    if may_set_flags and last.mnemonic in ("add", "sub"):
        return [replace(last, mnemonic=f"{last.mnemonic}s"), branch_if("mi" if if_negative else "pl", label)]
    result = last.operands[0]
    test = f"{'tbnz' if if_negative else 'tbz'} {result.letter}0, #{result.bits - 1}, {label}"
    return [last, from_pattern(test, result.register)]
