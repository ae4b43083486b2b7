"""A solver's call in a thread of its own, so that the calling thread can take Ctrl-C and tell the solver to stop."""

import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from contextvars import copy_context
from typing import TypeVar

T = TypeVar("T")
POLL_SECONDS = 0.01
STOPPING_SECONDS = 1  # that an interrupted caller waits; a solver that is slower than this ends by itself


def in_thread(work: Callable[[], T]) -> "Future[T]":
    """Run the work in a daemon thread. Unlike an executor, that also works once the main thread has ended."""
    future: Future[T] = Future()

    def run() -> None:
        try:
            future.set_result(work())
        except BaseException as error:
            future.set_exception(error)

    try:
        threading.Thread(target=copy_context().run, args=[run], daemon=True).start()
    except RuntimeError:  # the interpreter starts no more threads
        run()
    return future


def interruptibly(work: Callable[[], T], stop: Callable[[], object], outdated: Callable[[], bool] = bool) -> T:
    """Return the value of `work`. Call `stop` on an exception such as Ctrl-C, or once the work is `outdated`."""
    future = in_thread(work)
    try:
        while not wait([future], POLL_SECONDS).done:
            if outdated():
                stop()
    except BaseException:
        stop()
        wait([future], STOPPING_SECONDS)
        raise
    return future.result()
