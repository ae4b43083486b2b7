"""The inner loop of the packer, compiled by numba. `packer.py` says what it is for and fills its arrays."""

import math
from typing import Any, NamedTuple

import numba

from metaheuristics.random_numbers import below, metropolis_threshold, uniform
from rcmsp.runtime.jit import compiled, inlined, tuple_type

Array = Any
NO_TIME = -(2**62)
NOBODY = -1


class PackerState(NamedTuple):
    """The arrays on which the packer works."""

    period: int
    random: Array  # one entry
    # By node
    time: Array
    earliest: Array
    latest: Array
    demand: Array  # and resource
    first_side: Array  # the sides of a node run from its entry to the next
    moved: Array  # a node and its old time, for the move under way
    # An arc has a side at each end: the other node, the lag, 1 at the source or −1 at the target, and the arc
    sides: Array
    arc_penalty: Array
    # By slot
    members: Array
    count: Array
    excess: Array  # and resource: the load less the capacity
    penalty: Array
    base_penalty: Array  # by resource
    conflicted: Array  # nodes in overloaded slots or broken arcs, when last looked at


class PackerSettings(NamedTuple):
    """The packer's parameters. Penalties are in units of a typical demand overloading one slot."""

    temperature: float = 0.06
    arc_penalty: float = 0.05  # of a broken arc
    cycle_penalty: float = 0.5  # the share of that which each missing cycle adds
    penalised_cycles: float = 20.0  # up to so many
    penalty_step: float = 0.1  # the share by which a penalty rises at an update
    penalty_decay: float = 0.002  # the share of its rise that it loses then
    focus: float = 0.7  # the share of moves that take a conflicted node
    near: float = 0.25  # the share that stay within reach
    slides: float = 0.4  # the share that stay between the node's neighbours
    reach: float = 3.0  # cycles
    whole_slots: float = 0.12  # the share that swap two slots
    moves_per_update: float = 4.0  # for each node


_TABLES = dict.fromkeys(("demand", "moved", "sides", "members", "excess"), numba.int64[:, ::1])
_PENALTIES = {"penalty": numba.float64[:, ::1], "arc_penalty": numba.float64[::1], "base_penalty": numba.float64[::1]}
_STATE = tuple_type(PackerState, numba.int64[::1], period=numba.int64, **_TABLES, **_PENALTIES)
_SETTINGS = tuple_type(PackerSettings, numba.float64)


@inlined
def _arc_cost(s: PackerState, settings: PackerSettings, node: int, time: int) -> float:
    """Sum the penalties of the arcs that a node would break at this time."""
    cost = 0.0
    for side in range(s.first_side[node], s.first_side[node + 1]):
        missing = s.sides[side, 2] * (time - s.time[s.sides[side, 0]]) + s.sides[side, 1]
        if missing > 0:
            severity = 1 + settings.cycle_penalty * min(missing, settings.penalised_cycles)
            cost += s.arc_penalty[s.sides[side, 3]] * severity
    return cost


@inlined
def _time_in(s: PackerState, settings: PackerSettings, node: int, slot: int) -> tuple[int, float]:
    """Return the better of the two times in a slot around the node's own, and the cost of its arcs there."""
    before = s.time[node] - (s.time[node] - slot) % s.period
    nearer = before if 2 * (s.time[node] - before) <= s.period else before + s.period
    best, least = NO_TIME, math.inf
    for time in (nearer, 2 * before + s.period - nearer):
        if least > 0 and s.earliest[node] <= time <= s.latest[node]:
            cost = _arc_cost(s, settings, node, time)
            if cost < least:
                best, least = time, cost
    return best, least


@inlined
def _new_time(s: PackerState, settings: PackerSettings, node: int) -> int:
    """Draw a time: nearby, or between the node's neighbours, or up to a period away."""
    kind = uniform(s)
    reach = int(settings.reach) if kind < settings.near else s.period
    low, high = s.time[node] - reach, s.time[node] + reach
    if kind > 1 - settings.slides:
        for side in range(s.first_side[node], s.first_side[node + 1]):
            other, lag = s.time[s.sides[side, 0]], s.sides[side, 1]
            if s.sides[side, 2] > 0:
                high = min(high, other - lag)
            else:
                low = max(low, other + lag)
        low, high = min(low, high), max(low, high)
    low = min(max(low, s.earliest[node]), s.latest[node])
    high = min(max(high, s.earliest[node]), s.latest[node])
    return int(low + below(s, high - low + 1))


@inlined
def _swap_slots(s: PackerState, settings: PackerSettings, one: int, other: int, allowed: float) -> None:
    """Try to swap the whole contents of two slots, which changes only the cost of arcs."""
    moved, cost = 0, 0.0
    for source, target in ((one, other), (other, one)):
        for k in range(s.count[source]):
            if cost < math.inf:
                node = s.members[source, k]
                time, new_cost = _time_in(s, settings, node, target)
                cost += new_cost - _arc_cost(s, settings, node, s.time[node])
                s.moved[moved, 0], s.moved[moved, 1], s.time[node] = node, s.time[node], time
                moved += 1
    if cost > allowed:
        for k in range(moved):
            s.time[s.moved[k, 0]] = s.moved[k, 1]
        return
    for resource in range(len(s.base_penalty)):
        s.excess[one, resource], s.excess[other, resource] = s.excess[other, resource], s.excess[one, resource]
        s.penalty[one, resource], s.penalty[other, resource] = s.penalty[other, resource], s.penalty[one, resource]
    for k in range(max(s.count[one], s.count[other])):
        s.members[one, k], s.members[other, k] = s.members[other, k], s.members[one, k]
    s.count[one], s.count[other] = s.count[other], s.count[one]


@inlined
def _difference(s: PackerState, node: int, partner: int, resource: int) -> int:
    return int(s.demand[node, resource] - (0 if partner == NOBODY else s.demand[partner, resource]))


@inlined
def _move(s: PackerState, settings: PackerSettings, node: int, time: int, allowed: float) -> None:
    """Give a node a new time, and mostly its old slot to one of those in the new slot."""
    old_time = s.time[node]
    source, target = old_time % s.period, time % s.period
    place = below(s, min(s.count[target] + 1, s.members.shape[1]))
    partner = s.members[target, place] if place < s.count[target] and source != target else NOBODY
    cost = 0.0
    for resource in range(len(s.base_penalty) if source != target else 0):
        amount = _difference(s, node, partner, resource)
        left, entered = s.excess[source, resource], s.excess[target, resource]
        cost += s.penalty[source, resource] * (max(left - amount, 0) - max(left, 0))
        cost += s.penalty[target, resource] * (max(entered + amount, 0) - max(entered, 0))
    cost -= _arc_cost(s, settings, node, old_time)
    if cost - (0.0 if partner == NOBODY else _arc_cost(s, settings, partner, s.time[partner])) > allowed:
        return
    cost += _arc_cost(s, settings, node, time)
    s.time[node], partner_time = time, NO_TIME
    if partner != NOBODY:
        partner_time, new_cost = _time_in(s, settings, partner, source)
        cost += new_cost - _arc_cost(s, settings, partner, s.time[partner])
    if cost > allowed:
        s.time[node] = old_time
    elif source != target:
        for resource in range(len(s.base_penalty)):
            s.excess[source, resource] -= _difference(s, node, partner, resource)
            s.excess[target, resource] += _difference(s, node, partner, resource)
        own_place = 0
        while s.members[source, own_place] != node:
            own_place += 1
        if partner == NOBODY:
            s.count[source] -= 1
            s.count[target] += 1
            s.members[source, own_place] = s.members[source, s.count[source]]
        else:
            s.members[source, own_place], s.time[partner] = partner, partner_time
        s.members[target, place] = node


@inlined
def _update_penalties(s: PackerState, settings: PackerSettings) -> int:
    """Raise the penalties of what is broken, and let all fall back a little. Returns the number of conflicts."""
    conflicts = 0
    for slot in range(s.period):
        overloaded = False
        for resource in range(len(s.base_penalty)):
            if s.excess[slot, resource] > 0:
                s.penalty[slot, resource] += settings.penalty_step * s.base_penalty[resource]
                overloaded = True
            s.penalty[slot, resource] -= settings.penalty_decay * (s.penalty[slot, resource] - s.base_penalty[resource])
        for k in range(s.count[slot] if overloaded else 0):
            s.conflicted[conflicts] = s.members[slot, k]
            conflicts += 1
    for node in range(len(s.time)):
        for side in range(s.first_side[node], s.first_side[node + 1]):
            other, lag, sign, arc = s.sides[side, 0], s.sides[side, 1], s.sides[side, 2], s.sides[side, 3]
            broken = sign * (s.time[node] - s.time[other]) + lag > 0
            if broken:
                s.conflicted[conflicts] = node
                conflicts += 1
            if sign > 0:
                s.arc_penalty[arc] += settings.penalty_step * settings.arc_penalty if broken else 0.0
                s.arc_penalty[arc] -= settings.penalty_decay * (s.arc_penalty[arc] - settings.arc_penalty)
    return conflicts


@compiled(_STATE, _SETTINGS, numba.int64)
def pack(s: PackerState, settings: PackerSettings, moves: int) -> int:
    """Make about this many moves, or stop once nothing is broken. Return the fewest conflicts that were seen."""
    between_updates = int(settings.moves_per_update * len(s.time))
    fewest = len(s.conflicted)
    for _ in range(1 + moves // between_updates):
        conflicts = _update_penalties(s, settings)
        if not conflicts:
            return 0
        fewest = min(fewest, conflicts)
        for _ in range(between_updates):
            node = s.conflicted[below(s, conflicts)] if uniform(s) < settings.focus else below(s, len(s.time))
            time = _new_time(s, settings, node)
            allowed = metropolis_threshold(s, settings.temperature)
            if uniform(s) < settings.whole_slots and (time - s.time[node]) % s.period:
                _swap_slots(s, settings, s.time[node] % s.period, time % s.period, allowed)
            else:
                _move(s, settings, node, time, allowed)
    return fewest
