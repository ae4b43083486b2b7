"""The commands for many loops: the cross-check, `sweep` and `relax`."""

from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Annotated, Any

from typer import Exit, Option

from crosscheck.cli import options as o
from crosscheck.cli.running import campaign_on
from crosscheck.cli.terminal import complain, say, show, show_json, warn
from crosscheck.engines import FORMULATIONS, Setup, family_of, with_both_sides
from crosscheck.judge import provers
from crosscheck.report import tables
from crosscheck.report.table import Table
from crosscheck.runs.campaign import least_periods, swept
from crosscheck.runs.points import PROVED, UNPROVED, Point, certified_line, first_exit, points, tally
from crosscheck.runs.sources import find_sources
from rcmsp import InputError
from rcmsp.question import Question

MOST_SWEPT = 100_000
SIDES = 2  # with more engines than these, the cross-check also sums up their speed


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
    setups = solving.setups(with_both_sides(engine or []))
    questions = asking.questions(objective or ["cmax", "weighted-sum"])
    folder = certifying.folder()
    with campaign_on(running.pool(solving.workers), running.out, verbose=running.verbose) as campaign:
        campaign.solve(campaign.questions(find_sources(paths or [], files.reading), questions), setups)
        if certifying.certify:
            campaign.certify(solving.time_limit, folder)
    _finish(
        points(campaign.rows, certifying.require_certificate), tables.verdicts, running.json, waived=campaign.waived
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
    _finish(points(campaign.rows, certifying.require_certificate), tables.sweep, running.json)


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
        free = {s.name: (s, q) for s, q in asked if q.period is None and not q.acyclic}
        searched = campaign.solve(free.values(), [Setup(time_limit=backend.time_limit)], keep=False)
        least = least_periods(searched)
        placed = [(s, replace(q, period=least[s.name]) if s.name in least else q) for s, q in asked]
        campaign.relax([(source, q) for source, q in placed if q.period or q.acyclic], setups)
    code = PROVED
    for row in searched:
        if not (row.result and row.result.period and row.result.period == row.result.period_bound):
            complain(f"{row.loop}: no least period was proved: {row.result.message if row.result else row.error}")
            if not row.answer.proved:
                code = UNPROVED
    _finish(points(campaign.rows), tables.bounds, running.json, code)


def _document(point: Point) -> dict[str, Any]:
    judged = bool(point.solves or point.unreadable)
    return {
        "loop": point.loop,
        **asdict(point.rows[0].question),
        "verdict": point.verdict if judged else None,
        "wrong": point.check.wrong,
        "proved_by": provers(point.check) if point.verdict == "agree" else None,
        "certified": point.check.certified,
        "certification": point.certification,
        "notes": point.notes,
        "results": {e: row.result.to_dict() for e in point.solves if (row := point.typical(e)) and row.result},
        "relaxations": {engine: row.relaxation for engine, row in point.relaxations.items()},
    }


def _pricing(found: Sequence[Point]) -> Table:
    keys, names = ("iterations", "columns", "master_seconds", "pricing_seconds"), tables.short_names(found)
    rows = [
        [names[point.loop], point.question.objective, *(row.relaxation["statistics"][key] for key in keys)]
        for point in found
        for row in point.relaxations.values()
        if row.relaxation and "iterations" in row.relaxation.get("statistics", {})
    ]
    return Table("Column generation", ["loop", "objective", "me iterations", "columns", "master s", "pricing s"], rows)


def _finish(
    found: list[Point],
    tabulate: Callable[[Sequence[Point]], Table],
    json: bool,
    code: int = 0,
    waived: Sequence[str] = (),
) -> None:
    counts, readable = tally(found), [point for point in found if not point.unreadable]
    for point in found:
        if point.unreadable:
            complain(f"error: {point.notes[0]}")
    if json:
        show_json(
            {
                "format": 1,
                "counts": counts,
                "certified": sum(point.check.certified for point in found),
                "points": [_document(point) for point in found],
                "waived": list(waived),
            }
        )
    elif readable:
        show(tabulate(found))
        if tabulate is tables.bounds and (pricing := _pricing(found)).rows:
            say("")
            show(pricing)
        if tabulate is tables.verdicts and len(tables.solvers(found)) > SIDES:
            say("")
            show(tables.speed(found))
        lines = [*waived, *(f"{point.title}: {note}" for point in readable for note in point.notes)]
        summary = ", ".join(f"{count} {verdict}" for verdict, count in counts.items() if count)
        if lines or summary:
            say("", *lines, *filter(None, [certified_line(found), summary]))
    raise Exit(first_exit([code, *(point.exit_code for point in found)]))
