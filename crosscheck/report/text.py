"""Terminal layout: greedy word wrap, and tables narrowed step by step to a width. No word or number is ever broken."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import takewhile

from rich.cells import cell_len

from crosscheck.report.table import Table, cell_text

UNLIMITED = 10_000  # the width of a file or a pipe
WIDE_GAP, NARROW_GAP = 2, 1  # spaces between two columns
HANGING_INDENT = "  "
NAME_ROOM = 24  # the width that the first column keeps while other columns are dropped
SHORT_HEADINGS = {"period": "II"}
_PROSE_COLUMNS = ("proof", "holds", "operations", "operations (stage)")  # their cells may take several lines
_NAME_COLUMNS = ("loop", "kernel", "set", "objective", "engine", "method", "operation", "repository")
_REMARK_COLUMNS = ("status", "ground", "verdict", "contents", "licence")
_ANSI_COLOURS = {"agree": "32", "disagree": "1;31", "inconclusive": "33", "bad input": "31"}


def _packed(words: Iterable[str], width: int, indent: str = "") -> list[str]:
    """Break lines greedily. Each word brings the spaces that follow it."""
    lines = [""]
    for word in words:
        if lines[-1].strip() and cell_len(lines[-1] + word.rstrip()) > width:
            lines.append(indent)
        lines[-1] += word
    return [line.rstrip() for line in lines]


def _words(text: str) -> list[str]:
    return re.findall(r"^ +|[^ ]+ *", text)


def wrapped(line: str, width: int, indent: str | None = None) -> list[str]:
    """Break a line at spaces. By default its continuations hang a little deeper than it begins."""
    if cell_len(line) <= width:
        return [line]
    own_indent = line[: len(line) - len(line.lstrip(" "))]
    # A number stays with the word before it, as in `period 3`.
    pairs = re.findall(r"^ +|[^ ]+(?: \d+[.,:;]?(?= |$))? *", line)
    words = (word for pair in pairs for word in ([pair] if cell_len(pair) <= width // 2 else _words(pair)))
    return _packed(words, width, own_indent + HANGING_INDENT if indent is None else indent)


def _flowed(cell: str, width: int) -> list[str]:
    """Break a list between its items, and an item only if it is wider than the column."""
    items = re.split(r"(?<=[,;] )", cell)
    return _packed((part for item in items for part in (_words(item) if cell_len(item) > width else [item])), width)


@dataclass
class _Column:
    name: str
    heading: list[str]  # its lines
    cells: list[str]
    is_key: bool
    width: int = 0

    def __post_init__(self) -> None:
        self.measure()

    def measure(self) -> None:
        self.width = max(map(cell_len, [*self.heading, *self.cells]))

    @property
    def is_text(self) -> bool:
        return self.name in (*_PROSE_COLUMNS, *_NAME_COLUMNS, *_REMARK_COLUMNS)

    def padded(self, text: str, colour: bool) -> str:
        padding = " " * (self.width - cell_len(text))
        if colour and self.name == "verdict" and text in _ANSI_COLOURS:
            text = f"\x1b[{_ANSI_COLOURS[text]}m{text}\x1b[0m"
        return text + padding if self.is_text else padding + text


class _Layout:
    """The columns of a table, narrowed step by step until they fit."""

    def __init__(self, table: Table, width: int) -> None:
        self._table, self._width, self._gap = table, width, WIDE_GAP
        columns = [
            _Column(name, [cell_text(name)], [cell_text(row[k]) for row in table.rows], k < table.keys)
            for k, name in enumerate(table.header)
        ]
        self._columns = [column for column in columns if any(column.cells) or column is columns[0]]
        self._constants: list[str] = []
        self._dropped: list[str] = []
        # From the steps that lose nothing to the one that drops figures
        for step in (
            self._flow_prose,
            self._wrap_headings,
            self._drop_minor_columns,
            self._shorten_names,
            self._narrow_gaps,
            self._shorten_headings,
            self._shorten_figures,
            self._hoist_constant_keys,
            self._drop_columns,
        ):
            if self._excess > 0:
                step()

    @property
    def _excess(self) -> int:
        return sum(column.width + self._gap for column in self._columns) - self._gap - self._width

    def _while_too_wide(self, columns: Iterable[_Column]) -> Iterator[_Column]:
        return takewhile(lambda _: self._excess > 0, list(columns))

    def _flow_prose(self) -> None:
        for column in self._while_too_wide(column for column in self._columns if column.name in _PROSE_COLUMNS):
            longest_word = max(cell_len(word.rstrip()) for cell in column.cells for word in _words(cell))
            column.width = max(column.width - self._excess, longest_word, cell_len(column.name))

    def _wrap_headings(self) -> None:
        columns = self._columns
        for column in [column for column in columns if column.name not in _PROSE_COLUMNS]:
            longest = max(map(cell_len, [*column.cells, *column.name.split()]))
            column.heading = wrapped(column.heading[0], longest, indent="")
            column.measure()
        if any(len(column.heading) > 1 for column in columns):  # units, such as `s`, then all stand in the last line
            for column in [column for column in columns if len(column.heading) == 1 and not column.is_text]:
                column.heading = column.heading[0].rsplit(" ", 1)

    def _drop_minor_columns(self) -> None:
        minor = (column for name in self._table.minor for column in self._columns if column.name == name)
        for column in self._while_too_wide(minor):
            self._columns.remove(column)

    def _shorten_names(self) -> None:
        self._shorten(self._columns[0])

    def _narrow_gaps(self) -> None:
        self._gap = NARROW_GAP

    def _shorten_headings(self) -> None:
        for column in self._while_too_wide(column for column in self._columns if column.name in SHORT_HEADINGS):
            column.heading = [SHORT_HEADINGS[column.name]]
            column.measure()

    def _shorten_figures(self) -> None:
        for column in self._while_too_wide(self._columns[1:]):
            self._shorten(column)

    def _hoist_constant_keys(self) -> None:
        constant = (column for column in reversed(self._columns) if column.is_key and len(set(column.cells)) == 1)
        for column in self._while_too_wide(constant):
            self._constants.insert(0, f"{column.name} {column.cells[0]}")
            self._columns.remove(column)

    def _drop_columns(self) -> None:
        columns = self._columns
        droppable = [column for column in columns[1:] if not column.is_key and column.name != "verdict"]
        while droppable and self._excess > max(0, columns[0].width - NAME_ROOM):
            self._dropped.insert(0, cell_text(droppable[-1].name))
            columns.remove(droppable.pop())
        # A name that is still too long gets a line of its own, above its figures.
        columns[0].width = max(columns[0].width - max(0, self._excess), *map(cell_len, columns[0].heading))

    def _shorten(self, column: _Column) -> None:
        if short_forms := self._table.short_forms.get(column.name):
            spellings = {cell_text(cell): cell_text(short) for cell, short in short_forms.items()}
            column.cells = [spellings.get(cell, cell) for cell in column.cells]
            column.measure()

    @cached_property
    def _gaps(self) -> list[str]:
        """The space before each column. Spare room goes first before text, which would else run on from figures."""
        gaps = [0] + [self._gap] * (len(self._columns) - 1)
        narrow = [k for k, gap in enumerate(gaps) if gap == NARROW_GAP]
        for k in sorted(narrow, key=lambda k: not self._columns[k].is_text)[: max(0, -self._excess)]:
            gaps[k] = WIDE_GAP
        return [" " * gap for gap in gaps]

    def _joined(self, cells: Sequence[Sequence[str]], colour: bool = False) -> Iterator[str]:
        """Set cells of several lines side by side."""
        for k in range(max(map(len, cells))):
            texts = (lines[k] if k < len(lines) else "" for lines in cells)
            parts = zip(self._gaps, self._columns, texts, strict=True)
            yield "".join(gap + column.padded(text, colour) for gap, column, text in parts).rstrip()

    def lines(self, colour: bool) -> Iterator[str]:
        columns = self._columns
        if self._constants:
            yield from wrapped(f"For {', '.join(self._constants)}:", self._width)
        yield from self._joined([column.heading for column in columns])
        yield from self._joined([["-" * column.width] for column in columns])
        for k in range(len(self._table.rows)):
            cells = [_flowed(c.cells[k], c.width) if c.name in _PROSE_COLUMNS else [c.cells[k]] for c in columns]
            if cell_len(cells[0][0]) > columns[0].width:
                yield from wrapped(cells[0][0], self._width)
                cells[0] = [""]
            yield from self._joined(cells, colour)
            for detail in self._table.details.get(k, ()):
                yield from wrapped(HANGING_INDENT + cell_text(detail), self._width)
        if dropped := ", ".join(self._dropped):
            yield from wrapped(f"No room for {dropped}: widen the terminal, or use a pipe.", self._width)


def table_lines(table: Table, width: int = UNLIMITED, colour: bool = False) -> list[str]:
    """Lay out a table without its empty columns. With `colour`, verdicts carry ANSI escapes."""
    return list(_Layout(table, width).lines(colour))
