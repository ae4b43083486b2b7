"""`Table`, and its rendering as CSV and Markdown. Cells are escaped, so that no name is read as markup or a formula."""

import csv
import html
import io
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

Cell = str | int | float | None


@dataclass(frozen=True)
class Table:
    """Rows of cells under a header. The first `keys` columns say what a row is about.

    The other fields serve a terminal, which prints the `legend` in place of the caption. `details` are lines below
    some rows, by index. Where room is short, the `minor` columns are dropped in their order, and then the cells of
    some columns take their `short_forms`.
    """

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[Cell]]
    caption: str = ""
    keys: int = 2
    legend: str = ""
    minor: Sequence[str] = ()
    details: Mapping[int, Sequence[str]] = field(default_factory=dict)
    short_forms: Mapping[str, Mapping[str, str]] = field(default_factory=dict)


def visible(text: str) -> str:
    """Escape control characters, so that a name cannot move a cursor or break a line."""
    return text if text.isprintable() else "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def cell_text(cell: Cell) -> str:
    if isinstance(cell, float):
        return f"{cell:.3f}".rstrip("0").rstrip(".")
    return "" if cell is None else visible(str(cell))


def as_csv(table: Table) -> str:
    def inert(cell: Cell) -> Cell:  # a spreadsheet runs text that begins like a formula
        if not isinstance(cell, str):
            return cell
        return f"'{visible(cell)}" if cell.lstrip().startswith(("=", "+", "-", "@")) else visible(cell)

    stream = io.StringIO()
    csv.writer(stream, lineterminator="\n").writerows([map(inert, row) for row in [table.header, *table.rows]])
    return stream.getvalue()


def as_markdown(table: Table) -> str:
    def line(cells: Sequence[Cell]) -> str:
        texts = (re.sub(r"([\\`*_\[\]|~$!#])", r"\\\1", cell_text(cell)) for cell in cells)
        return "| " + " | ".join(html.escape(text, quote=False) for text in texts) + " |"

    lines = [line(table.header), "|" + "---|" * len(table.header), *map(line, table.rows)]
    return "\n\n".join(filter(None, [f"## {table.title}", table.caption, "\n".join(lines)])) + "\n"
