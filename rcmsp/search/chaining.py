"""Operator chaining as chain-breaking dependences: a combinational path that passes the clock needs a register.

A value chains only where it is read in the cycle in which it appears. Take a path of such dependences from i to j
whose first has latency θ and whose others have 0, with the distances adding up to ω. All of it chains just when
σ_i + θ = σ_j + ωλ, since no dependence on it can fall short. So the arc (i, j, θ + 1, ω) says exactly that it does not.
A path that has more distance than another between the same two operations never chains.
"""

import heapq
from collections import defaultdict
from collections.abc import Iterator, Sequence
from math import lcm

from rcmsp.instance import Dependence, Instance
from rcmsp.limits import as_fraction
from rcmsp.search.longest_paths import Arc


def chain_breakers(loop: Instance, dependences: Sequence[Dependence], arcs: Sequence[Arc]) -> list[Arc]:
    if loop.clock is None:
        return []
    paths = _CombinationalPaths(loop, loop.clock)
    first_steps: dict[tuple[int, int], list[tuple[int, int]]] = defaultdict(list)
    for dependence, (i, j, latency, distance) in zip(dependences, arcs, strict=True):
        if dependence.kind == "data" and 0 <= latency <= loop.operations[i].duration:
            first_steps[i, latency].append((j, distance))
            if latency == 0:
                paths.onward[i].append((j, distance))
    return [
        (i, j, latency + 1, distance)
        for (i, latency), steps in first_steps.items()
        if paths.outgoing[i]  # else the same chains begin at its consumers
        for j, distance in paths.too_long(paths.outgoing[i], steps)
    ]


class _CombinationalPaths:
    """The delays of a loop's operations in whole ticks, and the dependences of latency 0 along which they add up."""

    def __init__(self, loop: Instance, clock: float) -> None:
        times = {clock, *(time for operation in loop.operations for time in operation.delay)}
        unit = lcm(*(as_fraction(time).denominator for time in times))
        ticks = {time: int(as_fraction(time) * unit) for time in times}
        self.clock = ticks[clock]
        self.incoming = [ticks[operation.delay.incoming] for operation in loop.operations]
        self.outgoing = [ticks[operation.delay.outgoing] for operation in loop.operations]
        self.onward: dict[int, list[tuple[int, int]]] = defaultdict(list)

    def too_long(self, delay: int, steps: list[tuple[int, int]]) -> Iterator[tuple[int, int]]:
        """Yield each operation at which a chain with these first steps passes the clock, with the chain's distance."""
        waiting = sorted((distance, j, -delay, 1) for j, distance in steps)
        least_distance: dict[int, int] = {}
        latest: dict[int, int] = {}
        broken = set()
        while waiting:
            distance, j, negated, length = heapq.heappop(waiting)
            arrival = -negated
            if j in broken or distance > least_distance.setdefault(j, distance) or arrival <= latest.get(j, -1):
                continue
            latest[j] = arrival
            # A chain of more steps than operations has gone round a cycle with a delay, and would do so for ever.
            if arrival + self.incoming[j] > self.clock or length > len(self.incoming):
                broken.add(j)
                yield j, distance
                continue
            for k, further in self.onward[j]:
                heapq.heappush(waiting, (distance + further, k, -(arrival + self.outgoing[j]), length + 1))
