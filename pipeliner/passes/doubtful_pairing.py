"""Schedules that are fast under both readings, where a core's sources leave open whether an instruction may dual-issue.

The body is scheduled as if it may. Each cycle that relies on that is then split in two, which gives a schedule for the
pessimistic model with the same order of instructions. On a core that does pair them, the added cycles vanish.
"""

from bisect import bisect_left
from typing import NamedTuple

from pipeliner.aarch64.cores.tables import FIRST
from pipeliner.passes.expansion import Expansion
from pipeliner.passes.scheduling import SchedulingProblem
from rcmsp import Schedule, verify


class Pairing(NamedTuple):
    """A schedule for the pessimistic model, and the cycles of its period that vanish under the optimistic reading."""

    expansion: Expansion
    cycles_saved: int


def with_doubtful_pairs(expansion: Expansion) -> Pairing | None:
    """Another schedule of the same body, period and stage count that has such pairs, or None if none is found."""
    body, timings = expansion.body, expansion.body.graph.timings
    doubtful = [k for k, timing in enumerate(timings) if timing.may_be_second]
    problem = SchedulingProblem(body, expansion.stages, is_optimistic=True)
    if not doubtful or problem.least_period >= expansion.period:
        return None
    optimistic = problem.expansion(problem.solve_heuristically())
    if optimistic is None:
        return None
    places = [divmod(start - optimistic.starts[-1] - 1, optimistic.period) for start in optimistic.starts]
    leaders = {cycle for k, (_, cycle) in enumerate(places) if timings[k].slot == FIRST and k not in doubtful}
    split = sorted(leaders.intersection(places[k][1] for k in doubtful))
    period = optimistic.period + len(split)
    starts = [
        turn * period + cycle + bisect_left(split, cycle + (k in doubtful)) for k, (turn, cycle) in enumerate(places)
    ]
    starts = [start - min(starts) for start in starts]
    instance = SchedulingProblem(body, expansion.stages).instance
    schedule = Schedule(
        period, {operation.name: start for operation, start in zip(instance.operations, starts, strict=True)}
    )
    if not split or period > expansion.period or verify(instance, schedule):
        return None
    return Pairing(Expansion(body, period, starts), len(split))
