"""A run as the text that its command prints: tables, notes, and the closing lines with the counts."""

from collections.abc import Iterator, Sequence

from crosscheck.judge import why_unproved
from crosscheck.report.report import Report
from crosscheck.report.table import Table, cell_text, visible
from crosscheck.report.text import UNLIMITED, table_lines, wrapped
from crosscheck.report.verdict_table import questions
from crosscheck.runs.log import TimeOut
from crosscheck.runs.verdicts import best_known_line, certified_line, summary_line


def tables_of(report: Report, verbose: bool = False) -> list[Table]:
    shown = (questions(report.points, verbose) if name == "questions" else report.table(name) for name in report.shown)
    return [table for table in shown if table.rows]


def text_rows(table: Table) -> Iterator[list[str]]:
    """The rows as text, each followed by a row of one cell for each of its details."""
    for k, row in enumerate(table.rows):
        yield [cell_text(cell) for cell in row]
        yield from ([cell_text(detail)] for detail in table.details.get(k, ()))


def lines(
    report: Report, width: int = UNLIMITED, verbose: bool = False, colour: bool = False, more: Sequence[Table] = ()
) -> Iterator[str]:
    """Lay out a run, unless no loop could be read. The tables in `more` follow its own."""

    def prose(*texts: str) -> list[str]:
        return [part for text in texts if text for part in wrapped(visible(text), width)]

    if all(point.unreadable for point in report.points):
        return
    paragraphs = []
    for table in [*tables_of(report, verbose), *more]:
        title = "" if "verdict" in table.header else table.title
        paragraphs.append([*prose(title), *table_lines(table, width, colour), *prose(table.legend)])
    paragraphs.append(prose(*_closing_of_front(report) if report.front is not None else _closing(report)))
    for k, paragraph in enumerate(filter(None, paragraphs)):
        yield from [""] * bool(k) + paragraph


def _closing(report: Report) -> Iterator[str]:
    """List the notes and the counts. A time-out gets no note, since the tables show it."""
    # Among the many time-outs of the plain models, an overrun is no news either.
    expected = [TimeOut.REACHED] if "questions" in report.shown else list(TimeOut)
    yield from report.waived
    for point in (point for point in report.points if not point.unreadable):
        omitted = {why_unproved(a) for a in point.check.answers if not a.error and TimeOut.of(a.result) in expected}
        yield from (f"{point.title}: {note}" for note in point.notes if note not in omitted)
    unproved = sum(row.kind == "solve" and not row.answer.proved for row in report.rows)
    if unproved and "questions" not in report.shown:
        yield f"{unproved} solve(s) have no proof."
    yield from (best_known_line(report.points), certified_line(report.points), summary_line(report.points))


def _closing_of_front(report: Report) -> Iterator[str]:
    if not report.front:
        yield "No allocation gives a schedule." if report.complete else "No schedule was found in time."
        return
    proved = sum(point["proved"] for point in report.front)
    of_time = " Time is per iteration." if "time" in report.front[0] else ""
    yield f"{proved} of {len(report.front)} points are proved by both engines.{of_time}"
