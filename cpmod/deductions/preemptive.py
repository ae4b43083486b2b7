"""Lower bounds by the preemptive relaxation of one resource: Jackson's schedule for Cmax, mean busy times for sums.

A resource is a line of unit-cycles, `capacity` of them in each cycle, and a job may be split freely over it. Work
within one iteration is part of the load of its slots, so ignoring the wrap is a relaxation.
"""

import heapq
import math
from collections import Counter
from collections.abc import Iterator, Sequence

from rcmsp.search.reservation_tables import Table, jobs_by_resource

Job = tuple[int, int, int]  # release, urgency (least first), unit-cycles
SCALE = 720_720 * 10**12  # a multiple of 1 to 16, so that most weights spread over their units without rounding


def _preemptive_schedule(jobs: list[Job], capacity: int) -> Iterator[tuple[int, int, int]]:
    """Always serve the most urgent released job. Yields each piece as its urgency and its range of unit-cycles."""
    jobs = sorted(jobs, reverse=True)
    ready: list[tuple[int, int]] = []
    position = 0
    while jobs or ready:
        position = position if ready else jobs[-1][0] * capacity
        while jobs and jobs[-1][0] * capacity <= position:
            heapq.heappush(ready, jobs.pop()[1:])
        urgency, work = heapq.heappop(ready)
        served = int(min(work, jobs[-1][0] * capacity - position if jobs else math.inf))
        if served < work:
            heapq.heappush(ready, (urgency, work - served))
        yield urgency, position, position + served
        position += served


def jackson_bound(
    tables: Sequence[Table], capacities: Sequence[int], heads: Sequence[int], tails: Sequence[int]
) -> int:
    """A lower bound on Cmax. Serving the longest tail first is optimal for the relaxation (Jackson's rule)."""
    end = 0
    for resource, holds in jobs_by_resource(tables).items():
        capacity = capacities[resource]
        jobs = [(heads[i] + offset, offset + cycles - tails[i], cycles * amount) for i, offset, cycles, amount in holds]
        end = max(end, *(-(-stop // capacity) - urgency for urgency, _, stop in _preemptive_schedule(jobs, capacity)))
    return end


def mean_busy_time_bound(
    tables: Sequence[Table], capacities: Sequence[int], heads: Sequence[int], weights: Sequence[int]
) -> int:
    """A lower bound on Σ weight × (start − head), by mean busy times.

    An operation's weight is spread over the unit-cycles that it needs of one resource, rounded down. Serving the
    heaviest unit first is then optimal for the relaxation.
    """
    cost = 0
    for resource, holds in jobs_by_resource(tables).items():
        units: Counter[int] = Counter()
        for i, _, cycles, amount in holds:
            units[i] += cycles * amount
        jobs, undelayed, capacity = [], 0, capacities[resource]
        for i, offset, cycles, amount in holds:
            weight, release = weights[i] * SCALE // units[i], heads[i] + offset
            jobs.append((release, -weight, cycles * amount))
            undelayed += weight * _sum_of_cycles(release * amount, (release + cycles) * amount, amount)
        pieces = _preemptive_schedule(jobs, capacity)
        served = sum(-urgency * _sum_of_cycles(first, stop, capacity) for urgency, first, stop in pieces)
        cost = max(cost, served - undelayed)
    return -(-cost // SCALE)


def _sum_of_cycles(first: int, stop: int, capacity: int) -> int:
    """Σ ⌊position / capacity⌋ over a range of unit-cycles."""

    def below(position: int) -> int:
        cycles, rest = divmod(position, capacity)
        return capacity * cycles * (cycles - 1) // 2 + cycles * rest

    return below(stop) - below(first)
