"""Certificates as files."""

import json
from pathlib import Path
from typing import Any

from rcmsp.errors import InputError, located
from rcmsp.formats.jsontext import checked_object, parse_json
from rcmsp.formats.text import read_text, write_text


def write_certificate(certificate: dict[str, Any], path: Path) -> None:
    """One line for each key, so that the question and the claim can be read at the top."""
    lines = (f"{json.dumps(key)}: {json.dumps(value, ensure_ascii=False)}" for key, value in certificate.items())
    write_text(path, "{\n" + ",\n".join(lines) + "\n}\n")


def read_certificate(path: Path) -> dict[str, Any] | None:
    """The data in a JSON file that has a claim; `None` for any other, such as a schedule."""
    if path.suffix.lower() != ".json":
        return None
    with located(file=str(path)):
        text = read_text(path)
        try:
            document = json.loads(text)  # much quicker on a large file, which no person has typed
        except (ValueError, RecursionError):
            document = parse_json(text)
        document = checked_object(document, "top level")
        if "claim" not in document and "question" in document:
            raise InputError("missing key 'claim'", "top level")
        return document if "claim" in document else None
