"""A table, and its spelling in each text format. Whatever a cell holds stays text."""

import csv
import io
import re
from collections.abc import Sequence
from dataclasses import dataclass

Cell = str | int | float | None
_LATEX = {character: "\\" + character for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",  # at the start of a row, these two would become arguments of the \\ before
    "*": "{*}",
    "`": r"\textasciigrave{}",
    "λ": r"$\lambda$",
}


@dataclass(frozen=True)
class Table:
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[Cell]]
    caption: str = ""


def visible(text: str) -> str:
    """Control characters as escapes, so that a name cannot move a cursor or break a line."""
    return text if text.isprintable() else "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def spelled(cell: Cell) -> str:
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
        texts = (re.sub(r"([\\`*_\[\]|~$!#])", r"\\\1", spelled(cell)) for cell in cells)
        return (
            "| " + " | ".join(t.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;") for t in texts) + " |"
        )

    lines = [line(table.header), "|" + "---|" * len(table.header), *map(line, table.rows)]
    return "\n\n".join(filter(None, [f"## {table.title}", table.caption, "\n".join(lines)])) + "\n"


def as_latex(table: Table) -> str:
    """A `longtable`, since a corpus does not fit one page."""

    def escaped(cell: Cell) -> str:
        # pdfLaTeX stops at a character that it has no glyph for, so all beyond Latin-1 is given by its number.
        return "".join(_LATEX.get(c, c if ord(c) < 256 else f"(U+{ord(c):04X})") for c in spelled(cell))

    header, *rows = (" & ".join(map(escaped, row)) + r" \\" for row in [table.header, *table.rows])
    return "\n".join(
        [
            rf"\begin{{longtable}}{{l{'r' * (len(table.header) - 1)}}}",
            rf"\caption{{{escaped(f'{table.title}. {table.caption}'.strip())}}} \\",
            *(r"\hline", header, r"\hline", r"\endfirsthead", r"\hline", header, r"\hline", r"\endhead"),
            *rows,
            r"\hline",
            "\\end{longtable}\n",
        ]
    )
