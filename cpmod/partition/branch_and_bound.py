"""Depth-first branch and bound with Ryan-Foster branching, pseudocosts and strong branching, compiled by numba.

A candidate is a pair of nodes. While their relation is open, one child puts them together in a slot and the other keeps
them apart. Nodes that are together are branched on the periods between them, and a node and time 0 on its start. A few
candidates get strong branching at each subproblem, `sub`. Mostly one child of some candidate is infeasible at once, and
then the other takes the place of the subproblem.
"""

import math
from typing import Any

import numba

from cpmod.partition import dtypes
from cpmod.partition.dtypes import APART, BYTE, LAST_BYTE, OPEN, ORIGIN, SPARE_ENTRIES, TOGETHER, Record
from cpmod.partition.propagation import add_lag, propagate, relate
from cpmod.partition.simplex import NEGLIGIBLE, NONE
from rcmsp.runtime.jit import compiled, inlined, subroutine

# By depth: how many candidates without pseudocosts get strong branching, and how many of those with the best ones
EARLY_TRIALS, TRIALS, LATE_TRIALS = (30, 3), (2, 3), (1, 1)
LIKELY = 0.5  # the LP's value of a pair from which the branch "together" is searched first
REFUTED_GAIN = 4.0  # the gain in `log_size` that is recorded for an infeasible child
LEAST_GAIN = 1e-3  # so that the product of two gains still tells apart those where one is 0
RECENT_WEIGHT = 0.2  # the least weight of the last trial in the moving average of a pseudocost
TAKEN = -1.0  # the score of a candidate that this subproblem has tried


@subroutine()
def _copy(source: Record, target: Record, scratch: Record) -> None:
    size = scratch.size
    scratch.work -= size * size
    for i in range(size):
        for j in range(dtypes.NODES):
            target.lag[i, j] = source.lag[i, j]
        for j in range(dtypes.NODES):
            target.watched_lag[i, j] = source.watched_lag[i, j]
        for j in range(dtypes.NODES):
            target.relation[i, j] = source.relation[i, j]
        for j in range(size):
            target.inverse[i, j] = source.inverse[i, j]
        target.partners[i], target.basis[i] = source.partners[i], source.basis[i]
        target.primal[i], target.dual[i] = source.primal[i], source.dual[i]
    for k in range(source.count):
        target.sets[k] = source.sets[k]
    target.count, target.depth, target.propagated = source.count, source.depth, True


@subroutine(inline="always")
def _apply_branch(sub: Record, scratch: Record, i: int, j: int, side: int) -> bool:
    """Restrict a subproblem to one side of a branch, and propagate. The two sides partition its schedules."""
    for node in range(scratch.size):
        scratch.changed[node] = False
    if i != ORIGIN and sub.relation[i, j] == OPEN:
        relate(sub, scratch, i, j, APART if side else TOGETHER)
        return propagate(sub, scratch)
    middle = (sub.lag[i, j] - sub.lag[j, i]) // 2
    possible = add_lag(sub, scratch, i, j, middle + 1) if side else add_lag(sub, scratch, j, i, -middle)
    return possible and propagate(sub, scratch)


@inlined
def _list_candidates(sub: Record, scratch: Record) -> int:
    """List the pairs within the sets that the LP uses, or else the nodes whose start is not fixed.

    Returns how many there are, which is 0 if all times are fixed.
    """
    count = 0
    for i in range(scratch.size):
        for j in range(dtypes.NODES):
            scratch.pair_value[i, j] = 0
    for row in range(1, scratch.size):
        members = sub.basis[row] if sub.primal[row] > NEGLIGIBLE else 0
        while members:
            i, members = members & LAST_BYTE, members >> BYTE
            later = members
            while later:
                j, later = later & LAST_BYTE, later >> BYTE
                if sub.lag[i, j] + sub.lag[j, i] < 0 and sub.relation[i, j] != APART:
                    if not scratch.pair_value[i, j]:
                        # A pair that is together is reversed, which gives it pseudocosts of its own.
                        is_open = sub.relation[i, j] == OPEN
                        scratch.candidates[count, 0], scratch.candidates[count, 1] = (i, j) if is_open else (j, i)
                        count += 1
                    scratch.pair_value[i, j] += sub.primal[row]
    for node in range(1, 1 if count else scratch.size):
        if sub.lag[ORIGIN, node] + sub.lag[node, ORIGIN] < 0:
            scratch.candidates[count, 0], scratch.candidates[count, 1] = ORIGIN, node
            count += 1
    return count


@inlined
def _product_score(one_gain: float, other_gain: float) -> float:
    return (one_gain + LEAST_GAIN) * (other_gain + LEAST_GAIN)


@inlined
def _score_candidates(sub: Record, scratch: Record, pseudocosts: Record, count: int) -> None:
    """Score by pseudocosts. Of the candidates without any, open relations and nodes in few sets come first."""
    for k in range(count):
        i, j = scratch.candidates[k, 0], scratch.candidates[k, 1]
        if pseudocosts.trials[i, j]:
            scratch.score[k] = _product_score(pseudocosts.gain[i, j, 0], pseudocosts.gain[i, j, 1])
        else:
            scratch.score[k] = (i < j) / 3 + 1 / max(1, sub.set_count[i]) + 1 / sub.set_count[j]


@inlined
def _take_candidate(scratch: Record, pseudocosts: Record, count: int, fresh: bool) -> int:
    best, most = NONE, TAKEN
    for k in range(count):
        i, j = scratch.candidates[k, 0], scratch.candidates[k, 1]
        if scratch.score[k] > most and fresh == (pseudocosts.trials[i, j] == 0):
            best, most = k, scratch.score[k]
    if best != NONE:
        scratch.score[best] = TAKEN
    return best


@subroutine(inline="always")
def _strong_branch(sub: Record, child: Record, scratch: Record, i: int, j: int, side: int) -> float:
    """Build one child, and return its gain in `log_size`, which is infinite if the child is infeasible."""
    _copy(sub, child, scratch)
    return max(0.0, float(sub.log_size - child.log_size)) if _apply_branch(child, scratch, i, j, side) else math.inf


@inlined
def _update_pseudocosts(pseudocosts: Record, i: int, j: int, gains: tuple[float, float]) -> None:
    weight = max(RECENT_WEIGHT, 1 / (pseudocosts.trials[i, j] + 1))
    for side in range(2):
        pseudocosts.gain[i, j, side] += weight * (min(gains[side], REFUTED_GAIN) - pseudocosts.gain[i, j, side])
    pseudocosts.trials[i, j] += 1


@inlined
def _exchange(order: Any, one: int, other: int) -> None:
    order[one], order[other] = order[other], order[one]


@subroutine(inline="always")
def _branch(stack: Any, order: Any, top: int, scratch: Record, pseudocosts: Record, count: int) -> int:
    """Replace the top subproblem by the children of the best candidate that may be feasible. Returns their number."""
    sub, tried, best, most = stack[order[top]], top + 1, top + 3, -1.0
    fresh_trials, known_trials = TRIALS if sub.depth < dtypes.LATE_DEPTH else LATE_TRIALS
    if sub.depth < dtypes.EARLY_DEPTH:
        fresh_trials, known_trials = EARLY_TRIALS
    _score_candidates(sub, scratch, pseudocosts, count)
    for trial in range(fresh_trials + known_trials):
        k = _take_candidate(scratch, pseudocosts, count, trial < fresh_trials)
        if k == NONE:
            continue
        i, j = scratch.candidates[k, 0], scratch.candidates[k, 1]
        first = _strong_branch(sub, stack[order[tried]], scratch, i, j, 0)
        second = _strong_branch(sub, stack[order[tried + 1]], scratch, i, j, 1)
        _update_pseudocosts(pseudocosts, i, j, (first, second))
        if max(first, second) == math.inf:
            _exchange(order, top, tried + (first == math.inf))
            return int(min(first, second) < math.inf)
        if first < second or scratch.pair_value[i, j] >= LIKELY:  # the likelier child goes on top
            _exchange(order, tried, tried + 1)
        if _product_score(first, second) > most:
            most = _product_score(first, second)
            _exchange(order, tried, best)
            _exchange(order, tried + 1, best + 1)
    for side in range(2):
        _exchange(order, top + side, best + side)
        stack[order[top + side]].depth += 1
    return 2


_STACK, _ORDER = numba.from_dtype(dtypes.SUBPROBLEM)[::1], numba.int64[::1]


@compiled(_STACK, _ORDER, numba.int64, numba.from_dtype(dtypes.SCRATCH), numba.from_dtype(dtypes.PSEUDOCOSTS))
def search(stack: Any, order: Any, height: int, scratch: Record, pseudocosts: Record) -> tuple[int, bool]:
    """Search until the stack is empty or full, or the work is spent. Its entries are `order[:height]`.

    Returns the new height, and whether the top subproblem is a schedule.
    """
    while 0 < height <= len(order) - SPARE_ENTRIES and scratch.work > 0:
        sub = stack[order[height - 1]]
        if not sub.propagated:
            for node in range(scratch.size):
                scratch.changed[node] = True
            sub.propagated = True
            height -= not propagate(sub, scratch)
            continue
        count = _list_candidates(sub, scratch)
        if not count:
            return height, True
        height += _branch(stack, order, height - 1, scratch, pseudocosts, count) - 1
    return height, False
