"""The tables of a run."""

import os
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import astuple, fields
from itertools import takewhile
from statistics import geometric_mean

from crosscheck.engines import ENGINES, family_of
from crosscheck.report.listing import as_words
from crosscheck.report.table import Cell, Table
from crosscheck.runs.jobs import Row
from crosscheck.runs.points import Point
from rcmsp.question import Question
from rcmsp.result import SINCE_FORMAT_3

SHIFT = 0.01  # seconds; keeps trivial loops from deciding a mean
_FIRST = {"disagree": 0, "bad input": 1, "inconclusive": 2, "agree": 3}


def ordered(labels: Iterable[str]) -> list[str]:
    return sorted(set(labels), key=lambda label: (ENGINES.index(family_of(label)), label))


def solvers(points: Iterable[Point]) -> list[str]:
    return ordered(label for point in points for label in point.solves)


def short_names(points: Iterable[Point]) -> dict[str, str]:
    """Names without the folders that all loops share."""
    names = {point.loop for point in points}
    folders = zip(*(name.split(os.sep)[:-1] for name in names), strict=False)
    cut = sum(len(level[0]) + 1 for level in takewhile(lambda level: len(set(level)) == 1, folders))
    return {name: name[cut:] for name in names}


def asked(question: Question) -> str:
    """The objective, with any limits."""
    notes = [question.objective]
    if question.acyclic:
        notes.append("acyclic")
    if question.max_stages is not None:
        notes.append(f"{question.max_stages} stages")
    if question.max_registers is not None:
        notes.append(f"{question.max_registers} registers")
    return ", ".join(notes)


def _asker(points: Sequence[Point]) -> Callable[[Point], str]:
    """`asked`, marking the search for the least period where fixed periods stand beside it."""
    mixed = any(point.question.period for point in points)
    return lambda p: (
        asked(p.question) + (", least λ" if mixed and not (p.question.period or p.question.acyclic) else "")
    )


def _solved(row: Row | None) -> tuple[Cell, Cell, Cell]:
    """Period, value and seconds. What is not proved shows as a range from its bound."""
    if row is None or row.result is None:
        return None, None if row is None else "WRONG" if row.faults else "failed", None
    result, seconds = row.result, f"{row.result.seconds:.3f}"
    if result.status == "infeasible":
        return result.period, "infeasible", seconds
    period: Cell = result.period
    if result.period and result.unrolled > 1:
        period = f"{result.period} ({result.cycles_per_iteration:.4g} per iteration)"
    if row.question.period is None and result.period_bound not in (None, result.period):
        period = f"{result.period_bound}..{result.period or ''}"
    if result.status == "optimal":
        return period, result.value, seconds
    return period, "unknown" if result.value is None else f"{result.bound}..{result.value}", seconds


def _lp(row: Row | None) -> Cell:
    if row is None or row.relaxation is None:
        return "failed" if row else None
    bound = row.relaxation["bound"]
    return "infeasible" if bound is None else bound if row.relaxation["complete"] else f">= {bound:.3f}"


def verdicts(points: Sequence[Point], worst_first: bool = False) -> Table:
    points = [point for point in points if point.solves or point.unreadable]
    engines, names = solvers(points), short_names(points)
    rows, what = [], _asker(points)
    if worst_first:
        points = sorted(points, key=lambda point: _FIRST[point.verdict])
    for point in points:
        cells = [cell for engine in engines for cell in _solved(point.typical(engine))]
        rows.append([names[point.loop], None if point.unreadable else what(point), *cells, point.proof, point.verdict])
    header = [f"{engine} {fact}" for engine in engines for fact in ("period", "value", "s")]
    return Table(
        "Verdicts", ["loop", "objective", *header, "proof", "verdict"], rows, "An unproved figure reads bound..best."
    )


def sweep(points: Sequence[Point]) -> Table:
    """One line for each period and engine."""
    names, rows = short_names(points), []
    for point in points:
        for engine in solvers([point]):
            row = point.typical(engine)
            status = row.result.status if row and row.result else "failed"
            value, seconds = _solved(row)[1:]
            period = point.question.period or f"least: {_solved(row)[0]}"
            lp = _lp(point.relaxations.get(row.setup.published.label)) if row else None
            cells = [engine, status, None if value == status else value, lp, seconds, point.proof, point.verdict]
            rows.append([names[point.loop], asked(point.question), period, *cells])
    return Table(
        "Sweep", ["loop", "objective", "period", "engine", "status", "value", "LP bound", "s", "proof", "verdict"], rows
    )


def bounds(points: Sequence[Point]) -> Table:
    """In the form of the paper's table 1."""
    points = [point for point in points if point.relaxations]
    engines, names = ordered(label for point in points for label in point.relaxations), short_names(points)
    rows = [
        [names[p.loop], asked(p.question), p.question.period, *(_lp(p.relaxations.get(engine)) for engine in engines)]
        for p in points
    ]
    return Table("LP bounds", ["loop", "objective", "period", *engines], rows, "The relaxations as published.")


def optima(points: Sequence[Point]) -> Table:
    """In the form of the paper's table 2."""
    points = [point for point in points if point.solves]
    engines, names, rows = solvers(points), short_names(points), []
    what = _asker(points)
    for point in points:
        proved = {e: row.result for e in engines if (row := point.typical(e)) and row.result and row.answer.proved}
        periods = sorted({result.period for result in proved.values() if result.period})
        values = {e: "infeasible" if result.value is None else result.value for e, result in proved.items()}
        cells = [values.get(engine, "NS" if engine in point.solves else None) for engine in engines]
        period = point.question.period or " or ".join(map(str, periods))
        rows.append([names[point.loop], what(point), period, *cells])
    return Table("Optima", ["loop", "objective", "period", *engines], rows, "NS: not solved to a proof.")


def speed(points: Sequence[Point]) -> Table:
    """For each objective and engine: how much it proved, and how fast."""
    groups: dict[tuple[str, str], list[Row]] = {}
    for point in points:
        for engine in solvers([point]):
            if row := point.typical(engine):
                groups.setdefault((asked(point.question), engine), []).append(row)
    rows: list[list[Cell]] = []
    for (what, engine), runs in groups.items():
        results = [row.result for row in runs if row.result and not row.faults]
        scheduled = [result for result in results if result.start is not None]
        periods = sum(result.period == result.period_bound for result in scheduled)
        by_bounds = sum(result.proved_by == "bounds" for result in results)
        proved = sum(row.answer.proved for row in runs)
        mean = geometric_mean(_seconds_to_proof(row) + SHIFT for row in runs) - SHIFT
        rows.append([what, engine, len(runs), len(scheduled), periods, proved, by_bounds, f"{mean:.4f}"])
    header = ["objective", "engine", "loops", "scheduled", "least period", "proved", "by bounds", "mean s"]
    caption = "The mean is geometric, shifted by 10 ms. An unproved loop counts as the whole limit."
    return Table("Speed", header, rows, caption)


def methods(points: Sequence[Point]) -> Table:
    """For each engine and method: in how many proved answers it had the last word."""
    counts: Counter[tuple[str, str, str]] = Counter()
    for point in points:
        for engine in solvers([point]):
            row = point.typical(engine)
            if row and row.answer.proved:
                counts.update((engine, name, role) for role in SINCE_FORMAT_3 if (name := getattr(row.result, role)))
    pairs = sorted({(engine, name) for engine, name, _ in counts})
    rows: list[list[Cell]] = [[*pair, *(counts[*pair, role] for role in SINCE_FORMAT_3)] for pair in pairs]
    header = ["engine", "method", "found the schedule", "proved the period", "proved the bound"]
    return Table("Methods", header, rows, "Of the proved answers.")


def _seconds_to_proof(row: Row) -> float:
    seconds = row.result.seconds if row.result else 0.0
    return seconds if row.answer.proved else row.setup.time_limit or seconds


def results(points: Sequence[Point]) -> Table:
    """Every row, one fact to a column, for further analysis."""
    facts = (
        "status",
        "period",
        "period_bound",
        "value",
        "bound",
        "stages",
        "registers",
        "proved_by",
        "seconds",
        *SINCE_FORMAT_3,
    )
    header = [f"asked_{field.name}" if field.name == "period" else field.name for field in fields(Question)]
    rows = []
    for point in points:
        for row in point.rows:
            found = {fact: getattr(row.result, fact, None) for fact in facts}
            if lp := row.relaxation:
                status = "infeasible" if lp["bound"] is None else "optimal" if lp["complete"] else "unknown"
                found |= {"status": status, "bound": lp["bound"], "seconds": lp["seconds"]}
            if row.certification:
                found |= {"status": row.certification["status"], "seconds": row.certification["seconds"]}
            engine = row.setup.label if row.kind in ("solve", "relax") else None
            verdict = point.verdict if point.solves or point.unreadable else None
            question = [str(part) if isinstance(part, dict) else part for part in astuple(row.question)]
            trouble = "; ".join(filter(None, [*row.faults, row.error]))
            rows.append(
                [
                    row.loop,
                    row.kind,
                    *question,
                    engine,
                    row.repeat,
                    *found.values(),
                    verdict,
                    trouble,
                    *_since_format_2(row),
                ]
            )
    return Table(
        "Results",
        [
            "loop",
            "kind",
            *header,
            "engine",
            "repeat",
            *facts,
            "verdict",
            "error",
            "cycles_per_iteration",
            "register_files",
        ],
        rows,
    )


def _since_format_2(row: Row) -> list[Cell]:
    return [row.result.cycles_per_iteration, as_words(row.result.register_files)] if row.result else [None, None]


TABLES: dict[str, Callable[[Sequence[Point]], Table]] = {
    "verdicts": lambda points: verdicts(points, worst_first=True),
    "bounds": bounds,
    "optima": optima,
    "methods": methods,
    "speed": speed,
    "results": results,
}
