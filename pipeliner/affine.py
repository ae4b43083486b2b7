"""Affine functions of registers, in the modular arithmetic of a machine word."""

from collections.abc import Mapping
from typing import NamedTuple

DOUBLE_WORD, WORD = 64, 32  # bits
FIRST_UNKNOWN = 1000  # symbols from here on stand for values that are not affine
Terms = tuple[tuple[int, int], ...]  # symbols with their coefficients


class Affine(NamedTuple):
    """A sum modulo 2 to the power of `bits`. A symbol below `FIRST_UNKNOWN` is a register as an iteration begins."""

    terms: Terms = ()
    constant: int = 0
    bits: int = DOUBLE_WORD

    def plus(self, other: "Affine", factor: int = 1) -> "Affine":
        bits, total = min(self.bits, other.bits), dict(self.terms)
        for symbol, each in other.terms:
            total[symbol] = total.get(symbol, 0) + factor * each
        terms = tuple((symbol, signed(each, bits)) for symbol, each in sorted(total.items()) if signed(each, bits))
        return Affine(terms, signed(self.constant + factor * other.constant, bits), bits)

    def shifted(self, constant: int) -> "Affine":
        return self.plus(Affine((), constant))

    def substituted(self, values: Mapping[int, "Affine"]) -> "Affine":
        result = Affine((), self.constant, self.bits)
        for register, factor in self.terms:
            result = result.plus(values[register], factor)
        return result


def signed(value: int, bits: int) -> int:
    """The value of its lowest bits in two's complement."""
    return (value + (1 << bits - 1)) % (1 << bits) - (1 << bits - 1)


def symbol(number: int, bits: int = DOUBLE_WORD) -> Affine:
    return Affine(((number, 1),), 0, bits)
