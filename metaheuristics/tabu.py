"""Tabu search for a shorter period, after Brucker and Kampmeyer's for the cyclic job shop. It proves nothing.

A state is a resource flow network, and its value the maximum cycle ratio; see `resource_flows.py`. Only a change on a
critical cycle can lower that. A move swaps two claims that follow each other on it, at an end of a critical block,
as in Nowicki and Smutnicki's neighbourhood. It keeps each claim's inflow and outflow, and the units in circulation, so
every state without a deadlock is a valid schedule.
"""

import math
from random import Random
from typing import Literal

from rcmsp.search.budgets import GROWTH
from rcmsp.search.ledger import Ledger
from rcmsp.search.resource_flows import FlowNetwork, NetworkTiming, ResourceFlow

FIRST_WORK = 100_000  # neighbours × the loop's operations and arcs, in about a third of a second; then it triples
LEAST_SIZE = 200  # a smaller loop counts as this large, since it has few neighbours that are worth looking at
TENURE = (6, 12)  # moves, for which a swap may not be undone
PATIENCE = 150  # moves without a new best period, after which the search goes back to the best schedule
MOST_NEIGHBOURS = 12  # that one move looks at


class TabuSearch:
    """The tabu search of one engine. A turn resumes the last, or starts from a better schedule in the ledger."""

    def __init__(self, ledger: Ledger, seed: int) -> None:
        self._ledger, self._random = ledger, Random(seed)
        self._began_from, self._moves, self._idle_moves, self._work = math.inf, 0, 0, FIRST_WORK

    def take_turn(self) -> None:
        ledger, problem = self._ledger, self._ledger.problem
        evaluations = min(self._work // (len(problem.names) + len(problem.arcs)), self._work // LEAST_SIZE)
        self._work *= GROWTH
        while evaluations > 0 and ledger.start is not None and ledger.least < ledger.period:
            if ledger.period < self._began_from or self._idle_moves >= PATIENCE:
                self._restart(int(ledger.period), ledger.start)
            swaps = self._swaps()
            evaluations -= max(1, len(swaps))
            if not self._move(swaps):
                return
            if self._now.period < ledger.period:
                ledger.offer(self._now.period, self._now.start, self._picks)
                self._began_from, self._idle_moves = self._now.period, 0

    def _restart(self, period: int, start: list[int]) -> None:
        self._picks, self._began_from, self._idle_moves = self._ledger.picks, period, 0
        self._network = FlowNetwork(self._ledger.problem, self._picks, self._ledger.clock)
        self._tabu: dict[tuple[int, int], int] = {}  # the move from which a swap of two claims is allowed again
        self._now = NetworkTiming(period, start, [])
        self._flows = self._network.flows(period, start)
        self._now = self._timing(self._flows, period) or self._now

    def _timing(self, flows: list[ResourceFlow], most: float) -> NetworkTiming | None:
        stages = [time // self._now.period for time in self._now.start]
        return self._network.timing(flows, stages, self._ledger.least, most)

    def _swaps(self) -> list[ResourceFlow]:
        """Sample the neighbourhood: the flows at the ends of the critical blocks."""
        critical = [flow for flow in self._now.critical if flow.giver != flow.taker]
        givers, takers = {flow.giver for flow in critical}, {flow.taker for flow in critical}
        at_ends = [flow for flow in critical if flow.giver not in takers or flow.taker not in givers] or critical
        return self._random.sample(at_ends, min(len(at_ends), MOST_NEIGHBOURS))

    def _move(self, swaps: list[ResourceFlow]) -> bool:
        """Go to the best neighbour that is not tabu, or that beats the best schedule. False if there is none."""
        best: tuple[NetworkTiming, list[ResourceFlow], ResourceFlow] | None = None
        for respects_tabu in (True, False):
            for swap in swaps:
                is_tabu = respects_tabu and self._tabu.get((swap.giver, swap.taker), 0) > self._moves
                most = min(best[0].period if best else math.inf, self._ledger.period if is_tabu else math.inf) - 1
                flows = _swapped(self._flows, swap)
                if timing := self._timing(flows, most):
                    best = timing, flows, swap
            if best:
                break
        if best is None:
            self._idle_moves, has_moved = PATIENCE, self._idle_moves > 0
            return has_moved
        self._now, self._flows, swap = best
        self._moves, self._idle_moves = self._moves + 1, self._idle_moves + 1
        self._tabu[swap.taker, swap.giver] = self._moves + self._random.randint(*TENURE)
        return True


def _swapped(flows: list[ResourceFlow], swap: ResourceFlow) -> list[ResourceFlow]:
    """Swap two claims, so that the units that pass p → a → b → n take the way p → b → a → n."""
    a, b, distance, amount = swap
    others = list(flows)
    others.remove(swap)
    others = _rerouted(_rerouted(others, swap, "taker", a, b), swap, "giver", b, a)
    return [*others, ResourceFlow(b, a, -distance, amount)]


def _rerouted(
    flows: list[ResourceFlow], swap: ResourceFlow, end: Literal["giver", "taker"], old: int, new: int
) -> list[ResourceFlow]:
    """Move one end of as many units as the swap carries from the claim `old` to the claim `new`."""
    rerouted, amount = [], swap.amount
    for flow in flows:
        if not amount or getattr(flow, end) != old:
            rerouted.append(flow)
            continue
        share = min(amount, flow.amount)
        rerouted.append(flow._replace(**{end: new}, distance=flow.distance + swap.distance, amount=share))
        if share < flow.amount:
            rerouted.append(flow._replace(amount=flow.amount - share))
        amount -= share
    return rerouted
