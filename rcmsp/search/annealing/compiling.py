"""Getting the annealer's compiled code, which takes seconds the first time after an installation."""

import importlib
import math
import threading
from functools import cache
from pathlib import Path

from rcmsp.search import budgets
from rcmsp.search.clock import Clock
from rcmsp.search.loading import check_allowed

_SOURCE = Path(__file__).with_name("moves.py")


@cache
def _loader() -> threading.Thread:
    """The thread outlives a short time limit, so that the code is stored for the next run."""
    thread = threading.Thread(target=importlib.import_module, args=["rcmsp.search.annealing.moves"])
    thread.start()
    return thread


def is_ready(clock: Clock) -> bool:
    """Wait for the code, but leave half of the time for doing without it."""
    check_allowed()
    _loader().join(None if math.isinf(clock.left()) else clock.left() / 2)
    return not _loader().is_alive()


def compile_unless_stored(operations: int) -> None:
    """For a process that can do so before its clock starts. A small loop seldom needs the code."""
    if operations < budgets.COMPILED_AHEAD_FROM:
        return
    stored = _SOURCE.parent.glob("__pycache__/moves.anneal-*.nbi")
    if not any(index.stat().st_mtime >= _SOURCE.stat().st_mtime for index in stored):
        is_ready(Clock())
