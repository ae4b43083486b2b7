"""The comparison of a run's answers with the table of best known values: met, missed, beaten or contradicted."""

from collections.abc import Sequence
from enum import Enum
from typing import NamedTuple

from crosscheck.judge import contradiction, figures_of
from crosscheck.runs.jobs import LogRow
from instances.known_values import BestKnown, best_known
from rcmsp import Result
from rcmsp.question import Question


class Standing(Enum):
    """The outcome of a comparison. Of several engines, the first outcome in this order counts."""

    CONTRADICTED = "contradicted"
    BEATEN = "beaten"
    MET = "met"
    MISSED = "missed"


class BestKnownComparison(NamedTuple):
    standing: Standing
    note: str = ""  # empty unless the table is beaten or contradicted


def against_best_known(question: Question, rows: Sequence[LogRow]) -> BestKnownComparison | None:
    """Compare the faultless answers with the table. It has no entry for limits, or for periods above its own."""
    sound = [row for row in rows if row.result and not row.faults]
    if not sound or question.max_stages is not None or question.max_registers is not None:
        return None
    best = best_known(sound[0].hash, question.objective, bool(question.acyclic))
    if best is None or (question.period or 0) > (best.period or 0):
        return None
    found = [_compared(row.setup.label, row.result, best, question) for row in sound if row.result]
    first = min(found, key=lambda comparison: list(Standing).index(comparison.standing))
    is_about_best_schedule = question.period in (None, best.period)
    return first if is_about_best_schedule or first.note else None


def _compared(engine: str, result: Result, best: BestKnown, question: Question) -> BestKnownComparison:
    tabled = Result(
        status="feasible", period_bound=best.period_bound, period=best.period, bound=best.bound, value=best.value
    )
    may_use_schedule = question.period in (None, best.period)
    if may_use_schedule and (claim := contradiction(result, tabled, question)):
        note = f"{engine} {claim}, but the best known schedule has {figures_of(tabled)}"
        return BestKnownComparison(Standing.CONTRADICTED, note)
    if result.value is not None:
        if claim := contradiction(tabled, result, question):
            evidence = f"{engine} has a verified schedule with {figures_of(result)}"
            return BestKnownComparison(Standing.CONTRADICTED, f"{evidence}, but the table of best known values {claim}")
        if (result.period or 0, result.value) < (best.period or 0, best.value):
            note = f"{engine} finds {figures_of(result)}; cpmod's best known has {figures_of(tabled)}"
            return BestKnownComparison(Standing.BEATEN, note)
    if (result.period_bound or 0) > (best.period_bound or 0):
        claim = f"{engine} refutes every period below {result.period_bound}"
        return BestKnownComparison(Standing.BEATEN, f"{claim}; cpmod's best known bound is {best.period_bound}")
    if result.period == best.period and (result.bound or 0) > (best.bound or 0):
        note = f"{engine} proves the bound {result.bound}; cpmod's best known is {best.bound}"
        return BestKnownComparison(Standing.BEATEN, note)
    is_met = (result.period, result.value) == (best.period, best.value)
    return BestKnownComparison(Standing.MET if is_met else Standing.MISSED)
