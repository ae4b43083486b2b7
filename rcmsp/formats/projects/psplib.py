"""The reader and the writer of single-mode PSPLIB projects (.sm; Kolisch and Sprecher)."""

import heapq
import re
from dataclasses import replace
from graphlib import CycleError, TopologicalSorter

from rcmsp import limits
from rcmsp.errors import InputError, located, shown
from rcmsp.formats.losses import Losses
from rcmsp.formats.projects.builder import RENEWABLE_ONLY, SINGLE_MODE_ONLY, ProjectBuilder, by_resource
from rcmsp.formats.text import number
from rcmsp.instance import Dependence, Instance, latency_of
from rcmsp.operation import Operation
from rcmsp.rows import Block

_SECTIONS = ("PRECEDENCE RELATIONS", "REQUESTS/DURATIONS", "RESOURCEAVAILABILITIES")
_RULE = "*" * 72
_Row = tuple[str, list[int]]  # place, numbers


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
                raise InputError(RENEWABLE_ONLY)
            elif rows is not None and line and not re.match(r"jobnr|--|R\s*\d", line):
                row = [number(word, "an entry", 0) for word in line.split()]
                if rows is sections.get(_SECTIONS[0]) and len(row) > 2 and row[1] != 1:
                    raise InputError(f"job {row[0]} has {row[1]} modes; {SINGLE_MODE_ONLY}")
                rows.append((place, row))
    for title in _SECTIONS:
        if not sections.get(title):
            raise InputError(f"missing or empty section {title}", "end of file")
    return [sections[title] for title in _SECTIONS], counts


def parse(text: str, name: str) -> Instance:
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
            raise InputError(mismatch if found else RENEWABLE_ONLY, place)
    for place, row in relations:
        if len(row) < 3 or row[2] != len(row) - 3:
            raise InputError("expected a job, its modes, a count of successors and that many successors", place)
        for successor in row[3:]:
            if not 1 <= successor <= jobs:
                raise InputError(f"unknown successor {successor}; jobs are 1 to {jobs}", place)
    for place, row in requests:
        if len(row) != 3 + len(capacities) or row[1] != 1:
            raise InputError(f"expected a job, mode 1, a duration and {len(capacities)} demands", place)
    project = ProjectBuilder()
    for _, (job, _, _, *successors) in _in_job_order(relations, jobs):
        for successor in successors:
            project.add_precedence(job, successor)
    for place, (job, _, duration, *demands) in _in_job_order(requests, jobs):
        with located(place):
            project.add_job(job, duration, by_resource(demands))
    return project.build(name, by_resource(capacities))


def _in_job_order(rows: list[_Row], jobs: int) -> list[_Row]:
    found: dict[int, _Row] = {}
    for place, row in rows:
        if (job := row[0]) in found or not 1 <= job <= jobs:
            raise InputError(f"{'duplicate' if job in found else 'unknown'} job {job}; jobs are 1 to {jobs}", place)
        found[job] = place, row
    if len(found) < jobs:
        raise InputError(f"the table has {len(found)} of the {jobs} jobs", rows[-1][0])
    return [found[job] for job in sorted(found)]


def _layout(successors: list[list[int]], requests: list[list[int]], capacities: list[int], longest: int) -> str:
    """Print the tables in PSPLIB's own layout, since other readers find the counts by their line or their label."""

    def table(rows: list[list[int]]) -> list[str]:
        return [" ".join(f"{entry:4}" for entry in row) for row in rows]

    labels = "  ".join(f"R {r}" for r in range(1, len(capacities) + 1))
    blocks = [
        [_RULE, "file with basedata            : none", "initial value random generator: 0"],
        [
            "projects                      :  1",
            f"jobs (incl. supersource/sink ):  {len(requests)}",
            f"horizon                       :  {sum(row[2] for row in requests)}",
            "RESOURCES",
            f"  - renewable                 :  {len(capacities)}   R",
            "  - nonrenewable              :  0   N",
            "  - doubly constrained        :  0   D",
        ],
        [
            "PROJECT INFORMATION:",
            "pronr.  #jobs rel.date duedate tardcost  MPM-Time",
            *table([[1, len(requests) - 2, 0, longest, 0, longest]]),
        ],
        [f"{_SECTIONS[0]}:", "jobnr. #modes #successors successors", *table(successors)],
        [f"{_SECTIONS[1]}:", f"jobnr. mode duration  {labels}", "-" * 72, *table(requests)],
        [f"{_SECTIONS[2]}:", labels, *table([capacities])],
    ]
    return "".join("\n".join([*block, _RULE, ""]) for block in blocks)


def render(loop: Instance) -> str:
    losses = Losses(loop, "PSPLIB")
    duration = {operation.name: operation.duration for operation in loop.operations}
    for d in loop.dependences:
        if d.distance or d.latency != duration[d.source]:
            losses.refuse(f"dependence {d}: it needs distance 0, and its source's duration as latency")
    loop = _with_source_and_sink(loop, _topological_order(loop, losses), losses)
    job = {operation.name: k for k, operation in enumerate(loop.operations, 1)}
    successors: dict[str, list[int]] = {name: [] for name in job}
    earliest = dict.fromkeys(job, 0)
    for d in sorted(loop.dependences, key=lambda d: job[d.source]):
        successors[d.source].append(job[d.target])
        earliest[d.target] = max(earliest[d.target], earliest[d.source] + latency_of(d))
    requests = []
    for k, operation in enumerate(loop.operations, 1):
        if any(row.blocks != (Block(0, operation.duration, row[0]),) for row in operation.uses.values()):
            losses.refuse(f"the uses of {shown(operation.name)}: they must be constant over its duration")
        requests.append([k, 1, operation.duration, *([operation.uses.get(r, (0,))[0] for r in loop.resources] or [0])])
        if operation.weight != (operation.duration > 0):
            losses.note("weights")
    losses.note_names_and_kinds(job, "R")
    if not loop.acyclic:
        losses.note("that the loop is pipelined by default")
    losses.warn(keeps_acyclic=True, keeps_unknown_kinds=True)
    relations = [[job[name], 1, len(after), *after] for name, after in successors.items()]
    return _layout(relations, requests, list(loop.resources.values()) or [0], max(earliest.values()))


def _topological_order(loop: Instance, losses: Losses) -> list[Operation]:
    """Sort each job after its predecessors, as PSPLIB does. The loop's own order stays where it can."""
    position = {operation.name: k for k, operation in enumerate(loop.operations)}
    sorter: TopologicalSorter[int] = TopologicalSorter(dict.fromkeys(position.values(), ()))
    for d in loop.dependences:
        sorter.add(position[d.target], position[d.source])
    try:
        sorter.prepare()
    except CycleError as cycle:
        losses.refuse(f"the cycle of dependences through {shown(loop.operations[cycle.args[1][0]].name)}")
    order, ready = [], sorted(sorter.get_ready())
    while ready:
        order.append(heapq.heappop(ready))
        sorter.done(order[-1])
        for k in sorter.get_ready():
            heapq.heappush(ready, k)
    return [loop.operations[k] for k in order]


def _with_source_and_sink(loop: Instance, order: list[Operation], losses: Losses) -> Instance:
    """The loop in this order, between two dummy jobs. Other tools take the start of the last one as the makespan."""
    sources, targets = {d.source for d in loop.dependences}, {d.target for d in loop.dependences}
    has_dummies = len(order) > 1 and not order[0].duration and not order[-1].duration
    if has_dummies and len(sources) == len(targets) == len(order) - 1:
        return replace(loop, operations=tuple(order))
    losses.note("the number of operations (a first and a last dummy job are added)")
    longest = max((operation.name for operation in order), key=len)
    first, last = (Operation(f"{longest} {end}", duration=0, weight=0) for end in ("first", "last"))
    added = [Dependence(first.name, operation.name) for operation in order if operation.name not in targets]
    added += [Dependence(operation.name, last.name) for operation in order if operation.name not in sources]
    return replace(loop, operations=(first, *order, last), dependences=(*loop.dependences, *added))
