"""The commands for many loops: the cross-check, `sweep` and `relax`."""

from dataclasses import dataclass, replace
from typing import Annotated

from typer import Exit, Option

import crosscheck
from crosscheck.cli import options as o
from crosscheck.cli.running import experiment, finish
from crosscheck.cli.terminal import complain, say
from crosscheck.experiments.calls import USUAL_ABOVE
from crosscheck.experiments.run import report_of
from crosscheck.report import tables
from crosscheck.report.table import Table
from crosscheck.runs.environment import environment, release
from crosscheck.runs.points import CONTRADICTION, PROVED, contradictions

# On the bundled loops the plain models are quick enough to run by default.
ON_BUNDLED_LOOPS = ["cp", "fds", "cp/plain", "fds/plain"]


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
        finish(run, running)
    table, code = _across_periods(solving, running)
    without_table_of_speed = crosscheck.Run(replace(report_of(run), shown=["questions"]))
    finish(without_table_of_speed, running, [table], code)


def _across_periods(solving: o.Solving, running: o.Running) -> tuple[Table, int]:
    """The closing table of the default run. Its solves change the exit code only by a contradiction."""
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
    finish(run, running)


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
    finish(run, running)
