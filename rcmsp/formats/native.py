"""The native JSON formats of loops and schedules."""

import json
from collections.abc import Callable, Collection
from typing import Any

from rcmsp import limits
from rcmsp.errors import InputError, located, shown
from rcmsp.formats.jsontext import checked_object, numeric, renamed
from rcmsp.instance import Dependence, Instance, Operation
from rcmsp.result import Result
from rcmsp.schedule import Schedule

FORMAT = 1


def _typed(document: dict[str, Any], key: str, default: Any, what: str) -> Any:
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
    entries = _typed(document, key, [], "a list")
    with located(key):
        limits.check_count(len(entries), limits.OPERATIONS if key == "operations" else limits.DEPENDENCES, key)
    return [checked_object(entry, f"{key}[{k}]", keys, required) for k, entry in enumerate(entries)]


def _numbers(entry: dict[str, Any], *keys: str) -> dict[str, Any]:
    return {key: numeric(entry[key], key) for key in keys if key in entry}


def _stripped(name: Any) -> Any:
    return name.strip() if isinstance(name, str) else name


def _spelling(defined: list[Any], used: list[Any]) -> Callable[[Any], Any]:
    """Names stay as they are written, unless padding keeps a use from its definition."""
    exact = {name for name in used if isinstance(name, str)} <= {name for name in defined if isinstance(name, str)}
    return (lambda name: name) if exact else _stripped


def from_document(document: Any, name: str) -> Instance:
    check_format(checked_object(document, "top level"))
    keys = ("format", "name", "description", "acyclic", "kinds_known", "resources", "operations", "dependences")
    checked_object(document, "top level", keys, required=["operations"])
    resources = checked_object(document.get("resources", {}), "resources")
    listed = _entries(document, "operations", ("name", "duration", "weight", "uses"), ["name"])
    arcs = _entries(document, "dependences", ("from", "to", "latency", "distance", "kind"), ["from", "to"])
    tables = [checked_object(entry.get("uses", {}), f"operations[{k}].uses") for k, entry in enumerate(listed)]
    operation = _spelling([entry["name"] for entry in listed], [arc[end] for arc in arcs for end in ("from", "to")])
    resource = _spelling(list(resources), [key for table in tables for key in table])
    operations, dependences = [], []
    for k, (entry, table) in enumerate(zip(listed, tables, strict=True)):
        with located(f"operations[{k}]"):
            uses = {
                key: [numeric(a, "a use") for a in row] if isinstance(row, list) else numeric(row, "a use")
                for key, row in renamed(table, resource, "").items()
            }
            operations.append(Operation(operation(entry["name"]), uses, **_numbers(entry, "duration", "weight")))
    for k, arc in enumerate(arcs):
        with located(f"dependences[{k}]"):
            ends, kind = (operation(arc["from"]), operation(arc["to"])), _stripped(arc.get("kind", "data"))
            dependences.append(Dependence(*ends, kind=kind, **_numbers(arc, "latency", "distance")))
    with located("resources"):
        return Instance(
            {key: numeric(size, "a capacity") for key, size in renamed(resources, resource, "").items()},
            operations,
            dependences,
            name=_typed(document, "name", name, "text"),
            description=_typed(document, "description", "", "text"),
            acyclic=_typed(document, "acyclic", False, "true or false"),
            kinds_known=_typed(document, "kinds_known", True, "true or false"),
        )


def to_document(loop: Instance) -> dict[str, Any]:
    document: dict[str, Any] = {"format": FORMAT, "name": loop.name}
    if loop.description:
        document["description"] = loop.description
    if loop.acyclic:
        document["acyclic"] = True
    if not loop.kinds_known:
        document["kinds_known"] = False
    document["resources"] = dict(loop.resources)
    document["operations"] = [
        {
            "name": operation.name,
            "duration": operation.duration,
            "weight": operation.weight,
            "uses": {key: list(row) if len(row) > 1 else row[0] for key, row in operation.uses.items()},
        }
        for operation in loop.operations
    ]
    document["dependences"] = [
        {"from": d.source, "to": d.target, "latency": d.latency, "distance": d.distance}
        | ({} if d.kind == "data" else {"kind": d.kind})
        for d in loop.dependences
    ]
    return document


def render(loop: Instance) -> str:
    """One line for each operation and dependence."""

    def spell(value: Any) -> str:
        if isinstance(value, list) and value:
            return "[\n    " + ",\n    ".join(map(spell, value)) + "\n  ]"
        return json.dumps(value, ensure_ascii=False)

    return "{\n" + ",\n".join(f'  "{key}": {spell(value)}' for key, value in to_document(loop).items()) + "\n}\n"


def _time(value: Any, what: str, least: int) -> int:
    return limits.whole(numeric(value, what, limits.TIME), what, least, limits.TIME)


def schedule_from_document(document: Any) -> Schedule:
    """A period and start times, alone or within the output of `solve --json`."""
    check_format(checked_object(document, "top level"))
    checked_object(document, "top level", [*Result(status="unknown").to_dict(), "loop", "pipeline"], required=["start"])
    if document["start"] is None:
        raise InputError("is null: the result holds no schedule", "start")
    if "period" not in document and not _typed(document, "acyclic", False, "true or false"):
        raise InputError("missing key 'period'; write null for an acyclic schedule", "top level")
    with located("period"):
        period = document.get("period")
        period = None if period is None else _time(period, "the period", 1)
    with located("start"):
        times = checked_object(document["start"], "").items()
        return Schedule(period, {k: _time(t, f"start of {shown(k)}", -limits.TIME) for k, t in times})
