"""What the commands share around a run: progress, Ctrl-C, printing the results, and the guard on output files."""

import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from os.path import realpath
from pathlib import Path
from typing import Any

from crosscheck import Run
from crosscheck.cli import options as o
from crosscheck.cli.terminal import Progress, complain, has_colour, log_shown, show_json, width_of, write_lines
from crosscheck.experiments.run import report_of
from crosscheck.report import summary
from crosscheck.report.table import Table
from crosscheck.runs.exit_codes import INTERRUPTED
from rcmsp import InputError


@contextmanager
def watched(verbose: bool, log: Path | None = None) -> Iterator[Progress]:
    """Provide a progress line, show the engines' log if `verbose`, and turn Ctrl-C into a one-line message."""
    progress = Progress()
    try:
        with log_shown() if verbose else nullcontext():
            yield progress
    except KeyboardInterrupt:
        progress.clear()
        complain(f"interrupted; the same command resumes from {log}" if log else "interrupted")
        raise SystemExit(INTERRUPTED) from None
    finally:
        progress.clear()


@contextmanager
def experiment(running: o.Running, *groups: o.Group) -> Iterator[dict[str, Any]]:
    """Yield the keywords of a library call for these groups of options. An unreadable loop costs only its row."""
    with watched(running.verbose, running.out) as progress:
        keywords = {key: value for group in (running, *groups) for key, value in group.keywords().items()}
        keywords["on_error"] = lambda error: complain(f"error: {error}")
        yield keywords | {"progress": None if running.verbose else progress.update}


def print_run(run: Run, running: o.Running, more: Sequence[Table] = ()) -> None:
    report = report_of(run)
    if report.reused:
        complain(f"{report.reused} result(s) were reused from {running.out}")
    if running.json:
        show_json(run.to_dict() if report.front is None else report.front)
    else:
        write_lines(summary.lines(report, width_of(sys.stdout), running.verbose, has_colour(), more), sys.stdout)


def protect(out: Path | None, others: Sequence[Path | None]) -> None:
    """Refuse to write over an input, or over another output that may not exist yet."""
    for other in filter(None, others):
        if out and (out.samefile(other) if out.exists() and other.exists() else realpath(out) == realpath(other)):
            raise InputError("is an input or output of this command too; choose another name", file=str(out))
