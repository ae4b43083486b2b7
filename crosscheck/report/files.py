"""A run log as a page, as tables or as figures. The extension chooses."""

from collections.abc import Sequence
from pathlib import Path

import jinja2

from crosscheck.report import tables
from crosscheck.report.drawing import PICTURES, inline_svg, save, style
from crosscheck.report.figures import Charts, compose
from crosscheck.report.latex import as_latex
from crosscheck.report.table import as_csv, as_markdown, spelled
from crosscheck.runs.jobs import Row
from crosscheck.runs.log import current
from crosscheck.runs.points import certified_line, grounds, points, tally
from rcmsp import InputError
from rcmsp.errors import unknown
from rcmsp.formats.text import write_text
from rcmsp.runtime.credits import SHARED_METHODS

TEXTS = {".md": as_markdown, ".tex": as_latex}
TABLE_FILES = (".csv", *TEXTS)
EXTENSIONS = (".html", *TABLE_FILES, *PICTURES)
USUAL_TABLES = ("verdicts", "bounds", "optima")


def check_extension(path: Path) -> None:
    if path.suffix.lower() not in EXTENSIONS:
        raise InputError(unknown("extension", path.suffix, EXTENSIONS), file=str(path))


class Report:
    """The current rows of some logs. `usual` names the tables that Markdown and LaTeX get if none is chosen."""

    def __init__(self, title: str, rows: Sequence[Row], usual: Sequence[str] = USUAL_TABLES) -> None:
        self.title, self.rows, self._usual = title, current(rows), usual
        self.replaced = len(rows) - len(self.rows)
        self.points = points(self.rows)

    def write(self, path: Path, table: str | None = None, figure: str | None = None) -> None:
        check_extension(path)
        extension = path.suffix.lower()
        if table is not None and table not in tables.TABLES:
            raise InputError(unknown("table", table, tables.TABLES), "--table")
        if extension == ".html":
            write_text(path, self._page())
        elif extension == ".csv":
            write_text(path, as_csv(tables.TABLES[table or "results"](self.points)))
        elif extension in TEXTS:
            chosen = (tables.TABLES[name](self.points) for name in ([table] if table else self._usual))
            write_text(path, "\n".join(TEXTS[extension](each) for each in chosen if each.rows or table))
        else:
            charts = Charts(self.points).all()
            if not charts:
                raise InputError("the log has no solves to draw", file=str(path))
            if figure is not None and figure not in charts:
                raise InputError(unknown("figure", figure, charts), "--figure")
            with style():
                save(compose([charts[figure]] if figure else list(charts.values()), titled=not figure), path)

    def _page(self) -> str:
        pages = jinja2.Environment(
            loader=jinja2.FileSystemLoader(Path(__file__).parent),
            autoescape=True,
            trim_blocks=True,
            undefined=jinja2.StrictUndefined,
        )
        pages.filters["spelled"] = spelled
        with style():
            charts = [
                (c, inline_svg(compose([c], titled=False), name)) for name, c in Charts(self.points).all().items()
            ]
        notes = [(point, f"{point.title}: {note}") for point in self.points for note in point.notes]
        return pages.get_template("page.html.jinja").render(
            title=self.title,
            loops=len({row.loop for row in self.rows}),
            rows=len(self.rows),
            replaced=self.replaced,
            counts=tally(self.points),
            grounds=grounds(self.points),
            shared=SHARED_METHODS,
            certified=certified_line(self.points),
            contradictions=[note for point, note in notes if point.verdict == "disagree"],
            notes=[note for point, note in notes if point.verdict != "disagree"],
            charts=charts,
            setups=self._setups(),
            **{
                name: tables.TABLES[name](self.points)
                for name in ("verdicts", "bounds", "optima", "speed", "periods", "methods")
            },
        )

    def _setups(self) -> list[str]:
        solves = [row for row in self.rows if row.kind in ("solve", "relax")]
        lines = [
            f"{s.label}: {s.workers} worker(s), seed {s.seed}, "
            + ("no time limit" if s.time_limit is None else f"time limit {s.time_limit:g} s")
            for s in dict.fromkeys(row.setup for row in solves)
        ]
        for part in ("hardware", "versions"):
            facts = (row.environment.get(part, {}) for row in solves)
            lines += dict.fromkeys(
                ", ".join(f"{key.replace('_', ' ')} {value}" for key, value in f.items()) for f in facts
            )
        return lines
