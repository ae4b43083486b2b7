"""Sparse multivariate polynomials with integer coefficients, in which addresses are written."""

from collections import Counter

Term = tuple[str, ...]  # a product of symbols, in order
Polynomial = dict[Term, int]  # no coefficient is 0
ITERATION = "#"  # the symbol that counts iterations from 0


def constant(number: int) -> Polynomial:
    return {(): number} if number else {}


def symbol(name: str) -> Polynomial:
    return {(name,): 1}


def symbols(polynomial: Polynomial) -> set[str]:
    return {name for term in polynomial for name in term}


def plus(left: Polynomial, right: Polynomial, factor: int = 1) -> Polynomial:
    total = dict(left)
    for term, coefficient in right.items():
        total[term] = total.get(term, 0) + factor * coefficient
    return {term: coefficient for term, coefficient in total.items() if coefficient}


def times(left: Polynomial, right: Polynomial) -> Polynomial:
    total: Counter[Term] = Counter()
    for one, a in left.items():
        for other, b in right.items():
            total[tuple(sorted(one + other))] += a * b
    return {term: coefficient for term, coefficient in total.items() if coefficient}


def step_of(polynomial: Polynomial) -> Polynomial:
    """The coefficient of `ITERATION`, which sorts before every other symbol."""
    return {term[1:]: coefficient for term, coefficient in polynomial.items() if term[:1] == (ITERATION,)}
