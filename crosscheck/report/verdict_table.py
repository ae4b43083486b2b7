"""The table with one line for each question: the answer once, each engine's time, and the verdict."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence

from crosscheck.engines import family_of
from crosscheck.judge import proving_methods
from crosscheck.report import tables
from crosscheck.report.table import Cell, Table
from crosscheck.runs.verdicts import DataPoint

FINE_BELOW_SECONDS = 10  # a shorter time is given in milliseconds
UNPROVED_MARK = ">"
LEGEND = f"Without a proof, a figure reads bound..best or <=best, and a time {UNPROVED_MARK}seconds."
_IN_WORDS = {"unknown": "no schedule found", "infeasible": "infeasible", tables.FAILED: "failed", tables.WRONG: "wrong"}
_RANGE = re.compile(r"\d*\.\.(?P<best>\d+)")
_EXTENSION = re.compile(r"(\.\d+MHz)?\.[A-Za-z]+(?=$|:)")


def questions(points: Sequence[DataPoint], verbose: bool = False) -> Table:
    """Tabulate the questions. Answers that differ get lines below theirs, and with `verbose` so do the methods."""
    points = [point for point in points if point.has_verdict]
    engines, names = tables.engines_of(points), tables.short_names(points)
    relaxed = tables.sorted_labels(label for point in points for label in point.relaxations)
    has_fixed_periods = any(point.question.period for point in points)
    rows: list[list[Cell]] = []
    details = {}
    for k, point in enumerate(points):
        period, value = answer = _shared_answer(point)
        if has_fixed_periods and period:
            period = point.question.period or f"least: {period}"
        bounds = [tables.lp_bound(point.relaxations.get(label)) for label in relaxed]
        times = [_time(point, engine) for engine in engines]
        subject = [names[point.loop], None if point.unreadable else tables.question_label(point.question)]
        rows.append([*subject, period, value, *bounds, *times, point.check.ground, point.verdict])
        details[k] = point.notes if point.unreadable else list(_other_answers(point, answer))
        details[k] += _methods(point) if verbose else ()
    of_bounds, of_times = [f"{label} LP" for label in relaxed], [f"{engine} s" for engine in engines]
    header = ["loop", "objective", "period", "value", *of_bounds, *of_times, "ground", "verdict"]
    has_unproved = any(str(cell).startswith(UNPROVED_MARK) for row in rows for cell in row[2:])
    ranges = (_RANGE.fullmatch(str(cell)) for row in rows for cell in row[2:4])
    at_most = {found[0]: f"<={found['best']}" for found in ranges if found}
    return Table(
        "Verdicts",
        header,
        rows,
        legend=LEGEND if has_unproved else "",
        minor=["ground"],
        details=details,
        short_forms={"loop": _without_extensions(names.values()), "period": at_most, "value": at_most},
    )


def _without_extensions(names: Iterable[str]) -> dict[str, str]:
    """Shorten the names of files, unless two would then read the same."""
    short = {name: _EXTENSION.sub("", name) or name for name in names}
    return short if len(set(short.values())) == len(short) else {}


def _shared_answer(point: DataPoint) -> tuple[Cell, Cell]:
    """The period and value of the strongest engine. A disagreement has no answer."""
    strongest = point.strongest
    if strongest is None or point.check.wrong:
        return point.question.period, None
    return _answer(point, strongest)


def _answer(point: DataPoint, engine: str) -> tuple[Cell, Cell]:
    """An engine's period and value. An open range reads `>=3`, since `3..` would look like a number that was cut."""
    period, value, _ = tables.answer_cells(point, engine)
    return f">={period[:-2]}" if isinstance(period, str) and period.endswith("..") else period, value


def _other_answers(point: DataPoint, shared: tuple[Cell, Cell]) -> Iterator[str]:
    """Yield a line for each answer that differs from the shared one, with the engines that gave it."""
    engines_by_text = defaultdict(list)
    for engine in tables.engines_of([point]):
        period, value = _answer(point, engine)
        if (period, value) != shared and (value != shared[1] or period is not None):
            facts = [f"period {period}"] if period and not point.question.period else []
            engines_by_text[", ".join([*facts, _IN_WORDS.get(str(value), f"value {value}")])].append(engine)
    return (f"{', '.join(engines)}: {text}" for text, engines in engines_by_text.items())


def _methods(point: DataPoint) -> Iterator[str]:
    for engine in tables.engines_of([point]):
        row = point.typical(engine)
        if row and row.result and row.answer.proved:
            yield f"{engine} proves it by {proving_methods(row.result) or 'a method of its own'}"


def _time(point: DataPoint, engine: str) -> Cell:
    """An engine's median time over seeds and repeats, marked if it has no proof."""
    row = point.typical(engine)
    if row is None or row.result is None:
        return None
    seconds = row.result.seconds
    mark = "" if row.result.proved or family_of(engine) == "heuristic" else UNPROVED_MARK
    return f"{mark}{seconds:.3f}" if seconds < FINE_BELOW_SECONDS and not mark else f"{mark}{seconds:.1f}"
