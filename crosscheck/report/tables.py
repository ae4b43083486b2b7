"""The tables of a run: verdicts, LP bounds and optima as in the paper, and solve times as shifted geometric means."""

import math
import os
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import takewhile
from statistics import geometric_mean, median
from typing import Any

from crosscheck.engines import ENGINES, family_of
from crosscheck.judge import proving_methods
from crosscheck.report.records import COLUMNS, records
from crosscheck.report.statistics import TimedRun, above_least, median_and_range, place_name, runs_of
from crosscheck.report.table import Cell, Table
from crosscheck.runs.jobs import LogRow
from crosscheck.runs.verdicts import DataPoint, summary_line
from instances.known_values import HASH_DIGITS, BestKnown
from rcmsp.question import Question
from rcmsp.result import SINCE_FORMAT_3

SHIFT = 0.01  # seconds; keeps trivial loops from deciding a mean
MOST_PROOFS = 2  # with more engines than these, their methods are too long for a column
WRONG, FAILED, NOT_SOLVED = "WRONG", "failed", "NS"  # what a cell shows in place of a value
_VERDICT_RANK = {"disagree": 0, "bad input": 1, "inconclusive": 2, "agree": 3}


def sorted_labels(labels: Iterable[str]) -> list[str]:
    """Sort engine labels without duplicates: ours in their usual order, then the user's."""
    rank = {engine: k for k, engine in enumerate(ENGINES)}
    return sorted(set(labels), key=lambda label: (rank.get(family_of(label), len(rank)), label))


def engines_of(points: Iterable[DataPoint]) -> list[str]:
    return sorted_labels(label for point in points for label in point.solves)


def short_names(points: Iterable[DataPoint]) -> dict[str, str]:
    """Map each loop's name to that name without the folders that all loops share."""
    names = list(dict.fromkeys(point.loop for point in points))
    folders = zip(*(name.split(os.sep)[:-1] for name in names), strict=False)
    cut = sum(len(level[0]) + 1 for level in takewhile(lambda level: len(set(level)) == 1, folders))
    return {name: name[cut:] for name in names}


def question_label(question: Question) -> str:
    """Label a question by its objective and any limits."""
    notes = [question.objective]
    if question.acyclic:
        notes.append("acyclic")
    if question.max_stages is not None:
        notes.append(f"{question.max_stages} stages")
    if question.max_registers is not None:
        notes.append(f"{question.max_registers} registers")
    return ", ".join(notes)


def _question_labeller(points: Sequence[DataPoint]) -> Callable[[DataPoint], str]:
    """Make a function that labels questions, and marks a search for the least period among fixed periods."""
    mixed = any(point.question.period for point in points)
    return lambda p: (
        question_label(p.question) + (", least λ" if mixed and not (p.question.period or p.question.acyclic) else "")
    )


def answer_cells(point: DataPoint, engine: str) -> tuple[Cell, Cell, Cell]:
    """The cells for an engine: period and value of its weakest run, and seconds of all. Unproved figures are ranges."""
    row = point.typical(engine)
    if row is None or row.result is None:
        return None, None if row is None else WRONG if row.faults else FAILED, None
    result = row.result
    seconds = median_and_range([run.result.seconds for run in point.solves[engine] if run.result])
    if result.status == "infeasible":
        return result.period, "infeasible", seconds
    period: Cell = result.period
    if result.period and result.unrolled > 1:
        period = f"{result.period} ({result.cycles_per_iteration:.4g} per iteration)"
    if row.question.period is None and result.period_bound not in (None, result.period):
        period = f"{result.period_bound}..{result.period or ''}"
    if result.status == "optimal":
        return period, result.value, seconds
    bound = "" if result.bound is None else result.bound
    return period, "unknown" if result.value is None else f"{bound}..{result.value}", seconds


def lp_bound(row: LogRow | None) -> Cell:
    if row is None or row.relaxation is None:
        return FAILED if row else None
    bound = row.relaxation["bound"]
    if bound is None or row.relaxation["complete"]:
        return "infeasible" if bound is None else bound
    # Stopped column generation still has a bound, which is rounded down here. A stopped simplex has none.
    return f">= {math.floor(bound * 1000) / 1000:.3f}" if bound > 0 else "stopped"


def _spread_note(points: Sequence[DataPoint]) -> str:
    if all(len(rows) == 1 for point in points for rows in point.solves.values()):
        return ""
    return " Of several seeds or repeats, the weakest answer is shown, and seconds read median (least..most)."


def worst_first(points: Sequence[DataPoint]) -> list[DataPoint]:
    return sorted(points, key=lambda point: _VERDICT_RANK[point.verdict])


def verdicts(points: Sequence[DataPoint]) -> Table:
    points = [point for point in points if point.has_verdict]
    engines, names = engines_of(points), short_names(points)
    rows, what = [], _question_labeller(points)
    shows_proof = len(engines) <= MOST_PROOFS
    for point in points:
        cells = [cell for engine in engines for cell in answer_cells(point, engine)]
        cells += [point.proof] if shows_proof else []
        objective = None if point.unreadable else what(point)
        rows.append([names[point.loop], objective, *cells, point.check.ground, point.verdict])
    header = [f"{engine} {fact}" for engine in engines for fact in ("period", "value", "s")]
    header += ["proof"] if shows_proof else []
    caption = f"{summary_line(points)}. An unproved figure reads bound..best.{_spread_note(points)}"
    return Table("Verdicts", ["loop", "objective", *header, "ground", "verdict"], rows, caption)


def sweep(points: Sequence[DataPoint]) -> Table:
    """Tabulate a line for each period and engine."""
    names, rows = short_names(points), []
    for point in points:
        for engine in engines_of([point]):
            row = point.typical(engine)
            status = row.result.status if row and row.result else FAILED
            found, value, seconds = answer_cells(point, engine)
            period = point.question.period or f"least: {found}"
            proof = proving_methods(row.result) if row and row.result and row.answer.proved else None
            lp = lp_bound(point.relaxations.get(row.setup.published.label)) if row else None
            cells = [engine, status, None if value == status else value, lp, seconds, proof]
            subject = [names[point.loop], question_label(point.question), period]
            rows.append([*subject, *cells, point.check.ground, point.verdict])
    header = ["loop", "objective", "period", "engine", "status", "value", "LP bound", "s", "proof", "ground", "verdict"]
    return Table("Sweep", header, rows, _spread_note(points).strip(), keys=4)


def bounds(points: Sequence[DataPoint]) -> Table:
    """Tabulate the LP bounds, in the form of the paper's table 1."""
    points = [point for point in points if point.relaxations]
    engines, names = sorted_labels(label for point in points for label in point.relaxations), short_names(points)
    rows: list[list[Cell]] = []
    for point in points:
        cells = [lp_bound(point.relaxations.get(engine)) for engine in engines]
        rows.append([names[point.loop], question_label(point.question), point.question.period, *cells])
    caption = "The relaxations as published. An LP that met its time limit reads stopped, or >= what it had proved."
    return Table("LP bounds", ["loop", "objective", "period", *engines], rows, caption, keys=3)


def optima(points: Sequence[DataPoint]) -> Table:
    """Tabulate each engine's optimum, in the form of the paper's table 2."""
    points = [point for point in points if point.solves]
    engines, names, rows = engines_of(points), short_names(points), []
    what = _question_labeller(points)
    for point in points:
        proofs = [row.result for row in point.rows if row.kind == "solve" and row.result and row.answer.proved]
        period = point.question.period or " or ".join(map(str, sorted({r.period for r in proofs if r.period})))
        rows.append([names[point.loop], what(point), period, *(_optimum(point.solves.get(e, [])) for e in engines)])
    caption = "NS: not solved to a proof. Where the runs of an engine differ, each outcome is listed."
    legend = "NS: not solved to a proof." if any(NOT_SOLVED in row[3:] for row in rows) else ""
    return Table("Optima", ["loop", "objective", "period", *engines], rows, caption, keys=3, legend=legend)


def _optimum(runs: Sequence[LogRow]) -> Cell:
    def outcome(row: LogRow) -> Cell:
        if row.result is None or not row.answer.proved:
            return WRONG if row.faults else NOT_SOLVED
        return "infeasible" if row.result.value is None else row.result.value

    outcomes = list(dict.fromkeys(map(outcome, runs)))
    return " or ".join(map(str, outcomes)) if len(outcomes) > 1 else next(iter(outcomes), None)


def _shifted_mean(runs: Sequence[TimedRun]) -> float:
    return max(0.0, geometric_mean(run.seconds + SHIFT for run in runs) - SHIFT)


def _times(runs: Sequence[TimedRun]) -> list[Cell]:
    """The cells of `_TIMES`: the shifted geometric mean, the median, and the range of the seeds' medians."""
    by_seed = [median(run.seconds for run in runs if run.seed == seed) for seed in {run.seed for run in runs}]
    spread = f"{min(by_seed):.4f}..{max(by_seed):.4f}" if len(by_seed) > 1 else None
    return [f"{_shifted_mean(runs):.4f}", f"{median(run.seconds for run in runs):.4f}", spread]


_TIMES = ["mean s", "median s", "spread s"]
_TIMES_LEGEND = "A mean is geometric. A run without a proof counts as its time limit."
_TIMES_NOTE = (
    "Every seed and repeat is a run. One without a proof counts as its whole limit. The mean is geometric, shifted "
    "by 10 ms. The spread reaches from the least to the greatest median of one seed."
)


def speed(points: Sequence[DataPoint]) -> Table:
    """Tabulate how much each engine proved for each objective, and how fast."""
    groups: dict[tuple[str, str], list[DataPoint]] = {}
    what = _question_labeller(points)
    for point in points:
        for engine in engines_of([point]):
            groups.setdefault((what(point), engine), []).append(point)
    rows: list[list[Cell]] = []
    for (objective, engine), group in groups.items():
        runs = [run for point in group for run in runs_of(point, engine)]
        results = [row.result for point in group for row in point.solves[engine] if row.result and not row.faults]
        scheduled = [result for result in results if result.start is not None]
        periods = sum(result.period == result.period_bound for result in scheduled)
        counts = [len(scheduled), periods, sum(run.proved for run in runs), sum(run.needed_no_model for run in runs)]
        rows.append([objective, engine, len({point.loop for point in group}), len(runs), *counts, *_times(runs)])
    header = ["objective", "engine", "loops", "runs", "scheduled", "least period", "proved", "by bounds", *_TIMES]
    minor = ["loops", "scheduled", "least period", "mean s"]
    return Table("Speed", header, rows, _TIMES_NOTE, legend=_TIMES_LEGEND, minor=minor)


def periods(points: Sequence[DataPoint], placed: Iterable[tuple[DataPoint, int]] | None = None) -> Table:
    """Tabulate how much each engine proved below, at and above the least period, and how fast.

    Beside a model with a variable period, the whole search is timed too. `placed` has each point's distance from the
    least period, where the points alone do not show it.
    """
    groups: dict[tuple[str, int], list[DataPoint]] = {}
    places = {-1: "below", 0: "least", 1: "above", 2: "sought"}
    for point, distance in above_least(points) if placed is None else placed:
        groups.setdefault((question_label(point.question), max(-1, min(distance, 1))), []).append(point)
    for point in points:
        if point.question.period is None and any(row.setup.variable_period for row in point.rows):
            groups.setdefault((question_label(point.question), max(places)), []).append(point)
    rows: list[list[Cell]] = []
    for (objective, sign), group in sorted(groups.items()):
        for engine in engines_of(group):
            runs = [run for point in group for run in runs_of(point, engine)]
            counts = [len(runs), sum(run.proved for run in runs), sum(run.needed_no_model for run in runs)]
            rows.append([objective, places[sign], engine, *counts, *_times(runs)])
    header = ["objective", "period", "engine", "runs", "proved", "by bounds", *_TIMES]
    caption = f"Against the least period at which any engine has a verified schedule. {_TIMES_NOTE}"
    minor = ["by bounds", "mean s"]
    return Table("Speed across periods", header, rows, caption, keys=3, legend=_TIMES_LEGEND, minor=minor)


def means_by_period(points: Sequence[DataPoint]) -> Table:
    """Tabulate each engine's mean time to a proof, at each distance from the least period."""
    groups: dict[int, list[DataPoint]] = {}
    for point, distance in above_least(points):
        groups.setdefault(distance, []).append(point)
    engines = engines_of(points)
    rows: list[list[Cell]] = []
    for distance, group in sorted(groups.items()):
        means = (_shifted_mean([run for point in group for run in runs_of(point, engine)]) for engine in engines)
        rows.append([place_name(distance), len(group), *(f"{mean:.3f}" for mean in means)])
    title = f"Geometric mean of the seconds to optimality across periods, for {question_label(points[0].question)}"
    caption = "cp/plain and fds/plain are the CP-SAT model and the ILP, without shortcuts."
    if unproved := sum(not run.proved for point in points for engine in engines for run in runs_of(point, engine)):
        caption += f" Each of {unproved} solve(s) without a proof counts as its time limit."
    return Table(title, ["period", "loops", *engines], rows, keys=1, legend=caption)


def pricing(points: Sequence[DataPoint]) -> Table:
    """Tabulate the iterations, columns and times of each column generation."""
    keys, names = ("iterations", "columns", "master_seconds", "pricing_seconds"), short_names(points)
    rows = [
        [names[point.loop], point.question.objective, *(row.relaxation["statistics"][key] for key in keys)]
        for point in points
        for row in point.relaxations.values()
        if row.relaxation and "iterations" in row.relaxation.get("statistics", {})
    ]
    return Table("Column generation", ["loop", "objective", "me iterations", "columns", "master s", "pricing s"], rows)


def methods(points: Sequence[DataPoint]) -> Table:
    """Count the proved runs in which each method found the schedule, proved the period or proved the bound."""
    counts: Counter[tuple[str, str, str]] = Counter()
    for point in points:
        for engine, runs in point.solves.items():
            for result in (row.result for row in runs if row.answer.proved):
                counts.update((engine, name, role) for role in SINCE_FORMAT_3 if (name := getattr(result, role)))
    pairs = sorted({(engine, name) for engine, name, _ in counts})
    rows: list[list[Cell]] = [[*pair, *(counts[*pair, role] for role in SINCE_FORMAT_3)] for pair in pairs]
    header = ["engine", "method", "found the schedule", "proved the period", "proved the bound"]
    return Table("Methods", header, rows, "Of the proved runs.")


def best_values(points: Sequence[DataPoint]) -> Table:
    """Tabulate the best schedule and bounds of each unconstrained question, in the form of `instances/best_known/`."""
    rows: list[list[Cell]] = []
    for point in points:
        question = point.question
        results = [row.result for row in point.rows if row.result]
        schedules = [(result.period or 0, result.value) for result in results if result.value is not None]
        is_free = (question.period, question.max_stages, question.max_registers) == (None, None, None)
        if not is_free or not schedules or point.check.wrong:
            continue
        period, value = min(schedules)
        period_bound = max(result.period_bound or 0 for result in results)
        bound = max(result.bound or 0 for result in results if (result.period or 0) == period)
        best = BestKnown(period_bound or None, period or None, bound, value)
        rows.append([point.loop, question.objective, *best, point.check.ground, point.rows[0].hash[:HASH_DIGITS]])
    caption = "Without a ground, the bounds rest on one engine."
    return Table("Best values", ["loop", "objective", *BestKnown._fields, "ground", "hash"], rows, caption)


def front(points: Sequence[Mapping[str, Any]]) -> Table:
    """Tabulate a Pareto front, with a column for the units of each priced resource."""
    timed = ["clock", "time"] if any("clock" in point for point in points) else []
    rows = [
        [
            *(point[key] for key in (*timed, "period", "cost")),
            *point["resources"].values(),
            point["cmax"] if point["cmax_proved"] else f"at most {point['cmax']}",
            "proved" if point["proved"] else "open",
        ]
        for point in points
    ]
    resources = points[0]["resources"] if points else ()
    return Table("Front", [*timed, "period", "cost", *resources, "cmax", "proof"], rows, keys=len(timed) + 1)


def results(points: Sequence[DataPoint]) -> Table:
    """Tabulate every row of the log with one fact to a column, for further analysis."""
    return Table("Results", COLUMNS, [list(record.values()) for record in records(points)])


TABLES: dict[str, Callable[[Sequence[DataPoint]], Table]] = {
    "verdicts": lambda points: verdicts(worst_first(points)),
    "sweep": sweep,
    "bounds": bounds,
    "optima": optima,
    "methods": methods,
    "speed": speed,
    "periods": periods,
    "results": results,
}
