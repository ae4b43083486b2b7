"""Lower bounds from heads, tails and resource counts.

Each cycle of a table becomes a job on one resource that may be split freely. Work within one iteration is
part of the load of its slots, so ignoring the wrap is a relaxation.
"""

import heapq
from collections import Counter
from collections.abc import Iterator, Sequence

from rcmsp.search.tables import uses_by_resource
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
    end = 0
    for resource, uses in uses_by_resource(tables).items():
        jobs = [(heads[i] + offset, offset - tails[i], amount) for i, offset, amount in uses]
        end = max(end, *(time - urgency for (_, urgency, _), time, _ in _serve(jobs, capacities[resource])))
    return end


def delay_bound(
    tables: Sequence[Table], capacities: Sequence[int], heads: Sequence[int], weights: Sequence[int]
) -> int:
    """A lower bound on Σ weight × (start − head).

    An operation's weight is spread over the units that it needs of one resource, rounded down. Serving the
    heaviest unit first is then optimal for the relaxation.
    """
    cost = 0
    for resource, uses in uses_by_resource(tables).items():
        units: Counter[int] = Counter()
        for i, _, amount in uses:
            units[i] += amount
        jobs = [(heads[i] + offset, -(weights[i] * SCALE // units[i]), amount) for i, offset, amount in uses]
        pieces = _serve(jobs, capacities[resource])
        cost = max(cost, sum((time - release) * -urgency * amount for (release, urgency, _), time, amount in pieces))
    return -(-cost // SCALE)
