"""The JSON document of a run, which `--json` prints."""

from dataclasses import asdict
from typing import Any

from crosscheck.judge import provers
from crosscheck.report.report import Report
from crosscheck.runs.jobs import LogRow
from crosscheck.runs.verdicts import DataPoint, grounds, tally


def of_report(report: Report) -> dict[str, Any]:
    document = {
        "format": 1,
        "counts": tally(report.points),
        "grounds": grounds(report.points),
        "certified": sum(point.check.certified for point in report.points),
        "points": [_of_point(point) for point in report.points],
        "waived": list(report.waived),
    }
    return document if report.front is None else document | {"front": list(report.front)}


def _of_solve(row: LogRow) -> dict[str, Any]:
    facts = {fact: getattr(row.result, fact, None) for fact in ("status", "period", "value", "bound", "seconds")}
    return {"engine": row.setup.label, "seed": row.setup.seed, "repeat": row.repeat, **facts, "error": row.trouble}


def _of_point(point: DataPoint) -> dict[str, Any]:
    return {
        "loop": point.loop,
        **asdict(point.rows[0].question),
        "verdict": point.verdict if point.has_verdict else None,
        "wrong": point.check.wrong,
        "proved_by": provers(point.check) if point.verdict == "agree" else None,
        "ground": point.check.ground,
        "certified": point.check.certified,
        "certification": point.certification,
        "notes": point.notes,
        "results": {e: row.result.to_dict() for e in point.solves if (row := point.typical(e)) and row.result},
        "runs": [_of_solve(row) for rows in point.solves.values() for row in rows],
        "relaxations": {engine: row.relaxation for engine, row in point.relaxations.items()},
    }
