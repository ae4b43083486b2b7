"""Depth-first search over a stack of cases, compiled by numba.

A split is a pair of nodes. While their relation is open, one half ties them and the other keeps them apart. Tied
nodes are split by how many periods lie between them, and a node and time 0 by its start. A few splits are tried at
each case. Mostly one half of some split is refuted at once, and then the other takes the place of the case.
"""

import math
from typing import Any

import numba

from cpmod.partition import records
from cpmod.partition.narrowing import add_lag, narrow, relate
from cpmod.partition.records import APART, BYTE, LAST_BYTE, OPEN, ORIGIN, SPARE_CASES, TIED, Record
from cpmod.partition.simplex import NEGLIGIBLE, NONE
from rcmsp.runtime.jit import compiled, inlined, subroutine

# By depth: how many splits are tried that never were, and how many of those that have gained most so far
EARLY_TRIALS, TRIALS, LATE_TRIALS = (30, 3), (2, 3), (1, 1)
LIKELY = 0.5  # the share of the LP's sets from which two nodes are tied first
REFUTED_GAIN = 4.0  # of freedom, for a half that is refuted
LEAST_GAIN = 1e-3  # so that the product of two gains still tells apart those where one is 0
RECENT_SHARE = 0.2  # of a split's history that its last trial makes up, at least
TAKEN = -1.0  # the promise of a split that this case has tried


@subroutine()
def _copy(source: Record, target: Record, scratch: Record) -> None:
    size = scratch.size
    scratch.work -= size * size
    for i in range(size):
        for j in range(records.NODES):
            target.lag[i, j] = source.lag[i, j]
        for j in range(records.NODES):
            target.watched_lag[i, j] = source.watched_lag[i, j]
        for j in range(records.NODES):
            target.relation[i, j] = source.relation[i, j]
        for j in range(size):
            target.inverse[i, j] = source.inverse[i, j]
        target.ties[i], target.basis[i] = source.ties[i], source.basis[i]
        target.share[i], target.price[i] = source.share[i], source.price[i]
    for k in range(source.count):
        target.sets[k] = source.sets[k]
    target.count, target.depth, target.narrowed = source.count, source.depth, True


@subroutine(inline="always")
def _halve(case: Record, scratch: Record, i: int, j: int, half: int) -> bool:
    """The two halves together hold all that the case does, and each holds less."""
    for node in range(scratch.size):
        scratch.changed[node] = False
    if i != ORIGIN and case.relation[i, j] == OPEN:
        relate(case, scratch, i, j, APART if half else TIED)
        return narrow(case, scratch)
    middle = (case.lag[i, j] - case.lag[j, i]) // 2
    possible = add_lag(case, scratch, i, j, middle + 1) if half else add_lag(case, scratch, j, i, -middle)
    return possible and narrow(case, scratch)


@inlined
def _list_splits(case: Record, scratch: Record) -> int:
    """Those within the sets that the LP uses, or else those by time. Returns how many; none if all times are fixed."""
    count = 0
    for i in range(scratch.size):
        for j in range(records.NODES):
            scratch.shared[i, j] = 0
    for row in range(1, scratch.size):
        members = case.basis[row] if case.share[row] > NEGLIGIBLE else 0
        while members:
            i, members = members & LAST_BYTE, members >> BYTE
            later = members
            while later:
                j, later = later & LAST_BYTE, later >> BYTE
                if case.lag[i, j] + case.lag[j, i] < 0 and case.relation[i, j] != APART:
                    if not scratch.shared[i, j]:
                        # Tied nodes change places, which gives their split a history of its own.
                        is_open = case.relation[i, j] == OPEN
                        scratch.splits[count, 0], scratch.splits[count, 1] = (i, j) if is_open else (j, i)
                        count += 1
                    scratch.shared[i, j] += case.share[row]
    for node in range(1, 1 if count else scratch.size):
        if case.lag[ORIGIN, node] + case.lag[node, ORIGIN] < 0:
            scratch.splits[count, 0], scratch.splits[count, 1] = ORIGIN, node
            count += 1
    return count


@inlined
def _worth(one_gain: float, other_gain: float) -> float:
    return (one_gain + LEAST_GAIN) * (other_gain + LEAST_GAIN)


@inlined
def _rate_splits(case: Record, scratch: Record, history: Record, count: int) -> None:
    """By their history. Without one, open relations come first, and nodes with few choices."""
    for k in range(count):
        i, j = scratch.splits[k, 0], scratch.splits[k, 1]
        if history.trials[i, j]:
            scratch.promise[k] = _worth(history.gain[i, j, 0], history.gain[i, j, 1])
        else:
            scratch.promise[k] = (i < j) / 3 + 1 / max(1, case.choices[i]) + 1 / case.choices[j]


@inlined
def _take_split(scratch: Record, history: Record, count: int, fresh: bool) -> int:
    best, most = NONE, TAKEN
    for k in range(count):
        if scratch.promise[k] > most and fresh == (history.trials[scratch.splits[k, 0], scratch.splits[k, 1]] == 0):
            best, most = k, scratch.promise[k]
    if best != NONE:
        scratch.promise[best] = TAKEN
    return best


@subroutine(inline="always")
def _try_half(case: Record, part: Record, scratch: Record, i: int, j: int, half: int) -> float:
    """Returns the freedom that it loses, which is infinite if it is refuted."""
    _copy(case, part, scratch)
    return max(0.0, float(case.freedom - part.freedom)) if _halve(part, scratch, i, j, half) else math.inf


@inlined
def _remember(history: Record, i: int, j: int, gains: tuple[float, float]) -> None:
    share = max(RECENT_SHARE, 1 / (history.trials[i, j] + 1))
    for half in range(2):
        history.gain[i, j, half] += share * (min(gains[half], REFUTED_GAIN) - history.gain[i, j, half])
    history.trials[i, j] += 1


@inlined
def _exchange(order: Any, one: int, other: int) -> None:
    order[one], order[other] = order[other], order[one]


@subroutine(inline="always")
def _split(cases: Any, order: Any, top: int, scratch: Record, history: Record, count: int) -> int:
    """Put the halves of a split that are not refuted in the place of the top case. Returns how many they are."""
    case, tried, best, most = cases[order[top]], top + 1, top + 3, -1.0
    fresh_trials, known_trials = TRIALS if case.depth < records.LATE_DEPTH else LATE_TRIALS
    if case.depth < records.EARLY_DEPTH:
        fresh_trials, known_trials = EARLY_TRIALS
    _rate_splits(case, scratch, history, count)
    for trial in range(fresh_trials + known_trials):
        k = _take_split(scratch, history, count, trial < fresh_trials)
        if k == NONE:
            continue
        i, j = scratch.splits[k, 0], scratch.splits[k, 1]
        first = _try_half(case, cases[order[tried]], scratch, i, j, 0)
        second = _try_half(case, cases[order[tried + 1]], scratch, i, j, 1)
        _remember(history, i, j, (first, second))
        if max(first, second) == math.inf:
            _exchange(order, top, tried + (first == math.inf))
            return int(min(first, second) < math.inf)
        if first < second or scratch.shared[i, j] >= LIKELY:  # the likelier half goes on top
            _exchange(order, tried, tried + 1)
        if _worth(first, second) > most:
            most = _worth(first, second)
            _exchange(order, tried, best)
            _exchange(order, tried + 1, best + 1)
    for half in range(2):
        _exchange(order, top + half, best + half)
        cases[order[top + half]].depth += 1
    return 2


_CASES, _ORDER = numba.from_dtype(records.CASE)[::1], numba.int64[::1]


@compiled(_CASES, _ORDER, numba.int64, numba.from_dtype(records.SCRATCH), numba.from_dtype(records.HISTORY))
def search(cases: Any, order: Any, height: int, scratch: Record, history: Record) -> tuple[int, bool]:
    """The stack is the first `height` cases in this order. Go on until it is empty or full, or the work is spent.

    Returns its new height, and whether its top is a schedule.
    """
    while 0 < height <= len(order) - SPARE_CASES and scratch.work > 0:
        case = cases[order[height - 1]]
        if not case.narrowed:
            for node in range(scratch.size):
                scratch.changed[node] = True
            case.narrowed = True
            height -= not narrow(case, scratch)
            continue
        count = _list_splits(case, scratch)
        if not count:
            return height, True
        height += _split(cases, order, height - 1, scratch, history, count) - 1
    return height, False
