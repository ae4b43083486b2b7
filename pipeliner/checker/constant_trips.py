"""Constant trip counts: the iteration in which a test on induction variables first fails, from their entry values."""

from collections.abc import Collection
from dataclasses import dataclass

from pipeliner.checker.semantics import Registers
from pipeliner.checker.terms import Condition, LinearForm, Refuted, Term, number

MOST_TRIPS = 1 << 21
SMALL = 1 << 32
SOME_ADDRESS = 1 << 40  # stands for an array that the loop walks, which cannot span the end of the address space
UNKNOWN = "nothing shows that the loop's trip count is a constant"


@dataclass(frozen=True)
class LoopEntry:
    """The registers as the preheader leaves them, and as one iteration leaves them in terms of those at the header."""

    entered: Registers
    after_iteration: Registers

    def value(self, form: LinearForm) -> LinearForm:
        """Substitute what the preheader has computed for the registers at the header."""
        terms, total = self.entered.terms, number(form.constant, form.bits)
        for term, multiple in form.multiples:
            kind, *parts = terms.parts[term]
            total = total.plus(terms.as_sum(self.entered[parts[0]] if kind == "entry" else term, form.bits), multiple)
        return total

    def stride(self, form: LinearForm) -> int | None:
        """What a form gains in each iteration, or None unless it is made of induction variables and invariants."""
        terms, total = self.entered.terms, 0
        for term, multiple in form.multiples:
            kind, *parts = terms.parts[term]
            if kind != "entry":
                return None
            step = terms.as_sum(self.after_iteration[parts[0]], form.bits).above(terms.as_sum(term, form.bits))
            if step is None:
                return None
            total += multiple * step
        return total

    def first_failure(self, condition: Condition, every: int, addresses: Collection[LinearForm]) -> int:
        """The first multiple of `every` at whose iteration a condition on the state at the header does not hold."""
        kind, *parts = condition.test
        if kind not in ("zero", "negative", "less"):
            raise Refuted(UNKNOWN)
        forms = parts[1:] if kind == "less" else [next(iter(parts[0]))] if kind == "zero" else parts
        if not all(isinstance(each, LinearForm) for each in forms):
            raise Refuted(UNKNOWN)
        arrays = {self.value(each).multiples for each in addresses if self.stride(each)} if kind == "less" else set()
        lines = self._progressions(forms, arrays)
        modulus = 1 << forms[0].bits
        sign_bit = modulus >> 1
        for iteration in range(0, MOST_TRIPS, every):
            value, *other = ((first + iteration * stride) % modulus for first, stride in lines)
            if kind == "less":
                bias = sign_bit if parts[0] else 0  # flipping the sign bits makes a signed comparison unsigned
                answer = value ^ bias < other[0] ^ bias
            else:
                answer = value == 0 if kind == "zero" else value >= sign_bit
            if answer != condition.answer:
                return iteration
        raise Refuted(UNKNOWN)

    def _progressions(
        self, forms: list[LinearForm], arrays: Collection[frozenset[tuple[Term, int]]]
    ) -> list[tuple[int, int]]:
        """The first value and the stride of each form. Only pointers into one array may have a symbolic part."""
        firsts, lines = list(map(self.value, forms)), []
        for form, first in zip(forms, firsts, strict=True):
            stride, offset = self.stride(form), first._replace(multiples=frozenset()).above(number(0, first.bits)) or 0
            is_pointer = first.bits == 64 and first.multiples in arrays and abs(offset) < SMALL
            if stride is None or first.multiples != firsts[0].multiples or (first.multiples and not is_pointer):
                raise Refuted(UNKNOWN)
            lines.append((offset + SOME_ADDRESS * bool(first.multiples), stride))
        return lines
