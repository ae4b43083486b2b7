"""Reading and writing certificates as JSON files."""

import json
import re
from pathlib import Path
from typing import Any

from rcmsp import limits
from rcmsp.checking.certificate.data import MOST_ENTRIES
from rcmsp.errors import InputError, located
from rcmsp.formats.jsontext import checked_object, parse_json, unique_keys
from rcmsp.formats.text import position, read_text, write_text

MAX_LENIENT_CHARACTERS = 2**20  # a longer file is not read with comments and other liberties, which is slow
MAX_KEYS = 3 * limits.OPERATIONS  # a start and a choice for each operation, and those of the proofs
_STRING = re.compile(r'"(?:[^"\\]++|\\.)*+"?')


def write_certificate(certificate: dict[str, Any], path: Path) -> None:
    """Write one line for each key, so that the question and the claim can be read at the top."""
    lines = (f"{json.dumps(key)}: {json.dumps(value, ensure_ascii=False)}" for key, value in certificate.items())
    write_text(path, "{\n" + ",\n".join(lines) + "\n}\n")


def read_certificate(path: Path) -> dict[str, Any] | None:
    """The data in a JSON file that has a claim; `None` for any other, such as a schedule."""
    if path.suffix.lower() != ".json":
        return None
    with located(file=str(path)):
        text = read_text(path)
        if '"claim"' not in text and '"question"' not in text:
            return None
        _check_size(text)
        document = checked_object(_parsed(text), "top level")
        if "claim" not in document and "question" in document:
            raise InputError("missing key 'claim'", "top level")
        return document if "claim" in document else None


def _check_size(text: str) -> None:
    """Count the entries by their punctuation before parsing, since a parsed file takes many times its size."""
    limits.check_count(text.count('"') // 2, MOST_ENTRIES, "strings")
    marks = _STRING.sub("", text)
    limits.check_count(marks.count(","), MOST_ENTRIES, "entries")
    limits.check_count(marks.count("["), MOST_ENTRIES // 2, "lists")
    limits.check_count(marks.count(":") + marks.count("{"), MAX_KEYS, "keys")


def _parsed(text: str) -> Any:
    try:
        return json.loads(text, object_pairs_hook=unique_keys)
    except InputError:
        raise
    except (ValueError, RecursionError) as error:
        if len(text) > MAX_LENIENT_CHARACTERS:
            place = position(text, error.pos) if isinstance(error, json.JSONDecodeError) else ""
            raise InputError(f"invalid JSON: {getattr(error, 'msg', error)}", place) from None
    return parse_json(text, unique_keys)
