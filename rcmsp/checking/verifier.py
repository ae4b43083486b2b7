"""Check a schedule against the loop as the user gave it. No model uses this code, and it uses none of theirs."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from numbers import Integral

from rcmsp.errors import shown
from rcmsp.instance import Instance, latency_of
from rcmsp.schedule import Schedule, register_peak


@dataclass(frozen=True)
class Violation:
    """One broken rule. `kind` is `period`, `start`, `dependence`, `resource`, `stages` or `registers`."""

    kind: str
    message: str

    def __str__(self) -> str:
        return self.message


def verify(
    loop: Instance, schedule: Schedule, *, max_stages: int | None = None, max_registers: int | None = None
) -> list[Violation]:
    """Every rule that the schedule breaks. It is valid when the list is empty."""
    malformed = list(_malformed(loop, schedule))
    if malformed:
        return malformed
    found = [
        Violation("start", f"operation {shown(name)} starts at {time}, before 0")
        for name, time in schedule.start.items()
        if time < 0
    ]
    found += _late_operands(loop, schedule)
    found += _overloads(loop, schedule)
    if max_stages is not None and schedule.period:
        found += [
            Violation("stages", f"operation {shown(name)} starts at {time}, past the limit of {max_stages} stage(s)")
            for name, time in schedule.start.items()
            if time >= max_stages * schedule.period
        ]
    if max_registers is not None:
        live, slot = register_peak(loop, schedule)
        if live > max_registers:
            found.append(Violation("registers", f"{live} values are live in slot {slot}, limit {max_registers}"))
    return found


def _is_whole(value: object) -> bool:
    return type(value) is int or (isinstance(value, Integral) and not isinstance(value, bool))


def _malformed(loop: Instance, schedule: Schedule) -> Iterator[Violation]:
    if schedule.period is not None and not (_is_whole(schedule.period) and schedule.period >= 1):
        yield Violation("period", f"the period must be a whole number from 1, not {shown(schedule.period)}")
    names = {operation.name for operation in loop.operations}
    for operation in loop.operations:
        if operation.name not in schedule.start:
            yield Violation("start", f"operation {shown(operation.name)} has no start")
    for name, time in schedule.start.items():
        if name not in names:
            yield Violation("start", f"{shown(name)} has a start but is no operation of the loop")
        elif not _is_whole(time):
            yield Violation("start", f"operation {shown(name)} starts at {shown(time)}, not a whole number")


def _late_operands(loop: Instance, schedule: Schedule) -> Iterator[Violation]:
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


def _overloads(loop: Instance, schedule: Schedule) -> Iterator[Violation]:
    load: dict[tuple[str, int], int] = defaultdict(int)
    holders: dict[tuple[str, int], list[str]] = defaultdict(list)
    for operation in loop.operations:
        for resource, row in operation.uses.items():
            for time, amount in enumerate(row, schedule.start[operation.name]):
                if amount:
                    cell = resource, time % schedule.period if schedule.period else time
                    load[cell] += amount
                    holders[cell].append(operation.name)
    for resource, slot in sorted(cell for cell, amount in load.items() if amount > loop.resources[cell[0]]):
        yield Violation(
            "resource",
            f"resource {shown(resource)} holds {load[resource, slot]} in slot {slot}, capacity "
            f"{loop.resources[resource]}: {', '.join(map(shown, holders[resource, slot]))}",
        )
