"""Verdicts on a run: its rows are grouped into data points, one for each loop and question, and each is judged."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from statistics import median
from typing import Any, get_args

from crosscheck.certification.prover import Certification
from crosscheck.judge import Answer, Check, Ground, borrowed_witness, judge, proving_methods, with_certification
from crosscheck.runs.best_known import BestKnownComparison, Standing, against_best_known
from crosscheck.runs.exit_codes import BAD_INPUT, CONTRADICTION, PROVED, UNPROVED
from crosscheck.runs.jobs import LogRow, claim_of
from rcmsp import Instance, Result
from rcmsp.question import Question

LP_TOLERANCE = 1e-4


@dataclass(frozen=True)
class DataPoint:
    """One question about one loop, and all the rows that answer it."""

    loop: str
    question: Question
    rows: tuple[LogRow, ...]
    certificate_required: bool = False
    borrowed: Answer | None = None  # a schedule from another question about the loop, verified for this one

    @cached_property
    def solves(self) -> dict[str, list[LogRow]]:
        """The solves by engine label, with every seed and repeat."""
        found = defaultdict(list)
        for row in self.rows:
            if row.kind == "solve":
                found[row.setup.label].append(row)
        return dict(found)

    @cached_property
    def relaxations(self) -> dict[str, LogRow]:
        return {row.setup.label: row for row in self.rows if row.kind == "relax"}

    @property
    def title(self) -> str:
        period = f", period {self.question.period}" if self.question.period else ""
        return self.loop if self.unreadable else f"{self.loop} ({self.question.objective}{period})"

    @property
    def unreadable(self) -> bool:
        return self.rows[0].kind == "unreadable"

    @property
    def has_verdict(self) -> bool:
        """Whether there is anything to judge. Relaxations alone get no verdict."""
        return bool(self.solves) or self.unreadable

    @cached_property
    def check(self) -> Check:
        """The verdict on the solves, with the LP bounds held against their schedules, and with any certification."""
        runs = [row for rows in self.solves.values() for row in rows]
        has_seeds = len({row.setup.seed for row in runs}) > 1
        answers = [replace(row.answer, seed=row.setup.seed) if has_seeds else row.answer for row in runs]
        values = [a.result.value for a in answers if a.result and a.result.value is not None and not a.faults]
        for label, row in self.relaxations.items() if values else ():
            bound = row.relaxation["bound"] if row.relaxation else 0
            if bound is None or bound > min(values) * (1 + 1e-9) + LP_TOLERANCE:
                claim = "is infeasible" if bound is None else f"gives the bound {bound}"
                fault = f"its LP {claim}, but a verified schedule has value {min(values)}"
                answers.append(Answer(label, faults=(fault,)))
        check = judge(answers, self.question, self.borrowed)
        found = self.certification
        if check.agreed is None or found is None or found["claim"] != claim_of(check.agreed):
            return check
        outcome = Certification(found["status"], found["message"], found.get("better"))
        return with_certification(check, outcome, self.question, self.certificate_required)

    @cached_property
    def against_best_known(self) -> BestKnownComparison | None:
        return against_best_known(self.question, self.rows)

    @property
    def is_contradicted(self) -> bool:
        """Whether an engine is wrong, or contradicts the table of best known values."""
        comparison = self.against_best_known
        return bool(self.check.wrong) or (comparison is not None and comparison.standing is Standing.CONTRADICTED)

    @property
    def certification(self) -> Mapping[str, Any] | None:
        return next((row.certification for row in self.rows if row.certification), None)

    @property
    def proof(self) -> str:
        """The methods by which each engine proved an agreed answer."""
        if self.verdict != "agree":
            return ""
        proofs = {a.engine: proving_methods(a.result) for a in self.check.answers if a.proved and a.result}
        return "; ".join(f"{engine}: {methods or 'its own'}" for engine, methods in sorted(proofs.items()))

    @property
    def verdict(self) -> str:
        return "bad input" if self.unreadable else self.check.verdict

    @property
    def notes(self) -> list[str]:
        """Sentences on contradictions, missing proofs, the cause of an infeasibility, and beaten best values."""
        if self.unreadable:
            return [self.rows[0].error]
        notes = list(self.check.reasons)
        if self.against_best_known and self.against_best_known.note:
            notes.append(self.against_best_known.note)
        for label, row in self.relaxations.items():
            if not (row.relaxation and row.relaxation["complete"]):
                notes.append(f"the LP of {label} {row.error or 'was stopped at the time limit'}")
        refutations = [row.result.message for row in self.rows if row.result and row.result.status == "infeasible"]
        return notes + [message for message in refutations[:1] if message and self.question.period is None]

    @property
    def exit_code(self) -> int:
        if self.unreadable:
            return BAD_INPUT
        if self.is_contradicted:
            return CONTRADICTION
        relaxed = all(row.relaxation and row.relaxation["complete"] for row in self.relaxations.values())
        certified = self.check.certified or not self.certificate_required
        return PROVED if relaxed and certified and self.check.complete else UNPROVED

    @property
    def strongest(self) -> str | None:
        """The engine whose weakest run is the best."""
        return min(self.solves, key=lambda engine: max(map(_weakness, self.solves[engine])), default=None)

    def typical(self, engine: str) -> LogRow | None:
        """An engine's weakest run, with the median time of all its runs."""
        rows = self.solves.get(engine)
        if not rows:
            return None
        row = max(rows, key=_weakness)
        if row.result is None:
            return row
        return replace(row, result=replace(row.result, seconds=median(r.result.seconds for r in rows if r.result)))


def _weakness(row: LogRow) -> tuple[bool, bool, float, float, float, float]:
    """Rank a run. A fault is worst, then a missing proof, a longer period or a higher value, and lower bounds."""
    result = row.result or Result(status="unknown")
    period, value = (math.inf, math.inf) if result.value is None else (result.period or 0, result.value)
    return bool(row.faults), not row.answer.proved, period, value, -(result.period_bound or 0), -(result.bound or 0)


def data_points(
    rows: Iterable[LogRow], certificate_required: bool = False, loops: Mapping[str, Instance] | None = None
) -> list[DataPoint]:
    """Group rows into data points, in the order of the loops' first rows, then by objective and period.

    With the `loops` by name, each "infeasible" is also held against the schedules for the loop's other questions.
    """
    groups: dict[str, dict[Question, list[LogRow]]] = defaultdict(lambda: defaultdict(list))
    for row in rows:
        groups[row.loop][Question("") if row.kind == "unreadable" else row.question].append(row)
    points = []
    for name, questions in groups.items():
        loop = (loops or {}).get(name)
        scheduled = [row.answer for each in questions.values() for row in each if row.result and row.result.start]
        for question in sorted(questions, key=lambda question: (question.objective, question.period or 0)):
            own = tuple(questions[question])
            is_refuted = any(row.result and row.result.status == "infeasible" for row in own)
            borrowed = borrowed_witness(loop, question, scheduled) if loop and is_refuted else None
            points.append(DataPoint(name, question, own, certificate_required, borrowed))
    return points


def contradictions(points: Iterable[DataPoint]) -> list[str]:
    return [f"{point.title}: {note}" for point in points if point.is_contradicted for note in point.notes]


def tally(points: Iterable[DataPoint]) -> dict[str, int]:
    counts = Counter(point.verdict for point in points if point.has_verdict)
    return {verdict: counts[verdict] for verdict in ("agree", "disagree", "inconclusive", "bad input")}


def grounds(points: Iterable[DataPoint]) -> dict[str, int]:
    counts = Counter(point.check.ground for point in points)
    return {ground: counts[ground] for ground in get_args(Ground)}


def summary_line(points: Sequence[DataPoint], with_zeros: bool = False) -> str:
    """Count the verdicts and the grounds of the agreements, in one line."""
    counts = tally(points)
    line = ", ".join(f"{count} {verdict}" for verdict, count in counts.items() if count or with_zeros)
    if not counts["agree"]:
        return line
    return f"{line}; ground: " + ", ".join(f"{count} {ground}" for ground, count in grounds(points).items())


def certified_line(points: Sequence[DataPoint]) -> str:
    """Count the certified answers. The line is empty if no certificate was sought."""
    agreed = [point for point in points if point.verdict == "agree"]
    if not any(point.certification for point in points):
        return ""
    return f"Certified: {sum(point.check.certified for point in agreed)} of {len(agreed)} agreed answers."


def best_known_line(points: Sequence[DataPoint]) -> str:
    """Count the standings against the best known values. The line is empty if none of the questions is tabled."""
    counts = Counter(point.against_best_known.standing for point in points if point.against_best_known)
    words = [f"{counts[standing]} {standing.value}" for standing in Standing if counts[standing]]
    return f"Of cpmod's best known values: {', '.join(words)}." if words else ""
