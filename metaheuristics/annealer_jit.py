"""The inner loop of the annealer, compiled by numba. `annealer.py` says what it is for and fills its arrays.

A cell is one slot of a resource or of a register file. Lists of varying length are compressed sparse rows:
the entries of item k run from `first[k]` to `first[k + 1]`.
"""

from typing import Any, NamedTuple

import numba

from metaheuristics.random_numbers import below, metropolis_threshold, uniform
from rcmsp.runtime.jit import compiled, inlined, tuple_type

Array = Any

# The entries of `AnnealerState.counters`
OVERLOAD, REGISTER_OVERLOAD, TOTAL, MOVED, CONFLICTED = range(5)


class AnnealerState(NamedTuple):
    """The arrays on which the annealer works."""

    period: int
    random: Array  # one entry
    counters: Array
    # By node
    time: Array
    option: Array
    earliest: Array
    latest: Array
    weight: Array  # in the objective
    old_time: Array  # before the move under way
    old_option: Array
    moved: Array  # the nodes that this move has changed
    has_moved: Array
    pending: Array  # moved nodes whose neighbours are still to be pushed
    conflicted: Array  # nodes that lay in overloaded cells when last looked at
    # The options of each node, and the uses of each option
    first_option: Array
    first_use: Array
    uses: Array  # the first cell of a resource, an offset and an amount
    # The arcs that leave node k come under 2 k, and those that enter it under 2 k + 1
    first_arc: Array
    arcs: Array  # the other node, and the lag
    # Values
    values: Array  # the producer, the first cell of its file, and its size
    lifetime: Array  # birth and death, as the cells count them now
    first_read: Array
    reads: Array  # the consumer, and distance × period
    first_touched: Array
    touched: Array  # the values that a node makes or reads
    # By cell
    excess: Array  # the load less the capacity
    penalty: Array  # of a unit of overload
    base_penalty: Array
    occupant: Array  # the last node whose first use came here


class AnnealerSettings(NamedTuple):
    """The annealer's parameters. Penalties are in units of a typical demand overloading one slot."""

    temperature: float = 0.13  # a move that adds one overload passes about once in 2,000 times
    lifetime_penalty: float = 0.03  # of each cycle that a value lives, which keeps the schedule together
    objective_penalty: float = 0.0
    penalty_step: float = 0.2  # by which an overloaded cell's penalty rises, after as many moves as there are nodes
    penalty_decay: float = 0.003  # the share of its rise that a penalty loses then
    focus: float = 0.5  # the share of moves that take a node from an overloaded cell
    swaps: float = 0.5  # the share of moves into a full cell that send its occupant back the other way
    leaps: float = 0.05  # the share of moves that go up to a period away, pushing whatever is in the way
    slides: float = 0.5  # the share that stay between the node's neighbours
    reach: float = 4.0  # cycles, for the other moves
    most_pushed: float = 24.0  # nodes; a move that disturbs more would not be kept


_TABLES = dict.fromkeys(("uses", "arcs", "values", "lifetime", "reads"), numba.int64[:, ::1])
_PENALTIES = dict.fromkeys(("penalty", "base_penalty"), numba.float64[::1])
_STATE = tuple_type(AnnealerState, numba.int64[::1], period=numba.int64, **_TABLES, **_PENALTIES)
_SETTINGS = tuple_type(AnnealerSettings, numba.float64)


@inlined
def _load(s: AnnealerState, cell: int, amount: int, counter: int) -> float:
    """Add to a cell, and return what that costs."""
    before = s.excess[cell]
    s.excess[cell] = before + amount
    change = max(before + amount, 0) - max(before, 0)
    s.counters[counter] += change
    return float(change * s.penalty[cell])


@inlined
def _hold(s: AnnealerState, option: int, time: int, sign: int) -> float:
    cost, slot = 0.0, time % s.period
    for use in range(s.first_use[option], s.first_use[option + 1]):
        place = slot + s.uses[use, 1]
        if place >= s.period:
            place -= s.period
        cost += _load(s, s.uses[use, 0] + place, sign * s.uses[use, 2], OVERLOAD)
    return cost


@inlined
def _stretch(s: AnnealerState, value: int, old_end: int, new_end: int, sign: int) -> float:
    """Move one end of a lifetime. `sign` is 1 for its death, and −1 for its birth."""
    amount = s.values[value, 2] * (sign if new_end > old_end else -sign)
    cost, slot = 0.0, min(old_end, new_end) % s.period
    cycles = abs(new_end - old_end)
    laps, rest = (0, cycles) if cycles < s.period else divmod(cycles, s.period)
    for step in range(min(cycles, s.period)):
        copies = laps + 1 if step < rest else laps
        cost += _load(s, s.values[value, 1] + slot, amount * copies, REGISTER_OVERLOAD)
        slot = slot + 1 if slot + 1 < s.period else 0
    return cost


@inlined
def _update_lifetime(s: AnnealerState, value: int, lifetime_penalty: float) -> float:
    """Bring a lifetime up to date with the times."""
    birth = death = s.time[s.values[value, 0]]
    for read in range(s.first_read[value], s.first_read[value + 1]):
        death = max(death, s.time[s.reads[read, 0]] + s.reads[read, 1])
    old_birth, old_death = s.lifetime[value, 0], s.lifetime[value, 1]
    if birth == old_birth and death == old_death:
        return 0.0
    s.lifetime[value, 0], s.lifetime[value, 1] = birth, death
    growth = (death - birth - old_death + old_birth) * s.values[value, 2] * s.base_penalty[s.values[value, 1]]
    cost = lifetime_penalty * growth + _stretch(s, value, old_birth, birth, -1)
    return float(cost + _stretch(s, value, old_death, death, 1))


@inlined
def _update_lifetimes(s: AnnealerState, lifetime_penalty: float) -> float:
    cost = 0.0
    for k in range(s.counters[MOVED]):
        for entry in range(s.first_touched[s.moved[k]], s.first_touched[s.moved[k] + 1]):
            cost += _update_lifetime(s, s.touched[entry], lifetime_penalty)
    return cost


@inlined
def _save_for_undo(s: AnnealerState, node: int) -> None:
    if not s.has_moved[node]:
        s.has_moved[node] = 1
        s.old_time[node], s.old_option[node] = s.time[node], s.option[node]
        s.moved[s.counters[MOVED]] = node
        s.counters[MOVED] += 1


@inlined
def _place(s: AnnealerState, node: int, time: int, most_pushed: int) -> bool:
    """Set a time and push others as far as the lags demand. False if that would push too many."""
    later = time > s.time[node]
    _save_for_undo(s, node)
    s.time[node], s.pending[0] = time, node
    done, count = 0, 1
    while done < count:
        pusher = s.pending[done]
        done += 1
        side = 2 * pusher if later else 2 * pusher + 1
        for arc in range(s.first_arc[side], s.first_arc[side + 1]):
            other, lag = s.arcs[arc, 0], s.arcs[arc, 1]
            needed = s.time[pusher] + lag if later else s.time[pusher] - lag
            if needed > s.time[other] if later else needed < s.time[other]:
                if count >= most_pushed or count == len(s.pending):
                    return False
                _save_for_undo(s, other)
                s.time[other], s.pending[count] = needed, other
                count += 1
    return True


@inlined
def _swap_old_and_new(s: AnnealerState) -> None:
    """Swap the old and the new times and options of the moved nodes."""
    for k in range(s.counters[MOVED]):
        node = s.moved[k]
        s.time[node], s.old_time[node] = s.old_time[node], s.time[node]
        s.option[node], s.old_option[node] = s.old_option[node], s.option[node]


@inlined
def _reload(s: AnnealerState) -> float:
    """Take the uses of the moved nodes from their old times to their new ones."""
    cost = 0.0
    for k in range(s.counters[MOVED]):
        node = s.moved[k]
        cost += _hold(s, s.old_option[node], s.old_time[node], -1) + _hold(s, s.option[node], s.time[node], 1)
        s.counters[TOTAL] += s.weight[node] * (s.time[node] - s.old_time[node])
    return cost


@inlined
def _first_cell(s: AnnealerState, option: int, time: int) -> int:
    use = s.first_use[option]
    return int(s.uses[use, 0] + (time + s.uses[use, 1]) % s.period) if use < s.first_use[option + 1] else -1


@inlined
def _new_time(s: AnnealerState, node: int, settings: AnnealerSettings) -> int:
    """Draw a time: mostly nearby or between the node's neighbours, and now and then up to a period away."""
    time, draw = s.time[node], uniform(s)
    reach = s.period if draw < settings.leaps else int(settings.reach)
    low, high = time - reach, time + reach
    if draw > 1 - settings.slides:
        low, high = time - s.period, time + s.period
        for arc in range(s.first_arc[2 * node], s.first_arc[2 * node + 1]):
            high = min(high, s.time[s.arcs[arc, 0]] - s.arcs[arc, 1] + 1)
        for arc in range(s.first_arc[2 * node + 1], s.first_arc[2 * node + 2]):
            low = max(low, s.time[s.arcs[arc, 0]] + s.arcs[arc, 1] - 1)
    low, high = max(low, s.earliest[node]), min(high, s.latest[node])
    return int(low + below(s, high - low + 1))


@inlined
def _propose(s: AnnealerState, node: int, settings: AnnealerSettings) -> bool:
    """Move a node, and perhaps give its old slot to whatever lies in its new one. False if nothing came of it."""
    old_time, old_option = s.time[node], s.option[node]
    time = _new_time(s, node, settings)
    option = s.first_option[node] + below(s, s.first_option[node + 1] - s.first_option[node])
    if (time == old_time and option == old_option) or not _place(s, node, time, int(settings.most_pushed)):
        return False
    s.option[node] = option
    cell = _first_cell(s, option, time)
    if cell < 0 or s.excess[cell] < 0 or uniform(s) >= settings.swaps:
        return True
    other = s.occupant[cell]
    if other < 0 or s.has_moved[other] or _first_cell(s, s.option[other], s.time[other]) != cell:
        return True
    ahead = (old_time - time) % s.period
    goal = s.time[other] + (ahead if 2 * ahead <= s.period else ahead - s.period)
    if not s.earliest[other] <= goal <= s.latest[other]:
        goal += s.period if goal < s.earliest[other] else -s.period
    if not s.earliest[other] <= goal <= s.latest[other] or not _place(s, other, goal, int(settings.most_pushed)):
        return False
    if option != old_option:
        s.option[other] = s.first_option[other] + below(s, s.first_option[other + 1] - s.first_option[other])
    return True


@inlined
def _accept_or_undo(s: AnnealerState, settings: AnnealerSettings, register_cost: float) -> None:
    """Keep the move by the Metropolis rule, or take it back."""
    allowed = metropolis_threshold(s, settings.temperature)
    total = s.counters[TOTAL]
    cost = _reload(s)
    cost += settings.objective_penalty * (s.counters[TOTAL] - total)
    weighed = cost <= allowed + register_cost  # else no shorter lifetime could make up for it
    if weighed:
        cost += _update_lifetimes(s, settings.lifetime_penalty)
    if weighed and cost <= allowed:
        for k in range(s.counters[MOVED]):
            node = s.moved[k]
            cell = _first_cell(s, s.option[node], s.time[node])
            if cell >= 0:
                s.occupant[cell] = node
        return
    _swap_old_and_new(s)
    _reload(s)
    if weighed:
        _update_lifetimes(s, 0.0)


@inlined
def _update_penalties(s: AnnealerState, settings: AnnealerSettings, first_register_cell: int) -> float:
    """Raise the penalties of overloaded cells, let the others fall back, and list the nodes in overloaded cells.

    Returns what the overloaded registers cost.
    """
    register_cost = 0.0
    for cell in range(len(s.excess)):
        if s.excess[cell] > 0:
            s.penalty[cell] += settings.penalty_step * s.base_penalty[cell]
            if cell >= first_register_cell:
                register_cost += s.penalty[cell] * s.excess[cell]
        s.penalty[cell] -= settings.penalty_decay * (s.penalty[cell] - s.base_penalty[cell])
    s.counters[CONFLICTED] = 0
    for node in range(len(s.time)):
        option = s.option[node]
        for use in range(s.first_use[option], s.first_use[option + 1]):
            if s.excess[s.uses[use, 0] + (s.time[node] + s.uses[use, 1]) % s.period] > 0:
                s.conflicted[s.counters[CONFLICTED]] = node
                s.counters[CONFLICTED] += 1
                break
    return register_cost


@compiled(_STATE)
def fill(s: AnnealerState) -> None:
    """Count the times into empty cells."""
    for node in range(len(s.time)):
        _hold(s, s.option[node], s.time[node], 1)
        s.counters[TOTAL] += s.weight[node] * s.time[node]
    for value in range(len(s.values)):
        s.lifetime[value, 0] = s.lifetime[value, 1] = s.time[s.values[value, 0]]
        _update_lifetime(s, value, 0.0)


@compiled(_STATE, _SETTINGS, numba.int64, numba.int64, numba.int64)
def anneal(s: AnnealerState, settings: AnnealerSettings, first_register_cell: int, moves: int, wanted: int) -> int:
    """Move until nothing is overloaded and the objective is below `wanted`. Return the moves left then, or −1."""
    register_cost, update_in = 0.0, 0
    for left in range(moves, 0, -1):
        if s.counters[OVERLOAD] + s.counters[REGISTER_OVERLOAD] == 0 and s.counters[TOTAL] < wanted:
            return left
        if update_in == 0:
            register_cost, update_in = _update_penalties(s, settings, first_register_cell), len(s.time)
        update_in -= 1
        if s.counters[CONFLICTED] and uniform(s) < settings.focus:
            node = s.conflicted[below(s, s.counters[CONFLICTED])]
        else:
            node = below(s, len(s.time))
        if _propose(s, node, settings):
            _accept_or_undo(s, settings, register_cost)
        else:
            _swap_old_and_new(s)
        for k in range(s.counters[MOVED]):
            s.has_moved[s.moved[k]] = 0
        s.counters[MOVED] = 0
    return -1
