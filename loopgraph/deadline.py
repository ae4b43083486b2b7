"""The time limit on reading a program. It holds for translating a file, and again for each of its loops."""

import math
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from rcmsp.errors import InputError, option
from rcmsp.runtime.clock import Clock, OutOfTime

LEAST_SECONDS = 5.0  # so that a short limit, which is meant for the search, still lets an ordinary file be read
LONGEST_WAIT = 1e6  # seconds; the system refuses a much longer time-out
_allowed = ContextVar("allowed", default=math.inf)
_clock: ContextVar[Clock | None] = ContextVar("clock", default=None)


@contextmanager
def reading_within(seconds: float) -> Iterator[None]:
    """Set the time limit for each step of reading within this block."""
    token = _allowed.set(max(seconds, LEAST_SECONDS))
    try:
        yield
    finally:
        _allowed.reset(token)


@contextmanager
def timed_step() -> Iterator[None]:
    """Start the clock for one step of reading, and turn a time-out into an `InputError`."""
    token = _clock.set(Clock(_allowed.get()))
    try:
        yield
    except OutOfTime:
        raise InputError(f"reading it takes more than {_allowed.get():g} s; raise {option('time_limit')}") from None
    finally:
        _clock.reset(token)


def check() -> None:
    if clock := _clock.get():
        clock.check()


def run(command: list[str], given: bytes) -> "subprocess.CompletedProcess[bytes]":
    """Run a subprocess on this input. It is killed when the time is up, and on Ctrl-C."""
    clock = _clock.get()
    seconds = clock.left() if clock and clock.limit < LONGEST_WAIT else None
    try:
        return subprocess.run(command, input=given, capture_output=True, timeout=seconds)
    except subprocess.TimeoutExpired:
        raise OutOfTime from None
