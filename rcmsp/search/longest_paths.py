"""Longest paths by Bellman-Ford in the dependence graph, where an arc is latency − distance × period long."""

import math
from collections.abc import Sequence
from itertools import chain
from typing import TypeVar

Arc = tuple[int, int, int, int]  # source, target, latency, distance
Lag = tuple[int, int, int]  # start[j] − start[i] ≥ lag, as i, j, lag
Time = TypeVar("Time", int, float)


class PositiveCycle(Exception):
    """A recurrence that does not fit the period. `arcs` go round it in order."""

    def __init__(self, arcs: list[Arc]) -> None:
        super().__init__(arcs)
        self.arcs = arcs
        self.latency = sum(arc[2] for arc in arcs)
        self.distance = sum(arc[3] for arc in arcs)


class Graph:
    """A dependence graph, whose arcs are sorted so that one pass settles everything but the recurrences."""

    def __init__(self, size: int, arcs: Sequence[Arc]) -> None:
        self.size = size
        self.leaving: list[list[Arc]] = [[] for _ in range(size)]
        waiting = [0] * size
        for arc in arcs:
            i, j, latency, distance = arc
            self.leaving[i].append(arc)
            if not distance and latency >= 0 and i != j:
                waiting[j] += 1
        self.order = self._ordered(waiting)
        self.arcs = list(chain.from_iterable(map(self.leaving.__getitem__, self.order)))
        self._place = place = sorted(range(size), key=self.order.__getitem__)  # of each operation in that order
        self._back_arcs = [arc for arc in self.arcs if place[arc[1]] <= place[arc[0]]]
        self._earliest: dict[int, list[int]] = {}

    def _ordered(self, waiting: list[int]) -> list[int]:
        """Sort topologically by the forward arcs within an iteration. A cycle is entered at its first operation."""
        order = [i for i, count in enumerate(waiting) if not count]
        blocked = (i for i in range(self.size) if waiting[i] > 0)
        for position in range(self.size):
            if position == len(order):
                order.append(next(blocked))
                waiting[order[-1]] = 0
            for i, j, latency, distance in self.leaving[order[position]]:
                if not distance and latency >= 0 and i != j:
                    waiting[j] -= 1
                    if not waiting[j]:
                        order.append(j)
        return order

    def earliest(self, period: int) -> list[int]:
        """Compute the ASAP starts, in a cached list that must not be changed. Raises `PositiveCycle`."""
        known = self._earliest  # another thread may replace it
        if period not in known:
            known = self._earliest = {period: self.forward(period, [0] * self.size)}
        return known[period]

    def forward(self, period: int, times: Sequence[Time]) -> list[Time]:
        """Compute the least times from `times` upward that satisfy every arc. Raises `PositiveCycle`."""
        time = list(times)
        parent: dict[int, Arc] = {}
        place, passes, changed = self._place, 0, True
        while changed:
            changed = False
            for arc in self.arcs:
                i, j, latency, distance = arc
                ready = time[i] + latency - distance * period
                if ready > time[j]:
                    time[j], parent[j] = ready, arc
                    if place[j] <= place[i]:  # else the arcs that leave j are still to come
                        changed = True
            passes += 1
            if changed and passes > 1:
                _raise_on_cycle(parent)
        return time

    def backward(self, period: int, ends: Sequence[Time]) -> list[Time]:
        """Compute each operation's longest path to any operation j, plus ends[j]. The recurrences must fit."""
        tail = list(ends)
        while True:
            for i, j, latency, distance in reversed(self.arcs):
                length = tail[j] + latency - distance * period
                if length > tail[i]:
                    tail[i] = length
            # Any other arc was looked at after its target had settled.
            if all(tail[i] >= tail[j] + latency - distance * period for i, j, latency, distance in self._back_arcs):
                return tail


def _raise_on_cycle(parent: dict[int, Arc]) -> None:
    """Any cycle in the predecessor graph has positive length. Raise the one with the greatest ratio, if any."""
    reached_from: dict[int, int] = {}
    cycles = []
    for first in parent:
        node = first
        while node in parent and node not in reached_from:
            reached_from[node] = first
            node = parent[node][0]
        if reached_from.get(node) == first:
            cycle = [parent[node]]
            while cycle[-1][0] != node:
                cycle.append(parent[cycle[-1][0]])
            cycles.append(PositiveCycle(cycle[::-1]))
    if cycles:
        raise max(cycles, key=lambda cycle: cycle.latency / cycle.distance if cycle.distance else math.inf)
