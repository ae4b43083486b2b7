"""File input and output for every format: decoding, atomic writes, and the exact parsing of numbers."""

import codecs
import json
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from rcmsp import limits
from rcmsp.errors import InputError, shown

_WITHOUT_TEXT = (b"", codecs.BOM_UTF8, codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE, codecs.BOM_UTF32_LE)
_NUMBER = re.compile(r"([+-]?)([0-9]{1,40})(?:\.([0-9]{0,40}))?(?:[eE]([+-]?[0-9]{1,2}))?")


def read_bytes(path: Path) -> bytes:
    try:
        with path.open("rb") as stream:
            data = stream.read(limits.FILE_BYTES + 1 if path.stat().st_size <= limits.FILE_BYTES else 0)
        size = max(len(data), path.stat().st_size)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot be read: {getattr(error, 'strerror', None) or error}", file=str(path)) from None
    if size > limits.FILE_BYTES:
        raise InputError(f"the file is larger than the limit of {limits.FILE_BYTES // 2**20} MiB", file=str(path))
    return data


def read_text(path: Path) -> str:
    """The file's text with `\\n` line ends, whatever encoding it was saved in."""
    from bs4.dammit import EncodingDetector, UnicodeDammit  # slow to import

    data = read_bytes(path)
    declared = EncodingDetector.find_declared_encoding(data) or "utf-8"
    # A byte-order mark goes before these. Latin-1 takes any bytes, so no statistical guess ever garbles a name.
    encodings = json.detect_encoding(data) if declared.startswith("utf") else declared, "cp1252", "latin-1"
    text = "" if data in _WITHOUT_TEXT else UnicodeDammit(data, user_encodings=encodings).unicode_markup or ""
    # A doubled mark comes from joining files, a final Ctrl-Z from old editors.
    text = text.replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff").rstrip("\x1a")
    if "\0" in text:
        cause = "holds a NUL character, so it is no text file, or damaged UTF-16"
        raise InputError(cause, position(text, text.index("\0")), str(path))
    if not text.strip():
        raise InputError("the file is empty", file=str(path))
    return text


@contextmanager
def atomic_write(path: Path) -> Iterator[Path]:
    """Write atomically: yield a scratch path, which replaces `path` once it is complete."""
    special = path.exists() and not path.is_file()  # such as /dev/stdout
    target = path if special else path.resolve()
    scratch = path if special else target.with_name(f".{os.getpid()}.{path.name[-200:]}")
    try:
        yield scratch
        if not special:
            scratch.replace(target)
    except OSError as error:
        raise InputError(f"cannot be written: {error.strerror or error}", file=str(path)) from None
    finally:
        if not special and scratch.exists():
            scratch.unlink()


def write_text(path: Path, text: str) -> None:
    with atomic_write(path) as scratch:
        scratch.write_text(text, encoding="utf-8", errors="backslashreplace", newline="\n")


def stem(path: Path) -> str:
    """The file's name without its extension, as valid text even where the file system's bytes are not."""
    return os.fsencode(path.stem).decode(errors="replace")


def position(text: str, offset: int) -> str:
    line, column = text.count("\n", 0, offset) + 1, offset - text.rfind("\n", 0, offset)
    return f"line {line}, column {column}"


def exact_integer(text: str) -> int | None:
    """The integer that `text` spells, as in ` 3`, `3.0` or `3e2`; `None` for anything else. No float rounds it."""
    if len(text) < 20 and text.isascii() and text.isdigit():
        return int(text)
    match = _NUMBER.fullmatch(text.strip())
    if not match:
        return None
    sign, digits, fraction, exponent = match.groups("")
    shift = int(exponent or 0) - len(fraction)
    value, rest = divmod(int(sign + digits + fraction) * 10 ** max(shift, 0), 10 ** max(-shift, 0))
    return None if rest else int(value)


def number(text: str, what: str, least: int = -limits.NUMBER, most: int = limits.NUMBER) -> int:
    if "." in text and re.fullmatch(r"\s*-?[1-9][0-9]{0,2}\.000\s*", text):
        raise InputError(f"{what} {shown(text.strip())} is ambiguous: the point may separate thousands; leave it out")
    value = exact_integer(text)
    if value is None:
        raise InputError(f"{what} must be a whole number of at most {most:,}, not {shown(text.strip())}")
    return limits.whole(value, what, least, most)


def fraction(text: str, what: str) -> float:
    """Parse a decimal number, such as a delay or a time within a cycle."""
    if not re.fullmatch(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?", text.strip()):
        raise InputError(f"{what} must be a number such as 2.5, not {shown(text.strip())}")
    return limits.real(float(text), what)
