"""HiGHS objects that can share a process with other users of HiGHS."""

import math
import threading
from collections.abc import Callable
from typing import Any

from rcmsp.runtime.clock import Clock
from rcmsp.runtime.lazy_imports import check_allowed, load
from rcmsp.runtime.threads import T, interruptibly


def new_highs() -> Any:
    check_allowed()
    highs = load("highspy").Highs()
    highs.silent()
    return highs


def with_free_columns(count: int) -> Any:
    """Make an LP with this many unbounded columns, and without presolve.

    On such columns the aggregator of HiGHS 1.16's presolve can call a feasible LP infeasible.
    """
    highs = new_highs()
    highs.setOptionValue("presolve", "off")
    highs.addVars(count, [-math.inf] * count, [math.inf] * count)
    return highs


def has_solution(highs: Any) -> bool:
    import highspy

    return bool(highs.getInfo().primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible.value)


def run_highs(highs: Any, clock: Clock, threads: int = 1) -> Any:
    """Run within the clock's limit and return the model status.

    HiGHS 1.16 can presolve an infeasible model to a point, notice the violation, and report an error. A warm
    start can end in numerical trouble too. Either gets a second run, from scratch and without presolve. So does an
    LP that the presolve alone calls infeasible, since that claim can be false.
    """
    status = _run(highs, clock, threads)
    has_failed = status.name in ("kSolveError", "kPresolveError", "kPostsolveError", "kUnknown")
    if has_failed or highs.getModelPresolveStatus().name in ("kInfeasible", "kUnboundedOrInfeasible"):
        highs.clearSolver()
        highs.setOptionValue("presolve", "off")
        status = _run(highs, clock, threads)
    return status


def in_one_thread(highs: Any, runs: Callable[[], T]) -> T:
    """Do many runs of a small LP in one thread. The overhead of `run_highs` would exceed each of them."""

    def work() -> T:
        try:
            return runs()
        finally:
            highs.resetGlobalScheduler(True)

    highs.setOptionValue("threads", 1)
    return interruptibly(work, stop=lambda: None)


def _run(highs: Any, clock: Clock, threads: int) -> Any:
    clock.check()
    # For an LP the limit counts all runs of this object. For an integer model it counts the next run alone.
    counted = highs.getRunTime()
    if counted and any(kind.name != "kContinuous" for kind in highs.getLp().integrality_):
        counted = 0.0
    highs.setOptionValue("time_limit", counted + clock.left())
    highs.setOptionValue("threads", threads)
    interrupted = threading.Event()

    def ask_to_stop(event: Any) -> None:
        if interrupted.is_set():
            event.interrupt()

    def run() -> None:
        # HiGHS keeps one pool of workers for each calling thread, and fails when asked for another size.
        highs.resetGlobalScheduler(True)
        try:
            highs.run()
        finally:
            highs.resetGlobalScheduler(True)

    # highspy's own HandleKeyboardInterrupt would print, and swallow the exception.
    polls = (highs.cbMipInterrupt, highs.cbSimplexInterrupt, highs.cbIpmInterrupt)
    for poll in polls:
        poll.subscribe(ask_to_stop)
    interruptibly(run, interrupted.set)
    for poll in polls:
        poll.unsubscribe(ask_to_stop)
    return highs.getModelStatus()
