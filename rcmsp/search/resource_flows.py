"""Period compaction: the least period of a schedule's resource flow network, as a maximum cycle ratio.

Count the units of a resource that are taken, and those that are given back, each in the order of time. A capacity of c
is kept just when the (k + c)-th unit is not taken before the k-th is given back. Matching them so, first in, first
out, gives arcs from ends of holds to begins of holds: a resource flow network, whose arcs have distances as
dependences do. Any times that obey these arcs keep the capacity, at any period. A limited register file is treated
alike, with lifetimes for holds. What is left is a system of difference constraints in λ, as for the recurrence bound.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple

from rcmsp.runtime.clock import Clock, OutOfTime
from rcmsp.search.longest_paths import Arc, Graph, PositiveCycle
from rcmsp.search.problem import Problem
from rcmsp.search.reservation_tables import holds_of
from rcmsp.search.unit_pools import Picks


class FlowEvent(NamedTuple):
    """The time σ + offset + distance × λ, where σ is the start of an operation."""

    operation: int
    offset: int
    distance: int


class ResourceClaim(NamedTuple):
    """A hold or a lifetime, which takes an amount from its begin up to the last of its ends."""

    begin: FlowEvent
    ends: tuple[FlowEvent, ...]
    amount: int


class ResourceFlow(NamedTuple):
    """Some units pass from one claim to another, which is `distance` iterations later. Claims go by their numbers."""

    giver: int
    taker: int
    distance: int
    amount: int


class NetworkTiming(NamedTuple):
    """The least period of some flows, the earliest starts at it, and the flows on a cycle that needs this period."""

    period: int
    start: list[int]
    critical: list[ResourceFlow]


class FlowNetwork:
    """The claims of a loop under one set of picks, which are the nodes of its resource flow networks."""

    def __init__(self, problem: Problem, picks: Picks, clock: Clock) -> None:
        self._clock, self.claims = clock, list[ResourceClaim]()
        self._groups: list[tuple[range, int]] = []  # the claims on one resource or file, and its capacity
        for claims, capacity in _claims(problem, picks):
            self._groups.append((range(len(self.claims), len(self.claims) + len(claims)), capacity))
            self.claims += claims
        self._arcs, origin = list(problem.arcs), len(problem.names)
        if (stages := problem.max_stages) is not None:  # one more node stands for time 0
            self._arcs += [arc for i in range(origin) for arc in ((origin, i, 0, 0), (i, origin, 1, stages))]

    def flows(self, period: int, start: Sequence[int]) -> list[ResourceFlow]:
        """Read the flows off a valid schedule, first in, first out."""

        def time(event: FlowEvent) -> int:
            return start[event.operation] + event.offset + event.distance * period

        flows, amounts = [], [claim.amount for claim in self.claims]
        begins = [divmod(time(claim.begin), period) for claim in self.claims]  # as stages and slots
        ends = [divmod(max(map(time, claim.ends)), period) for claim in self.claims]
        for group, capacity in self._groups:
            free = capacity - sum(amounts[k] * (ends[k][0] - begins[k][0]) for k in group)
            takers, place = sorted(group, key=lambda k: begins[k][1]), 0
            # The units that are free as slot 0 begins go first. `served` is what the next taker has got so far.
            turns, served = divmod(free, sum(amounts[k] for k in group))
            for giver in sorted(group, key=lambda k: ends[k][1]):
                left = amounts[giver]
                while left:
                    while served >= amounts[takers[place]]:
                        served -= amounts[takers[place]]
                        turns, place = turns + (place + 1) // len(group), (place + 1) % len(group)
                    taker = takers[place]
                    passed = min(left, amounts[taker] - served)
                    flows.append(ResourceFlow(giver, taker, turns + ends[giver][0] - begins[taker][0], passed))
                    left, served = left - passed, served + passed
        return flows

    def timing(
        self, flows: Sequence[ResourceFlow], stages: Sequence[int], least: int, most: float = math.inf
    ) -> NetworkTiming | None:
        """Find the maximum cycle ratio by Newton's method from `least`; `None` above `most`, or on a deadlock.

        Times count from these stages. If they are about right, most arcs have distance 0, so that one pass of
        Bellman-Ford settles nearly all of them.
        """
        self._clock.check()
        stages, size = [*stages, 0], len(stages)
        flow_of: dict[Arc, ResourceFlow] = {}
        for flow in flows:
            j, begin, _ = self.claims[flow.taker].begin
            for i, end, later in self.claims[flow.giver].ends:
                flow_of[i, j, end - begin, flow.distance - later + stages[j] - stages[i]] = flow
        arcs = [(i, j, latency, distance + stages[j] - stages[i]) for i, j, latency, distance in self._arcs]
        graph, critical = Graph(size + 1, [*arcs, *flow_of]), list[Arc]()
        while least <= most:
            self._clock.check()
            try:
                slots = graph.forward(least, [-stage * least for stage in stages])
            except PositiveCycle as cycle:
                if cycle.distance <= 0:
                    return None
                least, critical = -(-cycle.latency // cycle.distance), cycle.arcs
            else:
                times = [slots[i] + stages[i] * least for i in range(size)]
                first = min(times)
                critical_flows = [flow_of[arc] for arc in critical if arc in flow_of]
                return NetworkTiming(least, [time - first for time in times], critical_flows)
        return None


def compacted(
    problem: Problem, period: int, start: Sequence[int], picks: Picks, least: int, seconds: float = math.inf
) -> tuple[int, Sequence[int]]:
    """Move a valid schedule to the least period from `least` that keeps its orders, and repeat with the new ones.

    Thousands of operations take seconds, so it stops after `seconds` with the best schedule so far.
    """
    clock = Clock(seconds)
    network = FlowNetwork(problem, picks, clock)
    with suppress(OutOfTime):
        while period > least:
            clock.check()
            stages = [time // period for time in start]
            shorter = network.timing(network.flows(period, start), stages, least, period - 1)
            if shorter is None:
                break
            period, start, _ = shorter
    return period, start


def _claims(problem: Problem, picks: Picks) -> Iterator[tuple[list[ResourceClaim], int]]:
    """The claims on each resource and on each limited file, with its capacity."""
    on_resource, in_file = defaultdict(list), defaultdict(list)
    for i in problem.users:
        table = problem.options(i)[picks[i]] if i in problem.choices else problem.tables[i]
        for resource, offset, cycles, amount in holds_of(table):
            begin, end = FlowEvent(i, offset, 0), FlowEvent(i, offset + cycles, 0)
            on_resource[resource].append(ResourceClaim(begin, (end,), amount))
    for producer, file, size, reads in problem.values:
        birth = FlowEvent(producer, 0, 0)  # a read with a negative latency may come before it
        ends = (birth, *(FlowEvent(j, 0, distance) for j, distance in reads))
        in_file[problem.files[file]].append(ResourceClaim(birth, ends, size))
    yield from ((claims, problem.capacities[resource]) for resource, claims in on_resource.items())
    yield from ((in_file[file], limit) for file, limit in problem.register_limits.items() if file in in_file)
