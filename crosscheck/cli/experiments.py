"""The two ready-made experiments: `reproduce` for the paper's tables, and `compare` for the models across periods."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, NoReturn

from typer import Exit, Option

import crosscheck
from crosscheck.cli import options as o
from crosscheck.cli.running import experiment, print_run, protect
from crosscheck.cli.terminal import complain
from crosscheck.runs.points import BAD_INPUT
from rcmsp import InputError

Reports = Annotated[
    list[Path] | None, Option(metavar="FILE", help="Also write .html, .csv, .md, .tex, .pdf, .png or .svg; repeatable.")
]


def reproduce(
    *,
    paths: o.Paths = None,
    objective: o.Objectives = None,
    report: Reports = None,
    asking: o.Asking,
    backend: o.Backend,
    files: o.Input,
    running: o.Running,
) -> None:
    """Make the paper's tables of LP bounds and optima."""
    _check_reports(report or [], [running.out, *(paths or [])])
    with experiment(running, asking, backend, files) as keywords:
        run = crosscheck.reproduce(paths or None, objective=objective, **keywords)
    _finish(run, running, report or [])


def compare(
    *,
    paths: o.Paths = None,
    engine: Annotated[
        list[str] | None,
        Option(metavar="NAME", help="One more engine, such as cp/variable-period or module:function; repeatable."),
    ] = None,
    objective: o.Objectives = None,
    below: Annotated[int, Option(min=0, metavar="N", help="Periods below the least, down to the usual bound.")] = 2,
    above: Annotated[int, Option(min=0, metavar="N", help="Periods above the least.")] = 2,
    report: Reports = None,
    limits: o.Limits,
    solving: o.Solving,
    files: o.Input,
    running: o.Running,
) -> None:
    """Time all models and engines around the least period."""
    _check_reports(report or [], [running.out, *(paths or [])])
    with experiment(running, limits, solving, files) as keywords:
        engines = [*crosscheck.COMPARED, *(engine or [])]
        run = crosscheck.compare(paths or None, engines, below=below, above=above, objective=objective, **keywords)
    _finish(run, running, report or [])


def _check_reports(reports: Sequence[Path], inputs: Sequence[Path | None]) -> None:
    """Before the solves, so that their time is not lost."""
    for file in reports:
        from crosscheck.report.files import check_extension

        check_extension(file)
        protect(file, inputs)
        if not file.parent.is_dir():
            raise InputError("cannot be written: its folder does not exist", file=str(file))


def _finish(run: crosscheck.Run, running: o.Running, reports: Sequence[Path]) -> NoReturn:
    """Print the results first, so that they outlive a report that cannot be written."""
    print_run(run, running)
    for file in reports if run.rows() or run.exit_code != BAD_INPUT else ():
        run.write(file)
        complain(f"wrote {file}")
    raise Exit(run.exit_code)
