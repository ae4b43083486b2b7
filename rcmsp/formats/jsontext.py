"""A lenient JSON parser, for comments, trailing commas and quoted numbers, with checks of objects and their keys."""

import json
import re
from collections import Counter
from collections.abc import Callable, Collection
from typing import Any

from rcmsp import limits
from rcmsp.errors import InputError, shown, unknown
from rcmsp.formats.text import exact_integer, fraction, number, position

_LEXEME = re.compile(r'"(?:[^"\\\n]|\\.)*+"?|//[^\n]*|/\*(?s:.*?)(?:\*/|\Z)|[][{}]')
_TRAILING_COMMA = re.compile(r'("(?:[^"\\\n]|\\.)*+"?)|,(?=\s*+[]}])')


class _Object(dict[str, Any]):
    """A JSON object that remembers a repeated key, so that the error can name its place."""

    def __init__(self, pairs: list[tuple[str, Any]]) -> None:
        super().__init__(pairs)
        self.repeated = Counter(key for key, _ in pairs).most_common(1)[0][0] if len(self) < len(pairs) else None


class _NumberLiteral:
    """A number with a fraction or too many digits, kept as it was written."""

    def __init__(self, text: str) -> None:
        self.text = text

    def __repr__(self) -> str:
        return self.text


def _number(text: str) -> int | _NumberLiteral:
    value = exact_integer(text)
    return _NumberLiteral(text) if value is None else value


def unique_keys(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    return dict(checked_object(_Object(pairs), ""))


def parse_json(text: str, to_object: Callable[[list[tuple[str, Any]]], object] = _Object) -> Any:
    """Parse lenient JSON. Numbers are read exactly, and every place in an error is that of the original text."""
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
        bare = _TRAILING_COMMA.sub(lambda match: match[1] or " ", _LEXEME.sub(scan, text))
        return json.loads(bare, object_pairs_hook=to_object, parse_int=_number, parse_float=_number)
    except json.JSONDecodeError as error:
        raise InputError(f"invalid JSON: {error.msg}", position(text, error.pos)) from None


def checked_object(
    value: Any, place: str, keys: Collection[str] = (), required: Collection[str] = ()
) -> dict[str, Any]:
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


def numeric(value: Any, what: str, most: int = limits.NUMBER) -> Any:
    """Convert an integer in quotes. Anything else is left for the caller to check."""
    if value is None:
        raise InputError(f"{what} must be a whole number, not null")
    return number(value, what, -most, most) if isinstance(value, str) else value


def renamed(entries: dict[str, Any], rename: Callable[[str], str], place: str) -> dict[str, Any]:
    return checked_object(_Object([(rename(key), value) for key, value in entries.items()]), place)


def decimal(value: Any, what: str) -> Any:
    """Convert a number with a fraction, also in quotes, to a float. Anything else is left for the caller to check."""
    text = value.text if isinstance(value, _NumberLiteral) else value
    return fraction(text, what) if isinstance(text, str) else value
