"""The best values that this project has found and proved for the public sets, by the content of each loop."""

import csv
from functools import cache
from pathlib import Path
from typing import NamedTuple

FOLDER = Path(__file__).parent / "best_known"
HASH_DIGITS = 16  # of the SHA-256 by which run logs know a loop


class BestKnown(NamedTuple):
    """The best schedule and the proved bounds. `bound` holds at `period`; an acyclic problem has no periods."""

    period_bound: int | None
    period: int | None
    bound: int | None
    value: int


@cache
def _table() -> dict[tuple[str, str, bool], BestKnown]:
    table = {}
    for path in sorted(FOLDER.glob("*.csv")):
        for line in csv.DictReader(path.read_text(encoding="utf-8").splitlines()):
            period_bound, period, bound = (int(line[key]) if line[key] else None for key in BestKnown._fields[:3])
            best = BestKnown(period_bound, period, bound, int(line["value"]))
            table[line["hash"], line["objective"], period is None] = best
    return table


def best_known(content_hash: str, objective: str, acyclic: bool) -> BestKnown | None:
    return _table().get((content_hash[:HASH_DIGITS], objective, acyclic))
