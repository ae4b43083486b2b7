"""The commands that run experiments on many loops: the cross-check, `sweep`, `relax`, `reproduce` and `compare`.

Each is a thin layer over a function of `crosscheck.experiments`.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, NoReturn

from typer import Exit, Option

import crosscheck
from crosscheck.cli import options as o
from crosscheck.cli.running import experiment, print_run, protect
from crosscheck.cli.terminal import complain, say
from crosscheck.experiments.calls import USUAL_ABOVE
from crosscheck.experiments.run import report_of
from crosscheck.report import tables
from crosscheck.report.table import Table
from crosscheck.runs.environment import environment, release
from crosscheck.runs.exit_codes import BAD_INPUT, CONTRADICTION, PROVED, first_exit
from crosscheck.runs.points import contradictions
from rcmsp import InputError

# On the bundled loops the plain models are quick enough to run by default.
ON_BUNDLED_LOOPS = ["cp", "fds", "cp/plain", "fds/plain"]
Reports = Annotated[
    list[Path] | None, Option(metavar="FILE", help="Also write .html, .csv, .md, .tex, .pdf, .png or .svg; repeatable.")
]


def _print_version(asked: bool) -> None:
    if asked:
        others = (f"{name} {version}" for name, version in environment()["versions"].items() if name != "cpmod")
        say(f"cpmod {release()}", ", ".join(others))
        raise Exit()


def check(
    paths: o.Paths = None,
    engine: o.Engines = None,
    objective: o.Objectives = None,
    *,
    asking: o.Asking,
    solving: o.Solving,
    certifying: o.Certifying,
    files: o.Input,
    running: o.Running,
    version: Annotated[
        bool, Option("--version", is_eager=True, callback=_print_version, help="Print our version and the solvers'.")
    ] = False,
) -> None:
    """Solve loops with CP-SAT and an ILP (fds by default), for Cmax and the weighted sum, and compare the proofs."""
    with experiment(running, asking, solving, certifying, files) as keywords:
        engines = engine or ([] if paths else ON_BUNDLED_LOOPS)
        run = crosscheck.check_all(paths or None, engines, objective=objective, **keywords)
    has_usual_questions = asking == o.Asking() and files == o.Input() and "cmax" in (objective or ["cmax"])
    if paths or engine or running.json or solving.plain or not has_usual_questions:
        _finish(run, running)
    table, code = _across_periods(solving, running)
    without_table_of_speed = crosscheck.Run(replace(report_of(run), shown=["questions"]))
    print_run(without_table_of_speed, running, [table])
    raise Exit(first_exit([code, run.exit_code]))


def _across_periods(solving: o.Solving, running: o.Running) -> tuple[Table, int]:
    """Make the closing table of the default run, and an exit code that only a contradiction sets."""
    with experiment(replace(running, out=None), solving) as keywords:
        found = report_of(crosscheck.compare(None, ON_BUNDLED_LOOPS, below=1, above=1, **keywords)).points
    charges = contradictions(found)
    for charge in charges:
        complain(charge)
    return tables.means_by_period(found), CONTRADICTION if charges else PROVED


@dataclass(frozen=True)
class Periods(o.Group):
    first: Annotated[
        int | None, Option("--from", min=1, metavar="N", help="The first period; by default the usual bound.")
    ] = None
    last: Annotated[int | None, Option("--to", min=1, metavar="N", help="The last period.")] = None
    above: Annotated[int, Option(min=0, metavar="N", help="Without --to, end this far above the least period.")] = (
        USUAL_ABOVE
    )
    repeat: Annotated[int, Option(min=1, metavar="N", help="Solve each point N times, and show the median time.")] = 1


def sweep(
    *,
    paths: o.Paths = None,
    periods: Periods,
    engine: o.Engines = None,
    objective: o.Objectives = None,
    limits: o.Limits,
    solving: o.Solving,
    certifying: o.Certifying,
    files: o.Input,
    running: o.Running,
) -> None:
    """Cross-check each period of a range, with LP bounds and times."""
    with experiment(running, periods, limits, solving, certifying, files) as keywords:
        run = crosscheck.sweep(paths or None, engine or (), objective=objective, **keywords)
    _finish(run, running)


def relax(
    paths: o.Paths = None,
    engine: Annotated[list[str] | None, Option(metavar="NAME", help="fd, fds, fdi, fdd or me; by default all.")] = None,
    objective: o.Objectives = None,
    *,
    asking: o.Asking,
    backend: o.Backend,
    files: o.Input,
    running: o.Running,
) -> None:
    """Show the LP bounds of the published formulations side by side."""
    with experiment(running, asking, backend, files) as keywords:
        run = crosscheck.relax(paths or None, engine or (), objective=objective, **keywords)
    _finish(run, running)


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
    """Refuse report files that cannot be written. This comes before the solves, so that their time is not lost."""
    for file in reports:
        from crosscheck.report.files import check_extension

        check_extension(file)
        protect(file, inputs)
        if not file.parent.is_dir():
            raise InputError("cannot be written: its folder does not exist", file=str(file))


def _finish(run: crosscheck.Run, running: o.Running, reports: Sequence[Path] = ()) -> NoReturn:
    """Print the results, write the reports and exit. The results come first, so that they outlive a failed report."""
    print_run(run, running)
    for file in reports if reports and (run.rows() or run.exit_code != BAD_INPUT) else ():
        run.write(file)
        complain(f"wrote {file}")
    raise Exit(run.exit_code)
