"""Terminal output: results go to standard output, progress and errors to standard error. No name is read as markup."""

import json
import logging
import os
import sys
import time
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any, TextIO

from rich.console import Console

from crosscheck.report.table import Table, visible
from crosscheck.report.text import UNLIMITED, table_lines, wrapped
from rcmsp import ConversionWarning, InputError, InputWarning
from rcmsp.errors import BEFORE_QUOTATION
from rcmsp.runtime.method_profile import log

SECONDS_BETWEEN_LINES = 2
USUAL_WIDTH = 80  # of a terminal that does not tell its own


def width_of(stream: TextIO) -> int:
    """The width to wrap at: the value of `COLUMNS`, else the terminal's width. A file or a pipe has no limit."""
    if (columns := os.environ.get("COLUMNS", "")).isdecimal() and int(columns):
        return int(columns)
    return os.get_terminal_size(stream.fileno()).columns or USUAL_WIDTH if stream.isatty() else UNLIMITED


def has_colour() -> bool:
    console = Console()
    return console.color_system is not None and not console.no_color and not console.legacy_windows


def write(text: str, stream: TextIO) -> None:
    """Write and flush. A broken pipe drops the text, so the command still writes its files and ends as usual."""
    try:
        print(text, end="", file=stream, flush=True)
    except OSError as error:
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())  # Python flushes the stream again at its exit
        if not isinstance(error, BrokenPipeError):
            raise InputError(f"the output cannot be written: {error.strerror}") from None


def write_lines(lines: Iterable[str], stream: TextIO) -> None:
    write("".join(f"{line}\n" for line in lines), stream)


def print_out(*lines: str) -> None:
    write_lines((part for line in lines for part in wrapped(visible(line), width_of(sys.stdout))), sys.stdout)


def print_command(command: str) -> None:
    """Print a shell command so that it can be pasted, with a backslash where it is continued."""
    continuation = " \\"
    is_quoted = "'" in command  # within quotes, a backslash would be part of the word
    lines = wrapped(visible(command), UNLIMITED if is_quoted else width_of(sys.stdout) - len(continuation))
    write_lines([f"{continuation}\n".join(lines)], sys.stdout)


def print_err(line: str) -> None:
    """Print to standard error. A compiler's diagnostics are not wrapped, since they point into quoted source."""
    head, marker, of_compiler = line.partition(BEFORE_QUOTATION)
    own = wrapped(visible(head + marker.rstrip()), width_of(sys.stderr))
    write_lines([*own, *map(visible, of_compiler.expandtabs().splitlines())], sys.stderr)


def warn(line: str) -> None:
    print_err(f"warning: {line}")


def print_json(document: Any) -> None:
    write(json.dumps(document, indent=2) + "\n", sys.stdout)


def print_table(table: Table) -> None:
    write_lines(table_lines(table, width_of(sys.stdout), has_colour()), sys.stdout)


class WrappingStream:
    """A stream that breaks another program's lines between words. A carriage return passes text on at once."""

    def __init__(self, stream: TextIO) -> None:
        self._stream, self._pending = stream, ""

    def write(self, text: str) -> int:
        *lines, self._pending = (self._pending + text).split("\n")
        write_lines((part for line in lines for part in wrapped(line, width_of(self._stream))), self._stream)
        if "\r" in self._pending:
            write(self._pending, self._stream)
            self._pending = ""
        return len(text)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)


class Progress:
    """A progress line that rewrites itself on a terminal. A file or a pipe gets a new line now and then."""

    def __init__(self) -> None:
        self._live, self._last = sys.stderr.isatty(), 0.0

    def update(self, done: int, total: int, text: str = "") -> None:
        line = visible(f"[{done}/{total}] {text}".strip())
        if self._live:
            print(f"\r\x1b[K{wrapped(line, width_of(sys.stderr) - 1)[0]}", end="", file=sys.stderr, flush=True)
        elif done == total or time.monotonic() - self._last > SECONDS_BETWEEN_LINES:
            self._last = time.monotonic()
            print_err(line)

    def clear(self) -> None:
        if self._live:
            print("\r\x1b[K", end="", file=sys.stderr, flush=True)


class _LogLines(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        print_err(record.getMessage())


@contextmanager
def log_shown() -> Iterator[None]:
    """Print the engines' log to standard error, so that each schedule and bound shows as it is found."""
    handler, level = _LogLines(), log.level
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    try:
        yield
    finally:
        log.removeHandler(handler)
        log.setLevel(level)


@contextmanager
def warnings_shown() -> Iterator[None]:
    """Print each warning of what a reader guesses or a writer loses as one line, without Python's source location."""
    usual = warnings.showwarning

    def show_warning(message: Warning | str, category: type[Warning], *place: Any, **keywords: Any) -> None:
        if issubclass(category, InputWarning | ConversionWarning):
            Progress().clear()
            warn(str(message))
        else:
            usual(message, category, *place, **keywords)

    with warnings.catch_warnings():
        warnings.simplefilter("always", InputWarning)
        warnings.simplefilter("always", ConversionWarning)
        warnings.showwarning = show_warning
        yield
