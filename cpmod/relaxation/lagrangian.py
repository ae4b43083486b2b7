"""The Lagrangian bound of any dual values, computed exactly in integers, and reduced-cost fixing by it.

The rows of the arcs and of the slots are dualised with nonnegative multipliers, which cannot raise the value of a
schedule. The Lagrangian separates into a cost for each node and start time, less the multipliers times the capacities.
So the sum of each node's least cost bounds the weighted sum from below. Without weights, a positive bound is a Farkas
certificate of infeasibility. Floats only choose the multipliers.
"""

from collections.abc import Callable

import numpy as np

from cpmod.deductions.reduced import Matrix
from cpmod.relaxation.time_indexed import Array, StartTimeLp

FINEST_SCALE = 2**24  # fixed-point units in a unit of the objective
EXACT_IN_DOUBLES = 2**52  # numpy adds some of these whole numbers as doubles, which is exact up to twice this


class LagrangianBound:
    """The Lagrangian bound of some dual values, and the windows that it narrows."""

    def __init__(self, lp: StartTimeLp, arc_duals: Array, slot_duals: Array, allowed: Array) -> None:
        self._lp = lp
        duals = [np.nan_to_num(each.astype(np.float64), posinf=0).clip(min=0) for each in (arc_duals, slot_duals)]
        delay_costs = lp.weights[lp.node] * (lp.time - lp.first[lp.node])
        # No sum below is larger than this before scaling.
        size = 2 * duals[0].sum() + (duals[1][lp.slot] * lp.amount).sum() + duals[1] @ lp.capacity
        size += lp.weights @ (lp.last - lp.first + 1.0)
        self._scale = int(min(FINEST_SCALE, EXACT_IN_DOUBLES / (1 + size)))
        arc_duals, slot_duals = (np.floor(each * self._scale) for each in duals)
        columns = len(lp.node)
        steps = np.bincount(lp.source, arc_duals, columns) - np.bincount(lp.target, arc_duals, columns)
        so_far = steps.cumsum(dtype=np.float64)
        cost = so_far - (so_far - steps)[lp.first_column][lp.node] + self._scale * delay_costs
        cost += np.bincount(lp.holder, slot_duals[lp.slot] * lp.amount, columns)
        cost[~allowed] = np.inf
        least = np.minimum.reduceat(cost, lp.first_column)
        self._reduced_costs = cost - least[lp.node]
        self._least_delay_cost = int(least.sum()) - int(slot_duals @ lp.capacity)
        self._earliest_value = sum(map(int.__mul__, lp.weights.tolist(), lp.first.tolist()))

    @property
    def bound(self) -> int:
        return self._earliest_value - (-self._least_delay_cost // self._scale if self._scale else 0)

    @property
    def estimate(self) -> float:
        """The bound before it is rounded up."""
        return self._earliest_value + self._least_delay_cost / max(1, self._scale)

    def fix_by_reduced_cost(self, first: Matrix, last: Matrix, lag: Matrix, most: int) -> tuple[Matrix, Matrix]:
        """Narrow the windows of the nodes that `lag` covers to the starts that allow a value of at most `most`.

        A late start delays the node's successors, and each pays at least its least reduced cost from that time on. An
        early start advances its predecessors likewise. Some windows may become empty.
        """
        lp, size = self._lp, len(lag)
        slack = min(2 * EXACT_IN_DOUBLES, (most - self._earliest_value) * self._scale - self._least_delay_cost)
        begin, end = lp.first[:size], (lp.last + lp.is_truncated)[:size]
        extra = np.full((size, int((end - begin).max()) + 2), np.inf)  # by node and delay
        own = lp.node < size
        extra[lp.node[own], (lp.time - lp.first[lp.node])[own]] = self._reduced_costs[own]
        from_here = np.minimum.accumulate(extra[:, ::-1], axis=1)[:, ::-1]
        up_to_here = np.minimum.accumulate(extra, axis=1)

        def affordable(costs: Array, times: Matrix) -> Array:
            delays = np.clip(times, begin, end).astype(np.int64) - begin
            return costs[np.arange(size), delays].sum(axis=1) <= slack

        latest = bisect_all(first, last, lambda times: affordable(from_here, times[:, None] + lag))
        earliest = -bisect_all(-last, -first, lambda times: affordable(up_to_here, -times[:, None] - lag.T))
        return (earliest + lag.T).max(axis=1), (latest - lag).min(axis=1)


def bisect_all(low: Matrix, high: Matrix, fits: Callable[[Matrix], Array]) -> Matrix:
    """The greatest numbers up to `high` that fit, by bisection for all at once; `low` where none does."""
    while (low < high).any():
        middle = (low + high + 1) // 2
        fitting = fits(middle)
        low, high = np.where(fitting, middle, low), np.where(fitting, high, np.maximum(low, middle - 1))
    return low
