"""Time windows for a whole range of periods, by strongly connected components, for models with a variable period.

An arc is θ − ωλ long, and no distance is negative. So what the arcs imply at the longest period of a range holds at
each shorter one. One more node, the *origin*, stands for time 0.
"""

import math
from dataclasses import dataclass
from graphlib import TopologicalSorter
from typing import Any

from rcmsp.search.longest_paths import Arc, Graph
from rcmsp.search.problem import Problem

TRIED_ANCHORS = 8  # of a recurrence, among which the one with the narrowest windows around it is chosen


@dataclass(frozen=True)
class PeriodRange:
    """If a period from `low` to `high` has a schedule, some times within these windows obey these arcs at it."""

    problem: Problem
    low: int
    high: int
    arcs: list[Arc]
    first: list[int]  # the origin is last
    last: list[int]
    is_tight: bool = False  # whether one recurrence holds most of the operations that use a resource

    @property
    def origin(self) -> int:
        return len(self.problem.names)


def whole_range(problem: Problem, low: int, high: int, horizon: int) -> PeriodRange:
    """Keep every dependence, with starts from time 0 to a horizon, so that times are schedules as they stand."""
    size, arcs = len(problem.names), problem.arcs + _stage_limit(problem)
    return PeriodRange(problem, low, high, arcs, [0] * (size + 1), [horizon] * size + [0])


def _stage_limit(problem: Problem) -> list[Arc]:
    origin, stages = len(problem.names), problem.max_stages
    return [] if stages is None else [(i, origin, 1, stages) for i in range(origin)]


class StrongComponents:
    """The strongly connected components of a loop, which give narrow time windows for a range of periods.

    A component can move by whole periods without changing a slot. So the arcs between components are left out, and
    one anchor of each starts in the first stage. Turning the kernel puts the first anchor at time 0. A value of size s
    in a file of R lives for at most ⌊R / s⌋ periods, which ties its readers to its component. Under a stage limit
    nothing can move, and the origin closes one component through all operations.
    """

    def __init__(self, problem: Problem, period: int) -> None:
        """Choose the anchors for this period, which must fit the loop's recurrences."""
        import rustworkx

        self._problem, origin = problem, len(problem.names)
        arcs = problem.arcs + self._lifetime_limits()
        self._components: list[list[int]] = []  # in topological order
        self._is_tight = False
        if problem.max_stages is not None:
            self._arcs = arcs + _stage_limit(problem) + [(origin, i, 0, 0) for i in range(origin)]
        else:
            graph: Any = rustworkx.PyDiGraph()
            graph.add_nodes_from(range(origin))
            graph.add_edges_from_no_data([(i, j) for i, j, _, _ in arcs])
            components = rustworkx.strongly_connected_components(graph)
            component = {i: k for k, members in enumerate(components) for i in members}
            order = TopologicalSorter[int](dict.fromkeys(range(len(components)), ()))
            for i, j, _, _ in arcs:
                if component[i] != component[j]:
                    order.add(component[j], component[i])
            self._components = [components[k] for k in order.static_order()]
            self._arcs = [arc for arc in arcs if component[arc[0]] == component[arc[1]]]
            users = set(problem.users)
            largest, *others = sorted(self._components, key=lambda members: -len(users.intersection(members)))
            anchor, self._is_tight = self._anchor(largest, period), 2 * len(users.intersection(largest)) > len(users)
            self._arcs += [(origin, anchor, 0, 0), (anchor, origin, 0, 0)]
            self._arcs += [arc for each in others for arc in ((origin, min(each), 0, 0), (min(each), origin, 1, 1))]
        self._graph = Graph(origin + 1, self._arcs)

    def _lifetime_limits(self) -> list[Arc]:
        """Limit each lifetime by arcs. A negative distance is raised to 0: the capacity refutes that case anyway."""
        limits = [self._problem.register_limits.get(file) for file in self._problem.files]
        return [
            (reader, producer, 0, max(0, limit // size - distance))
            for producer, file, size, reads in self._problem.values
            if (limit := limits[file]) is not None
            for reader, distance in reads
        ]

    def _anchor(self, members: list[int], period: int) -> int:
        """Choose the target of a carried dependence that has the narrowest windows around it."""
        graph, inside = self._problem.graph, set(members)
        targets = sorted({j for i, j, _, distance in graph.arcs if distance and {i, j} <= inside}) or [min(members)]

        def width(anchor: int) -> float:
            seed = [0 if i == anchor else -math.inf for i in range(graph.size)]
            after, before = graph.forward(period, seed), graph.backward(period, seed)
            return -sum(after[i] + before[i] for i in members)

        return min(targets[:: 1 + len(targets) // TRIED_ANCHORS], key=width) if len(targets) > 1 else targets[0]

    def period_range(self, low: int, high: int) -> PeriodRange:
        """Compute the time windows of a range. Raises `PositiveCycle` if even `high` is too short for the arcs."""
        seed = [-math.inf] * len(self._problem.names) + [0]
        first, before = self._graph.forward(high, seed), self._graph.backward(high, seed)
        windows = list(map(int, first)), [-int(lag) for lag in before]
        return PeriodRange(self._problem, low, high, self._arcs, *windows, self._is_tight)

    def schedule(self, period: int, times: list[int]) -> list[int]:
        """Turn times in the windows into starts, by moving each component to the first stages that it can have."""
        start, ready = list(times), [0] * len(times)
        for members in self._components:
            shift = max(-((start[i] - ready[i]) // period) for i in members) * period
            for i in members:
                start[i] += shift
                for _, j, latency, distance in self._problem.graph.leaving[i]:
                    ready[j] = max(ready[j], start[i] + latency - distance * period)
        first = min(start)
        return [time - first for time in start]
