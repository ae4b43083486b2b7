"""The commands that turn files into other files: `report`, `convert` and `export`."""

from contextlib import suppress
from dataclasses import asdict, replace
from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

import rcmsp
from crosscheck.cli import options as o
from crosscheck.cli.running import protect, questions_for
from crosscheck.cli.terminal import complain, say, warnings_shown
from crosscheck.engines import EXACT, Question, Setup
from crosscheck.runs.log import read_log
from crosscheck.runs.points import CONTRADICTION, tally
from crosscheck.runs.sources import one_loop
from rcmsp import InputError
from rcmsp.errors import located, unknown


def report(
    logs: Annotated[list[Path], Argument(metavar="LOG", help="Run logs, as written by --out.")],
    out: Annotated[
        list[Path] | None, Option(metavar="FILE", help=".html, .csv, .md, .tex, .pdf, .png or .svg; repeatable.")
    ] = None,
    table: Annotated[str | None, Option(metavar="NAME", help="Only verdicts, bounds, optima or results.")] = None,
    figure: Annotated[str | None, Option(metavar="NAME", help="Only proved, time or optimum.")] = None,
) -> None:
    """Turn a run log into a page, tables or figures."""
    from crosscheck.report.files import Report

    rows = [row for log in logs for row in read_log(log)]
    if not rows:
        raise InputError("holds no results", file=str(logs[0]))
    made = Report(", ".join(log.name for log in logs), rows)
    for file in out or [logs[0].with_suffix(".html")]:
        protect(file, logs)
        made.write(file, table, figure)
        complain(f"wrote {file}")
    say(", ".join(f"{count} {verdict}" for verdict, count in tally(made.points).items()))
    raise Exit(CONTRADICTION * any(point.check.wrong for point in made.points))


def convert(
    path: o.OnePath,
    target: Annotated[Path | None, Argument(metavar="OUT", help=".json, .dzn, .graphml, .mlir, .sm or .dot.")] = None,
    out: Annotated[Path | None, Option(metavar="FILE", help="The same as OUT.")] = None,
    resources: o.Resources = None,
    instance: o.InstanceName = None,
) -> None:
    """Write a loop in another format, or as a Graphviz drawing."""
    if (file := target or out) is None or (target and out):
        raise InputError("give one output file, after the input or with --out")
    protect(file, [path, resources])
    loop, schedule = one_loop(path, resources, instance), None
    if path.suffix.lower() == ".mlir":
        with suppress(InputError):  # it has no solution
            schedule = rcmsp.read_schedule(path, instance=instance)
    carried = schedule and file.suffix.lower() in (".mlir", ".dot") and len(schedule.start) == len(loop.operations)
    with warnings_shown():
        rcmsp.write(loop, file, schedule=schedule if carried else None)
    if schedule and not carried:
        complain(f"warning: the solution in {path} is not carried over")


def export(
    path: o.OnePath,
    out: Annotated[Path, Option(metavar="FILE", help=".lp or .mps for an ILP; .pb or .pbtxt for CP-SAT.")],
    engine: Annotated[str | None, Option(metavar="NAME", help="By default fds for .lp and .mps, else cp.")] = None,
    objective: o.Objective = "cmax",
    period: o.Period = None,
    acyclic: o.Acyclic = None,
    max_stages: o.MaxStages = None,
    max_registers: o.MaxRegisters = None,
    disaggregated: o.Disaggregated = False,
    time_limit: Annotated[float, Option(min=0, metavar="SECONDS", help="For finding the least period.")] = 60,
    resources: o.Resources = None,
    instance: o.InstanceName = None,
) -> None:
    """Write the plain model of one period, for another solver."""
    engine = engine or ("fds" if out.suffix.lower() in (".lp", ".mps") else "cp")
    if engine not in EXACT:
        raise InputError(unknown("engine", engine, EXACT), "--engine")
    [question] = questions_for([objective], Question("", period, acyclic, max_stages, max_registers))
    loop = one_loop(path, resources, instance)
    with located(file=str(path)):
        question = question.about(loop)
        if question.period is None and not question.acyclic:
            found = Setup(time_limit=time_limit).solve(loop, replace(question, objective="cmax"))
            if found.period is None:
                raise InputError(f"no period to export was found ({found.message}); give --period")
            question = replace(question, period=found.period)
            complain(
                f"period {found.period}, the least {'there is' if found.period == found.period_bound else 'found'}"
            )
        if engine == "cp":
            import cpmod

            cpmod.export(loop, out, **asdict(question))
        else:
            import ilp

            ilp.export(loop, out, formulation=engine, disaggregated=disaggregated, **asdict(question))
