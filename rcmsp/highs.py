"""HiGHS objects that can share a process with other users of HiGHS."""

from typing import Any

from rcmsp.clock import Clock


def new_highs() -> Any:
    import highspy

    highs = highspy.Highs()
    highs.silent()
    return highs


def run_highs(highs: Any, clock: Clock, threads: int = 1) -> Any:
    """Run within the clock's limit and return the model status."""
    clock.check()
    # The limit counts all runs of this object.
    highs.setOptionValue("time_limit", highs.getRunTime() + clock.left())
    highs.setOptionValue("threads", threads)
    # HiGHS keeps one pool of workers for each calling thread, and fails when asked for another size.
    highs.resetGlobalScheduler(True)
    try:
        highs.run()
    finally:
        highs.resetGlobalScheduler(True)
    return highs.getModelStatus()
