"""Register pressure: the lifetimes of a loop's values, MaxLive of a schedule, and the limits of the register files.

`live_by_slot` serves the verifier and `lifetimes` the engines, so neither calls the other.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from itertools import accumulate
from typing import NamedTuple

from rcmsp.errors import InputError, shown, unknown
from rcmsp.instance import Dependence, Instance, register_files_of
from rcmsp.limits import checked_name, whole
from rcmsp.operation import Value

MaxRegisters = int | Mapping[str, int] | None  # for the only file, or by file
NO_KINDS = (
    "registers cannot be counted: the loop's source (such as a .dzn file) does not say which dependences "
    "carry values; convert it to JSON, give each dependence a kind and remove kinds_known"
)


class LimitsByFile(dict[str, int]):
    """Register limits by file. The mapping is hashable, so it must never be changed."""

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(frozenset(self.items()))

    def __str__(self) -> str:
        return ", ".join(f"{file}={limit}" for file, limit in self.items())


class Lifetime(NamedTuple):
    """A value that is read. It is live from its producer's start up to the last read."""

    producer: str
    file: str
    size: int
    reads: list[tuple[str, int]]  # consumer and distance


def checked_limits(max_registers: MaxRegisters) -> MaxRegisters:
    if not isinstance(max_registers, Mapping):
        return None if max_registers is None else whole(max_registers, "max_registers", 0)
    limits = LimitsByFile()
    for file, limit in max_registers.items():
        limits[checked_name(file, "a register file")] = whole(limit, f"max_registers of {shown(file)}", 0)
    return limits or None


def register_limits(loop: Instance, max_registers: MaxRegisters) -> dict[str, int]:
    """The limit of each file that has one: the loop's own, unless `max_registers` overrides it."""
    files, overrides = register_files_of(loop), checked_limits(max_registers)
    if isinstance(overrides, int):
        if len(files) > 1:
            example = f"{next(iter(files))}={overrides}"
            raise InputError(
                f"the loop has {len(files)} register files, so a limit must name one, as in {shown(example)}"
            )
        overrides = dict.fromkeys(files, overrides)
    if overrides and not loop.kinds_known:
        raise InputError(NO_KINDS)
    for file in overrides or ():
        if file not in files:
            raise InputError(unknown("register file", file, files))
    return {file: limit for file, limit in {**files, **(overrides or {})}.items() if limit is not None}


def _values(loop: Instance) -> tuple[dict[tuple[str, str | None], Value], Value, dict[str, str]]:
    """The named results, what an operation without `results` makes, and the result that an arc means by default."""
    named = [operation for operation in loop.operations if operation.results]
    results: dict[tuple[str, str | None], Value] = {
        (each.name, name): value for each in named for name, value in each.results.items()
    }
    return results, Value(next(iter(register_files_of(loop)))), {each.name: next(iter(each.results)) for each in named}


def lifetimes(loop: Instance, cyclic: bool, dependences: Sequence[Dependence] | None = None) -> list[Lifetime]:
    """The live range of each value that is read.

    An operation without `results` makes one value, in the only file. An acyclic schedule feeds no later iteration.
    """
    results, implicit, first_result = _values(loop)
    reads = defaultdict(list)
    for d in loop.dependences if dependences is None else dependences:
        if d.kind == "data" and (cyclic or not d.distance):
            reads[d.source, d.value or first_result.get(d.source)].append((d.target, d.distance))
    return [Lifetime(value[0], *results.get(value, implicit), each) for value, each in reads.items()]


def live_by_slot(loop: Instance, period: int | None, start: Mapping[str, int]) -> dict[str, dict[int, int]]:
    """The register pressure of each file over all overlapping iterations, at each slot where it may change."""
    if not loop.kinds_known:
        raise InputError(NO_KINDS)
    results, implicit, first_result = _values(loop)
    last_read: dict[tuple[str, str | None], int] = {}  # of the values that are live at all
    for d in loop.dependences:
        if d.kind == "data" and (period or not d.distance):
            read = start[d.target] + d.distance * (period or 0)
            if read > start[d.source]:
                value = d.source, d.value or first_result.get(d.source)
                if read >= last_read.get(value, read):
                    last_read[value] = read
    changes = {file: defaultdict(int, {0: 0}) for file in register_files_of(loop)}
    for value, dies in last_read.items():
        (file, size), born = results.get(value, implicit), start[value[0]]
        change = changes[file]
        if period:  # live in slot 0 once for each period boundary that the lifetime crosses
            change[0] += size * (dies // period - born // period)
            born, dies = born % period, dies % period
        change[born] += size
        change[dies] -= size
    live = {}
    for file, change in changes.items():
        slots = sorted(change)
        live[file] = dict(zip(slots, accumulate(change[slot] for slot in slots), strict=True))
    return live


def register_peaks(loop: Instance, period: int | None, start: Mapping[str, int]) -> dict[str, tuple[int, int]]:
    """MaxLive of each register file, and the first slot that reaches it."""
    by_file = live_by_slot(loop, period, start)
    return {file: (max(live.values()), max(live, key=live.__getitem__)) for file, live in by_file.items()}
