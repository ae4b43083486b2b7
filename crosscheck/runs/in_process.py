"""Two decorators of a pool, which run some jobs in the calling process and pass the others on to the workers."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace

from crosscheck.runs.jobs import EngineJob, LogRow
from crosscheck.runs.pool import Pool, T
from crosscheck.runs.worker import GRACE, OVERRAN, Task, TaskOutcome
from rcmsp.result import Status
from rcmsp.runtime.lazy_imports import without_solvers

FAST_PATH_SECONDS = 0.25  # about what a worker takes to start
FAST_PATH_OPERATIONS = 2000  # in a larger loop the first schedule alone takes longer, and it ignores the clock


class FunctionEnginePool:
    """A pool that calls engines given as functions in this process, once the workers have finished all other tasks.

    A worker process could not import a function from a script or a notebook.
    """

    def __init__(self, pool: Pool) -> None:
        self._pool = pool

    def run(self, tasks: Iterable[T]) -> Iterator[tuple[T, TaskOutcome]]:
        here: list[T] = []
        elsewhere: list[T] = []
        for task in tasks:
            (here if isinstance(task, EngineJob) and task.blank.setup.function else elsewhere).append(task)
        yield from self._pool.run(elsewhere)
        for task in here:
            yield task, _outcome(task)

    def close(self) -> None:
        self._pool.close()


def _outcome(job: Task) -> TaskOutcome:
    """Run a function's job, which nothing can stop. If a worker would have, it keeps its schedule but no proof."""
    row: LogRow = job.run(lambda _: None)
    result = row.result
    if result is None or row.faults or job.seconds is None or result.seconds <= job.seconds + GRACE:
        return TaskOutcome(row)
    status: Status = "unknown" if result.start is None else "feasible"
    unproved = replace(result, status=status, period_bound=None, bound=None, proved_by=None)
    return TaskOutcome(unproved, f"{OVERRAN}, and took {result.seconds:.1f} s", True, result.seconds)


class FastPathPool:
    """A pool that first tries `cp` briefly in this process, since a worker takes longer to start than most proofs.

    No solver is loaded for that try, so nothing can hang or crash.
    """

    def __init__(self, pool: Pool) -> None:
        self._pool = pool

    def run(self, tasks: Iterable[T]) -> Iterator[tuple[T, TaskOutcome]]:
        for task in tasks:
            if outcome := _fast_path(task):
                yield task, outcome
            else:
                yield from self._pool.run([task])

    def close(self) -> None:
        self._pool.close()


def _fast_path(job: object) -> TaskOutcome | None:
    """The outcome of a job that `cp` proves at once without a solver, or `None` if it needs a worker."""
    if not isinstance(job, EngineJob):
        return None
    setup = job.blank.setup
    if setup.label != "cp" or len(job.loop.operations) > FAST_PATH_OPERATIONS:
        return None
    brief = replace(setup, time_limit=min(FAST_PATH_SECONDS, math.inf if job.seconds is None else job.seconds))
    with without_solvers():
        row = replace(job, blank=replace(job.blank, setup=brief)).run(lambda _: None)
    return TaskOutcome(replace(row, setup=setup), environment={}) if row.answer.proved else None
