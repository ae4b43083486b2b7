"""The native JSON formats of loops and schedules."""

import json
from collections.abc import Callable, Collection
from dataclasses import fields, replace
from typing import Any

from rcmsp import limits, result
from rcmsp.errors import InputError, located, shown
from rcmsp.formats.jsontext import checked_object, decimal, numeric, renamed
from rcmsp.instance import Dependence, Instance, checked_clock, table_cycles
from rcmsp.operation import Operation, Uses
from rcmsp.result import Result
from rcmsp.rows import Block, LongRow, Row
from rcmsp.schedule import Schedule

FORMAT = 4
MAX_LISTED_CYCLES = 16  # cycles of a row, above which blocks are easier to read than amounts
_LOOP_KEYS = ("format", *(field.name for field in fields(Instance)))
TIMING_KEYS = ("duration", "weight", "uses", "choices", "results", "delay")
_DEPENDENCE_KEYS = ("from", "to", "latency", "distance", "kind", "value", "assumed", "may_alias")


def typed(document: dict[str, Any], key: str, default: Any, what: str) -> Any:
    value = document.get(key, default)
    if not isinstance(value, type(default)):
        raise InputError(f"expected {what}, not {shown(value)}", key)
    return value


def check_format(document: dict[str, Any], newest: int = FORMAT) -> None:
    with located("format"):
        version = limits.whole(numeric(document.get("format", 1), "the format version"), "the format version", 1)
        if version > newest:
            raise InputError(f"version {version} is newer than this release reads ({newest}); upgrade cpmod")


def _entries(document: dict[str, Any], key: str, keys: Collection[str], required: list[str]) -> list[dict[str, Any]]:
    entries = typed(document, key, [], "a list")
    with located(key):
        limits.check_count(len(entries), limits.OPERATIONS if key == "operations" else limits.DEPENDENCES, key)
    return [checked_object(entry, f"{key}[{k}]", keys, required) for k, entry in enumerate(entries)]


def _numbers(entry: dict[str, Any], *keys: str) -> dict[str, Any]:
    return {key: numeric(entry[key], key) for key in keys if key in entry}


def _stripped(name: Any) -> Any:
    return name.strip() if isinstance(name, str) else name


def _spelling(defined: list[Any], used: list[Any]) -> Callable[[Any], Any]:
    """Choose how to normalise names: they stay as written, unless padding keeps a use from its definition."""
    exact = {name for name in used if isinstance(name, str)} <= {name for name in defined if isinstance(name, str)}
    return (lambda name: name) if exact else _stripped


def _amount_or_block(given: Any) -> Any:
    if isinstance(given, dict):
        return {key: numeric(number, key) for key, number in checked_object(given, "").items()}
    return numeric(given, "a use")


def _amounts(row: Any) -> Any:
    if not isinstance(row, list):
        return _amount_or_block(row)
    if len({isinstance(entry, dict) for entry in row}) > 1:
        raise InputError("a use lists both amounts and blocks; give only one kind")
    return list(map(_amount_or_block, row))


def _value(given: Any) -> Any:
    if not isinstance(given, dict):
        return _stripped(given)
    parts = checked_object(given, "").items()
    return {key: numeric(part, key) if key == "size" else _stripped(part) for key, part in parts}


def _tables(entry: dict[str, Any]) -> list[dict[str, Any]]:
    """The reservation tables of an operation's entry: its uses, then its choices."""
    choices = entry.get("choices", [])
    if not isinstance(choices, list):
        raise InputError(f"choices must be a list of reservation tables, not {shown(choices)}")
    return [checked_object(table, "") for table in [entry.get("uses", {}), *choices]]


def to_operation(name: Any, entry: dict[str, Any], resource: Callable[[Any], Any]) -> Operation:
    """Build an operation from the fields that a loop's operations share with a machine's instructions."""
    uses, *choices = (
        {key: _amounts(row) for key, row in renamed(table, resource, "").items()} for table in _tables(entry)
    )
    delay = entry.get("delay", 0)
    if isinstance(delay, dict):
        delay = {key: decimal(time, "a delay") for key, time in checked_object(delay, "").items()}
    return Operation(
        name,
        uses,
        choices=choices if "choices" in entry else (),
        results={key: _value(given) for key, given in checked_object(entry.get("results", {}), "").items()},
        delay=decimal(delay, "a delay"),
        origin=entry.get("origin", ""),
        **_numbers(entry, "duration", "weight"),
    )


def register_files(document: dict[str, Any]) -> dict[str, Any]:
    with located("registers"):
        files = renamed(checked_object(document.get("registers", {}), ""), _stripped, "")
        return {name: None if size is None else numeric(size, "a size") for name, size in files.items()}


def clock_of(document: dict[str, Any]) -> float | None:
    with located("clock"):
        return None if document.get("clock") is None else checked_clock(decimal(document["clock"], "the clock period"))


def from_document(document: Any, name: str) -> Instance:
    check_format(checked_object(document, "top level"))
    checked_object(document, "top level", _LOOP_KEYS, required=["operations"])
    resources = checked_object(document.get("resources", {}), "resources")
    listed = _entries(document, "operations", ("name", *TIMING_KEYS, "origin"), ["name"])
    arcs = _entries(document, "dependences", _DEPENDENCE_KEYS, ["from", "to"])
    held = []
    for k, entry in enumerate(listed):
        with located(f"operations[{k}]"):
            held += [key for table in _tables(entry) for key in table]
    operation = _spelling([entry["name"] for entry in listed], [arc[end] for arc in arcs for end in ("from", "to")])
    resource = _spelling(list(resources), held)
    operations, dependences, cycles = [], [], 0
    for k, entry in enumerate(listed):
        with located(f"operations[{k}]"):
            operations.append(to_operation(operation(entry["name"]), entry, resource))
            # A few bytes can stand for a long table, so the limit is checked before all are built.
            cycles = limits.checked_table_cycles(cycles + table_cycles(operations[-1]))
    results = {each.name: each.results for each in operations}
    for k, arc in enumerate(arcs):
        with located(f"dependences[{k}]"):
            source, target, kind = operation(arc["from"]), operation(arc["to"]), _stripped(arc.get("kind", "data"))
            verbatim = {key: arc[key] for key in ("value", "assumed", "may_alias") if key in arc}
            dependence = Dependence(source, target, kind=kind, **verbatim, **_numbers(arc, "latency", "distance"))
            if dependence.value and dependence.value not in results.get(dependence.source, ()):
                dependence = replace(dependence, value=dependence.value.strip())
            dependences.append(dependence)
    with located("unrolled"):
        unrolled = limits.whole(numeric(document.get("unrolled", 1), "unrolled"), "unrolled", 1)
    with located("resources"):
        return Instance(
            {key: numeric(size, "a capacity") for key, size in renamed(resources, resource, "").items()},
            operations,
            dependences,
            name=typed(document, "name", name, "text"),
            description=typed(document, "description", "", "text"),
            acyclic=typed(document, "acyclic", False, "true or false"),
            kinds_known=typed(document, "kinds_known", True, "true or false"),
            registers=register_files(document),
            clock=clock_of(document),
            unrolled=unrolled,
        )


def _given(**values: Any) -> dict[str, Any]:
    return {key: value for key, value in values.items() if value}


def _block_document(block: Block) -> dict[str, int]:
    return {"cycles": block.cycles, "amount": block.amount, **_given(offset=block.offset)}


def _row_document(row: Row, version: int, canonical: bool) -> Any:
    """A row as JSON. A long one is written as blocks, but before format 3 only if it is a single block."""
    is_compact = not canonical and len(row) > MAX_LISTED_CYCLES and (len(row.blocks) == 1 or version >= 3)
    if is_compact or isinstance(row, LongRow):
        blocks = list(map(_block_document, row.blocks))
        return blocks if len(blocks) > 1 else blocks[0]
    return list(row) if len(row) > 1 else row[0]


def _has_long_rows(operation: Operation) -> bool:
    return any(isinstance(row, LongRow) for table in (operation.uses, *operation.choices) for row in table.values())


def _since_format_2(operation: Operation, table_document: Callable[[Uses], dict[str, Any]]) -> dict[str, Any]:
    delay = operation.delay
    return _given(
        choices=[table_document(choice) for choice in operation.choices],
        results={name: value.file if value.size == 1 else value._asdict() for name, value in operation.results.items()},
        delay=delay.incoming if delay.incoming == delay.outgoing else delay._asdict(),
        origin=operation.origin,
    )


def to_document(loop: Instance, *, canonical: bool = False) -> dict[str, Any]:
    """The loop in the oldest format that can express it.

    The `canonical` form lists the amounts of every row that is short enough, and omits `may_alias`. Run logs hold its
    hash, so it must not change for any loop that a release could read.
    """
    has_aliases = not canonical and any(d.may_alias for d in loop.dependences)
    version = 4 if has_aliases else 3 if any(map(_has_long_rows, loop.operations)) else 1

    def table_document(table: Uses) -> dict[str, Any]:
        return {key: _row_document(row, version, canonical) for key, row in table.items()}

    machine = _given(registers=dict(loop.registers), clock=loop.clock, unrolled=loop.unrolled > 1 and loop.unrolled)
    of_operations = [_since_format_2(operation, table_document) for operation in loop.operations]
    of_dependences = [
        _given(value=d.value, assumed=d.assumed, may_alias=has_aliases and d.may_alias) for d in loop.dependences
    ]
    if machine or any(of_operations) or any(of_dependences):
        version = max(version, 2)
    document = {"format": version, "name": loop.name, **_given(description=loop.description, acyclic=loop.acyclic)}
    if not loop.kinds_known:
        document["kinds_known"] = False
    document |= {"resources": dict(loop.resources), **machine}
    document["operations"] = [
        {"name": op.name, "duration": op.duration, "weight": op.weight, "uses": table_document(op.uses), **more}
        for op, more in zip(loop.operations, of_operations, strict=True)
    ]
    document["dependences"] = [
        {"from": d.source, "to": d.target, "latency": d.latency, "distance": d.distance}
        | ({} if d.kind == "data" else {"kind": d.kind})
        | more
        for d, more in zip(loop.dependences, of_dependences, strict=True)
    ]
    return document


def render(loop: Instance) -> str:
    """Write a loop as JSON, with one line for each operation and dependence."""

    def spell(value: Any) -> str:
        if isinstance(value, list) and value:
            return "[\n    " + ",\n    ".join(map(spell, value)) + "\n  ]"
        return json.dumps(value, ensure_ascii=False)

    return "{\n" + ",\n".join(f'  "{key}": {spell(value)}' for key, value in to_document(loop).items()) + "\n}\n"


def _time(value: Any, what: str, least: int) -> int:
    return limits.whole(numeric(value, what, limits.TIME), what, least, limits.TIME)


def schedule_from_document(document: Any) -> Schedule:
    """Read a period and start times, which stand alone or within the output of `solve --json`."""
    check_format(checked_object(document, "top level"), result.FORMAT)
    keys = [*Result(status="unknown", found_by="any").to_dict(), *result.COMMAND_KEYS]
    checked_object(document, "top level", keys, required=["start"])
    if document["start"] is None:
        raise InputError("is null: the result holds no schedule", "start")
    if "period" not in document and not typed(document, "acyclic", False, "true or false"):
        raise InputError("missing key 'period'; write null for an acyclic schedule", "top level")
    with located("period"):
        period = document.get("period")
        period = None if period is None else _time(period, "the period", 1)
    with located("start"):
        times = checked_object(document["start"], "").items()
        start = {name: _time(time, f"start of {shown(name)}", -limits.TIME) for name, time in times}
    with located("choice"):
        picks = checked_object(document.get("choice", {}), "").items()
        choice = {name: _time(pick, f"choice of {shown(name)}", 0) for name, pick in picks}
    with located("start_in_cycle"):
        times = checked_object(document.get("start_in_cycle", {}), "").items()
        in_cycle = {name: limits.real(decimal(z, "a time"), f"the time of {shown(name)}") for name, z in times}
    return Schedule(period, start, choice, in_cycle)


def schedule_to_document(schedule: Schedule) -> dict[str, Any]:
    more = _given(choice=dict(schedule.choice), start_in_cycle=dict(schedule.start_in_cycle))
    return {"format": 2 if more else 1, "period": schedule.period, "start": dict(schedule.start), **more}
