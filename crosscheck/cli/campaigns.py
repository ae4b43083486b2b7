"""The commands for many loops: the cross-check, `sweep` and `relax`."""

from collections.abc import Callable, Sequence
from dataclasses import asdict, replace
from typing import Annotated, Any

from typer import Exit, Option

from crosscheck.cli import options as o
from crosscheck.cli.running import campaign_on, open_pool, questions_for, setups_for
from crosscheck.cli.terminal import complain, say, show, show_json
from crosscheck.engines import FORMULATIONS, Question, Setup, with_both_sides
from crosscheck.report import tables
from crosscheck.report.table import Table
from crosscheck.runs.campaign import Campaign, least_periods, swept
from crosscheck.runs.points import UNPROVED, Point, first_exit, points, tally
from crosscheck.runs.sources import find_sources
from rcmsp import InputError

Repeat = Annotated[int, Option(min=1, metavar="N", help="Solve each point N times, and show the median time.")]


def check(
    paths: o.Paths = None,
    engine: o.Engines = None,
    objective: o.Objectives = None,
    period: o.Period = None,
    acyclic: o.Acyclic = None,
    max_stages: o.MaxStages = None,
    max_registers: o.MaxRegisters = None,
    time_limit: o.TimeLimit = 60,
    workers: o.Workers = 1,
    solver: o.Solver = "highs",
    plain: o.Plain = False,
    disaggregated: o.Disaggregated = False,
    seed: o.Seed = 0,
    resources: o.Resources = None,
    instance: o.InstanceName = None,
    jobs: o.Jobs = None,
    memory_limit: o.MemoryLimit = None,
    cluster: o.Cluster = None,
    out: o.LogFile = None,
    json: o.Json = False,
) -> None:
    """Solve loops with CP-SAT and an ILP (fds by default), for Cmax and the weighted sum, and compare the proofs."""
    common = Setup(plain=plain, time_limit=time_limit, workers=workers, seed=seed)
    setups = setups_for(with_both_sides(engine or []), common, solver, disaggregated)
    questions = questions_for(
        objective or ["cmax", "weighted-sum"], Question("", period, acyclic, max_stages, max_registers)
    )
    with campaign_on(open_pool(jobs, workers, memory_limit, cluster), out) as campaign:
        campaign.solve(campaign.questions(find_sources(paths or [], resources, instance), questions), setups)
    _finish(campaign, tables.verdicts, json)


def sweep(
    paths: o.Paths = None,
    first: Annotated[
        int | None, Option("--from", min=1, metavar="N", help="The first period; by default the usual bound.")
    ] = None,
    last: Annotated[int | None, Option("--to", min=1, metavar="N", help="The last period.")] = None,
    above: Annotated[int, Option(min=0, metavar="N", help="Without --to, end this far above the least period.")] = 3,
    repeat: Repeat = 1,
    engine: o.Engines = None,
    objective: o.Objectives = None,
    max_stages: o.MaxStages = None,
    max_registers: o.MaxRegisters = None,
    time_limit: o.TimeLimit = 60,
    workers: o.Workers = 1,
    solver: o.Solver = "highs",
    plain: o.Plain = False,
    disaggregated: o.Disaggregated = False,
    seed: o.Seed = 0,
    resources: o.Resources = None,
    instance: o.InstanceName = None,
    jobs: o.Jobs = None,
    memory_limit: o.MemoryLimit = None,
    cluster: o.Cluster = None,
    out: o.LogFile = None,
    json: o.Json = False,
) -> None:
    """Cross-check each period of a range, with LP bounds and times."""
    if first and last and not 0 <= last - first < 100_000:
        raise InputError("must be at least --from, and less than 100,000 above it", "--to")
    common = Setup(plain=plain, time_limit=time_limit, workers=workers, seed=seed)
    setups = setups_for(with_both_sides(engine or []), common, solver, disaggregated)
    questions = questions_for(objective or ["cmax"], Question("", first or last, False, max_stages, max_registers))
    questions = [replace(question, period=None) for question in questions]
    with campaign_on(open_pool(jobs, workers, memory_limit, cluster), out) as campaign:
        asked = campaign.questions(find_sources(paths or [], resources, instance), questions)
        least = {} if last else least_periods(campaign.solve(asked, setups, repeat))
        asked = list(swept(asked, least, first, last, above))
        campaign.solve(asked, setups, repeat)
        campaign.relax(asked, setups)
    _finish(campaign, tables.sweep, json)


def relax(
    paths: o.Paths = None,
    engine: Annotated[list[str] | None, Option(metavar="NAME", help="fd, fds, fdi, fdd or me; by default all.")] = None,
    objective: o.Objectives = None,
    period: o.Period = None,
    acyclic: o.Acyclic = None,
    max_stages: o.MaxStages = None,
    max_registers: o.MaxRegisters = None,
    time_limit: o.TimeLimit = 60,
    solver: o.Solver = "highs",
    disaggregated: o.Disaggregated = False,
    resources: o.Resources = None,
    instance: o.InstanceName = None,
    jobs: o.Jobs = None,
    memory_limit: o.MemoryLimit = None,
    cluster: o.Cluster = None,
    out: o.LogFile = None,
    json: o.Json = False,
) -> None:
    """Show the LP bounds of the published formulations side by side."""
    if others := set(engine or []) - set(FORMULATIONS):
        raise InputError(f"only {', '.join(FORMULATIONS)} have a relaxation, not {min(others)!r}", "--engine")
    setups = setups_for(engine or FORMULATIONS, Setup(time_limit=time_limit), solver, disaggregated)
    questions = questions_for(objective or ["cmax"], Question("", period, acyclic, max_stages, max_registers))
    with campaign_on(open_pool(jobs, 1, memory_limit, cluster), out) as campaign:
        asked = campaign.questions(find_sources(paths or [], resources, instance), questions)
        free = {s.name: (s, q) for s, q in asked if q.period is None and not q.acyclic}
        searched = campaign.solve(free.values(), [Setup(time_limit=time_limit)], keep=False)
        least = least_periods(searched)
        placed = [(s, replace(q, period=least[s.name]) if s.name in least else q) for s, q in asked]
        campaign.relax([(source, q) for source, q in placed if q.period or q.acyclic], setups)
    unproved = False
    for row in searched:
        if not (row.result and row.result.period and row.result.period == row.result.period_bound):
            complain(f"{row.loop}: no least period was proved: {row.result.message if row.result else row.error}")
            unproved |= not row.answer.proved
    _finish(campaign, tables.bounds, json, UNPROVED * unproved)


def _document(point: Point) -> dict[str, Any]:
    judged = bool(point.solves or point.unreadable)
    return {
        "loop": point.loop,
        **asdict(point.rows[0].question),
        "verdict": point.verdict if judged else None,
        "wrong": point.check.wrong,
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


def _finish(campaign: Campaign, tabulate: Callable[[Sequence[Point]], Table], json: bool, code: int = 0) -> None:
    found = points(campaign.rows)
    counts, readable = tally(found), [point for point in found if not point.unreadable]
    for point in found:
        if point.unreadable:
            complain(f"error: {point.notes[0]}")
    if json:
        show_json({"format": 1, "counts": counts, "points": [_document(point) for point in found]})
    elif readable:
        show(tabulate(found))
        if tabulate is tables.bounds and (pricing := _pricing(found)).rows:
            say("")
            show(pricing)
        lines = [f"{point.title}: {note}" for point in readable for note in point.notes]
        summary = ", ".join(f"{count} {verdict}" for verdict, count in counts.items() if count)
        if lines or summary:
            say("", *lines, *filter(None, [summary]))
    raise Exit(first_exit([code, *(point.exit_code for point in found)]))
