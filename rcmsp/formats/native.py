"""The native JSON formats of loops and schedules."""

import json
import re
from collections import Counter
from collections.abc import Collection
from typing import Any

from rcmsp import limits
from rcmsp.errors import InputError, located, shown, unknown
from rcmsp.formats.text import exact_integer, position
from rcmsp.instance import Dependence, Instance, Operation
from rcmsp.result import Result
from rcmsp.schedule import Schedule

FORMAT = 1
_LEXEME = re.compile(r'"(?:[^"\\\n]|\\.)*+"?|//[^\n]*|/\*(?s:.*?)(?:\*/|\Z)|[][{}]')


class _Object(dict[str, Any]):
    """Remembers a repeated key, so that the error can name its place."""

    def __init__(self, pairs: list[tuple[str, Any]]) -> None:
        super().__init__(pairs)
        self.repeated = Counter(key for key, _ in pairs).most_common(1)[0][0] if len(self) < len(pairs) else None


class _NoInteger:
    """A number with a fraction or too many digits, kept as it was written."""

    def __init__(self, text: str) -> None:
        self.text = text

    def __repr__(self) -> str:
        return self.text


def _number(text: str) -> int | _NoInteger:
    value = exact_integer(text)
    return _NoInteger(text) if value is None else value


def parse_json(text: str) -> Any:
    """JSON, with comments allowed and numbers read exactly."""
    depth = 0

    def scan(match: re.Match[str]) -> str:
        nonlocal depth
        lexeme = match[0]
        depth += (lexeme in "[{") - (lexeme in "]}")
        if depth > limits.NESTING:
            raise InputError(f"nesting is deeper than the limit of {limits.NESTING}", position(text, match.start()))
        if lexeme.startswith("/*") and not lexeme[2:].endswith("*/"):
            raise InputError("'/*' is never closed", position(text, match.start()))
        return re.sub(r"[^\n]", " ", lexeme) if lexeme[0] == "/" else lexeme

    try:
        bare = _LEXEME.sub(scan, text)
        return json.loads(bare, object_pairs_hook=_Object, parse_int=_number, parse_float=_number)
    except json.JSONDecodeError as error:
        raise InputError(f"invalid JSON: {error.msg}", position(text, error.pos)) from None


def _object(value: Any, place: str, keys: Collection[str] = (), required: Collection[str] = ()) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise InputError(f"expected an object, not {shown(value)}", place)
    if isinstance(value, _Object) and value.repeated is not None:
        raise InputError(f"duplicate key {shown(value.repeated)}", place)
    for key in value if keys else ():
        if key not in keys:
            raise InputError(unknown("key", key, keys), place)
    for key in required:
        if key not in value:
            raise InputError(f"missing key {key!r}", place)
    return value


def _typed(document: dict[str, Any], key: str, default: Any, what: str) -> Any:
    value = document.get(key, default)
    if not isinstance(value, type(default)):
        raise InputError(f"expected {what}, not {shown(value)}", key)
    return value


def check_format(document: dict[str, Any], newest: int = FORMAT) -> None:
    with located("format"):
        version = limits.whole(document.get("format", 1), "the format version", 1)
        if version > newest:
            raise InputError(f"version {version} is newer than this release reads ({newest}); upgrade cpmod")


def from_document(document: Any, name: str) -> Instance:
    check_format(_object(document, "top level"))
    keys = ("format", "name", "description", "acyclic", "kinds_known", "resources", "operations", "dependences")
    _object(document, "top level", keys, required=["operations"])
    operations, dependences = [], []
    for k, entry in enumerate(_typed(document, "operations", [], "a list")):
        with located(f"operations[{k}]"):
            _object(entry, "", ("name", "duration", "weight", "uses"), required=["name"])
            _object(entry.get("uses", {}), f"operations[{k}].uses")
            operations.append(Operation(**entry))
    for k, entry in enumerate(_typed(document, "dependences", [], "a list")):
        with located(f"dependences[{k}]"):
            rest = dict(_object(entry, "", ("from", "to", "latency", "distance", "kind"), required=["from", "to"]))
            dependences.append(Dependence(rest.pop("from"), rest.pop("to"), **rest))
    resources = _object(document.get("resources", {}), "resources")
    with located("resources"):
        return Instance(
            resources,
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


def schedule_from_document(document: Any) -> Schedule:
    """A period and start times, alone or within the output of `solve --json`."""
    check_format(_object(document, "top level"))
    _object(document, "top level", [*Result(status="unknown").to_dict(), "loop", "pipeline"], required=["start"])
    if document["start"] is None:
        raise InputError("is null: the result holds no schedule", "start")
    if "period" not in document and not _typed(document, "acyclic", False, "true or false"):
        raise InputError("missing key 'period'; write null for an acyclic schedule", "top level")
    with located("period"):
        period = document.get("period")
        period = None if period is None else limits.whole(period, "the period", 1, limits.TIME)
    with located("start"):
        times = _object(document["start"], "").items()
        return Schedule(
            period, {k: limits.whole(t, f"start of {shown(k)}", -limits.TIME, limits.TIME) for k, t in times}
        )
