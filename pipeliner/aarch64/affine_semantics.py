"""Symbolic evaluation of the instructions whose results are affine in their operands."""

import re
from collections.abc import Iterable
from itertools import count
from typing import NamedTuple

from pipeliner.aarch64.instructions import Instruction, Operand, immediate
from pipeliner.aarch64.registers import FIRST_VECTOR
from pipeliner.affine import DOUBLE_WORD, FIRST_UNKNOWN, WORD, Affine, symbol


class FlagsComparison(NamedTuple):
    """The flags as `cmp left, right` sets them, and the position of the instruction that did."""

    left: Affine
    right: Affine
    position: int
    only_for_equality: bool = False


class AffineState:
    """The general registers as affine values, and the flags as a comparison of two such values."""

    def __init__(self) -> None:
        self.values = {register: symbol(register) for register in range(FIRST_VECTOR)}
        self.flags: FlagsComparison | None = None
        self._unknowns = count(FIRST_UNKNOWN)

    def forget(self, registers: Iterable[int]) -> None:
        self.values |= {register: symbol(next(self._unknowns)) for register in registers if register < FIRST_VECTOR}

    def read(self, operand: Operand) -> Affine:
        if operand.letter == "w":
            return self.values[operand.register].plus(Affine(bits=WORD))
        return self.whole(operand.register)

    def whole(self, register: int) -> Affine:
        """The value of all 64 bits of a register."""
        value = self.values[register]
        if value.bits == WORD:  # its extension with zeros is not affine
            return symbol(next(self._unknowns)) if value.terms else Affine((), value.constant % (1 << WORD))
        return value

    def address(self, access: Instruction) -> Affine | None:
        address = access.address
        if address.offset is None:
            return None
        value = self.read(access.operands[address.base]).shifted(address.offset)
        if address.index_register is None:
            return value
        shift = _shift(address.index_modifier)
        return None if shift is None else value.plus(self.read(access.operands[address.index_register]), 1 << shift)

    def run(self, position: int, instruction: Instruction) -> None:
        if not instruction.known:
            self.forget(range(FIRST_VECTOR))
            return
        target, result = self._result(position, instruction)
        self.forget(instruction.written)
        if result is not None and target.writes:
            self.values[target.register] = result

    def _result(self, position: int, instruction: Instruction) -> tuple[Operand, Affine | None]:
        if instruction.loads or instruction.stores:
            base, address = instruction.operands[instruction.address.base], instruction.address
            by_register = address.step_register is not None
            return base, None if by_register else self.read(base).shifted(address.step)
        name, values = instruction.mnemonic, self._arguments(instruction)
        first = instruction.operands[0] if instruction.fields[0] == "@" else Operand(0, "x", "", False, False, "")
        if instruction.sets_flags:
            self.flags = None
        if values is None:
            return first, None
        zero, (left, right) = Affine(bits=values[0].bits), values[-2:]
        if name in ("cmp", "subs", "cmn", "adds"):
            adds = name in ("cmn", "adds")
            # The sum with a constant other than 0 sets all flags as the difference with its negative does.
            only_equality = adds and (instruction.fields[-1] == "@" or bool(right.terms) or not right.constant)
            self.flags = FlagsComparison(left, zero.plus(right, -1 if adds else 1), position, only_equality)
        if name == "lsl":
            return first, None if instruction.fields[-1] == "@" else zero.plus(left, 1 << right.constant % zero.bits)
        if name in ("mov", "neg"):
            return first, zero.plus(right, -1 if name == "neg" else 1)
        return first, left.plus(right, -1 if name.startswith("sub") else 1)

    def _arguments(self, instruction: Instruction) -> list[Affine] | None:
        """The values of all operands and immediates with their shifts applied, or None unless the result is affine."""
        is_affine = instruction.mnemonic in ("add", "adds", "sub", "subs", "cmp", "cmn", "mov", "neg", "lsl")
        if not is_affine or any(each.register >= FIRST_VECTOR for each in instruction.operands):
            return None
        values: list[Affine] = []
        operands = iter(instruction.operands)
        for field in instruction.fields:
            if field == "@":
                values.append(self.read(next(operands)))
            elif field in ("wzr", "xzr"):
                values.append(Affine(bits=WORD if field == "wzr" else DOUBLE_WORD))
            elif (number := immediate(field)) is not None:
                values.append(Affine((), number))
            elif (shift := _shift(field)) is not None:
                values[-1] = Affine().plus(values[-1], 1 << shift)
            else:
                return None
        return values


def _shift(modifier: str) -> int | None:
    found = re.fullmatch(r"(?:lsl #(\d+))?", modifier)
    return int(found[1] or 0) if found else None
