"""Symbolic values by hash-consing, so that equal values have equal numbers. Linear forms are kept in a normal form."""

from collections.abc import Hashable
from typing import Any, NamedTuple

Term = int


class Refuted(Exception):
    """The new code differs from the loop, or the checker cannot follow it."""


class LinearForm(NamedTuple):
    """A linear combination of terms plus a constant, modulo 2 to the power of `bits`."""

    bits: int
    multiples: frozenset[tuple[Term, int]]
    constant: int

    def plus(self, other: "LinearForm", factor: int = 1) -> "LinearForm":
        bits, total = min(self.bits, other.bits), dict(self.multiples)
        for term, multiple in other.multiples:
            total[term] = total.get(term, 0) + factor * multiple
        modulus = 1 << bits
        multiples = frozenset((term, each % modulus) for term, each in total.items() if each % modulus)
        return LinearForm(bits, multiples, (self.constant + factor * other.constant) % modulus)

    def times(self, factor: int) -> "LinearForm":
        return number(0, self.bits).plus(self, factor)

    def above(self, other: "LinearForm") -> int | None:
        """The signed difference from another form, or None if that is no constant."""
        difference = self.plus(other, -1)
        if difference.multiples or self.bits != other.bits:
            return None
        return difference.constant - (difference.constant >> self.bits - 1 << self.bits)


def number(value: int, bits: int = 64) -> LinearForm:
    return LinearForm(bits, frozenset(), value % (1 << bits))


class Condition(NamedTuple):
    """A test, such as `("zero", sum)`, and the answer under which the condition holds."""

    test: tuple[Any, ...]
    answer: bool = True

    def negated(self) -> "Condition":
        return Condition(self.test, not self.answer)


class Terms:
    """The table of all terms of one proof."""

    def __init__(self) -> None:
        self._numbers: dict[tuple[Hashable, ...], Term] = {}
        self.parts: list[tuple[Any, ...]] = []

    def of(self, *parts: Hashable) -> Term:
        if parts not in self._numbers:
            self._numbers[parts] = len(self.parts)
            self.parts.append(parts)
        return self._numbers[parts]

    def of_sum(self, total: LinearForm) -> Term:
        """The term of a 64-bit register that holds this form, zero-extended."""
        if not total.multiples:
            total = number(total.constant)
        if total.bits == 64 and not total.constant and [multiple for _, multiple in total.multiples] == [1]:
            return next(iter(total.multiples))[0]
        return self.of("sum", total)

    def as_sum(self, term: Term, bits: int) -> LinearForm:
        kind, *parts = self.parts[term]
        if kind == "sum" and parts[0].bits >= bits:
            return number(0, bits).plus(parts[0])
        return LinearForm(bits, frozenset({(term, 1)}), 0)

    def selected(self, condition: Condition, if_it_holds: Term, if_not: Term) -> Term:
        if if_it_holds == if_not:
            return if_not
        return self.of(
            "select", condition.test, *((if_it_holds, if_not) if condition.answer else (if_not, if_it_holds))
        )
