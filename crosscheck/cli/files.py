"""The commands that turn files into other files: `report`, `convert` and `export`."""

from contextlib import suppress
from dataclasses import asdict, replace
from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

import crosscheck
import rcmsp
from crosscheck.cli import options as o
from crosscheck.cli.common import refuse_overwrite
from crosscheck.cli.terminal import print_err, print_out, warn
from crosscheck.engines import EXACT, Setup
from crosscheck.experiments.run import report_of
from crosscheck.runs.exit_codes import CONTRADICTION, PROVED
from crosscheck.runs.sources import one_loop
from crosscheck.runs.verdicts import contradictions, summary_line
from rcmsp import InputError
from rcmsp.errors import located, unknown


def report(
    logs: Annotated[list[Path], Argument(metavar="LOG", help="Run logs, as written by --out.")],
    out: Annotated[
        list[Path] | None, Option(metavar="FILE", help=".html, .csv, .md, .tex, .pdf, .png or .svg; repeatable.")
    ] = None,
    table: Annotated[
        str | None,
        Option(
            metavar="NAME",
            help="Only verdicts, questions, sweep, bounds, optima, speed, periods, methods, best or results.",
        ),
    ] = None,
    figure: Annotated[
        str | None, Option(metavar="NAME", help="Only proved, profile, periods, time or optimum.")
    ] = None,
) -> None:
    """Turn a run log into a page, tables or figures."""
    from crosscheck.report.files import unused_choices, write_report

    logged, out = report_of(crosscheck.read_log(logs)), out or [logs[0].with_suffix(".html")]
    for flag, extensions in unused_choices(out, table, figure):
        warn(f"{flag} has no effect without an --out that ends in {extensions}")
    for file in out:
        refuse_overwrite(file, logs)
        write_report(logged, file, table, figure)
        print_err(f"wrote {file}")
    charges = contradictions(logged.points)
    print_out(*charges, summary_line(logged.points, with_zeros=True))
    raise Exit(CONTRADICTION if charges else PROVED)


def convert(
    path: o.OnePath,
    target: Annotated[Path | None, Argument(metavar="OUT", help=".json, .dzn, .graphml, .mlir, .sm or .dot.")] = None,
    out: Annotated[Path | None, Option(metavar="FILE", help="The same as OUT.")] = None,
    *,
    files: o.InputOptions,
) -> None:
    """Write a loop in another format, or as a Graphviz drawing."""
    if (file := target or out) is None or (target and out):
        raise InputError("give one output file, after the input or with --out")
    refuse_overwrite(file, [path, *files.side_files])
    loop, schedule = one_loop(path, files.reading), None
    if path.suffix.lower() == ".mlir":
        with suppress(InputError):  # it has no solution
            schedule = rcmsp.read_schedule(path, instance=files.instance)
    carried = schedule and file.suffix.lower() in (".mlir", ".dot") and len(schedule.start) == len(loop.operations)
    rcmsp.write(loop, file, schedule=schedule if carried else None)
    if schedule and not carried:
        warn(f"the solution in {path} is not carried over")


def export(
    path: o.OnePath,
    out: Annotated[Path, Option(metavar="FILE", help=".lp or .mps for an ILP; .pb or .pbtxt for CP-SAT.")],
    engine: Annotated[str | None, Option(metavar="NAME", help="By default fds for .lp and .mps, else cp.")] = None,
    objective: o.Objective = "cmax",
    *,
    question_options: o.QuestionOptions,
    disaggregated: o.Disaggregated = False,
    time_limit: Annotated[float, Option(min=0, metavar="SECONDS", help="For finding the least period.")] = 60,
    files: o.InputOptions,
) -> None:
    """Write the plain model of one period, for another solver."""
    engine = engine or ("fds" if out.suffix.lower() in (".lp", ".mps") else "cp")
    if engine not in EXACT:
        raise InputError(unknown("engine", engine, EXACT), "--engine")
    if disaggregated and engine == "cp":
        warn("--disaggregated has no effect on cp")
    [question] = question_options.settings.questions(objective)
    loop = one_loop(path, files.reading)
    with located(file=str(path)):
        question = question.about(loop)
        if question.period is None and not question.acyclic:
            found = Setup(time_limit=time_limit).solve(loop, replace(question, objective="cmax"))
            if found.period is None:
                raise InputError(f"no period to export was found ({found.message}); give --period")
            question = replace(question, period=found.period)
            is_proved = found.period == found.period_bound
            print_err(f"period {found.period}, the least {'there is' if is_proved else 'found'}")
        if engine == "cp":
            import cpmod

            cpmod.export(loop, out, **asdict(question))
        else:
            import ilp

            ilp.export(loop, out, formulation=engine, disaggregated=disaggregated, **asdict(question))
