"""Energetic reasoning along longest paths: a node waits for all the resource use that must come before it.

The energy of a hold is its length times its amount. Holds of one resource that begin no earlier than time a, and end at
least b cycles before a node, need c = ⌈energy / capacity⌉ cycles together. So that node starts no earlier than
a + c − 1 + b.
"""

from collections.abc import Mapping
from operator import add
from typing import Any

import numpy as np

from ilp import budgets
from rcmsp.runtime.clock import Clock
from rcmsp.search.reservation_tables import Table, jobs_by_resource


class EnergeticPaths:
    """Tightens heads, tails and longest paths by the energy that must lie before, after and between some nodes.

    Nodes go by their positions. `paths` holds the longest paths between them, and −inf where there is none.
    """

    def __init__(self, nodes: list[int], tables: Mapping[int, Table], capacities: list[int], clock: Clock) -> None:
        jobs = jobs_by_resource(tables.get(i, ()) for i in nodes)
        self._clock = clock
        self._resources: list[Any] = []  # the capacity, and by hold: its node, first and last offset, and energy
        for resource, each in jobs.items():
            owners, offsets, cycles, amounts = np.array(each).T
            if capacities[resource] < (cycles * amounts).sum() and len(each) <= budgets.ENERGETIC_HOLDS:
                self._resources.append((capacities[resource], owners, offsets, offsets + cycles - 1, cycles * amounts))

    def after(self, paths: Any, times: Any, sign: int = 1) -> Any:
        """Raise the given earliest times, node by node in their order. With `sign` −1, time runs backward."""
        times = times.copy()
        for k in times.argsort(kind="stable"):
            self._clock.check()
            if np.isfinite(times[k]):
                times[k] = self._earliest(times, paths[:, k], sign, least_gap=0)
        return (times[:, None] + paths).max(axis=0)

    def before(self, paths: Any, times: Any) -> Any:
        """Raise the given tails, as `after` does the earliest times."""
        return self.after(paths.T, times, sign=-1)

    def around(self, paths: Any, anchor: int) -> bool:
        """Lengthen the paths from and to an anchor. Return False if the anchor would have to wait for itself."""
        since, until = self.after(paths, paths[anchor]), self.before(paths, paths[:, anchor])
        if max(self._earliest(since, until, 1, least_gap=-np.inf), (since + until).max()) > 0:
            return False
        np.maximum(paths, np.add.outer(until, since), out=paths)
        return True

    def between_all(self, paths: Any) -> bool:
        """Lengthen the paths between all positions, also those without holds. Return False on a positive cycle."""
        for _ in range(budgets.ALL_PAIRS_SWEEPS):
            before = paths.sum(where=np.isfinite(paths))
            for k in np.argsort(paths.max(axis=0, where=np.isfinite(paths), initial=0), kind="stable"):
                self._clock.check()
                entering = self._from_all(paths, paths[:, k])
                if (entering > paths[:, k]).any():
                    entering = (paths + entering).max(axis=1)
                    np.maximum(paths, np.add.outer(entering, paths[k]), out=paths)
                    if paths.diagonal().any():
                        return False
            if paths.sum(where=np.isfinite(paths)) == before:
                break
        return True

    def _from_all(self, paths: Any, to_node: Any) -> Any:
        """Compute `_earliest` for each row of `paths` as the times at once, for only the least few values of b."""
        earliest = to_node.copy()
        for capacity, owners, offsets, last_offsets, energies in self._resources:
            b = to_node[owners] - last_offsets
            for gap in np.unique(b[b >= 0])[: budgets.ALL_PAIRS_GAPS]:
                included = np.flatnonzero(b >= gap)
                if energies[included].sum() > capacity:
                    a = paths[:, owners[included]] + offsets[included]
                    latest_first = np.argsort(-a, axis=1)
                    energy = energies[included][latest_first].cumsum(axis=1)
                    ends = np.take_along_axis(a, latest_first, axis=1) + (energy - 1) // capacity + gap
                    np.maximum(earliest, ends.max(axis=1), out=earliest)
        return earliest

    def _earliest(self, times: Any, to_node: Any, sign: int, least_gap: float) -> float:
        """The earliest time of one node, as the greatest a + c − 1 + b over all thresholds a and b."""
        earliest = (times + to_node).max()
        for capacity, owners, offsets, last_offsets, energies in self._resources:
            begins, ends = (offsets, last_offsets) if sign > 0 else (-last_offsets, -offsets)
            a, b = times[owners] + begins, to_node[owners] - ends
            included = np.flatnonzero(np.isfinite(a + b) & (b >= least_gap))
            if len(included) > 1:
                included = included[b[included].argsort()[::-1]]  # each b takes the holds up to itself
                a, b, thresholds = a[included], b[included], np.unique(a[included])[:, None]
                energy = np.where(a >= thresholds, energies[included], 0).cumsum(axis=1)
                earliest = max(earliest, (thresholds + (energy - 1) // capacity + b)[energy > 0].max())
        return float(earliest)


def end_bound(tables: Mapping[int, Table], capacities: list[int], heads: list[int], tails: list[int]) -> int:
    """A lower bound on the end of the iteration, from each operation's head (its earliest start) and tail.

    Take the holds of a resource that begin at time a or later, and finish at least b before the end. They fill some
    number c of cycles, so the end is at least a + c − 1 + b. Other iterations only add load.
    """
    end = max(map(add, heads, tails))
    for resource, holds in jobs_by_resource(tables.get(i, ()) for i in range(len(heads))).items():
        jobs = [(heads[i] + offset, tails[i] - offset - n + 1, n * amount) for i, offset, n, amount in holds]
        begins, gaps, energies = np.array(sorted(jobs, key=lambda job: -job[1])).T
        thresholds = np.unique(begins)
        for a in thresholds[:: 1 + len(thresholds) * len(jobs) // budgets.ENERGETIC_TERMS]:
            late = begins >= a
            cycles = -(-energies[late].cumsum() // capacities[resource])
            end = max(end, int((a + cycles - 1 + gaps[late]).max()))
    return int(end)
