"""The conditions under which a case is solved: with threads or without, and on the paths of large loops."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from random import Random

THREADED_SHARE = 0.25
LOWERED_SHARE = 0.5


@contextmanager
def varied(seed: int) -> Iterator[int]:
    """Gives the number of workers. Without lowered thresholds a tiny loop would pass none, and start no thread."""
    from unittest.mock import patch

    from cpmod import budgets as cp_budgets
    from ilp import budgets as ilp_budgets

    random = Random(f"conditions-{seed}")
    workers = 2 if random.random() < THREADED_SHARE else 1
    with ExitStack() as changes:
        if workers > 1:
            changes.enter_context(patch.dict(vars(cp_budgets), cp_budgets.THREADS_AT_ONCE))
        if random.random() < LOWERED_SHARE:
            for budgets in (cp_budgets, ilp_budgets):
                changes.enter_context(patch.dict(vars(budgets), random.choice(budgets.LOWERED)))
        yield workers
