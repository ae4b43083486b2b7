"""Results to standard output, progress and errors to standard error. Names are never read as markup."""

import json
import logging
import os
import sys
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, TextIO

from rich import box
from rich.console import Console
from rich.table import Table as RichTable
from rich.text import Text

from crosscheck.report.table import Table, spelled, visible
from rcmsp import ConversionWarning, InputError
from rcmsp.errors import COMPILER_FAILED
from rcmsp.runtime.credits import log

UNWRAPPED_WIDTH = 10_000  # for output to a file or a pipe
SECONDS_BETWEEN_LINES = 2
_STYLES = {"agree": "green", "disagree": "bold red", "inconclusive": "yellow", "bad input": "red"}
_TEXT_COLUMNS = (
    "loop",
    "objective",
    "engine",
    "status",
    "proof",
    "ground",
    "verdict",
    "method",
    "operation",
    "holds",
    "operations",
    "operations (stage)",
)


def write(text: str, stream: TextIO) -> None:
    """Once a pipe's reader has left, the text is dropped, and the command still writes its files and ends as usual."""
    try:
        print(text, end="", file=stream, flush=True)
    except OSError as error:
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())  # Python flushes the stream again at its exit
        if not isinstance(error, BrokenPipeError):
            raise InputError(f"the output cannot be written: {error.strerror}") from None


def say(*lines: str) -> None:
    write("\n".join(map(visible, lines)) + "\n", sys.stdout)


def complain(line: str) -> None:
    head, marker, of_compiler = line.partition(COMPILER_FAILED)
    lines = [head + marker.rstrip(), *of_compiler.expandtabs().splitlines()]
    write("\n".join(map(visible, lines)) + "\n", sys.stderr)


def warn(line: str) -> None:
    complain(f"warning: {line}")


def show_json(document: Any) -> None:
    write(json.dumps(document, indent=2) + "\n", sys.stdout)


def show(table: Table) -> None:
    console = Console(highlight=False, width=None if sys.stdout.isatty() else UNWRAPPED_WIDTH)
    grid = RichTable(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for name in table.header:
        grid.add_column(Text(name), justify="left" if name in _TEXT_COLUMNS else "right", overflow="fold")
    for row in table.rows:
        styles = (
            _STYLES.get(str(cell), "") if name == "verdict" else ""
            for name, cell in zip(table.header, row, strict=True)
        )
        grid.add_row(*(Text(spelled(cell), style) for cell, style in zip(row, styles, strict=True)))
    with console.capture() as captured:
        console.print(grid)
    write("\n".join(line.rstrip() for line in captured.get().splitlines()) + "\n", sys.stdout)


class Progress:
    """One line that rewrites itself on a terminal; elsewhere a line now and then."""

    def __init__(self) -> None:
        self._live, self._last = sys.stderr.isatty(), 0.0

    def update(self, done: int, total: int, text: str = "") -> None:
        line = visible(f"[{done}/{total}] {text}".strip())
        if self._live:
            print(f"\r\x1b[K{line[: Console(stderr=True).width - 1]}", end="", file=sys.stderr, flush=True)
        elif done == total or time.monotonic() - self._last > SECONDS_BETWEEN_LINES:
            self._last = time.monotonic()
            complain(line)

    def clear(self) -> None:
        if self._live:
            print("\r\x1b[K", end="", file=sys.stderr, flush=True)


class _LogLines(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        complain(record.getMessage())


@contextmanager
def log_shown() -> Iterator[None]:
    """What the engines find, as they find it."""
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
    """Show what a writer loses as one plain line."""
    with warnings.catch_warnings(record=True, action="always", category=ConversionWarning) as caught:
        yield
    for warning in caught or ():
        warn(str(warning.message))
