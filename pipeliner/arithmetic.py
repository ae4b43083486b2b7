"""Instructions that compute linear values, and accesses at an offset from a pointer."""

from dataclasses import replace

from rcmsp.machinecode.aarch64 import mnemonics
from rcmsp.machinecode.aarch64.instructions import BASE, INDEX, Instruction, Operand, build
from rcmsp.machinecode.aarch64.registers import STACK_POINTER
from rcmsp.machinecode.linear import WHOLE, Linear

IMMEDIATE_BITS = 12  # of an addition, which may also shift them by as many
MOST_CONSTANT = 1 << 2 * IMMEDIATE_BITS  # two additions reach below it
MOST_MOVED = 1 << 16  # one `mov` reaches below it
UNSCALED = range(-256, 256)  # the offsets of `ldur`, and the steps of an access that moves its pointer
SCALED = range(1 << IMMEDIATE_BITS)  # the offsets of `ldr`, in elements
OF_PAIRS = range(-64, 64)  # the offsets of `ldp`, in elements


def letter_of(bits: int) -> str:
    return "x" if bits == WHOLE else "w"


def is_power_of_two(factor: int) -> bool:
    """Or the negative of one."""
    return abs(factor).bit_count() == 1


def can_compute(value: Linear) -> bool:
    on_stack = [factor for register, factor in value.terms if register == STACK_POINTER]
    are_simple = all(is_power_of_two(factor) for _, factor in value.terms) and on_stack in ([], [1])
    return are_simple and abs(value.constant) < MOST_CONSTANT // 2  # which leaves room for our own constants


def added(target: int, source: int, constant: int, bits: int = WHOLE) -> list[Instruction]:
    """target = source + constant"""
    r, name = letter_of(bits), "add" if constant >= 0 else "sub"
    high, low = divmod(abs(constant), 1 << IMMEDIATE_BITS)
    code = []
    for text in [f"#{high}, lsl #{IMMEDIATE_BITS}"] * bool(high) + [f"#{low}"] * bool(low):
        code.append(build(f"{name} {r}0, {r}1, {text}", target, source))
        source = target
    return code if source == target else [build(f"mov {r}0, {r}1", target, source)]


def with_multiple(target: int, source: int, other: int, factor: int, bits: int = WHOLE) -> Instruction:
    """target = source + factor × other"""
    r = letter_of(bits)
    return build(f"{'add' if factor > 0 else 'sub'} {r}0, {r}1, {r}2{_shift(factor)}", target, source, other)


def _shift(factor: int) -> str:
    return f", lsl #{abs(factor).bit_length() - 1}" * (abs(factor) > 1)


def computed(target: int, value: Linear) -> list[Instruction]:
    r = letter_of(value.bits)
    if not value.terms:
        first = value.constant if abs(value.constant) < MOST_MOVED else 0
        return [build(f"mov {r}0, #{first}", target), *added(target, target, value.constant - first, value.bits)]
    (source, factor), *others = sorted(value.terms, key=lambda term: (term[0] != STACK_POINTER, term[1] != 1))
    code = []
    if source == STACK_POINTER and others:  # it cannot stand beside a shifted register
        code.append(build(f"mov {r}0, {r}1", target, source))
    elif factor != 1:
        code.append(build(f"{'add' if factor > 0 else 'sub'} {r}0, {r}zr, {r}1{_shift(factor)}", target, source))
    for other, factor in others:
        code.append(with_multiple(target, target if code else source, other, factor, value.bits))
    return code + added(target, target if code else source, value.constant, value.bits)


def is_structure(access: Instruction) -> bool:
    """These take no offset."""
    return access.mnemonic in mnemonics.STRUCTURE_LOADS | mnemonics.STRUCTURE_STORES


def is_pair(access: Instruction) -> bool:
    return access.mnemonic in mnemonics.PAIR_LOADS | mnemonics.PAIR_STORES


def _addressed(access: Instruction, mnemonic: str, fields: list[str], *operands: Operand) -> Instruction:
    data = access.operands[: access.address.base]
    return replace(
        access, mnemonic=mnemonic, fields=(*access.fields[: access.address_field], *fields), operands=data + operands
    )


def _scaled(mnemonic: str) -> str:
    return mnemonic.replace("ldur", "ldr").replace("stur", "str").replace("prfum", "prfm")


def _unscaled(mnemonic: str) -> str:
    return mnemonic.replace("ldr", "ldur").replace("str", "stur").replace("prfm", "prfum")


def reaches(access: Instruction, offset: int) -> bool:
    elements, rest = divmod(offset, access.element_bytes)
    if is_pair(access):
        return not rest and elements in OF_PAIRS
    return offset in UNSCALED or (not rest and elements in SCALED)


def at_offset(access: Instruction, pointer: int, offset: int = 0) -> Instruction:
    mnemonic = _scaled(access.mnemonic)
    if not is_pair(access) and (offset < 0 or offset % access.element_bytes):
        mnemonic = _unscaled(mnemonic)
    base = Operand(pointer, "x", "", True, False, BASE)
    return _addressed(access, mnemonic, [f"[@, #{offset}]" if offset else "[@]"], base)


def post_indexed(access: Instruction, pointer: int, step: int, step_register: int | None = None) -> Instruction:
    base = Operand(pointer, "x", "", True, True, BASE)
    if step_register is None:
        return _addressed(access, _scaled(access.mnemonic), ["[@]", f"#{step}"], base)
    return _addressed(access, access.mnemonic, ["[@]", "@"], base, Operand(step_register, "x", "", True, False, INDEX))
