"""Worker processes that pass from test to test. A new one takes a second to import the solvers."""

import os

from crosscheck.runs import worker
from crosscheck.runs.pool import LocalPool
from rcmsp.runtime.method_profile import log


def _setting():
    """All that a worker takes over from its parent when it starts, but for the folder, which no task uses."""
    variables = {name: value for name, value in os.environ.items() if name != "PYTEST_CURRENT_TEST"}
    return variables, log.getEffectiveLevel()


class WarmWorkers:
    """A test that changes the environment, as `plant` does, starts and stops its own workers as a user would."""

    def __init__(self, monkeypatch):
        self._usual, self._idle = _setting(), []
        self._start, close = worker._Child, LocalPool.close

        def keep_and_close(pool):
            self._keep_from(pool)
            close(pool)

        monkeypatch.setattr(worker, "_Child", self._lend)
        monkeypatch.setattr(LocalPool, "close", keep_and_close)

    def _lend(self):
        try:
            return self._idle.pop() if _setting() == self._usual else self._start()
        except IndexError:
            return self._start()

    def _keep_from(self, pool):
        for idle in list(pool._idle.queue) if _setting() == self._usual else ():
            if idle._child and idle._child.process.poll() is None:
                self._idle.append(idle._child)
                idle._child = None

    def stop(self):
        for child in self._idle:
            child.stop()
