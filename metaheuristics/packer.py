"""Simulated annealing for dense packings, where each node holds several resources for one cycle. It proves nothing.

There the annealer stalls: a move pushes other nodes, and each of them breaks a packing that was hard to find.
Here a move pushes nothing. Arcs may be broken for a while, at a penalty, just as slots may be overloaded.
On generated dense loops of 150 to 3,000 operations, the annealer in its place ends at periods 11 to 24% longer.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from metaheuristics import PACKER, budgets
from rcmsp.runtime import jit
from rcmsp.runtime.clock import Clock
from rcmsp.search.longest_paths import Lag
from rcmsp.search.reservation_tables import Table, last_offset


def is_dense(tables: Sequence[Table], capacities: Sequence[int], period: int) -> bool:
    """Whether all uses last one cycle, few nodes share a slot, and most of them need more than one unit."""
    if not all(tables) or last_offset(tables):
        return False
    several = sum(len(table) > 1 or table[0][2] > 1 for table in tables)
    few_in_a_slot = period <= len(tables) <= budgets.PACKED_PER_SLOT * period
    return few_in_a_slot and 2 * several > len(tables) and len(capacities) <= budgets.PACKED_RESOURCES


class Packer:
    """The packer exchanges nodes between slots until all fit and all arcs hold."""

    def __init__(
        self, tables: Sequence[Table], capacities: Sequence[int], period: int, seed: int, clock: Clock
    ) -> None:
        demand = np.zeros((len(tables), len(capacities)), dtype=np.int64)
        for node, table in enumerate(tables):
            for resource, _, amount in table:
                demand[node, resource] += amount
        contested = demand.sum(axis=0) > capacities
        self._demand, self._capacity = demand[:, contested].copy(order="C"), np.array(capacities)[contested]
        self._period, self._clock, self._random = period, clock, np.random.default_rng(seed)

    def find(self, first: Any, last: Any, arcs: Sequence[Lag], times: Any, moves: int) -> list[int] | None:
        """Search for a schedule within these windows, starting from any times."""
        if not jit.is_ready(PACKER, self._clock):
            return None
        from metaheuristics import packer_jit

        is_large = len(self._demand) > budgets.LARGE_PACKING_NODES
        settings = packer_jit.PackerSettings(**budgets.LARGE_PACKING if is_large else {})
        arc_penalty = np.full(len(arcs), settings.arc_penalty)
        state = packer_jit.PackerState(arc_penalty=arc_penalty, **self._arrays(first, last, arcs, times))
        batch, fewest = budgets.PACKING_MOVES_BETWEEN_CLOCKS, len(state.conflicted)
        for done in range(0, moves, batch):
            self._clock.check()
            fewest = min(fewest, packer_jit.pack(state, settings, min(batch, moves - done)))
            if not fewest:
                return list(map(int, state.time))
            if fewest * done > budgets.PACKING_CUTOFF * moves:
                break
        return None

    def find_near(self, first: Any, last: Any, arcs: Sequence[Lag], best: Any, moves: int) -> list[int] | None:
        """Search from a schedule of this period. A late node keeps its slot, in an earlier stage if that fits."""
        times = np.array(best)
        times -= np.maximum(0, -((last - times) // self._period)) * self._period
        return self.find(first, last, arcs, np.where(times >= first, times, last), moves)

    def find_in_order(self, first: Any, last: Any, arcs: Sequence[Lag], best: Any, moves: int) -> list[int] | None:
        """Search from the order of a schedule of any period, spread over few stages.

        Slots chosen without regard to the arcs would leave a large loop sprawling over many.
        """
        ranks = np.argsort(np.argsort(best, kind="stable"))
        end = max(self._period, max(first)) + int(budgets.PACKING_SLACK * self._period)
        return self.find(first, np.clip(end, first, last), arcs, ranks * self._period // len(ranks), moves)

    def _arrays(self, first: Any, last: Any, arcs: Sequence[Lag], times: Any) -> dict[str, Any]:
        size, period = len(self._demand), self._period
        time = np.clip(times, first, last).astype(np.int64)
        count = np.bincount(time % period, minlength=period)
        members = np.zeros((period, max(count.max(), budgets.PACKING_PLACES)), dtype=np.int64)
        by_slot = np.argsort(time % period, kind="stable")
        members[np.arange(members.shape[1]) < count[:, None]] = by_slot
        excess = np.tile(-self._capacity, (period, 1)).astype(np.int64)
        np.add.at(excess, time % period, self._demand)
        sides = sorted(side for k, (i, j, lag) in enumerate(arcs) for side in ((i, j, lag, 1, k), (j, i, lag, -1, k)))
        owners_and_sides = np.array(sides, dtype=np.int64).reshape(-1, 5)
        base_penalty = np.count_nonzero(self._demand, axis=0) / self._demand.sum(axis=0)  # 1 for a typical demand
        return {
            "period": period,
            "random": self._random.integers(2**62, size=1),
            "time": time,
            "earliest": np.array(first, dtype=np.int64),
            "latest": np.array(last, dtype=np.int64),
            "demand": self._demand,
            "first_side": np.searchsorted(owners_and_sides[:, 0], np.arange(size + 1)),
            "moved": np.zeros((size, 2), dtype=np.int64),
            "sides": owners_and_sides[:, 1:].copy(),
            "members": members,
            "count": count,
            "excess": excess,
            "penalty": np.tile(base_penalty, (period, 1)),
            "base_penalty": base_penalty,
            "conflicted": np.zeros(size + len(sides), dtype=np.int64),
        }
