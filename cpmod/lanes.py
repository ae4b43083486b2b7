"""Several workers: lanes that look for proofs, for schedules or for both, side by side.

CP-SAT and the compiled loops release Python's lock, so the lanes are threads. They meet in the ledger, and in
the open cases of a partition.
"""

from collections.abc import Callable, Sequence
from concurrent.futures import wait
from functools import partial

from cpmod import budgets
from rcmsp.search.clock import Clock, OutOfTime
from rcmsp.search.threads import in_thread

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

    with clock.keeping(0):
        others = [in_thread(partial(run, number)) for number in range(1, len(lanes))]
        try:
            run(0)
            for other in others:
                other.result()
        finally:
            clock.end_now()
            wait(others)
    if not done():
        clock.check()
