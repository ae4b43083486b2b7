"""The decoder: one line of AArch64 assembly, as LLVM prints it, with its uses and definitions of registers."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import NamedTuple

from pipeliner.aarch64 import mnemonics
from pipeliner.aarch64.registers import BYTES, FLAGS, STACK_POINTER, name_of, number_of

REMEMBERED_LINES = 50_000
_HINT_MASK, _HINT_ENCODING = 0xFFFFF01F, 0xD503201F
# What an operand is to its instruction. Results are forwarded sooner to some of these.
VALUE, ACCUMULATOR, BASE, INDEX, STORED, CONDITION = "value", "accumulator", "base", "index", "stored", "flags"
SHIFTED = "shifted"  # a value that passes through the shifter first
ROLES = (VALUE, SHIFTED, ACCUMULATOR, BASE, INDEX, STORED, CONDITION)

MODIFIER = re.compile(r"(lsl|lsr|asr|ror|[su]xt[bhwx])\b")  # of the operand before it
_FIELD = re.compile(r'\{[^}]*\}(?:\[\d+\])?|\[[^\]]*\]!?|(?:"[^"]*"|\([^)]*\)|[^,\s])(?:"[^"]*"|\([^)]*\)|[^,])*')
_REGISTER = re.compile(r"([wxbhsdqv])(\d+)((?:\.\d*[bhsdq])?(?:\[\d+\])?)|(w?)sp")
_SCALABLE = re.compile(r"\b[zp]\d+\b|\bmul vl\b")
_ARRANGEMENT = re.compile(r"\.(\d*)([bhsdq])")
_ENDS_WITH_SYMBOL = mnemonics.CONDITIONAL_BRANCHES | {"b", "bl", "adr", "adrp"}
_ADDS_ITS_LAST = ("madd", "msub", "smaddl", "umaddl", "smsubl", "umsubl", "fmadd", "fmsub", "fnmadd", "fnmsub")


class Operand(NamedTuple):
    """A register in an instruction. `member` is its place in a list of registers, whose numbers are consecutive."""

    register: int
    letter: str
    suffix: str  # such as `.4s` or `.h[3]`
    reads: bool
    writes: bool
    role: str
    member: int | None = None

    @property
    def bits(self) -> int:
        return 8 * BYTES[self.letter]

    def __str__(self) -> str:
        return name_of(self.register, self.letter) + self.suffix


class Address(NamedTuple):
    """The addressing mode of an access, with the `step` that it writes back to its base register.

    `offset` is None where it is a symbol. The registers are given by their positions among the operands.
    """

    base: int
    offset: int | None
    index_register: int | None
    index_modifier: str  # such as `lsl #2`
    step: int
    step_register: int | None


@dataclass(frozen=True)
class Instruction:
    """One decoded AArch64 instruction.

    `fields` are the texts between its commas, with `@` for each of its `operands`.
    """

    mnemonic: str
    fields: tuple[str, ...]
    operands: tuple[Operand, ...]
    known: bool

    def __str__(self) -> str:
        pieces = ", ".join(self.fields).split("@", len(self.operands))
        text = pieces[0] + "".join(f"{each}{rest}" for each, rest in zip(self.operands, pieces[1:], strict=True))
        return f"{self.mnemonic} {text}".rstrip()

    @property
    def sets_flags(self) -> bool:
        return self.mnemonic in mnemonics.SET_FLAGS

    @property
    def reads_flags(self) -> bool:
        return self.mnemonic in mnemonics.READ_FLAGS or self.mnemonic in mnemonics.ON_FLAGS

    @property
    def loads(self) -> bool:
        """Whether it reads memory through a register. A literal load does not, and counts as arithmetic."""
        return self.mnemonic in mnemonics.LOADS and not self.is_literal_load

    @property
    def is_literal_load(self) -> bool:
        return _is_literal_load(self.mnemonic, self.fields)

    @property
    def stores(self) -> bool:
        return self.mnemonic in mnemonics.STORES

    @property
    def is_scalable(self) -> bool:
        """Whether it names a register of SVE."""
        return not self.known and bool(_SCALABLE.search(", ".join(self.fields)))

    @property
    def reads_float_status(self) -> bool:
        return self.mnemonic == "mrs" and self.fields[-1].upper() == "FPSR"

    @property
    def is_padding(self) -> bool:
        return self.mnemonic == "nop"

    @property
    def is_prefetch(self) -> bool:
        return self.mnemonic in mnemonics.PREFETCHES

    @property
    def is_pair(self) -> bool:
        return self.mnemonic in mnemonics.PAIR_LOADS | mnemonics.PAIR_STORES

    @property
    def is_structure(self) -> bool:
        """Whether it loads or stores a list of vector registers."""
        return self.mnemonic in mnemonics.STRUCTURE_LOADS | mnemonics.STRUCTURE_STORES

    @property
    def interleaves(self) -> bool:
        """Whether it accesses structures of two or more elements."""
        return self.is_structure and self.mnemonic[2] != "1"

    @property
    def is_comparison(self) -> bool:
        return self.mnemonic in mnemonics.COMPARISONS

    @property
    def is_jump(self) -> bool:
        return self.mnemonic == "b"

    @property
    def tests_for_zero(self) -> bool:
        """Whether it branches on whether a register is zero."""
        return self.mnemonic in ("cbz", "cbnz")

    @property
    def condition(self) -> str:
        """The condition code of a conditional branch. One on a register or a bit counts as a comparison with zero."""
        if self.mnemonic in mnemonics.TESTING_BRANCHES:
            return "ne" if self.mnemonic.endswith("nz") else "eq"
        return self.mnemonic.removeprefix("b.")

    @property
    def is_conditional_branch(self) -> bool:
        return self.mnemonic in mnemonics.CONDITIONAL_BRANCHES

    @property
    def is_branch(self) -> bool:
        """Whether it may go to a label."""
        return self.is_conditional_branch or self.is_jump

    @property
    def is_direct_call(self) -> bool:
        return self.mnemonic == "bl"

    @property
    def names_place(self) -> bool:
        """Whether its last field is a `target` relative to the program counter."""
        return self.mnemonic in _ENDS_WITH_SYMBOL or self.is_literal_load

    @property
    def target(self) -> str:
        return self.fields[-1]

    @cached_property
    def read(self) -> tuple[int, ...]:
        return tuple([each.register for each in self.operands if each.reads] + [FLAGS] * self.reads_flags)

    @cached_property
    def written(self) -> tuple[int, ...]:
        return tuple([each.register for each in self.operands if each.writes] + [FLAGS] * self.sets_flags)

    @property
    def is_copy(self) -> bool:
        """Whether it copies a whole register."""
        kinds = [each.letter + each.suffix for each in self.operands]
        return self.mnemonic == "mov" and kinds in (["x", "x"], ["v.16b", "v.16b"]) and STACK_POINTER not in self.read

    @cached_property
    def address_field(self) -> int:
        """The position of the field in square brackets."""
        return next(k for k, field in enumerate(self.fields) if field.startswith("["))

    @cached_property
    def address(self) -> Address:
        """The addressing mode of a load or a store."""
        base = next(k for k, each in enumerate(self.operands) if each.role == BASE)
        bracket, *after = self.fields[self.address_field :]
        _, *inside = bracket.strip("[]!").split(", ")
        if inside[:1] == ["@"]:
            return Address(base, 0, base + 1, "".join(inside[1:]), 0, None)
        offset = immediate(inside[0]) if inside else 0
        if after == ["@"]:
            return Address(base, 0, None, "", 0, base + 1)
        step = immediate(after[0]) if after else offset if bracket.endswith("!") else 0
        return Address(base, offset, None, "", step or 0, None)

    @property
    def base_register(self) -> int:
        return self.operands[self.address.base].register

    @cached_property
    def element_bytes(self) -> int:
        """The bytes that a load or a store moves for each of its registers."""
        if self.is_prefetch:
            return BYTES["x"]  # its offset is scaled by this
        first = self.operands[0]
        if arrangement := _ARRANGEMENT.match(first.suffix):
            lanes = 1 if self.mnemonic.endswith("r") else int(arrangement[1] or 1)
            return lanes * BYTES[arrangement[2]]
        if self.mnemonic[-1] in "bhw":
            return BYTES[self.mnemonic[-1]]
        return BYTES[first.letter if self.fields[0] == "@" else self.fields[0][0]]  # or it is the zero register

    @property
    def access_bytes(self) -> int:
        members = sum(each.member is not None for each in self.operands)
        return self.element_bytes * (members or self.address_field)

    def needs_low_vector(self, operand: Operand) -> bool:
        """Whether the encoding has room only for one of the `LOW_VECTORS` in this operand."""
        return operand.suffix.startswith(".h[") and self.mnemonic not in mnemonics.TAKING_ANY_LANE

    def renamed(self, new: Callable[[int], int]) -> "Instruction":
        return replace(self, operands=tuple(each._replace(register=new(each.register)) for each in self.operands))

    def aimed_at(self, label: str) -> "Instruction":
        return replace(self, fields=(*self.fields[:-1], label))

    def inverted(self) -> "Instruction":
        return replace(self, mnemonic=mnemonics.opposite_branch(self.mnemonic))


def immediate(field: str) -> int | None:
    if not re.fullmatch(r"#-?(0x[0-9a-f]+|\d+)", field):
        return None
    return int(field[1:], 16 if "x" in field else 10)


def _is_literal_load(mnemonic: str, fields: Sequence[str]) -> bool:
    return mnemonic in mnemonics.LITERAL_LOADS and len(fields) == 2 and not fields[1].startswith("[")


@lru_cache(REMEMBERED_LINES)
def decode(line: str) -> Instruction:
    """Decode any line. Unless the instruction is `known`, its uses and definitions are a guess, good for timing."""
    mnemonic, _, rest = " ".join(line.partition("//")[0].split()).partition(" ")
    texts = [text.strip() for text in _FIELD.findall(rest)]
    is_literal_load = _is_literal_load(mnemonic, texts)
    symbol = [texts.pop()] if (mnemonic in _ENDS_WITH_SYMBOL or is_literal_load) and texts else []
    is_access = any(text.startswith("[") for text in texts)
    known = mnemonic in mnemonics.KNOWN and not _SCALABLE.search(", ".join(texts))
    known &= is_literal_load or is_access == (mnemonic in mnemonics.LOADS or mnemonic in mnemonics.STORES)
    fields: list[str] = []
    operands: list[Operand] = []
    for position in range(len(texts)):
        field, found = _field(mnemonic, texts, position)
        fields.append(field)
        operands += found
    return Instruction(mnemonic, (*fields, *symbol), tuple(operands), known)


def decode_word(word: int) -> Instruction | None:
    """The instruction of an encoding in the space of hints, which portable code writes as `.inst`. Else None."""
    return decode("hint") if word & _HINT_MASK == _HINT_ENCODING else None


def _field(mnemonic: str, texts: list[str], position: int) -> tuple[str, list[Operand]]:
    text = texts[position]
    bracket = next((k for k, each in enumerate(texts) if each.startswith("[")), None)
    if position == bracket:
        return _bracket(text, moves=text.endswith("!") or position + 1 < len(texts))
    if bracket is None:
        reads, writes, role = _use_in_arithmetic(mnemonic, texts, position)
    elif position > bracket:
        reads, writes, role = True, False, INDEX
    elif mnemonic.startswith("ld"):
        reads, writes, role = text.endswith("]"), True, VALUE  # a load of one lane keeps the others
    else:
        reads, writes, role = True, False, STORED
    if text.startswith("{"):
        inside, _, lane = text[1:].partition("}")
        members = [_operand(each.strip(), reads, writes, role, k) for k, each in enumerate(inside.split(","))]
        return "{ " + ", ".join("@" * len(members)) + " }" + lane, [each for each in members if each]
    operand = _operand(text, reads, writes, role)
    return ("@", [operand]) if operand else (text, [])


def _use_in_arithmetic(mnemonic: str, texts: list[str], position: int) -> tuple[bool, bool, str]:
    only_reads = mnemonic in mnemonics.COMPARISONS or mnemonic in mnemonics.TESTING_BRANCHES
    if position or only_reads or mnemonic in mnemonics.LEAVING or mnemonic in mnemonics.CALLS:
        adds_it = mnemonic in _ADDS_ITS_LAST and position == len(texts) - 1
        is_shifted = any(map(MODIFIER.match, texts[position + 1 : position + 2]))
        return True, False, ACCUMULATOR if adds_it else SHIFTED if is_shifted else VALUE
    sets_some_bits = mnemonic in ("orr", "bic") and texts[0].startswith("v") and texts[1].startswith("#")
    updates = mnemonic in mnemonics.UPDATING or texts[0].endswith("]") or sets_some_bits
    return updates, True, ACCUMULATOR if updates else VALUE


def _bracket(text: str, moves: bool) -> tuple[str, list[Operand]]:
    parts = [part.strip() for part in text.strip("[]!").split(",")]
    found = [_operand(part, True, moves and not k, INDEX if k else BASE) for k, part in enumerate(parts)]
    inside = ", ".join("@" if operand else part for part, operand in zip(parts, found, strict=True))
    return f"[{inside}]{'!' * text.endswith('!')}", [operand for operand in found if operand]


def _operand(text: str, reads: bool, writes: bool, role: str, member: int | None = None) -> Operand | None:
    found = _REGISTER.fullmatch(text)
    if found is None:
        return None
    if found[1] is None:
        return Operand(STACK_POINTER, found[4] or "x", "", reads, writes, role)
    return Operand(number_of(found[1], found[2]), found[1], found[3], reads, writes, role, member)


def from_pattern(text: str, *registers: int) -> Instruction:
    """An instruction from a pattern whose registers are numbered from 0, such as `add x0, x1, #8`."""
    return decode(text).renamed(lambda number: registers[number % (STACK_POINTER + 1)])
