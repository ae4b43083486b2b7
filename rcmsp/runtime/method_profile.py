"""A profile by method: which one is running, and the time, schedules and bounds of each. It logs at level INFO."""

import logging
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import wraps
from typing import Any, TypeVar, cast

Step = TypeVar("Step", bound=Callable[..., Any])
log = logging.getLogger("cpmod")
# The names under which the shared search credits its proofs
SHARED_METHODS = ("resources", "recurrences", "feasible-sets", "longest-paths", "operands", "orders", "serial")
_current = ContextVar("method", default="")


def current_method() -> str:
    return _current.get()


@contextmanager
def credited_to(method: str) -> Iterator[None]:
    token = _current.set(method)
    try:
        yield
    finally:
        _current.reset(token)


def method(name: str) -> Callable[[Step], Step]:
    """Credit the time and the gains of a function to this name. Its first argument must have a `ledger`."""

    def credited(step: Step) -> Step:
        @wraps(step)
        def in_turn(engine: Any, *arguments: Any, **keywords: Any) -> Any:
            with engine.ledger.credits.turn(name):
                return step(engine, *arguments, **keywords)

        return cast(Step, in_turn)

    return credited


class MethodCredits:
    """The seconds and the gains of each method in one solve."""

    def __init__(self, label: str) -> None:
        self._label = label
        self._seconds: dict[str, float] = defaultdict(float)
        self._gains: Counter[tuple[str, str]] = Counter()

    @contextmanager
    def turn(self, method: str) -> Iterator[None]:
        """Credit a block to a method. The time of a nested block is taken off the outer one."""
        began, outer, token = time.perf_counter(), _current.get(), _current.set(method)
        try:
            yield
        finally:
            _current.reset(token)
            seconds = time.perf_counter() - began
            self._seconds[method] += seconds
            if outer:
                self._seconds[outer] -= seconds

    def gain(self, kind: str, seconds: float, what: str, *numbers: object) -> None:
        """Count and log an improvement. `kind` is `schedule` or `bound`, and `what` a format for the numbers."""
        self._gains[current_method(), kind] += 1
        log.info(f"%s %7.3f s  %s: {what}", self._label, seconds, current_method(), *numbers)

    def sum_up(self) -> None:
        if log.isEnabledFor(logging.INFO):
            log.info("%s  %-18s %8s %9s %6s", self._label, "method", "seconds", "schedules", "bounds")
            for method, seconds in sorted(self._seconds.items(), key=lambda pair: -pair[1]):
                gains = self._gains[method, "schedule"], self._gains[method, "bound"]
                log.info("%s  %-18s %8.3f %9d %6d", self._label, method, seconds, *gains)
