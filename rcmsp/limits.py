"""Validation of numbers and names, and the size limits on input. docs/formats.md lists the same limits."""

import operator
from collections.abc import Iterable, Sequence
from decimal import Decimal
from fractions import Fraction
from typing import Any

from rcmsp.errors import InputError, shown, unknown

FILE_BYTES = 64 * 2**20
NESTING = 64
OPERATIONS = 200_000
DEPENDENCES = 2_000_000
NUMBER = 10**9
TIME = 10**15  # start times add up many latencies, and stay exact as floats
LISTED_CYCLES = 10_000  # a longer row of a reservation table is stored as its blocks alone
ALL_TABLE_CYCLES = 5_000_000  # listed cycles in all rows; a longer row counts once for each block
CHOICES = 1000
VARIABLE_PERIOD = "variable-period"  # the name of a method of each engine


def without_numpy(value: Any) -> Any:
    """Convert a numpy array to lists, and a numpy scalar to a Python number. Anything else stays as it is."""
    return value.tolist() if hasattr(value, "tolist") else value


def whole(value: Any, what: str, least: int = -NUMBER, most: int = NUMBER) -> int:
    """Check that a value is an integer within its limits. 3.0 counts as 3; a bool does not count as a number."""
    if type(value) is not int:
        value = without_numpy(value)
        if isinstance(value, float) and value.is_integer():
            value = int(value)
        elif isinstance(value, bool) or not hasattr(value, "__index__"):
            raise InputError(f"{what} must be a whole number, not {shown(value)}")
    number = operator.index(value)
    if number < least:
        rule = "must not be negative" if least == 0 else f"must be at least {least:,}"
        raise InputError(f"{what} {rule}, but is {shown(number)}")
    if number > most:
        raise InputError(f"{what} is {shown(number)}, above the limit of {most:,}")
    return number


def check_count(count: int, most: int, what: str) -> None:
    if count > most:
        raise InputError(f"{count:,} {what} are above the limit of {most:,}")


def checked_table_cycles(cycles: int) -> int:
    check_count(cycles, ALL_TABLE_CYCLES, "cycles in all reservation tables")
    return cycles


def checked_workers(workers: int) -> int:
    return whole(workers, "workers", 1, 1024)


def checked_seed(seed: int) -> int:
    return whole(seed, "seed", 0)


def checked_methods(names: Iterable[str], known: Sequence[str], variable_period: bool = False) -> frozenset[str]:
    chosen = [names] if isinstance(names, str) else list(names)
    for name in chosen:
        if name not in known:
            raise InputError(unknown("method", name, known))
    if variable_period and VARIABLE_PERIOD in chosen:
        raise InputError(f"the method {VARIABLE_PERIOD} cannot both seek the period alone and be switched off")
    return frozenset(chosen)


def real(value: Any, what: str) -> float:
    """Check a delay or a clock period. It stands for the shortest decimal that spells it, so 0.1 + 0.2 fits 0.3."""
    if type(value).__name__ in ("float16", "float32"):  # numpy's; widened in binary, 0.1 would become 0.10000000149
        value = float(str(value))
    value = without_numpy(value)
    if isinstance(value, bool) or not isinstance(value, int | float | Fraction | Decimal) or value != value:
        raise InputError(f"{what} must be a number, not {shown(value)}")
    if value < 0:
        raise InputError(f"{what} must not be negative, but is {shown(value)}")
    if not value <= NUMBER:
        raise InputError(f"{what} is {shown(value)}, above the limit of {NUMBER:,}")
    return float(value)


def as_fraction(number: float) -> Fraction:
    return Fraction(repr(number))


def checked_name(name: object, what: str) -> str:
    if not isinstance(name, str) or not name.strip():
        raise InputError(f"{what} must be non-empty text, not {shown(name)}")
    return checked_text(name, what)


def checked_text(text: object, what: str) -> str:
    if not isinstance(text, str):
        raise InputError(f"{what} must be text, not {shown(text)}")
    if not text.isascii() and any("\ud800" <= character <= "\udfff" for character in text):
        raise InputError(f"{what} {shown(text)} is not valid Unicode")
    return text
