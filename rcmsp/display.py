"""HTML tables for a notebook. Whatever a cell holds stays text."""

from collections.abc import Iterable, Sequence
from html import escape
from itertools import islice

MAX_ROWS = 60


def html_table(caption: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """Render a table. A row of one cell spans it, `None` is an empty cell, and rows past `MAX_ROWS` are counted."""

    def line(tag: str, cells: Sequence[object]) -> str:
        span = f' colspan="{len(header)}"' if len(cells) < len(header) else ""
        texts = (escape("" if cell is None else str(cell)) for cell in cells)
        return "<tr>" + "".join(f'<{tag}{span} style="text-align: left">{text}</{tag}>' for text in texts) + "</tr>"

    remaining = iter(rows)
    lines = [line("td", row) for row in islice(remaining, MAX_ROWS)]
    if left_out := sum(1 for _ in remaining):
        lines.append(line("td", [f"and {left_out:,} more"]))
    table = f"<table><thead>{line('th', header)}</thead><tbody>{''.join(lines)}</tbody></table>" if lines else ""
    # Jupyter would read the text between two dollar signs as TeX.
    return f'<div class="tex2jax_ignore mathjax_ignore"><p>{escape(caption)}</p>{table}</div>'
