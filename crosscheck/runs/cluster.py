"""A pool of worker processes on the machines of a Dask cluster. Tasks carry their loops, so no files are shared."""

import threading
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import islice
from typing import Any

from crosscheck.runs.pool import T
from crosscheck.runs.worker import SupervisedWorker, Task, TaskOutcome
from rcmsp import InputError
from rcmsp.errors import option

CONNECT_SECONDS = 10
WORKER_SECONDS = 60
_local = threading.local()


def run_remotely(task: Task, megabytes: int | None) -> TaskOutcome:
    """Run a task on a Dask worker. Each of its threads keeps one solver process, which ends with that worker."""
    if not hasattr(_local, "worker"):
        _local.worker = SupervisedWorker()
    worker: SupervisedWorker = _local.worker
    worker.megabytes = megabytes
    return worker.run(task)


class ClusterPool:
    def __init__(self, address: str, megabytes: int | None = None) -> None:
        try:
            import distributed
        except ImportError:
            raise InputError("needs Dask: get it with pip install 'dask[distributed]'", option("cluster")) from None
        try:
            self._client: Any = distributed.Client(address, timeout=CONNECT_SECONDS)
        except (OSError, ValueError) as error:
            raise InputError(f"no Dask scheduler answers at {address}: {error}", option("cluster")) from None
        self._megabytes = megabytes

    def _threads(self) -> int:
        try:
            self._client.wait_for_workers(1, timeout=WORKER_SECONDS)
        except TimeoutError:
            raise InputError(f"the scheduler has had no worker for {WORKER_SECONDS} s", option("cluster")) from None
        return int(sum(self._client.nthreads().values()))

    def run(self, tasks: Iterable[T]) -> Iterator[tuple[T, TaskOutcome]]:
        """Yield each task with its outcome, as they end. Dask gives the task of a lost worker to another."""
        import distributed

        waiting = iter(tasks)
        running: dict[Any, T] = {}
        while True:
            if self._client.status != "running":
                raise InputError("the connection to the scheduler was lost", option("cluster"))
            for task in islice(waiting, max(0, 2 * max(1, self._threads()) - len(running))):
                running[self._client.submit(run_remotely, task, self._megabytes, pure=False)] = task
            if not running:
                return
            with suppress(TimeoutError, distributed.CancelledError):
                distributed.wait(list(running), timeout=5, return_when="FIRST_COMPLETED")
            for future in [future for future in running if future.done()]:
                try:
                    outcome = future.result(timeout=5)
                except TimeoutError:  # its worker was lost with the result, and it is being done again
                    continue
                except (Exception, distributed.CancelledError) as error:
                    outcome = TaskOutcome(error=f"failed on the cluster: {type(error).__name__}: {error}")
                yield running.pop(future), outcome

    def close(self) -> None:
        self._client.close()
