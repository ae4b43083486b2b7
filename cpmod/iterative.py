"""Iterative modulo scheduling, after Rau. Its work grows with the arcs, so it serves loops of any size."""

import heapq

from cpmod.frame import View
from cpmod.reservations import Reservations
from rcmsp.clock import Clock
from rcmsp.problem import Problem

PLACEMENTS = 3  # for each operation, on average, before giving up


def iterative_schedule(view: View, clock: Clock) -> list[int] | None:
    """Place the most urgent operation in its first free cycle, and take back whatever that disturbs."""
    problem, period = view.problem, view.period
    table = Reservations(view.capacities, period)
    packs = {uses: table.pack(uses) for uses in set(view.tables)}
    packed = [packs[uses] for uses in view.tables]
    order = sorted(problem.graph.order, key=view.tails.__getitem__, reverse=True)
    rank = {i: k for k, i in enumerate(order)}
    queue = list(range(len(order)))
    time, placed = list(view.heads), [False] * len(order)
    disturbed = False

    def take_back(i: int) -> None:
        nonlocal disturbed
        disturbed, placed[i] = True, False
        if view.tables[i]:
            table.release(i)
        heapq.heappush(queue, rank[i])

    for _ in range(PLACEMENTS * len(order) + 20):
        if not queue:
            break
        clock.check()
        i = order[heapq.heappop(queue)]
        if view.tables[i]:
            free = table.first_fit(packed[i], time[i], time[i] + period)
            while free is None and (rival := table.rival(packed[i], time[i])) is not None:
                take_back(rival)
                time[rival] += 1  # or the two would trade this cycle for ever
            time[i] = time[i] if free is None else free
            table.hold(i, packed[i], time[i])
        placed[i] = True
        for _, j, latency, distance in problem.graph.leaving[i]:
            ready = time[i] + latency - distance * period
            if ready > time[j]:
                if placed[j]:
                    take_back(j)
                time[j] = ready
    if queue:
        return None
    if not disturbed:
        return time
    drift = min(time[i] - view.heads[i] for i in problem.users)
    return view.settle({i: time[i] - drift for i in problem.users})


def period_without_wrap(problem: Problem, start: list[int]) -> int:
    """A period for these starts at which no two iterations hold resources at once, and all carried arcs fit."""
    times = [start[i] + offset for i in problem.users for _, offset, _ in problem.tables[i]] or [0]
    carried = (-((start[j] - start[i] - latency) // distance) for i, j, latency, distance in problem.arcs if distance)
    return max(max(times) - min(times) + 1, max(carried, default=1))
