"""One operation of a loop, validated when built."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from rcmsp import limits
from rcmsp.errors import InputError, shown, unknown
from rcmsp.limits import checked_name, checked_text, real, whole
from rcmsp.rows import Block, ListedRow, LongRow, Row, row_of, run_length_encoded, sum_of_blocks

Uses = Mapping[str, Row]  # for each resource, the amounts by offset from the start
GivenUses = Mapping[str, int | Sequence[int] | Mapping[str, int] | Sequence[Mapping[str, int]]]


class Value(NamedTuple):
    """A result of an operation: the register file that it lives in, and how much of that it takes."""

    file: str
    size: int = 1


class Delay(NamedTuple):
    """The time from an operation's inputs to its first register, and from its last register to its outputs."""

    incoming: float = 0.0
    outgoing: float = 0.0


@dataclass(frozen=True, init=False)
class Operation:
    """One operation, with its duration p, weight w and reservation table.

    `uses` maps a resource to an amount for one cycle, to amounts by offset from the start, to a block
    `{"cycles": c, "amount": a, "offset": o}`, or to a list of blocks, which add up. It is stored as tuples by offset,
    or above 10,000 cycles as other sequences; both have the attribute `blocks`. The operation also holds exactly
    one of its `choices`. `results` maps the name of each value to its file, or to `{"file": f, "size": s}`.
    `delay` is one number, or `{"incoming": a, "outgoing": b}`. `origin` says where it comes from, such as a line.
    """

    name: str
    uses: Uses
    duration: int
    weight: int
    choices: tuple[Uses, ...]
    results: Mapping[str, Value]
    delay: Delay
    origin: str

    def __init__(
        self,
        name: str,
        uses: GivenUses | None = None,
        duration: int = 1,
        weight: int = 1,
        *,
        choices: Sequence[GivenUses] = (),
        results: Mapping[str, str | Value | Mapping[str, Any]] | None = None,
        delay: float | tuple[float, float] | Mapping[str, float] = 0.0,
        origin: str = "",
    ) -> None:
        owner = f"operation {shown(checked_name(name, 'the name of an operation'))}"
        duration = whole(duration, f"duration of {owner}", 0)
        vars(self).update(
            name=name,
            uses={} if uses is None else _table(uses, "uses", owner),
            duration=duration,
            weight=whole(weight, f"weight of {owner}", 0),
            choices=_choices(choices, owner),
            results=_results(results, owner),
            delay=_delay(delay, duration, owner),
            origin=checked_text(origin, f"the origin of {owner}"),
        )

    def holds(self, choice: int = 0) -> Uses:
        """The operation's whole reservation table under one of its choices."""
        if not self.choices:
            return self.uses
        table = dict(self.uses)
        for resource, row in self.choices[choice].items():
            table[resource] = row_of(sum_of_blocks(table[resource].blocks + row.blocks)) if resource in table else row
        return table


def resources_of(operation: Operation) -> list[str]:
    """The resources that an operation holds under any of its choices."""
    return list(dict.fromkeys(resource for table in (operation.uses, *operation.choices) for resource in table))


def _fields(given: Mapping[str, Any], defaults: Mapping[str, Any], what: str) -> list[Any]:
    """The values of a short object in the order of `defaults`, where `None` marks a key that is required."""
    for key in given:
        if key not in defaults:
            raise InputError(f"{what} has the {unknown('key', key, defaults)}")
    for key, default in defaults.items():
        if default is None and key not in given:
            raise InputError(f"{what} lacks the key {key!r}")
    return [given.get(key, default) for key, default in defaults.items()]


def _block(given: Mapping[str, Any], what: str) -> Block:
    cycles, amount, offset = _fields(given, {"cycles": None, "amount": 1, "offset": 0}, f"the {what}")
    cycles, offset = whole(cycles, f"cycles of the {what}", 0), whole(offset, f"offset of the {what}", 0)
    limits.check_count(offset + cycles, limits.NUMBER, f"cycles in the {what}")
    return Block(offset, cycles, whole(amount, what, 0))


def _row(amounts: Any, what: str) -> Row:
    if isinstance(amounts, ListedRow | LongRow):
        return row_of(amounts.blocks)
    amounts = limits.without_numpy(amounts)
    cells = amounts if isinstance(amounts, Sequence) and not isinstance(amounts, str) else [amounts]
    limits.check_count(len(cells), limits.ALL_TABLE_CYCLES, f"cycles in the {what}")
    if not all(isinstance(cell, Mapping) for cell in cells):
        return row_of(run_length_encoded([whole(amount, what, 0) for amount in cells]))
    blocks = sum_of_blocks(_block(cell, what) for cell in cells)
    for block in blocks:
        whole(block.amount, what)
    return row_of(blocks)


def _table(uses: Any, what: str, owner: str) -> Uses:
    if not isinstance(uses, Mapping):
        raise InputError(f"{what} of {owner} must map resources to amounts, not {shown(uses)}")
    return {key: _row(amounts, f"use of {shown(key)} by {owner}") for key, amounts in uses.items()}


def _choices(choices: Any, owner: str) -> tuple[Uses, ...]:
    choices = limits.without_numpy(choices)
    if not isinstance(choices, list | tuple):
        raise InputError(f"choices of {owner} must be a list of reservation tables, not {shown(choices)}")
    if choices == []:  # the stored form of none is the empty tuple
        raise InputError(f"the list of choices of {owner} is empty, so it could never run; give one or leave it out")
    limits.check_count(len(choices), limits.CHOICES, f"choices of {owner}")
    return tuple(_table(choice, "a choice", owner) for choice in choices)


def _results(results: Any, owner: str) -> dict[str, Value]:
    if not isinstance(results, Mapping | None):
        raise InputError(f"results of {owner} must map names to register files, not {shown(results)}")
    values = {}
    for name, given in (results or {}).items():
        what = f"result {shown(checked_name(name, f'the name of a result of {owner}'))} of {owner}"
        if isinstance(given, Mapping):
            file, size = _fields(given, {"file": None, "size": 1}, what)
        else:
            file, size = given if isinstance(given, Value) else (given, 1)
        values[name] = Value(checked_name(file, f"the register file of {what}"), whole(size, f"size of {what}", 0))
    return values


def _delay(given: Any, duration: int, owner: str) -> Delay:
    what = f"delay of {owner}"
    if isinstance(given, Mapping):
        given = tuple(_fields(given, {"incoming": 0.0, "outgoing": 0.0}, f"the {what}"))
    elif getattr(given, "shape", None) == (2,):  # an array
        given = tuple(given)
    incoming, outgoing = given if isinstance(given, tuple) and len(given) == 2 else (given, given)
    delay = Delay(real(incoming, what), real(outgoing, what))
    if not duration and delay.incoming != delay.outgoing:
        raise InputError(f"{owner} has duration 0, so its incoming and outgoing delay must be equal")
    return delay
