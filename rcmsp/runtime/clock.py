"""The time limit of one call."""

import math
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager

from rcmsp.errors import InputError, shown
from rcmsp.limits import without_numpy

TIME_IS_UP = "the time limit was reached"


class OutOfTime(Exception):
    """The time is up. This unwinds to the caller that reports what has been found so far."""


class Clock:
    """A stopwatch with a limit, which a block of code can shorten for itself."""

    def __init__(self, limit: float | None = None) -> None:
        limit = without_numpy(limit)
        if limit is not None and (isinstance(limit, bool) or not isinstance(limit, int | float) or not limit >= 0):
            raise InputError(f"time_limit must be a number of seconds from 0, not {shown(limit)}")
        self._began = time.monotonic()
        self.limit = self._limit = math.inf if limit is None else limit  # the second is lower within a block
        self.waited = 0.0  # for code that was still being compiled

    def elapsed(self) -> float:
        return time.monotonic() - self._began

    def left(self) -> float:
        return max(0.0, self._limit - self.elapsed())

    def check(self) -> None:
        if time.monotonic() - self._began >= self._limit:
            raise OutOfTime

    def end_now(self) -> None:
        """Make time run out for every thread, until the enclosing `keeping` block ends."""
        self._limit = 0.0

    def keeping(self, share: float) -> AbstractContextManager[None]:
        """Run a block with a share of the limit held in reserve. A time-out ends the block, and no more."""
        return self._until(self._limit * (1 - share))

    def at_most(self, seconds: float) -> AbstractContextManager[None]:
        """Run a block for at most this many seconds. A time-out ends the block, and no more."""
        return self._until(min(self._limit, self.elapsed() + seconds))

    @contextmanager
    def _until(self, end: float) -> Iterator[None]:
        limit, self._limit = self._limit, end
        try:
            yield
        except OutOfTime:
            pass
        finally:
            self._limit = limit
