"""Reductions that the tuned engine applies to the interval model from outside. None of them loses a schedule.

The model gets only the nodes of the reduced loop, and the transitive reduction of their time lags. Lags that the
windows imply are dropped, and a slot's domain holds only what its window reaches.
"""

from __future__ import annotations

import numpy as np

from cpmod.cpsat.base import cp_model
from cpmod.cpsat.input import ModelInput
from cpmod.cpsat.intervals import IntervalModel
from cpmod.cpsat.objectives import check_weights
from cpmod.deductions.reduced import EXACT_IN_SINGLES, Matrix, ReducedLoop
from cpmod.deductions.sums import ReducedSum
from rcmsp.runtime.clock import Clock
from rcmsp.search.longest_paths import Lag


class ReducedModel(IntervalModel):
    """The interval model for narrow windows, where one that wraps round the period may still miss some slots."""

    def slot_domain(self, i: int) -> cp_model.Domain:
        period, first, last = self.data.period, self.data.first[i], self.data.last[i]
        if last - first + 1 >= period:
            return super().slot_domain(i)
        return cp_model.Domain.from_intervals([[0, last % period], [first % period, period - 1]])


def reduced_input(reduced: ReducedLoop, first: Matrix, last: Matrix, arcs: list[Lag]) -> ModelInput:
    """The input for the nodes within these windows, without the arcs that the windows imply."""
    binding = [(i, j, length) for i, j, length in arcs if last[i] + length > first[j]]
    windows = list(map(int, first)), list(map(int, last))
    return ModelInput(reduced.period, reduced.capacities, reduced.tables, *windows, binding, reduced.choices)


def reduced_sum(model: IntervalModel, total: ReducedSum) -> cp_model.LinearExpr:
    """The weighted sum less its constant, over the starts of the nodes and a new variable for each follower."""
    check_weights(model, total.weights)
    first, last = total.follow(model.data.first), total.follow(model.data.last)
    starts = model.start + [model.cp.new_int_var(first[k], last[k], "") for k in range(len(model.start), len(first))]
    for i, j, lag in total.arcs:
        if last[i] + lag > first[j]:
            model.cp.add(starts[i] + lag <= starts[j])
    return cp_model.LinearExpr.weighted_sum(starts, total.weights)


def transitive_reduction(lag: Matrix, clock: Clock) -> list[Lag]:
    """Few arcs whose longest paths give all of a closed lag matrix.

    Nodes on a cycle of length 0 would each seem implied by the others, so they are tied to the first of them, and only
    that one takes part in the reduction.
    """
    leader = (lag + lag.T == 0).argmax(axis=1).tolist()
    arcs = [(a, b, int(lag[a, b])) for k, head in enumerate(leader) if k != head for a, b in ((k, head), (head, k))]
    nodes = [k for k, head in enumerate(leader) if k == head]
    direct = lag[np.ix_(nodes, nodes)]
    np.fill_diagonal(direct, -np.inf)
    if np.abs(direct).max(where=np.isfinite(direct), initial=0) < EXACT_IN_SINGLES:
        direct = direct.astype(np.float32)  # twice as fast
    for i, row in zip(nodes, direct, strict=True):
        clock.check()
        reached = np.isfinite(row)
        detours = direct[reached]
        detours += row[reached, None]
        detour = detours.max(axis=0, initial=-np.inf)
        arcs += [(i, nodes[k], int(row[k])) for k in np.flatnonzero(row > detour)]
    return arcs
