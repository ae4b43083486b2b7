"""Constraint propagation between the lags, the pair relations and the sets of a subproblem, all in integers.

A function returns False when the subproblem, `sub`, has no schedule. Once every time is fixed, any two nodes in one
slot are together, so the set that is left to a node holds its whole slot. Hence a subproblem with fixed times that
passes is a schedule.
"""

import math

import numpy as np

from cpmod.partition.dtypes import APART, AT_ONCE, BYTE, LAST_BYTE, NODES, OPEN, ORIGIN, TOGETHER, Record
from cpmod.partition.simplex import dual_simplex, total
from rcmsp.runtime.jit import inlined, subroutine

SLOT_WEIGHT = 2**24  # what a dual value of 1 is scaled to
LARGEST_DUAL = 1e6  # keeps the sums of weights within 64 bits
BLOCK = 16  # entries of a row that a few instructions test at once; mostly none of them needs a closer look
MANTISSA_BITS, EXPONENT_BIAS = 23, 127
# `log_size` is the mean logarithm of the number of sets of a node, plus these factors times that of its window, the
# LP's gap in slots, and the logarithm of the slack of a weighted sum.
WINDOW_FACTOR = 0.3
GAP_FACTOR = 4.0
SUM_FACTOR = 1.0


@inlined
def _rounded_up(scratch: Record, lag: int) -> int:
    return int(scratch.rounded_up[np.uint16(lag)])


@inlined
def _slot(scratch: Record, time: int) -> int:
    return time - _rounded_up(scratch, time - scratch.period + 1)


@inlined
def _lowest_bit(bits: int) -> int:
    """The index of the lowest set bit, read from the exponent of a float."""
    return int(np.float32(bits & -bits).view(np.int32) >> MANTISSA_BITS) - EXPONENT_BIAS


@subroutine()
def add_lag(sub: Record, scratch: Record, i: int, j: int, lag: int) -> bool:
    """Start j at least so long after i, and keep the lags closed."""
    if lag <= sub.lag[i, j]:
        return True
    if lag + sub.lag[j, i] > 0:
        return False
    onward = scratch.lag_row
    for b in range(NODES):  # a loop of constant length is faster than a shorter one
        onward[b] = sub.lag[j, b]
    for a in range(scratch.size):
        row = sub.lag[a]
        to_j = np.int16(row[i] + lag)
        if to_j > row[j]:
            scratch.changed[a] = True
            for b in range(NODES):
                row[b] = max(row[b], np.int16(to_j + onward[b]))
    return True


@inlined
def relate(sub: Record, scratch: Record, i: int, j: int, relation: int) -> None:
    """Fix the relation of two nodes, which must have been open."""
    sub.relation[i, j] = sub.relation[j, i] = relation
    sub.watched_lag[i, j] = sub.watched_lag[j, i] = AT_ONCE
    scratch.changed[i] = scratch.changed[j] = True
    if relation == TOGETHER:
        sub.partners[i] += 1
        sub.partners[j] += 1


@inlined
def _propagate_lag(sub: Record, scratch: Record, i: int, j: int) -> bool:
    """Two nodes share a slot just when they start whole periods apart.

    So nothing more follows until their lag reaches or passes the next whole period.
    """
    lag = int(sub.lag[i, j])
    whole, relation = _rounded_up(scratch, lag), sub.relation[i, j]
    sub.watched_lag[i, j] = next_lag = max(whole, lag + 1)
    if relation == OPEN:
        longest = -sub.lag[j, i]
        if whole > longest or lag == longest:  # no whole period is within their reach, or nothing else is
            relate(sub, scratch, i, j, APART if whole > longest else TOGETHER)
            scratch.sets_outdated = True
        return True
    if relation == TOGETHER and lag == whole:  # they can share a slot at this lag
        return True
    if relation == APART and lag != whole:  # they can be in different slots at this lag
        return True
    return add_lag(sub, scratch, i, j, next_lag)


@subroutine()
def _propagate_lags(sub: Record, scratch: Record) -> bool:
    again = True
    while again:
        again = False
        for i in range(1, scratch.size):
            if not scratch.changed[i]:
                continue
            scratch.changed[i], again = False, True
            for block in range(0, scratch.size, BLOCK):
                due = 0
                for k in range(BLOCK):
                    due |= (sub.lag[i, np.uint64(block + k)] >= sub.watched_lag[i, np.uint64(block + k)]) << k
                while due:
                    j, due = block + _lowest_bit(due), due & (due - 1)
                    if j < scratch.size and not _propagate_lag(sub, scratch, i, j):
                        return False
    return True


@inlined
def _conflicts(sub: Record, members: int) -> int:
    """A number that is 0 just when the set obeys all relations: no two members apart, and no partner outside it.

    A pair that is together counts as a partner at both ends, which its relation's value cancels.
    """
    conflicts = 0
    while members:
        node, members = members & LAST_BYTE, members >> BYTE
        conflicts += sub.partners[node]
        if members:
            conflicts += total(sub.relation[node], members)
    return conflicts


@inlined
def _drop_conflicting_sets(sub: Record, scratch: Record) -> None:
    kept = 0
    for k in range(sub.count):
        members = sub.sets[kept] = sub.sets[k]
        kept += _conflicts(sub, members) == 0
    sub.count = kept
    for row in range(1, scratch.size):
        if _conflicts(sub, sub.basis[row]):
            sub.basis[row] = 0


@inlined
def _heaviest(sub: Record, scratch: Record) -> int:
    """Weigh every set, and return the greatest weight, or 0 for an empty slot."""
    heaviest = 0
    for k in range(sub.count):
        load = scratch.load[k] = total(scratch.weight, sub.sets[k])
        heaviest = max(heaviest, load)
    return heaviest


@inlined
def _fix_by_reduced_cost(sub: Record, scratch: Record) -> int:
    """Drop sets by reduced-cost fixing, with the dual values rounded to integer weights. Returns the gap.

    For any weights of the nodes, let W be that of the heaviest set. The gap is λ W less all weights. The λ slots of a
    schedule together fall short of W by just the gap. So a set that falls short by more is in no schedule, and with a
    negative gap there is none.
    """
    gap = 0
    for node in range(scratch.size):
        dual = sub.dual[node]
        scratch.weight[node] = int(dual * SLOT_WEIGHT) if node != ORIGIN and abs(dual) < LARGEST_DUAL else 0
        gap -= scratch.weight[node]
    heaviest, kept = _heaviest(sub, scratch), 0
    gap += int(scratch.period) * heaviest
    for k in range(sub.count):
        sub.sets[kept] = sub.sets[k]
        kept += heaviest - scratch.load[k] <= gap
    sub.count = kept
    return gap


@inlined
def _count_sets(sub: Record, scratch: Record) -> None:
    for i in range(scratch.size):
        sub.set_count[i] = 0
        for j in range(NODES):
            scratch.pair_count[i, j] = 0
    for k in range(sub.count):
        members = sub.sets[k]
        while members:
            node, members = members & LAST_BYTE, members >> BYTE
            sub.set_count[node] += 1
            later = members
            while later:
                scratch.pair_count[node, later & LAST_BYTE] += 1
                later >>= BYTE


@inlined
def _propagate_sets(sub: Record, scratch: Record) -> bool:
    """Two nodes that share no set are apart, and a node is together with any that all its sets hold."""
    _count_sets(sub, scratch)
    for i in range(1, scratch.size):
        own = sub.set_count[i]
        if not own:
            return False
        for block in range(i + 1, scratch.size, BLOCK):
            first, due = min(block, NODES - BLOCK), 0
            for k in range(BLOCK):
                j = np.uint64(first + k)
                both = scratch.pair_count[i, j]
                is_decided = (both == 0) | (both == own) | (both == sub.set_count[j])
                due |= ((sub.relation[i, j] == OPEN) & is_decided) << k
            while due:
                other, due = first + _lowest_bit(due), due & (due - 1)
                if i < other < scratch.size:
                    together = scratch.pair_count[i, other] > 0
                    relate(sub, scratch, i, other, TOGETHER if together else APART)
                    scratch.sets_outdated |= together and own != sub.set_count[other]
    return True


@inlined
def _weigh_groups(sub: Record, scratch: Record) -> None:
    """Make the weights non-negative. Nodes that are together pool theirs first, as only their sum means anything."""
    for node in range(1, scratch.size):
        for leader in range(1, node if sub.partners[node] else 1):
            if sub.relation[node, leader] == TOGETHER:
                scratch.weight[leader] += scratch.weight[node]
                scratch.weight[node] = 0
                break
    for node in range(scratch.size):
        scratch.weight[node] = max(scratch.weight[node], 0)


@inlined
def _keep_out(sub: Record, scratch: Record, start: int, length: int, room: int) -> bool:
    """A node that need not be in this run of slots, and weighs more than its room, is not in it."""
    for node in range(1, scratch.size):
        if scratch.weight[node] > room:
            first, last = int(sub.lag[ORIGIN, node]), -int(sub.lag[node, ORIGIN])
            first_place, last_place = _slot(scratch, first - start), _slot(scratch, last - start)
            if first_place + last - first < length:
                continue
            if first_place < length and not add_lag(sub, scratch, ORIGIN, node, first + length - first_place):
                return False
            if last_place < length and not add_lag(sub, scratch, node, ORIGIN, last_place + 1 - last):
                return False
    return True


@inlined
def _check_overload(sub: Record, scratch: Record) -> bool:
    """Overload checking: the nodes confined to a run of slots weigh no more than the heaviest set in each slot."""
    _weigh_groups(sub, scratch)
    period, heaviest = scratch.period, _heaviest(sub, scratch)
    for start in range(period):
        for length in range(period):
            scratch.run_load[start, length] = 0
    for node in range(1, scratch.size):
        first, last = int(sub.lag[ORIGIN, node]), -int(sub.lag[node, ORIGIN])
        for length in range(last - first + 1, period):  # the runs that end where the window does
            scratch.run_load[_slot(scratch, last + 1 - length), length] += scratch.weight[node]
    for start in range(period):
        room = 0
        for length in range(1, period):
            room += heaviest - scratch.run_load[start, length]
            if room < 0 or (room < heaviest and not _keep_out(sub, scratch, start, length, room)):
                return False
    return True


@inlined
def _sum_slack(sub: Record, scratch: Record) -> int:
    """What is left of the limit on the weighted sum when all start at their earliest."""
    slack = int(scratch.sum.most)
    for node in range(1, scratch.size):
        slack -= scratch.sum.weight[node] * sub.lag[ORIGIN, node]
    for follower in range(scratch.sum.followers):
        start = 0
        for node in range(scratch.size):
            start = max(start, sub.lag[ORIGIN, node] + scratch.sum.to_follower[follower, node])
        slack -= scratch.sum.follower_weight[follower] * start
    return slack


@inlined
def _propagate_sum(sub: Record, scratch: Record) -> bool:
    """No node starts so late that it and the nodes that it pushes pass the limit on the weighted sum."""
    slack = _sum_slack(sub, scratch)
    if slack < 0 or not scratch.sum.most:
        return slack >= 0
    scratch.work -= 3 * scratch.size**2
    for node in range(1, scratch.size):
        first, last = int(sub.lag[ORIGIN, node]), -int(sub.lag[node, ORIGIN])
        while last > first:
            cost = rate = 0
            for other in range(1, scratch.size):
                delay = last + sub.lag[node, other] - sub.lag[ORIGIN, other]
                cost += scratch.sum.weight[other] * max(0, delay)
                rate += scratch.sum.weight[other] * (delay > 0)
            if cost <= slack:
                break
            last += (slack - cost) // rate  # each cycle back saves at most this rate
        if not add_lag(sub, scratch, node, ORIGIN, -last):
            return False
    return True


@inlined
def _log_size(sub: Record, scratch: Record, gap: int) -> float:
    logarithms = 0.0
    for node in range(1, scratch.size):
        times = 1 - sub.lag[ORIGIN, node] - sub.lag[node, ORIGIN]
        logarithms += math.log(sub.set_count[node]) + WINDOW_FACTOR * math.log(times)
    of_sum = SUM_FACTOR * math.log(1 + max(0, _sum_slack(sub, scratch)))
    return float(logarithms / scratch.size + GAP_FACTOR * gap / SLOT_WEIGHT + of_sum)


@subroutine()
def propagate(sub: Record, scratch: Record) -> bool:
    """Propagate to a fixed point. The overload check runs only once, since a second time seldom gains."""
    scratch.sets_outdated, checked, gap = True, False, 0
    while _propagate_lags(sub, scratch):
        if scratch.sets_outdated:
            scratch.sets_outdated = False
            scratch.work -= 15 * sub.count + 3 * scratch.size**2
            _drop_conflicting_sets(sub, scratch)
            dual_simplex(sub, scratch)
            gap = _fix_by_reduced_cost(sub, scratch)
            if not _propagate_sets(sub, scratch):
                return False
        elif checked:
            sub.log_size = _log_size(sub, scratch, gap)
            return True
        elif _check_overload(sub, scratch) and _propagate_sum(sub, scratch):
            checked = True
        else:
            return False
    return False
