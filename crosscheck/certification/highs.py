"""The prover's calls of HiGHS, which share no code with the engines'."""

from typing import Any

from crosscheck.certification.budgets import Deadline


def new_lp() -> Any:
    import highspy

    lp = highspy.Highs()
    lp.silent()
    lp.setOptionValue("threads", 1)
    return lp


def solved(lp: Any, deadline: Deadline) -> bool:
    """Solve an LP within the deadline, and return whether it reached an optimum."""
    deadline.check()
    lp.setOptionValue("time_limit", lp.getRunTime() + deadline.left())
    # HiGHS keeps its thread pool, and fails if an engine has left one of another size.
    lp.resetGlobalScheduler(True)
    lp.run()
    return bool(lp.getModelStatus().name == "kOptimal")
