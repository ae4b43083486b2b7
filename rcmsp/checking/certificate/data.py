"""Validation of a certificate's untrusted JSON data, and the limits on its size and on the work of checking it."""

import math
import time
from typing import Any

MOST_ENTRIES = 5_000_000
MOST_DEPTH = 9
MOST_WINDOW = 1_000_000  # start times of one operation at which a Farkas combination is evaluated
MOST_TABLE_CYCLES = 1_000_000  # of one reservation table in a time-indexed step
MOST_WORK = 50_000_000  # elementary steps
MOST_CLAUSES = 2_000_000  # and variables, in the CNF encoding of one node
MOST_OPEN = 10_000  # open nodes of the branch-and-bound tree
MOST_OPEN_WINDOWS = 2_000_000  # time windows in all open nodes together
SECONDS = 7  # for one check, unless the caller gives more
LARGEST = 2**200


class Refusal(Exception):
    """The certificate does not prove its claim."""


class TimeLimitRefusal(Refusal):
    """The check ran out of time, so the certificate may still be valid."""


class ClockRefusal(Refusal):
    """A chain or the schedule does not fit the loop's clock period."""


class WorkBudget:
    """A limit on the number of steps, and one on time, since steps differ in what they cost."""

    def __init__(self, allowed: int = MOST_WORK, seconds: float | None = None) -> None:
        self.left = allowed
        self._deadline = math.inf if seconds is None else time.monotonic() + seconds

    def spend(self, steps: int) -> None:
        self.left -= steps
        if self.left < 0:
            raise Refusal("checking it takes more steps than are allowed")
        if time.monotonic() > self._deadline:
            raise TimeLimitRefusal("it is too large to be checked within the time limit")


def check_size(document: Any, work: WorkBudget) -> None:
    level, entries = [document], 0
    for _ in range(MOST_DEPTH):
        containers = [it.values() if isinstance(it, dict) else it for it in level if isinstance(it, dict | list)]
        entries += sum(map(len, containers))
        if entries > MOST_ENTRIES:
            raise Refusal(f"it has more than {MOST_ENTRIES:,} entries")
        work.spend(0)
        level = [entry for container in containers for entry in container]
    if level:
        raise Refusal(f"it is nested deeper than {MOST_DEPTH} levels")


def brief(value: Any) -> str:
    return repr(value[:60]) if isinstance(value, str) else f"a {type(value).__name__}"


def integer(value: Any, least: int = -LARGEST, most: int = LARGEST) -> int:
    if type(value) is not int or abs(value) > LARGEST:
        raise Refusal(f"expected a whole number of at most 60 digits, not {brief(value)}")
    if not least <= value <= most:
        raise Refusal(f"the number {value} is out of range")
    return value


def index(value: Any, items: Any) -> int:
    return integer(value, 0, len(items) - 1)


def array(value: Any, length: int | None = None) -> list[Any]:
    if not isinstance(value, list) or length not in (None, len(value)):
        raise Refusal(f"expected a list{f' of {length}' if length else ''}, not {brief(value)}")
    return value


def integers(value: Any, length: int, least: int = -LARGEST) -> list[int]:
    return [integer(number, least) for number in array(value, length)]


def tagged(value: Any, *tags: str) -> tuple[str, list[Any]]:
    """Split an array into its first entry, which must be one of `tags`, and the rest."""
    if not array(value) or value[0] not in tags:
        raise Refusal(f"expected a list that begins with one of {', '.join(tags)}")
    return value[0], value[1:]


def mapping(value: Any) -> dict[Any, Any]:
    if not isinstance(value, dict):
        raise Refusal(f"expected an object, not {brief(value)}")
    return value


def fields(value: Any, *keys: str) -> list[Any]:
    if mapping(value).keys() != set(keys):
        raise Refusal(f"expected an object with the keys {', '.join(keys)}")
    return [value[key] for key in keys]
