"""Operator chaining: static timing analysis of the combinational delays in a cycle, against the clock period."""

from collections import defaultdict, deque
from collections.abc import Iterator
from fractions import Fraction

from rcmsp.errors import shown
from rcmsp.instance import Dependence, Instance, latency_of
from rcmsp.limits import as_fraction
from rcmsp.schedule import Schedule

# Other tools state start times in the cycle as sums of 32-bit floats.
# This slack applies to those stated times only. Whether the starts fit the clock is decided exactly.
STATED_ERROR = 1e-5


def has_delays(loop: Instance) -> bool:
    return any(map(any, [operation.delay for operation in loop.operations]))


def chained(loop: Instance, schedule: Schedule) -> list[Dependence]:
    """The dependences whose value is read in the very cycle in which it appears, and so passes no register."""
    start, period = schedule.start, schedule.period
    duration = {operation.name: operation.duration for operation in loop.operations}
    return [
        d
        for d in loop.dependences
        if d.kind == "data"
        and (period or not d.distance)
        and 0 <= latency_of(d) <= duration[d.source]
        and start[d.source] + latency_of(d) == start[d.target] + d.distance * (period or 0)
    ]


def arrivals(loop: Instance, schedule: Schedule) -> dict[str, Fraction | None]:
    """The arrival time of each operation's last operand; `None` on a combinational cycle, where it never settles."""
    outgoing = {operation.name: as_fraction(operation.delay.outgoing) for operation in loop.operations}
    leaving = defaultdict(list)
    for d in chained(loop, schedule):
        leaving[d.source].append(d)
    time, steps = dict.fromkeys(outgoing, Fraction(0)), dict.fromkeys(outgoing, 0)
    waiting = deque(leaving)
    while waiting:
        name = waiting.popleft()
        for d in leaving[name]:
            through = latency_of(d) == 0
            ready = outgoing[name] + (time[name] if through else 0)
            if ready > time[d.target] and steps[d.target] <= len(time):
                time[d.target], steps[d.target] = ready, steps[name] + 1 if through else 1
                waiting.append(d.target)
    return {name: time[name] if steps[name] <= len(time) else None for name in time}


def timing_violations(loop: Instance, schedule: Schedule) -> Iterator[str]:
    if loop.clock is not None:
        times = arrivals(loop, schedule)
        for operation in loop.operations:
            time = times[operation.name]
            if time is None:
                yield f"operation {shown(operation.name)} is fed by a combinational cycle"
            elif time + as_fraction(operation.delay.incoming) > as_fraction(loop.clock):
                yield (
                    f"operation {shown(operation.name)} gets its operands at {float(time):g} in its cycle and needs "
                    f"{operation.delay.incoming:g} more, past the clock period {loop.clock:g}"
                )
    if schedule.start_in_cycle:
        yield from _wrongly_stated(loop, schedule)


def _wrongly_stated(loop: Instance, schedule: Schedule) -> Iterator[str]:
    stated, delay = schedule.start_in_cycle, {operation.name: operation.delay for operation in loop.operations}
    missing = [name for name in delay if not (isinstance(stated.get(name), int | float) and stated[name] >= 0)]
    for name in missing:
        yield f"operation {shown(name)} has no start time in its cycle from 0"
    if missing:
        return
    for d in chained(loop, schedule):
        ready = delay[d.source].outgoing + (stated[d.source] if latency_of(d) == 0 else 0)
        if stated[d.target] < ready * (1 - STATED_ERROR):
            yield f"dependence {d}: the value arrives at {ready:g} in its cycle, but is read at {stated[d.target]:g}"
    for name in delay if loop.clock else ():
        if (stated[name] + delay[name].incoming) * (1 - STATED_ERROR) > (loop.clock or 0):
            yield f"operation {shown(name)} is said to start at {stated[name]:g} in its cycle, too late for the clock"
