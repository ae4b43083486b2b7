"""What the commands share around a run: progress, Ctrl-C, printing the results, and the guard on output files."""

import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from os.path import realpath
from pathlib import Path
from typing import Any

from crosscheck import Run
from crosscheck.cli import options as o
from crosscheck.cli.terminal import Progress, has_colour, log_shown, print_err, print_json, width_of, write_lines
from crosscheck.experiments.run import report_of
from crosscheck.report import summary
from crosscheck.report.table import Table
from crosscheck.runs.exit_codes import INTERRUPTED
from rcmsp import InputError


@contextmanager
def monitored(verbose: bool, log: Path | None = None) -> Iterator[Progress]:
    """Provide a progress line, show the engines' log if `verbose`, and turn Ctrl-C into a one-line message."""
    progress = Progress()
    try:
        with log_shown() if verbose else nullcontext():
            yield progress
    except KeyboardInterrupt:
        progress.clear()
        print_err(f"interrupted; the same command resumes from {log}" if log else "interrupted")
        raise SystemExit(INTERRUPTED) from None
    finally:
        progress.clear()


@contextmanager
def experiment(run_options: o.RunOptions, *groups: o.OptionGroup) -> Iterator[dict[str, Any]]:
    """Yield the keywords of a library call for these groups of options. An unreadable loop costs only its row."""
    with monitored(run_options.verbose, run_options.out) as progress:
        keywords = {key: value for group in (run_options, *groups) for key, value in group.keywords().items()}
        keywords["on_error"] = lambda error: print_err(f"error: {error}")
        yield keywords | {"progress": None if run_options.verbose else progress.update}


def print_run(run: Run, run_options: o.RunOptions, more: Sequence[Table] = ()) -> None:
    report = report_of(run)
    if report.reused:
        print_err(f"{report.reused} result(s) were reused from {run_options.out}")
    if run_options.json:
        print_json(run.to_dict() if report.front is None else report.front)
    else:
        write_lines(summary.lines(report, width_of(sys.stdout), run_options.verbose, has_colour(), more), sys.stdout)


def refuse_overwrite(out: Path | None, others: Sequence[Path | None]) -> None:
    """Refuse to write over an input, or over another output that may not exist yet."""
    for other in filter(None, others):
        if out and (out.samefile(other) if out.exists() and other.exists() else realpath(out) == realpath(other)):
            raise InputError("is an input or output of this command too; choose another name", file=str(out))
