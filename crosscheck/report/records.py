"""The rows of a run as flat dicts, which a CSV file or a data frame takes as they are."""

from collections.abc import Iterator, Sequence

from crosscheck.report.listing import as_words
from crosscheck.report.statistics import above_least
from crosscheck.report.table import Cell
from crosscheck.runs.jobs import LogRow
from crosscheck.runs.verdicts import DataPoint
from rcmsp.result import SINCE_FORMAT_3

Record = dict[str, Cell]
_OF_RESULT = ("status", "period", "period_bound", "value", "bound", "stages", "registers", "proved_by", "seconds")
_OF_SOLVER = ("variables", "constraints", "solver_calls", "nodes", "conflicts", "branches")
# New columns go to the end, so that a program that counts them keeps working.
COLUMNS = (
    *("loop", "kind", "objective", "asked_period", "acyclic", "max_stages", "max_registers", "engine", "repeat"),
    *_OF_RESULT,
    *SINCE_FORMAT_3,
    *("verdict", "error", "cycles_per_iteration", "register_files", "seed", "ground"),
    *("proved", "gap", "above_least", "time_limit", "workers", "operations", "dependences", "resources"),
    *_OF_SOLVER,
    "version",
)


def records(points: Sequence[DataPoint]) -> Iterator[Record]:
    """Flatten each row. Every record has all `COLUMNS`, with `None` for what does not apply."""
    distances = {id(point): distance for point, distance in above_least(points)}
    for point in points:
        verdict = point.verdict if point.has_verdict else None
        of_point: Record = {"verdict": verdict, "ground": point.check.ground, "above_least": distances.get(id(point))}
        for row in point.rows:
            facts = of_point | _what_was_asked(row) | _what_was_found(row)
            if row.kind == "solve":
                facts["proved"] = row.answer.proved and row.setup.label not in point.check.wrong
            yield {column: facts.get(column) for column in COLUMNS}


def _what_was_asked(row: LogRow) -> Record:
    question, limits = row.question, row.question.max_registers
    facts: Record = {
        "loop": row.loop,
        "kind": row.kind,
        "objective": question.objective,
        "asked_period": question.period,
        "acyclic": question.acyclic,
        "max_stages": question.max_stages,
        "max_registers": limits if isinstance(limits, int | None) else str(limits),
        "repeat": row.repeat,
        "version": row.release,
    }
    if row.kind != "unreadable":
        facts |= {"operations": row.operations, "dependences": row.dependences, "resources": row.resources}
        facts["time_limit"] = row.setup.time_limit
    if row.kind in ("solve", "relax"):
        facts |= {"engine": row.setup.label, "workers": row.setup.workers}
    if row.kind == "solve":
        facts["seed"] = row.setup.seed
    return facts


def _what_was_found(row: LogRow) -> Record:
    facts: Record = {"error": row.trouble or None}
    if result := row.result:
        facts |= {key: getattr(result, key) for key in (*_OF_RESULT, *SINCE_FORMAT_3, "gap", "cycles_per_iteration")}
        facts |= {key: result.statistics.get(key) for key in _OF_SOLVER}
        facts["register_files"] = as_words(result.register_files) or None
    if lp := row.relaxation:
        status = "infeasible" if lp["bound"] is None else "optimal" if lp["complete"] else "unknown"
        facts |= {"status": status, "bound": lp["bound"], "seconds": lp["seconds"]}
    if row.certification:
        facts |= {"status": row.certification["status"], "seconds": row.certification["seconds"]}
    return facts
