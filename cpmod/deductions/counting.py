"""Lower bounds from heads, tails and resource counts.

Each cycle of a table becomes a job on one resource that may be split freely. Work within one iteration is
part of the load of its slots, so ignoring the wrap is a relaxation.
"""

import heapq
from collections import defaultdict
from collections.abc import Iterator, Sequence

from rcmsp.search.units import Table

Job = tuple[int, int, int]  # release, urgency (least first), amount
SCALE = 720_720  # a multiple of 1 to 16, so that most weights spread over their units without rounding


def _serve(jobs: list[Job], capacity: int) -> Iterator[tuple[Job, int, int]]:
    """Always serve the most urgent released job. Yields each piece as job, cycle, amount."""
    jobs = sorted(jobs, reverse=True)
    ready: list[tuple[int, int, Job]] = []
    time = 0
    while jobs or ready:
        time = time + 1 if ready else jobs[-1][0]
        while jobs and jobs[-1][0] <= time:
            job = jobs.pop()
            heapq.heappush(ready, (job[1], job[2], job))
        room = capacity
        while ready and room:
            urgency, amount, job = heapq.heappop(ready)
            if amount > room:
                heapq.heappush(ready, (urgency, amount - room, job))
            yield job, time, min(amount, room)
            room -= min(amount, room)


def cmax_bound(tables: Sequence[Table], capacities: Sequence[int], heads: Sequence[int], tails: Sequence[int]) -> int:
    """Serving the longest tail first is optimal for the relaxation (Jackson's rule)."""
    jobs: dict[int, list[Job]] = defaultdict(list)
    for i, table in enumerate(tables):
        for resource, offset, amount in table:
            jobs[resource].append((heads[i] + offset, offset - tails[i], amount))
    ends = (time - job[1] for r, each in jobs.items() for job, time, _ in _serve(each, capacities[r]))
    return max(ends, default=0)


def delay_bound(
    tables: Sequence[Table], capacities: Sequence[int], heads: Sequence[int], weights: Sequence[int]
) -> int:
    """A lower bound on Σ weight × (start − head).

    An operation's weight is spread over the units that it needs of one resource, rounded down. Serving the
    heaviest unit first is then optimal for the relaxation.
    """
    jobs: dict[int, list[Job]] = defaultdict(list)
    for i, table in enumerate(tables):
        units: dict[int, int] = defaultdict(int)
        for resource, _, amount in table:
            units[resource] += amount
        for resource, offset, amount in table:
            jobs[resource].append((heads[i] + offset, -(weights[i] * SCALE // units[resource]), amount))
    costs = (
        sum((job[0] - time) * job[1] * amount for job, time, amount in _serve(each, capacities[r]))
        for r, each in jobs.items()
    )
    return -(-max(costs, default=0) // SCALE)
