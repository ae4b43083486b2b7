"""Several workers: lanes that look for proofs, for schedules or for both, side by side.

CP-SAT and the compiled loops release Python's lock, so the lanes are threads. They meet in the ledger, and in
the open cases of a partition.
"""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context

from cpmod import budgets
from rcmsp.search.clock import Clock, OutOfTime

Round = Callable[[int], object]  # the work of one effort


def side_by_side(lanes: Sequence[Round], clock: Clock, done: Callable[[], bool], effort: int, once: bool) -> None:
    """Each lane goes through its rounds from this effort on, until the question is `done`.

    With `once` they also end when each has finished its first round.
    """
    finished: set[int] = set()

    def run(number: int) -> None:
        try:
            for each in range(effort, max(effort, budgets.MOST_EFFORT) + 1):
                clock.check()
                lanes[number](each)
                finished.add(number)
                if done() or (once and len(finished) == len(lanes)):
                    clock.end_now()
        except OutOfTime:
            pass
        except BaseException:
            clock.end_now()
            raise

    with clock.keeping(0), ThreadPoolExecutor(len(lanes) - 1) as pool:
        try:
            others = [pool.submit(copy_context().run, run, number) for number in range(1, len(lanes))]
            run(0)
            for other in others:
                other.result()
        finally:
            clock.end_now()
    if not done():
        clock.check()
