"""Engines that a caller gives as functions. One from a script or a notebook cannot be imported by a worker process."""

from collections.abc import Iterable, Iterator

from crosscheck.runs.jobs import Job
from crosscheck.runs.pool import Pool, T
from crosscheck.runs.worker import Outcome


class FunctionsHere:
    """A pool that calls such engines in this process, once the workers have finished all other tasks."""

    def __init__(self, pool: Pool) -> None:
        self._pool = pool

    def run(self, tasks: Iterable[T]) -> Iterator[tuple[T, Outcome]]:
        here: list[T] = []
        elsewhere: list[T] = []
        for task in tasks:
            (here if isinstance(task, Job) and task.blank.setup.function else elsewhere).append(task)
        yield from self._pool.run(elsewhere)
        for task in here:
            yield task, Outcome(task.run(lambda _: None))

    def close(self) -> None:
        self._pool.close()
