"""The commands for many loops: the cross-check, `sweep` and `relax`."""

from dataclasses import dataclass, replace
from typing import Annotated

from typer import Option

from crosscheck.cli import options as o
from crosscheck.cli.running import campaign_on
from crosscheck.cli.terminal import complain, warn
from crosscheck.cli.verdicts import finish, pricing
from crosscheck.engines import FORMULATIONS, Setup, family_of, with_both_sides
from crosscheck.report import tables
from crosscheck.runs.campaign import Asked, Campaign, least_periods, swept
from crosscheck.runs.points import PROVED, UNPROVED, points
from crosscheck.runs.sources import find_sources
from rcmsp import InputError
from rcmsp.question import Question

MOST_SWEPT = 100_000
PLAIN_MODELS = ["cp/plain", "fds/plain"]  # on the bundled loops they are quick enough to run by default
SIDES = 2  # with more engines or seeds than these, the cross-check also sums up their speed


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
) -> None:
    """Solve loops with CP-SAT and an ILP (fds by default), for Cmax and the weighted sum, and compare the proofs."""
    setups = solving.setups(with_both_sides(engine or ([] if paths else ["fds", *PLAIN_MODELS])))
    questions = asking.questions(objective or ["cmax", "weighted-sum"])
    folder = certifying.folder()
    with campaign_on(running.pool(solving.workers), running.out, verbose=running.verbose) as campaign:
        campaign.solve(campaign.questions(find_sources(paths or [], files.reading), questions), setups)
        if certifying.certify:
            campaign.certify(solving.time_limit, folder)
    shown = [tables.verdicts, tables.speed] if len(setups) > SIDES else [tables.verdicts]
    finish(
        points(campaign.rows, certifying.require_certificate, loops=campaign.loops),
        shown,
        running.json,
        waived=campaign.waived,
    )


@dataclass(frozen=True)
class Periods:
    first: Annotated[
        int | None, Option("--from", min=1, metavar="N", help="The first period; by default the usual bound.")
    ] = None
    last: Annotated[int | None, Option("--to", min=1, metavar="N", help="The last period.")] = None
    above: Annotated[int, Option(min=0, metavar="N", help="Without --to, end this far above the least period.")] = 3
    repeat: Annotated[int, Option(min=1, metavar="N", help="Solve each point N times, and show the median time.")] = 1

    def __post_init__(self) -> None:
        if self.first and self.last and not 0 <= self.last - self.first < MOST_SWEPT:
            raise InputError(f"must be at least --from, and less than {MOST_SWEPT:,} above it", "--to")
        Question(period=self.first or self.last).checked()
        if self.last and self.above != Periods.above:
            warn("--above has no effect beside --to")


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
    setups = solving.setups(with_both_sides(engine or []))
    questions = [replace(question, acyclic=False) for question in limits.questions(objective or ["cmax"])]
    folder = certifying.folder()
    with campaign_on(running.pool(solving.workers), running.out, verbose=running.verbose) as campaign:
        asked = campaign.questions(find_sources(paths or [], files.reading), questions)
        least = {} if periods.last else least_periods(campaign.solve(asked, setups, periods.repeat))
        asked = list(swept(asked, least, periods.first, periods.last, periods.above))
        campaign.solve(asked, setups, periods.repeat)
        campaign.relax(asked, setups)
        if certifying.certify:
            campaign.certify(solving.time_limit, folder)
    found = points(campaign.rows, certifying.require_certificate, loops=campaign.loops)
    finish(found, [tables.sweep], running.json, waived=campaign.waived)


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
    if others := {family_of(label) for label in engine or []} - set(FORMULATIONS):
        raise InputError(f"only {', '.join(FORMULATIONS)} have a relaxation, not {min(others)!r}", "--engine")
    setups, questions = backend.setups(engine or FORMULATIONS), asking.questions(objective or ["cmax"])
    with campaign_on(running.pool(), running.out, verbose=running.verbose) as campaign:
        asked = campaign.questions(find_sources(paths or [], files.reading), questions)
        placed, code = at_least_periods(campaign, asked, backend.time_limit)
        campaign.relax(placed, setups)
    finish(points(campaign.rows, loops=campaign.loops), [tables.bounds, pricing], running.json, code, campaign.waived)


def at_least_periods(campaign: Campaign, asked: list[Asked], seconds: float) -> tuple[list[Asked], int]:
    """The questions with each free period fixed at the least that `cp` finds, and the exit code that this adds."""
    free = {source.name: (source, q) for source, q in asked if q.period is None and not q.acyclic}
    searched = campaign.solve(free.values(), [Setup(time_limit=seconds)], keep=False)
    least, code = least_periods(searched), PROVED
    for row in searched:
        if not (row.result and row.result.period and row.result.period == row.result.period_bound):
            complain(f"{row.loop}: no least period was proved: {row.result.message if row.result else row.error}")
            if not row.answer.proved:
                code = UNPROVED
    placed = [(source, replace(q, period=least[source.name]) if source.name in least else q) for source, q in asked]
    return [(source, question) for source, question in placed if question.period or question.acyclic], code
