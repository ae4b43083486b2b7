"""Longest paths in the dependence graph, where an arc is latency − distance × period long."""

from collections.abc import Sequence
from typing import TypeVar

Arc = tuple[int, int, int, int]  # source, target, latency, distance
Time = TypeVar("Time", int, float)


class PositiveCycle(Exception):
    """A recurrence that does not fit the period. `arcs` go round it in order."""

    def __init__(self, arcs: list[Arc]) -> None:
        super().__init__(arcs)
        self.arcs = arcs
        self.latency = sum(arc[2] for arc in arcs)
        self.distance = sum(arc[3] for arc in arcs)


class Graph:
    """Bellman-Ford over arcs sorted so that one pass settles everything but the recurrences."""

    def __init__(self, size: int, arcs: Sequence[Arc]) -> None:
        self.size = size
        self.leaving: list[list[Arc]] = [[] for _ in range(size)]
        waiting = [0] * size
        for arc in arcs:
            self.leaving[arc[0]].append(arc)
            if not arc[3] and arc[2] >= 0 and arc[0] != arc[1]:
                waiting[arc[1]] += 1
        self.order = self._ordered(waiting)
        self.arcs = [arc for i in self.order for arc in self.leaving[i]]
        self._earliest: dict[int, list[int]] = {}

    def _ordered(self, waiting: list[int]) -> list[int]:
        """A topological order of the forward arcs within an iteration; a cycle is entered at its first operation."""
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
        """The earliest starts without resources. Raises `PositiveCycle`. Callers must not change the list."""
        if period not in self._earliest:
            self._earliest = {period: self.forward(period, [0] * self.size)}
        return self._earliest[period]

    def forward(self, period: int, times: Sequence[Time]) -> list[Time]:
        """The least times from `times` upward that satisfy every arc. Raises `PositiveCycle`."""
        time = list(times)
        parent: dict[int, Arc] = {}
        passes, changed = 0, True
        while changed:
            changed = False
            for arc in self.arcs:
                i, j, latency, distance = arc
                ready = time[i] + latency - distance * period
                if ready > time[j]:
                    time[j], parent[j], changed = ready, arc, True
            passes += 1
            if changed and passes > 1:
                _raise_on_cycle(parent)
        return time

    def backward(self, period: int, ends: Sequence[Time]) -> list[Time]:
        """For each operation, the longest path to any operation j plus ends[j]. The recurrences must fit."""
        tail = list(ends)
        changed = True
        while changed:
            changed = False
            for i, j, latency, distance in reversed(self.arcs):
                length = tail[j] + latency - distance * period
                if length > tail[i]:
                    tail[i], changed = length, True
        return tail


def _raise_on_cycle(parent: dict[int, Arc]) -> None:
    """Any cycle among the arcs that last raised each time has positive length."""
    reached_from: dict[int, int] = {}
    for first in parent:
        node = first
        while node in parent and node not in reached_from:
            reached_from[node] = first
            node = parent[node][0]
        if reached_from.get(node) == first:
            cycle = [parent[node]]
            while cycle[-1][0] != node:
                cycle.append(parent[cycle[-1][0]])
            raise PositiveCycle(cycle[::-1])
