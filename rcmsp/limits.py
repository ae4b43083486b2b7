"""The largest input that is accepted. docs/formats.md lists the same figures."""

import operator
from typing import Any

from rcmsp.errors import InputError, shown

FILE_BYTES = 64 * 2**20
NESTING = 64
OPERATIONS = 200_000
DEPENDENCES = 2_000_000
NUMBER = 10**9
TIME = 10**15  # start times add up many latencies, and stay exact as floats
TABLE_CYCLES = 10_000
ALL_TABLE_CYCLES = 5_000_000


def whole(value: Any, what: str, least: int = -NUMBER, most: int = NUMBER) -> int:
    """`value` as an int within its limits. 3.0 counts as 3; a bool does not count as a number."""
    if type(value) is not int:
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


def checked_workers(workers: int) -> int:
    return whole(workers, "workers", 1, 1024)


def checked_seed(seed: int) -> int:
    return whole(seed, "seed", 0)
