"""The best values of a run, in the form of the tables under `instances/best_known/`."""

from collections.abc import Sequence

from crosscheck.report.table import Cell, Table
from crosscheck.runs.verdicts import DataPoint
from instances.known_values import HASH_DIGITS, BestKnown


def best_values(points: Sequence[DataPoint]) -> Table:
    """Tabulate the best schedule and bounds of any engine, for each question without a fixed period or a limit."""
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
