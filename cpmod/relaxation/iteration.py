"""The iteration of the primal-dual hybrid gradient method (PDHG), compiled by numba.

It uses reflection and Halpern's anchor (Lu and Yang). `time_indexed.py` states the LP, whose rows come in runs over
neighbouring columns, so no sparse matrix is needed. The caller also stops as soon as the dual values prove something.
On refutations with 2,000 to 15,000 columns, OR-Tools' PDLP at a tolerance of 0.01 took 23 to 45 times as long, and
HiGHS, by either of its methods, over 100 times.
"""

from typing import Any, NamedTuple

import numba
import numpy as np

from rcmsp.runtime.jit import compiled, tuple_type

Array = Any
Real = np.float32  # twice as fast as doubles, and no proof rests on these numbers
Index = numba.uint64  # a signed index could count from the end, which keeps a loop from being vectorised

# The rows of an iterate: the last PDHG point, the Halpern iterate, its anchor, the step sizes, and scratch space
ANSWER, CURRENT, ANCHOR, STEP, WORK = range(5)


class PdhgState(NamedTuple):
    """The arrays of PDHG: the LP, and its current primal and dual values."""

    # Iterates
    later: Array  # by column
    sign_dual: Array  # by column, of "no fraction is negative"
    arc_dual: Array  # by row of an arc
    slot_dual: Array  # by contested resource and slot
    # By column
    lower: Array
    upper: Array
    cost: Array
    # Runs
    arcs: Array  # a column of the source, one of the target, a row, and the length
    uses: Array  # a column, a place in the timeline, the length, and the amount
    # The timeline has a place for each contested resource and cycle
    timeline: Array
    slot_of: Array
    # By contested resource and slot
    capacity: Array
    dual_limit: Array


_ITERATES = dict.fromkeys(("later", "sign_dual", "arc_dual", "slot_dual"), numba.float32[:, ::1])
_INDICES = {"arcs": Index[:, ::1], "uses": Index[:, ::1], "slot_of": Index[::1]}
_STATE = tuple_type(PdhgState, numba.float32[::1], **_INDICES, **_ITERATES)


@compiled(_STATE, fastmath=True)
def _gradient(s: PdhgState) -> None:
    """Write the reduced costs c + Aᵀy of the current dual values into the work row of `later`."""
    gradient, start_cost = s.later[WORK], s.sign_dual[WORK]
    sign_dual, arc_dual, timeline = s.sign_dual[CURRENT], s.arc_dual[CURRENT], s.timeline
    for place in range(len(timeline)):
        timeline[place] = s.slot_dual[CURRENT, s.slot_of[place]]
    for k in range(len(start_cost)):
        start_cost[k] = -sign_dual[k]
    for use in range(len(s.uses)):
        column, place, amount = s.uses[use, 0], s.uses[use, 1], Real(s.uses[use, 3])
        for k in range(s.uses[use, 2]):
            start_cost[column + k] += amount * timeline[place + k]
    for k in range(Index(1), Index(len(gradient))):
        gradient[k] = s.cost[k] + start_cost[k] - start_cost[k - Index(1)]
    for arc in range(len(s.arcs)):
        source, target, row, length = s.arcs[arc, 0], s.arcs[arc, 1], s.arcs[arc, 2], s.arcs[arc, 3]
        for k in range(length):
            gradient[source + k] += arc_dual[row + k]
        for k in range(length):
            gradient[target + k] -= arc_dual[row + k]


@compiled(_STATE, fastmath=True)
def _residuals(s: PdhgState) -> None:
    """Write the residuals Ax − b of the work row of `later` into the work rows of the dual values."""
    later, sign_excess, arc_excess, timeline = s.later[WORK], s.sign_dual[WORK], s.arc_dual[WORK], s.timeline
    for k in range(Index(len(later) - 1)):
        sign_excess[k] = later[k + Index(1)] - later[k]
    for arc in range(len(s.arcs)):
        source, target, row = s.arcs[arc, 0], s.arcs[arc, 1], s.arcs[arc, 2]
        for k in range(s.arcs[arc, 3]):
            arc_excess[row + k] = later[source + k] - later[target + k]
    for place in range(len(timeline)):
        timeline[place] = 0
    for use in range(len(s.uses)):
        column, place, amount = s.uses[use, 0], s.uses[use, 1], Real(s.uses[use, 3])
        for k in range(s.uses[use, 2]):
            timeline[place + k] -= amount * sign_excess[column + k]
    for slot in range(len(s.capacity)):
        s.slot_dual[WORK, slot] = -s.capacity[slot]
    for place in range(len(timeline)):
        s.slot_dual[WORK, s.slot_of[place]] += timeline[place]


@compiled(numba.float32[:, ::1], numba.float32, numba.float32, fastmath=True)
def _dual_step(duals: Array, stride: Any, anchor_weight: Any) -> None:
    """Take a projected ascent step, reflect it, and average that with the anchor. The work row holds the residuals."""
    answer, current, anchor, step, excess = duals[ANSWER], duals[CURRENT], duals[ANCHOR], duals[STEP], duals[WORK]
    for k in range(len(answer)):
        dual = max(current[k] + stride * step[k] * excess[k], Real(0))
        reflected = dual + dual - current[k]
        answer[k], current[k] = dual, reflected + anchor_weight * (anchor[k] - reflected)


@compiled(numba.float32[:, ::1], numba.float32[::1], numba.float32[::1], numba.float32, numba.float32, fastmath=True)
def _primal_step(iterate: Array, lower: Array, upper: Array, stride: Any, anchor_weight: Any) -> None:
    """Take a projected gradient step. The work row holds the gradient before, and the reflected point after."""
    answer, current, anchor = iterate[ANSWER], iterate[CURRENT], iterate[ANCHOR]
    step, work = iterate[STEP], iterate[WORK]
    for k in range(len(answer)):
        value = min(max(current[k] - stride * step[k] * work[k], lower[k]), upper[k])
        reflected = value + value - current[k]
        answer[k], work[k], current[k] = value, reflected, reflected + anchor_weight * (anchor[k] - reflected)


@compiled(_STATE, numba.int64, numba.int64, numba.float64)
def advance(s: PdhgState, first: int, stop: int, primal_weight: float) -> None:
    """Take these steps, counted from the last restart. A greater primal weight moves the dual values faster."""
    slots = s.slot_dual
    for step in range(first, stop):
        anchor_weight = Real(1 / (step + 2))
        _gradient(s)
        _primal_step(s.later, s.lower, s.upper, Real(1 / primal_weight), anchor_weight)
        _residuals(s)
        _dual_step(s.sign_dual, Real(primal_weight), anchor_weight)
        _dual_step(s.arc_dual, Real(primal_weight), anchor_weight)
        for k in range(len(s.capacity)):  # no further than to the dual's limit
            room = (s.dual_limit[k] - slots[CURRENT, k]) / (primal_weight * slots[STEP, k])
            slots[WORK, k] = min(slots[WORK, k], room)
        _dual_step(slots, Real(primal_weight), anchor_weight)
