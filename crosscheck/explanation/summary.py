"""The summary of a reason, which takes a few lines however large the loop."""

from collections import defaultdict
from collections.abc import Iterable, Sequence

from crosscheck.explanation.iis import limits_and_verdicts
from crosscheck.explanation.reasons import Reason, as_paths, listed
from rcmsp.errors import shown
from rcmsp.instance import latency_of

MOST_LINES = 7  # of a reason that is shown whole
WIDEST = 200  # characters of such a line
FEW = 3  # names, resources or dependences that stand for the rest
MOST_SOURCE_LINES = 12


def is_short(reason: Reason) -> bool:
    lines = reason.text.split("\n")
    return len(lines) <= MOST_LINES and max(map(len, lines)) <= WIDEST


def in_brief(reason: Reason) -> list[str]:
    if is_short(reason):
        return reason.text.split("\n")
    headline = reason.text.partition("\n")[0]
    held = sorted(reason.uses.items(), key=lambda pair: -len(pair[1]))
    lines = [f"{len(names)} operation(s) hold {shown(key)}: {listed(names, FEW)}" for key, names in held[:FEW]]
    if held[FEW:]:
        lines.append(f"and {len(held) - FEW} more resources")
    if dependences := reason.dependences:
        carried = [d for d in dependences if d.distance]
        longest = sorted(dependences, key=latency_of, reverse=True)[:FEW]
        ends = {name for d in dependences for name in (d.source, d.target)}
        size = f"{len(dependences)} dependences join {len(ends)} operations"
        lines.append(f"{size}; {len(carried)} of them are loop-carried")
        lines.append(f"the longest: {', '.join(as_paths(longest))}")
        if carried:
            lines.append(f"loop-carried: {', '.join(as_paths(carried[:FEW]))}{', ...' if carried[FEW:] else ''}")
    if reason.kind == "conflict":
        lines += limits_and_verdicts(reason)
    return [headline, *(f"  {line}" for line in lines)]


def source_lines(origins: Iterable[str]) -> str:
    """Join origins such as `a.c:3` and `a.c:4` into `lines 3, 4 of a.c`."""
    by_file: dict[str, set[int]] = defaultdict(set)
    for origin in origins:
        file, _, line = origin.rpartition(":")
        if file and line.isdecimal():
            by_file[file].add(int(line))
    return " and ".join(f"{_lines(sorted(lines))} of {file}" for file, lines in list(by_file.items())[:FEW])


def _lines(lines: Sequence[int]) -> str:
    if len(lines) > MOST_SOURCE_LINES:
        return f"{len(lines)} lines between {lines[0]} and {lines[-1]}"
    return f"line{'s' if len(lines) > 1 else ''} {', '.join(map(str, lines))}"
