"""The main loop of a worker process. It reads pickled tasks from its standard input, and ends when its parent does."""

import contextlib
import logging
import os
import pickle
import queue
import shutil
import sys
import threading

from crosscheck.runs.worker import Task, kill_tree
from rcmsp.runtime.method_profile import log


def serve(folder: str, log_level: int) -> None:
    tasks: queue.SimpleQueue[Task] = queue.SimpleQueue()
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)  # whatever a solver prints must not get into the replies
    lock = threading.Lock()

    def terminate() -> None:
        shutil.rmtree(folder, ignore_errors=True)
        kill_tree(os.getpid())

    def listen() -> None:
        # The pipe closes however the parent ends, also by kill -9.
        with contextlib.suppress(EOFError, OSError, pickle.UnpicklingError):
            while True:
                tasks.put(pickle.load(requests))
        terminate()

    def send(kind: str, value: object = None) -> None:
        try:
            with lock:
                replies.write(pickle.dumps((kind, value)))
                replies.flush()
        except OSError:
            terminate()

    class ToParent(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            send("log", (record.levelno, record.getMessage()))

    log.setLevel(log_level)
    log.addHandler(ToParent())
    threading.Thread(target=listen, daemon=True).start()
    while True:
        task = tasks.get()
        try:
            task.prepare()
            send("begun")
            send("done", task.run(lambda value: send("report", value)))
        except Exception as error:
            send("failed", f"crashed: {type(error).__name__}: {error}")


if __name__ == "__main__":
    serve(sys.argv[1], int(sys.argv[2]))
