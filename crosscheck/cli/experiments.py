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
from crosscheck.cli.common import experiment, print_run, refuse_overwrite
from crosscheck.cli.terminal import print_err, print_out
from crosscheck.experiments.api import USUAL_ABOVE
from crosscheck.experiments.run import report_of
from crosscheck.report import tables
from crosscheck.report.table import Table
from crosscheck.runs.environment import environment, release
from crosscheck.runs.exit_codes import BAD_INPUT, CONTRADICTION, PROVED, first_exit
from crosscheck.runs.verdicts import contradictions
from rcmsp import InputError

# On the bundled loops the plain models are quick enough to run by default.
ON_BUNDLED_LOOPS = ["cp", "fds", "cp/plain", "fds/plain"]
Reports = Annotated[
    list[Path] | None, Option(metavar="FILE", help="Also write .html, .csv, .md, .tex, .pdf, .png or .svg; repeatable.")
]


def _print_version(asked: bool) -> None:
    if asked:
        others = (f"{name} {version}" for name, version in environment()["versions"].items() if name != "cpmod")
        print_out(f"cpmod {release()}", ", ".join(others))
        raise Exit()


def check(
    paths: o.Paths = None,
    engine: o.Engines = None,
    objective: o.Objectives = None,
    *,
    question_options: o.QuestionOptions,
    engine_options: o.EngineOptions,
    certificate_options: o.CertificateOptions,
    files: o.InputOptions,
    run_options: o.RunOptions,
    version: Annotated[
        bool, Option("--version", is_eager=True, callback=_print_version, help="Print our version and the solvers'.")
    ] = False,
) -> None:
    """Solve loops with CP-SAT and an ILP (fds by default), for Cmax and the weighted sum, and compare the proofs."""
    with experiment(run_options, question_options, engine_options, certificate_options, files) as keywords:
        engines = engine or ([] if paths else ON_BUNDLED_LOOPS)
        run = crosscheck.check_all(paths or None, engines, objective=objective, **keywords)
    has_no_options = question_options == o.QuestionOptions() and files == o.InputOptions()
    has_usual_questions = has_no_options and "cmax" in (objective or ["cmax"])
    if paths or engine or run_options.json or engine_options.plain or not has_usual_questions:
        _finish(run, run_options)
    table, code = _across_periods(engine_options, run_options)
    without_table_of_speed = crosscheck.Run(replace(report_of(run), shown=["questions"]))
    print_run(without_table_of_speed, run_options, [table])
    raise Exit(first_exit([code, run.exit_code]))


def _across_periods(engine_options: o.EngineOptions, run_options: o.RunOptions) -> tuple[Table, int]:
    """Make the closing table of the default run, and an exit code that only a contradiction sets."""
    with experiment(replace(run_options, out=None), engine_options) as keywords:
        found = report_of(crosscheck.compare(None, ON_BUNDLED_LOOPS, below=1, above=1, **keywords)).points
    charges = contradictions(found)
    for charge in charges:
        print_err(charge)
    return tables.means_by_period(found), CONTRADICTION if charges else PROVED


@dataclass(frozen=True)
class PeriodOptions(o.OptionGroup):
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
    periods: PeriodOptions,
    engine: o.Engines = None,
    objective: o.Objectives = None,
    limits: o.LimitOptions,
    engine_options: o.EngineOptions,
    certificate_options: o.CertificateOptions,
    files: o.InputOptions,
    run_options: o.RunOptions,
) -> None:
    """Cross-check each period of a range, with LP bounds and times."""
    with experiment(run_options, periods, limits, engine_options, certificate_options, files) as keywords:
        run = crosscheck.sweep(paths or None, engine or (), objective=objective, **keywords)
    _finish(run, run_options)


def relax(
    paths: o.Paths = None,
    engine: Annotated[list[str] | None, Option(metavar="NAME", help="fd, fds, fdi, fdd or me; by default all.")] = None,
    objective: o.Objectives = None,
    *,
    question_options: o.QuestionOptions,
    backend: o.BackendOptions,
    files: o.InputOptions,
    run_options: o.RunOptions,
) -> None:
    """Show the LP bounds of the published formulations side by side."""
    with experiment(run_options, question_options, backend, files) as keywords:
        run = crosscheck.relax(paths or None, engine or (), objective=objective, **keywords)
    _finish(run, run_options)


def reproduce(
    *,
    paths: o.Paths = None,
    objective: o.Objectives = None,
    report: Reports = None,
    question_options: o.QuestionOptions,
    backend: o.BackendOptions,
    files: o.InputOptions,
    run_options: o.RunOptions,
) -> None:
    """Make the paper's tables of LP bounds and optima."""
    _check_reports(report or [], [run_options.out, *(paths or [])])
    with experiment(run_options, question_options, backend, files) as keywords:
        run = crosscheck.reproduce(paths or None, objective=objective, **keywords)
    _finish(run, run_options, report or [])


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
    limits: o.LimitOptions,
    engine_options: o.EngineOptions,
    files: o.InputOptions,
    run_options: o.RunOptions,
) -> None:
    """Time all models and engines around the least period."""
    _check_reports(report or [], [run_options.out, *(paths or [])])
    with experiment(run_options, limits, engine_options, files) as keywords:
        engines = [*crosscheck.COMPARED, *(engine or [])]
        run = crosscheck.compare(paths or None, engines, below=below, above=above, objective=objective, **keywords)
    _finish(run, run_options, report or [])


def _check_reports(reports: Sequence[Path], inputs: Sequence[Path | None]) -> None:
    """Refuse report files that cannot be written. This comes before the solves, so that their time is not lost."""
    for file in reports:
        from crosscheck.report.files import check_extension

        check_extension(file)
        refuse_overwrite(file, inputs)
        if not file.parent.is_dir():
            raise InputError("cannot be written: its folder does not exist", file=str(file))


def _finish(run: crosscheck.Run, run_options: o.RunOptions, reports: Sequence[Path] = ()) -> NoReturn:
    """Print the results, write the reports and exit. The results come first, so that they outlive a failed report."""
    print_run(run, run_options)
    for file in reports if reports and (run.rows() or run.exit_code != BAD_INPUT) else ():
        run.write(file)
        print_err(f"wrote {file}")
    raise Exit(run.exit_code)
