"""Single-mode PSPLIB projects (.sm), read with the psplib package."""

import re
import tempfile
from pathlib import Path

from rcmsp import limits
from rcmsp.errors import InputError, located, shown
from rcmsp.formats.losses import Losses
from rcmsp.formats.text import number
from rcmsp.instance import Dependence, Instance, Operation

_SECTIONS = ("PRECEDENCE RELATIONS", "REQUESTS/DURATIONS", "RESOURCEAVAILABILITIES")
_RULE = "*" * 72
_Row = tuple[str, list[int]]  # place, numbers


def parse(text: str, name: str) -> Instance:
    import psplib

    successors, requests, capacities = _checked(text)
    # psplib trusts line positions and ignores job numbers and counts, so it is given a checked, plain copy.
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "project.sm")
        path.write_text(_layout(successors, requests, capacities), encoding="ascii")
        project = psplib.parse(path, instance_format="psplib")
    resources = {f"R{r}": resource.capacity for r, resource in enumerate(project.resources, 1)}
    operations, dependences = [], []
    for job, activity in enumerate(project.activities, 1):
        duration, demands = activity.modes[0].duration, activity.modes[0].demands
        uses = {key: [amount] * duration for key, amount in zip(resources, demands, strict=True) if amount and duration}
        operations.append(Operation(str(job), uses, duration, weight=int(duration > 0)))
        dependences += [Dependence(str(job), str(successor + 1)) for successor in activity.successors]
    return Instance(resources, operations, dependences, name=name, acyclic=True, kinds_known=False)


def _sections(text: str) -> tuple[list[list[_Row]], dict[str, tuple[str, int]]]:
    """The rows of numbers under each heading, and the counts in the header."""
    sections: dict[str, list[_Row]] = {}
    counts = {}
    rows: list[_Row] | None = None
    for line_number, raw in enumerate(text.split("\n"), 1):
        line, place = raw.partition("#")[0].strip(), f"line {line_number}"
        heading = next((title for title in _SECTIONS if line.upper().startswith(title)), None)
        count = re.match(r"(jobs|- *renewable|- *nonrenewable|- *doubly)[^:]*:\s*(\S+)", line)
        with located(place):
            if heading in sections:
                raise InputError(f"duplicate section {heading}")
            if heading:
                rows = sections[heading] = []
            elif line.startswith("*"):
                rows = None
            elif count:
                counts[count[1].strip("- ")] = place, number(count[2], "the count", 0)
            elif rows == [] and re.match(r"(R\s*\d+\s*)*+[ND]\s*\d", line):
                raise InputError("only renewable resources are supported")
            elif rows is not None and line and not re.match(r"jobnr|--|R\s*\d", line):
                rows.append((place, [number(word, "an entry", 0) for word in line.split()]))
    for title in _SECTIONS:
        if not sections.get(title):
            raise InputError(f"missing or empty section {title}", "end of file")
    return [sections[title] for title in _SECTIONS], counts


def _checked(text: str) -> tuple[list[list[int]], list[list[int]], list[int]]:
    (relations, requests, availabilities), counts = _sections(text)
    jobs, capacities = len(relations), availabilities[0][1]
    with located(relations[-1][0]):
        limits.check_count(jobs, limits.OPERATIONS, "operations")
    if len(availabilities) > 1:
        raise InputError("expected one row of capacities", availabilities[1][0])
    for key, found in (("nonrenewable", 0), ("doubly", 0), ("jobs", jobs), ("renewable", len(capacities))):
        place, stated = counts.get(key, ("", found))
        if stated != found:
            mismatch = f"the header counts {stated} {key}, but the tables have {found}"
            raise InputError(mismatch if found else "only renewable resources are supported", place)
    for place, row in relations:
        if len(row) < 3 or row[2] != len(row) - 3:
            raise InputError("expected a job, its modes, a count of successors and that many successors", place)
        if row[1] != 1:
            raise InputError(f"job {row[0]} has {row[1]} modes; only single-mode projects are supported", place)
        for successor in row[3:]:
            if not 1 <= successor <= jobs:
                raise InputError(f"unknown successor {successor}; jobs are 1 to {jobs}", place)
    cycles = 0
    for place, row in requests:
        with located(place):
            if len(row) != 3 + len(capacities) or row[1] != 1:
                raise InputError(f"expected a job, mode 1, a duration and {len(capacities)} demands")
            limits.whole(row[2], "the duration", 0, limits.TABLE_CYCLES)
            cycles += row[2] * sum(map(bool, row[3:]))
            limits.check_count(cycles, limits.ALL_TABLE_CYCLES, "cycles in all reservation tables")
    return _by_job(relations, jobs), _by_job(requests, jobs), capacities


def _by_job(rows: list[_Row], jobs: int) -> list[list[int]]:
    found: dict[int, list[int]] = {}
    for place, row in rows:
        if row[0] in found or not 1 <= row[0] <= jobs:
            raise InputError(
                f"{'duplicate' if row[0] in found else 'unknown'} job {row[0]}; jobs are 1 to {jobs}", place
            )
        found[row[0]] = row
    if len(found) < jobs:
        raise InputError(f"the table has {len(found)} of the {jobs} jobs", rows[-1][0])
    return [found[job] for job in sorted(found)]


def _layout(successors: list[list[int]], requests: list[list[int]], capacities: list[int]) -> str:
    def table(rows: list[list[int]]) -> list[str]:
        return [" ".join(f"{entry:4}" for entry in row) for row in rows]

    labels = "  ".join(f"R {r}" for r in range(1, len(capacities) + 1))
    header = [_RULE, f"jobs (incl. supersource/sink ):  {len(requests)}", f"  - renewable : {len(capacities)} R"]
    blocks = [
        [f"{_SECTIONS[0]}:", "jobnr. #modes #successors successors", *table(successors)],
        [f"{_SECTIONS[1]}:", f"jobnr. mode duration  {labels}", "-" * 72, *table(requests)],
        [f"{_SECTIONS[2]}:", labels, *table([capacities])],
    ]
    return "".join("\n".join([*block, _RULE, ""]) for block in (header, *blocks))


def render(loop: Instance) -> str:
    losses = Losses(loop, "PSPLIB")
    job = {operation.name: k for k, operation in enumerate(loop.operations, 1)}
    successors: dict[str, list[int]] = {name: [] for name in job}
    for d in loop.dependences:
        if d.distance or d.latency != loop.operations[job[d.source] - 1].duration:
            losses.refuse(f"dependence {d}: it needs distance 0, and its source's duration as latency")
        successors[d.source].append(job[d.target])
    requests = []
    for k, operation in enumerate(loop.operations, 1):
        if any(row != row[:1] * operation.duration for row in operation.uses.values()):
            losses.refuse(f"the uses of {shown(operation.name)}: they must be constant over its duration")
        requests.append([k, 1, operation.duration, *([operation.uses.get(r, (0,))[0] for r in loop.resources] or [0])])
        if operation.weight != (operation.duration > 0):
            losses.note("weights")
    if any(name != str(k) for name, k in job.items()) or any(k != f"R{r}" for r, k in enumerate(loop.resources, 1)):
        losses.note("names")
    if loop.kinds_known:
        losses.note("the kinds of dependences")
    if not loop.acyclic:
        losses.note("that the loop is pipelined by default")
    losses.warn(keeps_acyclic=True, keeps_unknown_kinds=True)
    relations = [[job[name], 1, len(after), *after] for name, after in successors.items()]
    return _layout(relations, requests, list(loop.resources.values()) or [0])
