"""The two ready-made experiments: `reproduce` for the paper's tables, and `compare` for the models across periods."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Annotated

from typer import Option

from crosscheck.cli import options as o
from crosscheck.cli.campaigns import at_least_periods
from crosscheck.cli.running import campaign_on, protect
from crosscheck.cli.terminal import complain
from crosscheck.cli.verdicts import finish
from crosscheck.engines import COMPARED, FORMULATIONS, Setup
from crosscheck.report import tables
from crosscheck.runs.campaign import least_periods, swept
from crosscheck.runs.jobs import Row
from crosscheck.runs.points import points
from crosscheck.runs.sources import find_sources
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
    setups = backend.setups(["cp", *(f"{formulation}/plain" for formulation in FORMULATIONS)])
    questions = asking.questions(objective or ["cmax"])
    _check_reports(report or [], [running.out, *(paths or [])])
    with campaign_on(running.pool(), running.out, verbose=running.verbose) as campaign:
        asked = campaign.questions(find_sources(paths or [], files.reading), questions)
        placed, code = at_least_periods(campaign, asked, backend.time_limit)
        campaign.relax(placed, setups)
        campaign.solve(placed, setups)
    _write_reports(report or [], "the paper's tables", campaign.rows, ["bounds", "optima"])
    finish(
        points(campaign.rows, loops=campaign.loops),
        [tables.bounds, tables.optima],
        running.json,
        code,
        campaign.waived,
        time_outs=False,
    )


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
    if solving.plain:
        raise InputError("compare runs the plain models beside the tuned engines; leave it out", "--plain")
    setups = solving.setups([*COMPARED, *(engine or [])])
    questions = [replace(question, acyclic=False) for question in limits.questions(objective or ["cmax"])]
    _check_reports(report or [], [running.out, *(paths or [])])
    with campaign_on(running.pool(solving.workers), running.out, verbose=running.verbose) as campaign:
        asked = campaign.questions(find_sources(paths or [], files.reading), questions)
        searched = campaign.solve(asked, [Setup(time_limit=solving.time_limit, workers=solving.workers)], keep=False)
        least = least_periods(searched)
        for row in (row for row in searched if row.loop not in least):
            complain(f"{row.loop}: left out: {row.result.message if row.result else row.error}")
        at_fixed_periods = [setup for setup in setups if not setup.variable_period]
        campaign.solve(swept(asked, least, None, None, above, below), at_fixed_periods)
        if at_fixed_periods != setups:
            campaign.solve(asked, setups)
    _write_reports(report or [], "the models across periods", campaign.rows, ["periods"])
    finish(
        points(campaign.rows, loops=campaign.loops),
        [tables.periods],
        running.json,
        waived=campaign.waived,
        time_outs=False,
    )


def _check_reports(reports: Sequence[Path], inputs: Sequence[Path | None]) -> None:
    """Before the solves, so that their time is not lost."""
    for file in reports:
        from crosscheck.report.files import check_extension

        check_extension(file)
        protect(file, inputs)
        if not file.parent.is_dir():
            raise InputError("cannot be written: its folder does not exist", file=str(file))


def _write_reports(reports: Sequence[Path], title: str, rows: Sequence[Row], usual: list[str]) -> None:
    for file in reports:
        from crosscheck.report.files import Report

        Report(title, rows, usual).write(file)
        complain(f"wrote {file}")
