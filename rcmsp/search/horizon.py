"""The safe time horizon: proved upper bounds on the start times of some optimal schedule."""

import math

from rcmsp.search.problem import Problem


def latest_starts(problem: Problem, period: int, shortest: int | None = None) -> list[int]:
    """Compute start times that some optimal schedule stays within, if the period has a schedule at all.

    Shift any schedule so that it begins at 0, fix its choices and the slots that matter, and move everything as
    early as it goes. No objective grows and no limit breaks, and each bound below holds for the outcome.
    Chaining is in the arcs. The period must fit the recurrences. With a `shortest` period, which must fit them
    too, they hold for each period from that one on: lags are taken at the shortest, and waits at the longest.
    """
    size, shortest = len(problem.names), shortest or period
    if problem.acyclic:  # cut out the uncovered cycles, as for the ceiling
        latest = [problem.ceiling - 1] * size
    elif problem.counts_registers:
        latest = [_keeping_lifetimes(problem, shortest, period)] * size
    else:  # along a longest path, each operation with a resource waits at most period − 1 for its slot
        waiting = len(problem.users) * (period - 1)
        latest = [time + waiting for time in problem.graph.earliest(shortest)]
    if problem.max_stages is not None:
        latest = [min(time, problem.max_stages * period - 1) for time in latest]
    return [int(min(pair)) for pair in zip(latest, _within_recurrence(problem, period), strict=True)]


def _keeping_lifetimes(problem: Problem, shortest: int, period: int) -> int:
    """Bound the starts where registers count, so that every slot is fixed and no lifetime may grow.

    That adds an arc from each consumer back to its producer, at most distance × period long. A longest path leaves each
    operation once and waits at most period − 1 at each.
    """
    longest = [0] * len(problem.names)
    for i, _, latency, distance in problem.arcs:
        longest[i] = max(longest[i], latency - distance * shortest)
    for value in problem.values:
        for j, distance in value.reads:
            longest[j] = max(longest[j], distance * period)
    return sum(longest) + len(longest) * (period - 1)


def _within_recurrence(problem: Problem, period: int) -> list[float]:
    """Bound each start by its longest path to the operation that starts at time 0, whichever that is.

    The paths go through operation 0. The bounds are infinite unless such paths exist to every operation.
    """
    origin = [0.0] + [-math.inf] * (len(problem.names) - 1)
    nearest = min(problem.graph.forward(period, origin))
    return [-(length + nearest) for length in problem.graph.backward(period, origin)]
