"""The interface of a pool of workers, and a pool of processes on the local machine."""

import queue
from collections.abc import Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from itertools import islice
from typing import Protocol, TypeVar

from crosscheck.runs.worker import SupervisedWorker, Task, TaskOutcome

T = TypeVar("T", bound=Task)


class Pool(Protocol):
    def run(self, tasks: Iterable[T]) -> Iterator[tuple[T, TaskOutcome]]:
        """Yield each task with its outcome, in the order in which they end."""

    def close(self) -> None:
        """Stop all work."""


class LocalPool:
    def __init__(self, size: int, megabytes: int | None = None) -> None:
        self._workers = [SupervisedWorker(megabytes) for _ in range(size)]
        self._idle = queue.LifoQueue[SupervisedWorker]()  # a warm worker is used before a new one starts
        for worker in self._workers:
            self._idle.put(worker)
        self._threads = ThreadPoolExecutor(size)

    def _run(self, task: Task) -> TaskOutcome:
        worker = self._idle.get()
        try:
            return worker.run(task)
        finally:
            self._idle.put(worker)

    def run(self, tasks: Iterable[T]) -> Iterator[tuple[T, TaskOutcome]]:
        waiting = iter(tasks)
        running: dict[Future[TaskOutcome], T] = {}
        while True:
            for task in islice(waiting, len(self._workers) - len(running)):
                running[self._threads.submit(self._run, task)] = task
            if not running:
                return
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                yield running.pop(future), future.result()

    def close(self) -> None:
        for worker in self._workers:
            worker.interrupt()
        self._threads.shutdown(cancel_futures=True)
        for worker in self._workers:
            worker.stop()
