"""The schedule verifier, which reads the loop as the user gave it. It shares no code with the models."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from numbers import Integral
from typing import NamedTuple

from rcmsp.checking.chaining import timing_violations
from rcmsp.errors import shown
from rcmsp.instance import Instance, latency_of
from rcmsp.registers import MaxRegisters, register_limits, register_peaks
from rcmsp.schedule import Schedule

SLOTS_LISTED = 8  # up to this many consecutive slots with the same overload get a violation each


@dataclass(frozen=True)
class Violation:
    """One violated constraint. docs/library.md lists the kinds."""

    kind: str
    message: str

    def __str__(self) -> str:
        return self.message


def verify(
    loop: Instance, schedule: Schedule, *, max_stages: int | None = None, max_registers: MaxRegisters = None
) -> list[Violation]:
    """List every constraint that the schedule violates. The schedule is valid if the list is empty."""
    malformed = list(_malformed(loop, schedule))
    if malformed:
        return malformed
    found = [
        Violation("start", f"operation {shown(name)} starts at {time}, before 0")
        for name, time in schedule.start.items()
        if time < 0
    ]
    found += _dependence_violations(loop, schedule)
    found += _resource_violations(loop, schedule)
    if max_stages is not None and schedule.period:
        found += [
            Violation("stages", f"operation {shown(name)} starts at {time}, past the limit of {max_stages} stage(s)")
            for name, time in schedule.start.items()
            if time >= max_stages * schedule.period
        ]
    found += _register_violations(loop, schedule, register_limits(loop, max_registers))
    found += [Violation("clock", message) for message in timing_violations(loop, schedule)]
    return found


def _register_violations(loop: Instance, schedule: Schedule, limits: dict[str, int]) -> Iterator[Violation]:
    peaks = register_peaks(loop, schedule.period, schedule.start) if limits else {}
    for file, limit in limits.items():
        live, slot = peaks[file]
        if live > limit:
            what = f"register file {shown(file)} holds {live}" if loop.registers else f"{live} values are live"
            yield Violation("registers", f"{what} in slot {slot}, limit {limit}")


def _is_integer(value: object) -> bool:
    return type(value) is int or (isinstance(value, Integral) and not isinstance(value, bool))


def _malformed(loop: Instance, schedule: Schedule) -> Iterator[Violation]:
    if schedule.period is not None and not (_is_integer(schedule.period) and schedule.period >= 1):
        yield Violation("period", f"the period must be a whole number from 1, not {shown(schedule.period)}")
    names = {operation.name for operation in loop.operations}
    for operation in loop.operations:
        if operation.name not in schedule.start:
            yield Violation("start", f"operation {shown(operation.name)} has no start")
        if not operation.choices and not schedule.choice:
            continue
        count = max(1, len(operation.choices))
        choice = schedule.choice.get(operation.name, 0 if count == 1 else None)
        if choice is None or not (_is_integer(choice) and 0 <= choice < count):
            cause = f"operation {shown(operation.name)} needs a choice from 0 to {count - 1}, not {shown(choice)}"
            yield Violation("choice", cause)
    for name in schedule.choice:
        if name not in names:
            yield Violation("choice", f"{shown(name)} has a choice but is no operation of the loop")
    for name, time in schedule.start.items():
        if name not in names:
            yield Violation("start", f"{shown(name)} has a start but is no operation of the loop")
        elif type(time) is not int and not _is_integer(time):
            yield Violation("start", f"operation {shown(name)} starts at {shown(time)}, not a whole number")


def _dependence_violations(loop: Instance, schedule: Schedule) -> Iterator[Violation]:
    start, period = schedule.start, schedule.period
    for dependence in loop.dependences:
        if dependence.distance and not period:
            continue  # one iteration alone has no later one to feed
        ready = start[dependence.source] + latency_of(dependence) - dependence.distance * (period or 0)
        if start[dependence.target] < ready:
            yield Violation(
                "dependence",
                f"dependence {dependence} (latency {dependence.latency}, distance {dependence.distance}): "
                f"{shown(dependence.target)} starts at {start[dependence.target]}, but may not before {ready}",
            )


class _Reservation(NamedTuple):
    """An operation holds an amount in the slots from `first` up to `stop`."""

    first: int
    stop: int
    amount: int
    name: str


def _modulo_reservations(loop: Instance, schedule: Schedule) -> dict[str, list[_Reservation]]:
    """The modulo reservation table. A block wraps into whole periods, a piece up to the last slot and one from 0."""
    held, period = defaultdict(list), schedule.period
    for operation in (each for each in loop.operations if each.uses or each.choices):
        name = operation.name
        for resource, row in operation.holds(schedule.choice.get(name, 0)).items():
            for offset, cycles, amount in row.blocks:
                first = schedule.start[name] + offset
                if period:
                    first, (turns, cycles) = first % period, divmod(cycles, period)
                    if turns:
                        held[resource].append(_Reservation(0, period, turns * amount, name))
                    if first + cycles > period:
                        held[resource].append(_Reservation(0, first + cycles - period, amount, name))
                        cycles = period - first
                held[resource].append(_Reservation(first, first + cycles, amount, name))
    return held


def _resource_violations(loop: Instance, schedule: Schedule) -> Iterator[Violation]:
    """Sweep over the slots at which a load changes. A long run of one overload is one violation."""
    for resource, held in sorted(_modulo_reservations(loop, schedule).items()):
        changes: dict[int, int] = defaultdict(int)
        for first, stop, amount, _ in held:
            changes[first] += amount
            changes[stop] -= amount
        load, capacity, waiting, holding = 0, loop.resources[resource], None, list[int]()
        for first, stop in pairwise(sorted(changes)):
            load += changes[first]
            if load <= capacity:
                continue
            if waiting is None:
                waiting = sorted(range(len(held)), key=lambda k: -held[k].first)
            while waiting and held[waiting[-1]].first <= first:
                holding.append(waiting.pop())
            holding = sorted(k for k in holding if held[k].stop > first)
            names = ", ".join(shown(held[k].name) for k in holding)
            places = [f"slots {first} to {stop - 1}"]
            if stop - first <= SLOTS_LISTED:
                places = [f"slot {slot}" for slot in range(first, stop)]
            for place in places:
                cause = f"resource {shown(resource)} holds {load} in {place}, capacity {capacity}: {names}"
                yield Violation("resource", cause)
