"""Iterative modulo scheduling, after Rau. Its work grows with the arcs, so it serves loops of any size."""

import heapq
from functools import cache

from cpmod.deductions.fixed_period import FixedPeriodLoop
from cpmod.heuristics.reservations import empty_mrt, first_option
from rcmsp.runtime.clock import Clock
from rcmsp.search.unit_pools import Picks

BUDGET_RATIO = 3  # placements for each operation, as Rau advises
# How often it may find no room at all. Each such search looks at every slot.
SPARE_EVICTIONS, OPERATIONS_PER_EVICTION = 60, 20


def iterative_schedule(whole: FixedPeriodLoop, clock: Clock) -> tuple[list[int], Picks] | None:
    """Place the most urgent operation in its first free cycle, and evict whatever conflicts with it."""
    problem, period = whole.problem, whole.period
    table = empty_mrt(whole, whole.capacities)
    pack = cache(table.pack)
    packed = {i: {pick: pack(uses) for pick, uses in whole.options[i].items()} for i in problem.users}
    picks, leaving = {}, problem.graph.leaving
    order = sorted(problem.graph.order, key=whole.tails.__getitem__, reverse=True)
    rank = {i: k for k, i in enumerate(order)}
    queue = list(range(len(order)))
    time, placed = list(whole.heads), [False] * len(order)
    disturbed, evictions = False, SPARE_EVICTIONS + len(order) // OPERATIONS_PER_EVICTION

    def evict(i: int) -> None:
        nonlocal disturbed
        disturbed, placed[i] = True, False
        if i in packed:
            table.release(i)
        heapq.heappush(queue, rank[i])

    for _ in range(BUDGET_RATIO * len(order) + SPARE_EVICTIONS):
        if not queue:
            break
        i = order[heapq.heappop(queue)]
        if i in packed:
            clock.check()
            free = first_option(table, packed[i], time[i], time[i] + period)
            evictions -= free is None
            if evictions < 0:
                return None
            time[i], picks[i] = free or (time[i], min(packed[i]))
            while free is None and (conflicting := table.conflicting(packed[i][picks[i]], time[i])) is not None:
                evict(conflicting)
                time[conflicting] += 1  # or the two would trade this cycle for ever
            table.hold(i, packed[i][picks[i]], time[i])
        placed[i] = True
        start = time[i]
        for _, j, latency, distance in leaving[i]:
            ready = start + latency - distance * period
            if ready > time[j]:
                if placed[j]:
                    evict(j)
                time[j] = ready
    if queue:
        return None
    if not disturbed:
        return time, picks
    drift = min((time[i] - whole.heads[i] for i in problem.users), default=0)
    return whole.earliest_in_slots({i: time[i] - drift for i in problem.users}), picks
