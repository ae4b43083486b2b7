"""Writing a run's report to a file: an HTML page, tables or figures, as the extension says."""

from collections.abc import Iterator, Sequence
from os.path import realpath
from pathlib import Path

import jinja2
from matplotlib.figure import Figure

from crosscheck.report.drawing import PICTURES, inline_svg, save, style
from crosscheck.report.figures import Chart, Charts, compose
from crosscheck.report.latex import as_latex
from crosscheck.report.pareto_plot import draw_front
from crosscheck.report.report import Report
from crosscheck.report.table import as_csv, as_markdown, cell_text
from crosscheck.report.tables import worst_first
from crosscheck.report.verdict_table import questions
from crosscheck.runs.jobs import LogRow
from crosscheck.runs.verdicts import best_known_line, certified_line, grounds, tally
from rcmsp import InputError
from rcmsp.errors import located, option, unknown
from rcmsp.formats.text import write_text
from rcmsp.runtime.method_profile import SHARED_METHODS

TEXTS = {".md": as_markdown, ".tex": as_latex}
TABLE_FILES = (".csv", *TEXTS)
EXTENSIONS = (".html", *TABLE_FILES, *PICTURES)


def check_extension(path: Path) -> None:
    if path.suffix.lower() not in EXTENSIONS:
        raise InputError(unknown("extension", path.suffix, EXTENSIONS), file=str(path))


def unused_choices(paths: Sequence[Path], table: str | None, figure: str | None) -> Iterator[tuple[str, str]]:
    """Yield `table` or `figure` if it is given and none of the files takes it, with the extensions that would."""
    for keyword, value, extensions in (("table", table, TABLE_FILES), ("figure", figure, PICTURES)):
        if value is not None and not any(path.suffix.lower() in extensions for path in paths):
            yield option(keyword), ", ".join(extensions)


def write_report(report: Report, path: Path, table: str | None = None, figure: str | None = None) -> None:
    check_extension(path)
    extension = path.suffix.lower()
    if realpath(path) in map(realpath, report.inputs):
        raise InputError("is the log of this run; choose another name", file=str(path))
    if extension == ".html":
        write_text(path, _page(report))
    elif extension == ".csv":
        write_text(path, as_csv(report.table(table or ("results" if report.front is None else "front"))))
    elif extension in TEXTS:
        chosen = (report.table(name) for name in ([table] if table else report.written))
        write_text(path, "\n".join(TEXTS[extension](each) for each in chosen if each.rows or table))
    else:
        with located(file=str(path)):
            save(figure_of(report, figure), path)


def figure_of(report: Report, name: str | None) -> Figure:
    """Draw the named figure. The default is the experiment's own, or else all figures on one sheet."""
    if report.front is not None and name in (None, "front"):
        if not report.front:
            raise InputError("the front is empty, so there is nothing to draw")
        return draw_front(report.title, report.front)
    charts = Charts(report.points).all()
    if not charts:
        raise InputError("the run has no solves to draw")
    if name is not None and name not in charts:
        raise InputError(unknown("figure", name, charts), option("figure"))
    chosen = charts.get(name or report.usual_figure or "")
    with style():
        return compose([chosen], titled=False) if chosen else compose(list(charts.values()))


def _page(report: Report) -> str:
    pages = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        trim_blocks=True,
        undefined=jinja2.StrictUndefined,
    )
    pages.filters["cell_text"] = cell_text
    points, rows = report.points, report.rows
    with style():
        if report.front:
            figures = {"front": (Chart("Front", "The least cost at each period.", []), figure_of(report, "front"))}
        else:
            figures = {name: (chart, compose([chart], titled=False)) for name, chart in Charts(points).all().items()}
        charts = [(chart, inline_svg(figure, name)) for name, (chart, figure) in figures.items()]
    notes = [(point, f"{point.title}: {note}") for point in points for note in point.notes]
    return pages.get_template("page.html.jinja").render(
        title=report.title,
        loops=len({row.loop for row in rows}),
        rows=len(rows),
        replaced=report.replaced,
        counts=tally(points),
        grounds=grounds(points),
        shared=SHARED_METHODS,
        certified=certified_line(points),
        best_known=best_known_line(points),
        contradictions=[note for point, note in notes if point.is_contradicted or point.verdict == "disagree"],
        notes=[note for point, note in notes if not point.is_contradicted and point.verdict != "disagree"],
        charts=charts,
        setups=_setups(rows),
        verdicts=questions(worst_first(points)),
        by_engine=report.table("verdicts"),
        front=report.table("front") if report.front else None,
        **{name: report.table(name) for name in ("bounds", "optima", "speed", "periods", "methods")},
    )


def _setups(rows: Sequence[LogRow]) -> list[str]:
    """List the engine options, hardware and package versions that occur in the rows."""
    solves = [row for row in rows if row.kind in ("solve", "relax")]
    lines = [
        f"{s.label}: {s.workers} worker(s), seed {s.seed}, "
        + ("no time limit" if s.time_limit is None else f"time limit {s.time_limit:g} s")
        for s in dict.fromkeys(row.setup for row in solves)
    ]
    for part in ("hardware", "versions"):
        facts = (row.environment.get(part, {}) for row in solves)
        lines += dict.fromkeys(", ".join(f"{key.replace('_', ' ')} {value}" for key, value in f.items()) for f in facts)
    return lines
