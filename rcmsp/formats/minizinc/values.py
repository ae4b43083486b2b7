"""MiniZinc's values, the same from .dzn and from JSON, and what a data file may define."""

from collections.abc import Callable, Collection
from dataclasses import dataclass

from rcmsp.errors import InputError, shown, unknown

# The fields of each model, with the dimensions of their arrays.
CYCLIC = {"n_res": 0, "rcap": 1, "n_tasks": 0, "rreq": 2, "n_prec": 0, "prec": 2}
PROJECT = {"n_res": 0, "rc": 1, "n_tasks": 0, "d": 1, "rr": 2, "suc": 1}
FIELDS = CYCLIC | PROJECT
MULTI_MODE_FIELDS = {"n_opt", "modes", "mdur", "mrreq"}

Place = Callable[[], str]  # counting lines takes time, so it waits for an error
Entry = int | list[range]  # a number, or a set as its ranges


@dataclass(frozen=True)
class Row:
    entries: list[Entry]
    place: Place


@dataclass(frozen=True)
class Field:
    """A number is one row of one entry, and a list one row."""

    rows: list[Row]
    place: Place


def model_of(places: dict[str, Place]) -> dict[str, int]:
    """The model that these field names belong to. Raises unless they are exactly its fields."""
    if multi_mode := MULTI_MODE_FIELDS & places.keys():
        name = min(multi_mode)
        raise InputError(f"{name!r} belongs to a multi-mode project; only single-mode ones are read", places[name]())
    model = max((CYCLIC, PROJECT), key=lambda fields: len(fields.keys() & places.keys()))
    foreign = [name for name in places if name not in model]
    missing = [name for name in model if name not in places]
    if len(foreign) > 1 or (foreign and len(missing) > 1):
        raise InputError(
            f"this is the data of another MiniZinc model, with the fields {_listed(foreign)}; cpmod reads "
            f"cyclic-rcpsp ({', '.join(CYCLIC)}) and rcpsp ({', '.join(PROJECT)})",
            places[foreign[0]](),
        )
    if foreign:
        raise InputError(unknown("field", foreign[0], missing or model), places[foreign[0]]())
    if missing:
        raise InputError(f"missing field {missing[0]!r}", "end of file")
    return model


def _listed(names: Collection[str], most: int = 8) -> str:
    return ", ".join(map(shown, list(names)[:most])) + (", ..." if len(names) > most else "")
