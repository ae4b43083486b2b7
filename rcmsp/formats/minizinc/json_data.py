"""MiniZinc's JSON spelling of a data file."""

from functools import partial
from typing import Any

from rcmsp import limits
from rcmsp.errors import InputError, located, shown
from rcmsp.formats.jsontext import checked_object, numeric
from rcmsp.formats.minizinc.models import FIELDS, ArrayRow, Entry, Field, LazyPlace, model_of


def is_data(document: Any) -> bool:
    """Whether a JSON document is meant for MiniZinc, and is no native loop."""
    return isinstance(document, dict) and "operations" not in document and bool(FIELDS.keys() & document.keys())


def parse_fields(document: dict[str, Any]) -> dict[str, Field]:
    checked_object(document, "top level")
    places: dict[str, LazyPlace] = {name: partial(str, name) for name in document if not name.startswith("_")}
    fields = {}
    for name, dimensions in model_of(places).items():
        if dimensions == 2:
            rows = [_row(row, f"{name}[{k}]") for k, row in enumerate(_list(document[name], name))]
            rows = rows if any(row.entries for row in rows) else []
        else:
            rows = [_row(document[name] if dimensions else [document[name]], name)]
        fields[name] = Field(rows, places[name])
    return fields


def _list(value: Any, place: str) -> list[Any]:
    if not isinstance(value, list):
        raise InputError(f"expected a list, not {shown(value)}", place)
    return value


def _row(value: Any, place: str) -> ArrayRow:
    with located(place):
        return ArrayRow([_entry(entry) for entry in _list(value, place)], partial(str, place))


def _number(value: Any) -> int:
    return limits.whole(numeric(value, "an entry"), "an entry")


def _entry(value: Any) -> Entry:
    """A set is a list of its members, alone or as `{"set": [...]}`; there `[a, b]` stands for a range."""
    if isinstance(value, dict):
        value = _list(checked_object(value, "", ["set"], ["set"])["set"], "")
    if not isinstance(value, list):
        return _number(value)
    ends = [member if isinstance(member, list) and len(member) == 2 else [member, member] for member in value]
    return [range(_number(first), _number(last) + 1) for first, last in ends]
