"""What all matplotlib figures share: the style, labels that are never read as TeX, and saving to a file or a page."""

import io
import re
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.patches import Rectangle
from matplotlib.textpath import text_to_path

from crosscheck.report.table import visible
from rcmsp import InputError
from rcmsp.formats.text import atomic_write

PICTURES = (".pdf", ".png", ".svg")
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#555555", "#8c6d31")
POINTS_PER_INCH = 72
NAME_POINTS = 7  # the size of a name within a box
NAME_MARGIN = 1  # points
NAME_LENGTHS = (40, 20, 12, 8)  # characters, to which a name is cut until it fits
# The settings that matplotlib reads only when it draws: names are no formulas, and fonts are embedded as text.
_WHEN_SAVING: dict[Any, Any] = {
    "text.parse_math": False,
    "text.usetex": False,
    "svg.fonttype": "none",
    "pdf.fonttype": 42,
}
_LOOK: dict[Any, Any] = {
    "font.size": 9,
    "axes.titlesize": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
}


@contextmanager
def style() -> Iterator[None]:
    with matplotlib.rc_context(), warnings.catch_warnings():
        matplotlib.rcdefaults()  # a user's own settings could send names through TeX
        matplotlib.rcParams.update(_WHEN_SAVING | _LOOK)
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


class StyledFigure(Figure):
    """A figure that keeps our style wherever it is saved, and that a notebook shows without pyplot."""

    def savefig(self, *arguments: Any, **keywords: Any) -> None:
        with matplotlib.rc_context(_WHEN_SAVING), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing")
            super().savefig(*arguments, **keywords)

    def _repr_png_(self) -> bytes:
        stream = io.BytesIO()
        self.savefig(stream, format="png")
        return stream.getvalue()


def label(name: str, width: int = 40) -> str:
    """Make a name printable, and keep only its end if it is longer than `width`."""
    text = visible(name)
    return text if len(text) <= width else "…" + text[1 - width :]


def label_boxes(axes: Any, boxes: Iterable[tuple[Rectangle, str]]) -> None:
    """Write each name into its box, level or upright, if it fits. The figure must have been laid out."""
    font, scale = FontProperties(size=NAME_POINTS), POINTS_PER_INCH / axes.figure.dpi
    for box, name in boxes:
        pixels = box.get_bbox().transformed(axes.transData).size
        width, height = (abs(side) * scale - NAME_MARGIN for side in pixels)
        if min(width, height) < NAME_POINTS - NAME_MARGIN:
            continue
        for text in dict.fromkeys(label(name, length) for length in NAME_LENGTHS):
            needed = text_to_path.get_text_width_height_descent(text, font, ismath=False)[0]
            if needed <= max(width, height):
                rotation = 0 if needed <= width else 90
                axes.text(*box.get_center(), text, ha="center", va="center", size=NAME_POINTS, rotation=rotation)
                break


def check_picture(path: Path) -> None:
    if path.suffix.lower() not in PICTURES:
        raise InputError(f"a picture needs one of the extensions {', '.join(PICTURES)}", file=str(path))


def save(figure: Figure, path: Path) -> None:
    check_picture(path)
    with style(), atomic_write(path) as scratch:
        figure.savefig(scratch, format=path.suffix.lower()[1:], dpi=150)


def inline_svg(figure: Figure, prefix: str) -> str:
    """Render a figure as SVG for an HTML page, without metadata and with ids that no other figure has."""
    stream = io.StringIO()
    with matplotlib.rc_context({"svg.hashsalt": prefix}):
        figure.savefig(stream, format="svg", metadata=dict.fromkeys(("Creator", "Date", "Format", "Type")))
    text = stream.getvalue()
    return re.sub(r'<g id="', f'<g id="{prefix}-', text[text.index("<svg") :])
