"""`Run`, which every experiment returns: its rows, tables, figures and verdicts."""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Any

from crosscheck.report import json_report, summary
from crosscheck.report.records import records
from crosscheck.report.report import Report
from crosscheck.report.table import Cell
from crosscheck.runs.exit_codes import PROVED
from crosscheck.runs.log import KINDS
from crosscheck.runs.verdicts import summary_line, tally
from rcmsp import InputError
from rcmsp.display import html_table
from rcmsp.errors import unknown, warn_of_input
from rcmsp.readers import File

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Run:
    """The solves of an experiment or a log, with their verdicts. It is true if all are proved and none is wrong."""

    def __init__(self, report: Report) -> None:
        self._report = report

    @property
    def counts(self) -> dict[str, int]:
        """The number of questions with each verdict."""
        return tally(self._report.points)

    @property
    def notes(self) -> list[str]:
        """Each contradiction, time-out and unreadable loop, and each best known value that was beaten."""
        return [f"{point.title}: {note}" for point in self._report.points for note in point.notes]

    @property
    def exit_code(self) -> int:
        """The command's exit code: 0 if all is proved, 1 for a contradiction, 2 for bad input, and else 3."""
        return self._report.exit_code

    def rows(self, kind: str = "solve") -> list[dict[str, Any]]:
        """A flat dict for each solve, or for each row of another kind: `relax`, `certify` or `unreadable`."""
        if kind not in KINDS:
            raise InputError(unknown("kind", kind, KINDS))
        return [record for record in records(self._report.points) if record["kind"] == kind]

    def table(self, name: str | None = None) -> list[dict[str, Any]]:
        """A table of the report as a dict for each line. By default it is the first that the command prints."""
        table = self._report.table(name or self._report.shown[0])
        rows = ([*row[: table.keys], *map(_as_number, row[table.keys :])] for row in table.rows)
        return [dict(zip(table.header, row, strict=True)) for row in rows]

    def figure(self, name: str | None = None) -> "Figure":
        """A figure of the report: `proved`, `profile`, `periods`, `time`, `optimum` or `front`."""
        from crosscheck.report.files import figure_of

        return figure_of(self._report, name)

    def write(self, path: File, *, table: str | None = None, figure: str | None = None) -> None:
        """Write a page, tables or figures, as the extension says. `table` or `figure` picks one."""
        from crosscheck.report.files import unused_choices, write_report

        write_report(self._report, Path(path), table, figure)
        for keyword, extensions in unused_choices([Path(path)], table, figure):
            warn_of_input(f"{keyword} has no effect on {Path(path)}, which ends in none of {extensions}")

    def to_dict(self) -> dict[str, Any]:
        """The run as JSON-compatible data, with each result and its schedule."""
        return json_report.of_report(self._report)

    def __bool__(self) -> bool:
        return self.exit_code == PROVED

    def __str__(self) -> str:
        return "\n".join(summary.lines(self._report))

    def __repr__(self) -> str:
        counts = summary_line(self._report.points) or f"{len(self.rows('relax'))} relaxation(s)"
        return f"<Run of {self._report.title}: {counts}>"

    def _repr_html_(self) -> str:
        tables = [html_table(t.title, t.header, summary.text_rows(t)) for t in summary.tables_of(self._report)]
        return "".join(tables) + html_table(summary_line(self._report.points), [], [])


def _as_number(cell: Cell) -> Cell:
    """Turn a decimal back into a float. The tables keep seconds as text, for their fixed decimals."""
    return float(cell) if isinstance(cell, str) and re.fullmatch(r"\d+\.\d+", cell) else cell


def report_of(run: Run) -> Report:
    """The report behind a run, for the commands, which add colour, a width and tables of their own."""
    return run._report
