"""A concrete interpreter that traces a function whose branches depend on nothing but its arguments.

Only integer arithmetic is evaluated, and no memory. The trace serves to compare times, never to decide a result.
"""

import operator
import re
from collections.abc import Callable, Sequence

from pipeliner.aarch64 import mnemonics
from pipeliner.aarch64.cores.simulator import Executed
from pipeliner.aarch64.instructions import Instruction, decode, immediate
from pipeliner.aarch64.registers import FIRST_VECTOR
from pipeliner.affine import DOUBLE_WORD, WORD, signed

MOST_STEPS = 40_000
_OPERATIONS: dict[str, Callable[..., int]] = {
    "add": operator.add,
    "sub": operator.sub,
    "and": operator.and_,
    "orr": operator.or_,
    "eor": operator.xor,
    "mul": operator.mul,
    "bic": lambda a, b: a & ~b,
    "madd": lambda a, b, c: a * b + c,
    "mov": lambda a: a,
    "neg": operator.neg,
    "mvn": operator.invert,
    "sxtw": lambda a: signed(a, WORD),
    "lsl": lambda a, b: a << b % DOUBLE_WORD,
    "lsr": lambda a, b: a >> b % DOUBLE_WORD,
    "ubfx": lambda a, low, width: a >> low & (1 << width) - 1,
    "ubfiz": lambda a, low, width: (a & (1 << width) - 1) << low,
}
_COMPARISONS = {"cmp": "sub", "cmn": "add", "tst": "and", "ccmp": "sub", "ccmn": "add"}
_SELECTIONS: dict[str, Callable[[int], int]] = {"csel": int, "csinc": lambda a: a + 1, "csinv": operator.invert}
_MODIFIER = re.compile(r"(lsl|lsr|asr|[su]xtw)(?: #(\d+))?")
Flags = tuple[bool, bool, bool, bool]  # negative, zero, carry, overflow


class _Unknown(Exception):
    """A value depends on memory, or on an instruction that is not evaluated."""


def trace_of(lines: Sequence[str], arguments: Sequence[int]) -> list[Executed] | None:
    """The instructions that a call executes, or None if it calls, runs very long, or branches on an unknown value."""
    code, labels = [], {}
    for line in lines:
        if re.match(r"\t[a-z]", line):
            code.append(decode(line))
        elif label := re.match(r"(\.L\w+):", line):
            labels[label[1]] = len(code)
    machine, steps, place = _Machine(arguments), list[Executed](), 0
    while place < len(code) and len(steps) < MOST_STEPS:
        instruction = code[place]
        if instruction.mnemonic == "ret":
            return [*steps, Executed(instruction, True)]
        if not instruction.known or (instruction.is_branch and instruction.target not in labels):
            break
        try:
            steps.append(Executed(instruction, instruction.is_branch and machine.is_taken(instruction)))
        except _Unknown:
            break
        machine.run(instruction)
        place = labels[instruction.target] if steps[-1].taken else place + 1
    return None


class _Machine:
    """The general registers and the flags, as far as their values are known."""

    def __init__(self, arguments: Sequence[int]) -> None:
        self._values = dict(enumerate(arguments))
        self._flags: Flags | None = None

    def is_taken(self, branch: Instruction) -> bool:
        if branch.mnemonic not in mnemonics.TESTING_BRANCHES:
            return branch.mnemonic == "b" or self._holds(branch.mnemonic.removeprefix("b."))
        value, *bit = self._sources(branch, 0)
        return bool(value >> bit[0] & 1 if bit else value) == branch.mnemonic.endswith("nz")

    def run(self, instruction: Instruction) -> None:
        results: dict[int, int] = {}
        flags = None if instruction.sets_flags else self._flags
        try:
            if instruction.loads or instruction.stores:
                base = instruction.operands[instruction.address.base]
                if instruction.address.step and base.register in self._values:
                    results[base.register] = self._values[base.register] + instruction.address.step
            elif not instruction.is_branch and all(each.register < FIRST_VECTOR for each in instruction.operands):
                value, new_flags = self._computed(instruction)
                flags = new_flags if instruction.sets_flags else flags
                results = {each.register: value for each in instruction.operands if each.writes}
        except _Unknown:
            pass
        self._values = {k: value for k, value in self._values.items() if k not in instruction.written} | results
        self._flags = flags

    def _computed(self, instruction: Instruction) -> tuple[int, Flags]:
        name, letter = instruction.mnemonic, instruction.operands[0].letter if instruction.operands else "x"
        bits, sources = WORD if letter == "w" else DOUBLE_WORD, self._sources(instruction, name not in _COMPARISONS)
        if name.startswith("ccm") and not self._holds(instruction.fields[-1]):
            negative, zero, carry, overflow = (bool(sources[2] >> k & 1) for k in (3, 2, 1, 0))
            return 0, (negative, zero, carry, overflow)
        if name in _SELECTIONS:
            chosen = sources[0] if self._holds(instruction.fields[-1]) else _SELECTIONS[name](sources[1])
            name, sources = "mov", [chosen]
        elif name == "cset":
            name, sources = "mov", [self._holds(instruction.fields[-1])]
        elif name == "asr":
            name, sources = "lsr", [signed(sources[0], bits), sources[1]]
        elif instruction.sets_flags:
            name, sources = _COMPARISONS.get(name, name[:-1]), sources[:2]
        if name not in _OPERATIONS:
            raise _Unknown
        exact = _OPERATIONS[name](*sources)
        value = exact % (1 << bits)
        carry = exact >= 0 if name in ("sub", "neg") else name == "add" and exact != value
        signed_sources = (signed(each, bits) for each in sources)
        overflow = name in ("add", "sub") and _OPERATIONS[name](*signed_sources) != signed(value, bits)
        return value, (signed(value, bits) < 0, value == 0, carry, overflow)

    def _sources(self, instruction: Instruction, first: int) -> list[int]:
        values: list[int] = []
        operands, bits = iter(instruction.operands), DOUBLE_WORD
        for position, field in enumerate(instruction.fields):
            operand = next(operands) if field == "@" else None
            bits = bits if operand is None else WORD if operand.letter == "w" else DOUBLE_WORD
            if position < first:
                continue
            if operand and operand.register not in self._values:
                raise _Unknown
            if operand:
                values.append(self._values[operand.register] % (1 << bits))
            elif field in ("wzr", "xzr") or immediate(field) is not None:
                values.append(immediate(field) or 0)
            elif modifier := _MODIFIER.fullmatch(field):
                value = signed(values[-1], bits) if modifier[1] in ("asr", "sxtw") else values[-1]
                values[-1] = value >> int(modifier[2]) if modifier[1][1:] == "sr" else value << int(modifier[2] or 0)
            elif field not in mnemonics.OPPOSITE and not instruction.is_branch:
                raise _Unknown
        return values

    def _holds(self, condition: str) -> bool:
        if self._flags is None:
            raise _Unknown
        negative, zero, carry, overflow = self._flags
        tests = {"eq": zero, "hs": carry, "mi": negative, "vs": overflow, "hi": carry and not zero}
        tests |= {"ge": negative == overflow, "gt": negative == overflow and not zero}
        return tests[condition] if condition in tests else not tests[mnemonics.OPPOSITE[condition]]
