"""Random configurations for fuzzing, as in swarm testing: threads, lowered thresholds, and subsets of the methods."""

from collections.abc import Collection, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from random import Random

THREADED_SHARE = 0.25
LOWERED_SHARE = 0.5
THINNED_SHARE = 0.6
BY_BLOCKS_SHARE = 0.3
# With these, both engines take a tiny loop for one with long holds and a long period.
BY_BLOCKS = {
    "rcmsp.search.budgets.LONG_HOLD": 1,
    "rcmsp.search.budgets.CLIMBED_STRIDES": 0,
    "rcmsp.search.budgets.STRIDES": 3,
    "rcmsp.search.reservation_tables.LISTED_USES": 0,
}
# Lowered thresholds, at which the CP engine takes the code paths of large loops
CP_LOWERED: tuple[dict[str, int], ...] = (
    {},
    {},
    {"cpmod.deductions.fixed_period.REDUCED_NODES": 0},
    {"cpmod.deductions.longest_paths.ALL_PAIRS_NODES": 0},
)


@contextmanager
def random_configuration(seed: int) -> Iterator[int]:
    """Patch the engines at random, and give the number of workers.

    Left alone, a tiny loop would pass no threshold, and the first methods would solve it.
    """
    from unittest.mock import patch

    from cpmod.strategy import SUBSOLVERS
    from ilp import budgets as ilp_budgets

    random = Random(f"conditions-{seed}")
    workers = 2 if random.random() < THREADED_SHARE else 1
    with ExitStack() as changes:
        if random.random() < LOWERED_SHARE:
            changes.enter_context(patch.dict(vars(ilp_budgets), random.choice(ilp_budgets.LOWERED)))
            for name, value in random.choice(CP_LOWERED).items():
                changes.enter_context(patch(name, value))
        if random.random() < THINNED_SHARE:
            changes.enter_context(methods_first([method.name for method in random.sample(SUBSOLVERS, 2)]))
        if random.random() < BY_BLOCKS_SHARE:
            changes.enter_context(by_blocks())
        yield workers


@contextmanager
def by_blocks() -> Iterator[None]:
    """Lower the thresholds so that both engines treat any loop as one with long holds."""
    from unittest.mock import patch

    with ExitStack() as changes:
        for name, value in BY_BLOCKS.items():
            changes.enter_context(patch(name, value))
        yield


def methods_first(names: Collection[str]) -> AbstractContextManager[object]:
    """Give these methods of the CP engine the first turns, and let only CP-SAT finish their work."""
    from unittest.mock import patch

    from cpmod.strategy import SUBSOLVERS

    chosen = [method._replace(cheap=True) for method in SUBSOLVERS if method.name in names]
    finishers = [method for method in SUBSOLVERS if method.name in ("intervals", "plain") and method.name not in names]
    return patch("cpmod.engine.SUBSOLVERS", chosen + finishers)
