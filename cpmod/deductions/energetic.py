"""Energetic reasoning: the work that must fit between two operations gives a time lag between them.

Take the uses of a resource that come at least a cycles after node i, and at least b before node j. They fill some
number c of cycles, so j is at least a + c − 1 + b after i. `tighten_pairs` applies that to all pairs, and
`tighten_from` and `tighten_to` to one anchor, for large loops. `is_overloaded` checks runs of slots round the period,
where the others reason along one iteration.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from cpmod.deductions.blas import product
from cpmod.deductions.reduced import EXACT_IN_SINGLES, Matrix
from rcmsp.runtime.clock import Clock

PAIR_THRESHOLDS = 6  # the shortest lags that occur; longer ones are reached through the nodes on the way
LONGEST_CHECKED_PERIOD = 600  # the overload check takes memory and time quadratic in the period
ANCHORED_THRESHOLDS = 4  # how many cycles before a node the counted uses may end; longer gaps pass through other nodes


class ResourceUses(NamedTuple):
    """The uses of one resource, as arrays with an entry for each use."""

    nodes: Any
    offsets: Any
    amounts: Any
    capacity: int


def tighten_pairs(matrix: Matrix, uses: ResourceUses, clock: Clock) -> None:
    """Lengthen the lags between all pairs by the energy of one resource. The caller must close the matrix again."""
    nodes, offsets, amounts, capacity = uses
    since_i = matrix[:, nodes] + offsets  # by i and use
    until_j = matrix[nodes] - offsets[:, None]  # by use and j
    all_a, b = _thresholds(since_i), _thresholds(until_j)[:, None, None]
    exact = np.float32 if amounts.sum() + all_a[-1] + b[-1] < EXACT_IN_SINGLES else np.float64
    early_enough, b = (until_j >= b).astype(exact), b.astype(exact)  # by b, use and j
    for a in all_a:
        clock.check()
        late_amounts = (since_i >= a) * amounts.astype(exact)  # by i and use
        if late_amounts.sum(axis=1).max() <= capacity:
            break
        c = np.ceil(product(late_amounts, early_enough) / exact(capacity))  # by b, i and j
        lag = ((c + b) * (c > 1)).max(axis=0)
        np.maximum(matrix, lag + exact(a - 1), out=matrix, where=lag > 0)


def _thresholds(lags: Matrix) -> Matrix:
    return np.unique(np.append(lags[lags >= 0], 0))[:PAIR_THRESHOLDS]


def tighten_from(matrix: Matrix, anchor: int, resources: Sequence[ResourceUses]) -> bool:
    """Lengthen the lags from the anchor in one sweep, and keep the matrix closed. False if a cycle becomes positive.

    Nodes are taken from the earliest on, so that each profits from what was found for those before it (after Langevin
    and Cerny).
    """
    heads, entering = matrix[anchor].copy(), matrix.T.copy()
    near = np.arange(ANCHORED_THRESHOLDS)[:, None]
    order = [j for j in np.argsort(heads, kind="stable").tolist() if np.isfinite(heads[j])]
    for j in [*order, anchor]:
        best = (heads + entering[j]).max()
        for nodes, offsets, amounts, capacity in resources:
            until = entering[j, nodes] - offsets
            closes_a_cycle = j == anchor or j == len(matrix) - 1
            before = np.flatnonzero(until > -np.inf if closes_a_cycle else until >= 0)
            if len(before) < 2:
                continue
            since = heads[nodes[before]] + offsets[before]
            latest_first = np.argsort(-since)
            before, until = before[latest_first], until[before[latest_first]]
            b = np.unique(until)[:, None] if closes_a_cycle else until.min() + near
            load = ((until >= b) * amounts[before]).cumsum(axis=1)
            best = max(best, (since[latest_first] + b + (load - 1) // capacity).max(where=load > 0, initial=-np.inf))
        heads[j] = best
    heads = (heads + entering).max(axis=1)
    np.maximum(matrix, matrix[:, anchor, None] + heads, out=matrix)
    return bool(matrix.diagonal().max() <= 0)


def tighten_to(matrix: Matrix, anchor: int, resources: Sequence[ResourceUses]) -> bool:
    """Lengthen the lags to the anchor, by `tighten_from` with time running backward."""
    return tighten_from(matrix.T, anchor, [uses._replace(offsets=-uses.offsets) for uses in resources])


def is_overloaded(uses: ResourceUses, first: Matrix, last: Matrix, period: int) -> bool:
    """Whether the uses whose windows lie within some run of slots need more than it offers (Hall's condition)."""
    widths = (last - first)[uses.nodes] + 1
    narrow = widths < period  # any other window reaches every slot
    if period > LONGEST_CHECKED_PERIOD or not narrow.any():
        return False
    slots = (first[uses.nodes] + uses.offsets)[narrow].astype(np.int64) % period
    exactly = np.zeros((period, period), dtype=np.int64)  # by the width and the first slot of a window
    np.add.at(exactly, (widths[narrow].astype(np.int64), slots), uses.amounts[narrow])
    beginning_here = np.tile(exactly.cumsum(axis=0), 2)  # twice round the circle
    within = np.zeros((period, 2 * period), dtype=np.int64)  # by the length and the first slot of a run
    for length in range(1, period):
        np.add(beginning_here[length, :-1], within[length - 1, 1:], out=within[length, :-1])
    return bool((within[:, :period].max(axis=1) > uses.capacity * np.arange(period)).any())
