"""Process isolation with a watchdog: a reusable child process for tasks that may hang, crash or exhaust memory.

pebble's pool is not used. At a time-out it leaves a task's own children running, such as CBC. It also has no way to
keep a stopped task's last report, to leave imports out of the limit, or to watch memory.
"""

import contextlib
import os
import pickle
import queue
import signal
import subprocess
import sys
import tempfile
import threading
import time
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Any, Protocol

from crosscheck.runs.environment import environment
from rcmsp.runtime import jit_cache
from rcmsp.runtime.method_profile import log

GRACE = 1.5  # seconds past its limit at which a task is stopped
OVERRAN = "overran its time limit"
POLL = 0.05
START_SECONDS = 300


class Task(Protocol):
    @property
    def seconds(self) -> float | None:
        """The task's time limit, or `None` if it has none."""

    def prepare(self) -> None:
        """Import what the task needs, outside its time limit."""

    def run(self, report: Any) -> Any:
        """Do the work. `report` takes a value to keep in case the task is stopped."""


@dataclass(frozen=True)
class TaskOutcome:
    """The value of a task. If the task was stopped, `error` says why and `value` is the last that it reported."""

    value: Any = None
    error: str = ""
    overran: bool = False
    seconds: float = 0.0
    environment: dict[str, Any] = field(default_factory=environment)


def kill_tree(pid: int) -> None:
    """Kill a worker with its descendants. It leads a process group, which also holds solvers whose parent has died."""
    if hasattr(os, "killpg"):
        with contextlib.suppress(OSError):
            os.killpg(pid, signal.SIGKILL)
        return
    import psutil

    with contextlib.suppress(psutil.Error):
        for process in [*psutil.Process(pid).children(recursive=True), psutil.Process(pid)]:
            process.kill()


class _Child:
    def __init__(self) -> None:
        self.folder = tempfile.TemporaryDirectory(prefix="cpmod-", ignore_cleanup_errors=True)
        self.output = Path(self.folder.name, "output")
        # The child imports what the parent does; its solvers get the cores, not numpy.
        paths = [str(Path(__file__).parents[2]), os.getenv("PYTHONPATH")]
        variables = {"PYTHONPATH": os.pathsep.join(filter(None, paths))}
        variables |= {"TMPDIR": self.folder.name, "OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
        if code_folder := jit_cache.writable_root():  # or the child might keep JIT code in its own temporary folder
            variables[jit_cache.FOLDER_VARIABLE] = str(code_folder)
        with self.output.open("wb") as output:
            self.process = subprocess.Popen(
                [sys.executable, "-P", "-m", "crosscheck.runs.child", self.folder.name, str(log.getEffectiveLevel())],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=output,
                env=os.environ | variables,
                start_new_session=True,
            )
        self.messages: queue.SimpleQueue[tuple[str, Any]] = queue.SimpleQueue()
        threading.Thread(target=self._listen, args=(self.process.stdout,), daemon=True).start()

    def _listen(self, stream: IO[bytes]) -> None:
        with contextlib.suppress(Exception), stream:  # the child may die in the middle of a message
            while True:
                self.messages.put(pickle.load(stream))
        self.messages.put(("ended", None))

    def send(self, task: Task) -> None:
        assert self.process.stdin
        with contextlib.suppress(OSError):  # a dead child shows as "ended"
            self.process.stdin.write(pickle.dumps(task))
            self.process.stdin.flush()

    def megabytes(self) -> float:
        import psutil

        with contextlib.suppress(psutil.Error):
            process = psutil.Process(self.process.pid)
            return sum(p.memory_info().rss for p in [process, *process.children(recursive=True)]) / 2**20
        return 0

    def crash_message(self) -> str:
        """Describe how the process died, with the last line of its output."""
        with contextlib.suppress(subprocess.TimeoutExpired):
            self.process.wait(1)
        code, words = self.process.returncode, ""
        with contextlib.suppress(OSError):
            words = self.output.read_text(errors="replace").strip().rpartition("\n")[2][-300:]
        cause = f"signal {-code} ({signal.strsignal(-code)})" if code and code < 0 else f"exit code {code}"
        return f"crashed: its process ended with {cause}" + (f": {words}" if words else "")

    def stop(self) -> None:
        kill_tree(self.process.pid)
        self.process.wait()
        assert self.process.stdin
        with contextlib.suppress(OSError):
            self.process.stdin.close()
        self.folder.cleanup()


class SupervisedWorker:
    """A supervisor that runs one task at a time in a child process, and replaces the child whenever it must kill it."""

    def __init__(self, megabytes: int | None = None) -> None:
        self.megabytes = megabytes
        self._child: _Child | None = None
        self._closed = threading.Event()

    def run(self, task: Task) -> TaskOutcome:
        if self._child and self._child.process.poll() is not None:  # it died while idle, which is no task's fault
            self.stop()
        child = self._child = self._child or _Child()
        child.send(task)
        began, allowed, kept, measured = time.monotonic(), float(START_SECONDS), None, 0.0
        while True:
            try:
                kind, value = child.messages.get(timeout=POLL)
            except queue.Empty:
                kind, value = "", None
            now = time.monotonic()
            if kind == "begun":
                began, allowed = now, float("inf") if task.seconds is None else task.seconds + GRACE
            elif kind == "report":
                kept = value
            elif kind == "log":
                log.log(value[0], "%s", value[1])
            elif kind == "done":
                return TaskOutcome(value, seconds=now - began)
            error, overran = "", now - began > allowed
            if kind in ("failed", "ended"):
                error, overran = value or child.crash_message(), False
            elif overran:
                error = f"{OVERRAN} and was stopped after {now - began:.1f} s"
            elif self._closed.is_set():
                error = "was interrupted"
            elif self.megabytes and now - measured > POLL:
                measured = now
                error = f"passed the memory limit of {self.megabytes} MB" if child.megabytes() > self.megabytes else ""
            if error:
                self.stop()
                return TaskOutcome(kept, error, overran, now - began)

    def interrupt(self) -> None:
        """Make `run` return soon. This is called from another thread."""
        self._closed.set()

    def stop(self) -> None:
        child, self._child = self._child, None
        if child:
            child.stop()
