"""A table as LaTeX that fits the page. It needs the package `longtable` alone, since a corpus takes several pages.

Long cells wrap. A table that is still too wide is cut into parts, each of which repeats the key columns.
"""

import re
from collections.abc import Sequence
from itertools import groupby

from crosscheck.report.table import Table, cell_text

# All in points, for Computer Modern at 8 pt.
PAGE = 345  # the text width of the class `article` at 10 pt, the narrowest of the standard ones
PADDING = 3  # on each side of a column
WIDEST_KEY, WIDEST_CELL, WIDEST_HEADING = 80, 130, 45
_WIDTHS = {"iljtfr.,:;'!()[] -": 3.4, "0123456789/acegosz": 4.3, "bdhknpquvxy_": 4.8, "mw": 7.1}
_WIDEST_LETTER = 8.8
_ESCAPES = {character: "\\" + character for character in "&%$#_{}"} | {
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


def _printable(text: str) -> str:
    """Replace each character beyond Latin-1 by its code point, since pdfLaTeX stops at one without a glyph."""
    return "".join(c if ord(c) < 256 or c in _ESCAPES else f"(U+{ord(c):04X})" for c in text)


def _escaped(text: str) -> str:
    return "".join(_ESCAPES.get(character, character) for character in text)


def _width(text: str) -> float:
    """An upper estimate of a text's width in points."""
    return sum(next((width for some, width in _WIDTHS.items() if c in some), _WIDEST_LETTER) for c in text)


def _wrapped(text: str, width: float) -> list[str]:
    """Break a text after spaces and separators, and within a word only if that is wider than any cell."""
    lines = [""]
    for word in re.findall(r"[^ /:_]*[ /:_]?", text):
        for piece in [word] if _width(word) <= max(width, WIDEST_KEY) else word:
            if lines[-1] and _width(lines[-1] + piece.rstrip()) > width:
                lines.append("")
            lines[-1] += piece
    return [line.strip() for line in lines]


class _Column:
    """A column's cells, each broken into lines, with the heading first."""

    def __init__(self, table: Table, index: int) -> None:
        self.heading, is_key = table.header[index], index < table.keys
        texts = [_printable(cell_text(row[index])) for row in table.rows]
        body = [_wrapped(text, WIDEST_KEY if is_key else WIDEST_CELL) for text in texts]
        needed = max((_width(line) for cell in body for line in cell), default=0)
        self.cells = [_wrapped(_printable(cell_text(self.heading)), max(needed, WIDEST_HEADING)), *body]
        self.width = max(_width(line) for cell in self.cells for line in cell) + 2 * PADDING
        self.alignment = "l" if is_key else "r"

    def cell(self, row: int) -> str:
        lines = [_escaped(line) for line in self.cells[row]]
        if len(lines) == 1:
            return lines[0]
        anchor, stacked = "b" if row == 0 else "t", r"\\".join(lines)
        return rf"{{\begin{{tabular}}[{anchor}]{{@{{}}{self.alignment}@{{}}}}{stacked}\end{{tabular}}}}"


def _parts(keys: Sequence[_Column], others: Sequence[_Column]) -> list[list[_Column]]:
    """Split the columns into tables that fit the page, each with the key columns.

    Columns whose headings begin with the same word, such as those of one engine, stay together if they fit.
    """
    room = PAGE - sum(column.width for column in keys)
    parts: list[list[_Column]] = [[]]
    for _, related in groupby(others, key=lambda column: column.heading.split(" ")[0]):
        group = list(related)
        for unit in [group] if sum(column.width for column in group) <= room else [[column] for column in group]:
            if parts[-1] and sum(column.width for column in [*parts[-1], *unit]) > room:
                parts.append([])
            parts[-1] += unit
    return [[*keys, *part] for part in parts]


def _longtable(columns: Sequence[_Column], caption: str) -> str:
    header, *rows = (" & ".join(column.cell(k) for column in columns) + r" \\" for k in range(len(columns[0].cells)))
    return "\n".join(
        [
            rf"\begingroup\fontsize{{8}}{{10}}\selectfont\setlength{{\tabcolsep}}{{{PADDING}pt}}",
            rf"\begin{{longtable}}{{{''.join(column.alignment for column in columns)}}}",
            rf"\caption{{{_escaped(_printable(cell_text(caption)))}}} \\",
            *(r"\hline", header, r"\hline", r"\endfirsthead", r"\hline", header, r"\hline", r"\endhead"),
            *rows,
            r"\hline",
            r"\end{longtable}",
            "\\endgroup\n",
        ]
    )


def as_latex(table: Table) -> str:
    columns = [_Column(table, index) for index in range(len(table.header))]
    first, *later = parts = _parts(columns[: table.keys], columns[table.keys :])
    title = f"{table.title}, part 1 of {len(parts)}" if later else table.title
    texts = [_longtable(first, f"{title}. {table.caption}".strip())]
    texts += [_longtable(part, f"{table.title}, part {k} of {len(parts)}.") for k, part in enumerate(later, 2)]
    return "\n".join(texts)
