"""The addressing modes of loads and stores: which offsets are legal, and rewriting an access into another mode."""

from dataclasses import replace

from pipeliner.aarch64.instructions import BASE, INDEX, Instruction, Operand, from_pattern

UNSCALED = range(-256, 256)  # the offsets of `ldur`, and the increments of a post-indexed access
SCALED = range(1 << 12)  # the offsets of `ldr`, in elements
PAIR_OFFSETS = range(-64, 64)  # the offsets of `ldp`, in elements
HALF_VECTOR_BYTES = 8


def is_legal_offset(access: Instruction, offset: int) -> bool:
    """Whether some form of this access can encode the offset."""
    elements, rest = divmod(offset, access.element_bytes)
    if access.is_pair:
        return not rest and elements in PAIR_OFFSETS
    return offset in UNSCALED or (not rest and elements in SCALED)


def at_offset(access: Instruction, pointer: int, offset: int = 0) -> Instruction:
    mnemonic = _scaled(access.mnemonic)
    if not access.is_pair and (offset < 0 or offset % access.element_bytes):
        mnemonic = _unscaled(mnemonic)
    base = Operand(pointer, "x", "", True, False, BASE)
    return _addressed(access, mnemonic, [f"[@, #{offset}]" if offset else "[@]"], base)


def post_indexed(access: Instruction, pointer: int, step: int, step_register: int | None = None) -> Instruction:
    base = Operand(pointer, "x", "", True, True, BASE)
    if step_register is None:
        return _addressed(access, _scaled(access.mnemonic), ["[@]", f"#{step}"], base)
    return _addressed(access, access.mnemonic, ["[@]", "@"], base, Operand(step_register, "x", "", True, False, INDEX))


def _addressed(access: Instruction, mnemonic: str, fields: list[str], *operands: Operand) -> Instruction:
    data = access.operands[: access.address.base]
    return replace(
        access, mnemonic=mnemonic, fields=(*access.fields[: access.address_field], *fields), operands=data + operands
    )


def _scaled(mnemonic: str) -> str:
    return mnemonic.replace("ldur", "ldr").replace("stur", "str").replace("prfum", "prfm")


def _unscaled(mnemonic: str) -> str:
    return mnemonic.replace("ldr", "ldur").replace("str", "stur").replace("prfm", "prfum")


def halves_of_pair(access: Instruction) -> list[Instruction]:
    """The two single accesses of an `ldp` or `stp`, or none for any other. The caller sets their offsets."""
    if access.mnemonic not in ("ldp", "stp") or access.fields[:2] != ("@", "@"):
        return []
    return [
        from_pattern(f"{access.mnemonic[:2]}r {each.letter}0, [x1]", each.register, access.base_register)
        for each in access.operands[:2]
    ]


def loads_whole_vector(access: Instruction) -> bool:
    return access.mnemonic == "ldr" and access.operands[0].letter == "q"


def halves_of_vector(load: Instruction, scratch: int) -> tuple[Instruction, Instruction, Instruction]:
    """A 128-bit load as a load of each half and an insertion, where the upper half goes through a general register."""
    vector, pointer = load.operands[0].register, load.base_register
    lower, upper = from_pattern("ldr d0, [x1]", vector, pointer), from_pattern("ldr x0, [x1]", scratch, pointer)
    return lower, upper, from_pattern("mov v0.d[1], x1", vector, scratch)
