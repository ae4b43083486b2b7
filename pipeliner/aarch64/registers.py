"""The registers of AArch64 as numbers. Virtual registers continue the numbering."""

import re
from collections.abc import Iterable

from rcmsp.errors import InputError, shown

GENERAL, VECTOR = "general", "vector"
FILE_SIZE = 32
STACK_POINTER = 31
FIRST_VECTOR = 32
FLAGS = 64
FIRST_VIRTUAL = 100

FRAME_POINTER, LINK_REGISTER = 29, 30
LOW_VECTORS = range(FIRST_VECTOR, FIRST_VECTOR + 16)  # only these can give a 16-bit lane to a multiplication
BYTES = {"b": 1, "h": 2, "s": 4, "w": 4, "d": 8, "x": 8, "q": 16}  # by the letter of a register or an element


def number_of(letter: str, digits: str) -> int:
    return int(digits) + (0 if letter in "wx" else FIRST_VECTOR)


def named(name: str) -> int | None:
    """The physical register of a name as people write it, such as `W3`, `lr` or `nzcv`, or None if it has none."""
    name = name.lower()
    found = re.fullmatch(r"([wxbhsdqv])([0-9]{1,2})", name)
    if found and int(found[2]) < (STACK_POINTER if file_of_letter(found[1]) == GENERAL else FILE_SIZE):
        return number_of(found[1], found[2])
    return {"fp": FRAME_POINTER, "lr": LINK_REGISTER, "sp": STACK_POINTER, "nzcv": FLAGS}.get(name)


def all_named(texts: Iterable[str]) -> frozenset[int]:
    """The registers of lists such as `x9, v8-v15`."""
    numbers: set[int] = set()
    for word in " ".join(texts).replace(",", " ").split():
        first, dash, last = word.partition("-")
        low, high = named(first), named(last if dash else first)
        if low is None or high is None or low > high or file_of(low) != file_of(high):
            raise InputError(f"{shown(word)} is not a register such as x9, nor a range such as v8-v15")
        numbers.update(range(low, high + 1))
    return frozenset(numbers)


def file_of_letter(letter: str) -> str:
    return GENERAL if letter in "wx" else VECTOR


def file_of(register: int) -> str:
    """The register file of a physical register other than the flags."""
    return GENERAL if register < FIRST_VECTOR else VECTOR


def name_of(register: int, letter: str) -> str:
    if register == STACK_POINTER:
        return "sp" if letter == "x" else "wsp"
    return f"{letter}{register if register >= FIRST_VIRTUAL else register % FILE_SIZE}"


def whole_name(register: int) -> str:
    """The name of a physical register in its full width, or of the flags."""
    return "nzcv" if register == FLAGS else name_of(register, "x" if file_of(register) == GENERAL else "v")
