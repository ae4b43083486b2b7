"""Job shops in the layout of the OR-Library and JSPLIB, or in Taillard's, as loops that are acyclic by default.

A line with the numbers of jobs and machines is followed by a line for each job, with the machine and the processing
time of each step. Taillard gives a matrix of times, and then one of machines. Text before the numbers describes the
shop, and a file may hold several shops.
"""

import re
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from itertools import islice, pairwise
from typing import NamedTuple

from rcmsp import limits
from rcmsp.errors import InputError, listed, located, shown
from rcmsp.formats.projects.builder import ProjectBuilder
from rcmsp.formats.text import exact_integer, number
from rcmsp.instance import Instance

MAX_NAMED = 3  # of the shops in one file
_NUMBER = re.compile(r"[+-]?[0-9]+(\.[0-9]*)?([eE][+-]?[0-9]+)?")
_RULE = re.compile(r"[-+=*\s]*(EOF[-+=*\s]*)?")
_TITLE = re.compile(r"[#\s]*instance\s+(\S+)\s*", re.IGNORECASE)
_FLEXIBLE = "this looks like a flexible job shop, which is not read; give its operations choices in the native JSON"
Warn = Callable[[str], object]


class _Line(NamedTuple):
    """A line that is neither blank nor a comment. `title` is from an `instance NAME` since the line before it."""

    place: str
    words: list[str]
    title: str

    @property
    def text(self) -> str:
        return " ".join(self.words)

    @property
    def is_numeric(self) -> bool:
        return all(map(_NUMBER.fullmatch, self.words))

    def is_heading(self, word: str) -> bool:
        return self.text.lower().rstrip(" :") == word


class _Step(NamedTuple):
    machine: int
    time: int
    place: str


def _lines(text: str) -> Iterator[_Line]:
    title = ""
    for count, line in enumerate(text.split("\n"), 1):
        content = line.partition("#")[0].partition("//")[0]
        if named := _TITLE.fullmatch(line):
            title = named[1]
        elif not _RULE.fullmatch(content):
            yield _Line(f"line {count}", content.split(), title)
            title = ""


def looks_like_job_shop(text: str) -> bool:
    """Whether the first numbers of a text are laid out like a job shop's, which those of a README are not."""
    for header, row in pairwise(_lines(text)):
        if header.is_numeric:
            has_steps = row.is_numeric and (len(row.words) > len(header.words) or header.words[1:] == ["1"])
            return row.is_heading("times") or (len(header.words) in (2, 3) and has_steps)
    return False


def parse(text: str, name: str, warn: Warn) -> dict[str, Instance]:
    """Parse the job shops of a file. A single one takes the file's name, and several their titles or positions."""
    lines = deque(_lines(text))
    if not any(line.is_numeric for line in lines):
        raise _without_header(lines)
    shops: dict[str, tuple[Sequence[int], list[list[_Step]], str]] = {}
    while any(line.is_numeric for line in lines):
        prose = []
        while not lines[0].is_numeric:
            prose.append(lines.popleft())
        title = next((line.title for line in (lines[0], *reversed(prose)) if line.title), "")
        label = title if title and title not in shops else f"{title or name}#{len(shops) + 1}"
        if shops and len(lines[0].words) != 2 and not _has_headings(lines):
            raise InputError("the file goes on after the jobs that it counts; each job takes one line", lines[0].place)
        machines, jobs = _shop(lines, warn)
        shops[label] = machines, jobs, "\n".join(line.text for line in prose)
    if lines:
        warn(f"{lines[0].place}: the text after the last job is ignored")
    elif jobs[:-1] and all(len(jobs[-1]) < len(job) == len(machines) for job in jobs[:-1]):
        warn(f"{jobs[-1][0].place}: only the last job has fewer steps than machines, so the file may be cut off")
    elif not text.endswith("\n") and len(jobs[-1]) < min(map(len, jobs[:-1]), default=0):
        warn(f"{jobs[-1][0].place}: the last job is the shortest and its line has no end, so the file may be cut off")
    if len(shops) == 1:
        shops = {name: shops[label]}
    else:
        warn(f"read as {len(shops)} job shops: {listed(shops, MAX_NAMED)}")
    return {label: _loop(label, *shop) for label, shop in shops.items()}


def _without_header(lines: Sequence[_Line]) -> InputError:
    line = next((line for line in lines if line.text[0].isdigit()), None)
    found = f", not {shown(line.text)}" if line else ""
    cause = f"expected a job shop's numbers of jobs and machines, such as '6 6'{found}"
    return InputError(f"{cause}; any other format needs its own extension", line.place if line else "end of file")


def _has_headings(lines: deque[_Line]) -> bool:
    """Whether a header is followed by Taillard's `Times`. His header also has seeds and bounds."""
    return len(lines) > 1 and lines[1].is_heading("times")


def _shop(lines: deque[_Line], warn: Warn) -> tuple[Sequence[int], list[list[_Step]]]:
    """Take one shop from the lines, which begin with its header. Returns the numbers of its machines, and its jobs."""
    has_headings, header = _has_headings(lines), lines.popleft()
    with located(header.place):
        if len(header.words) != 2 and not has_headings:
            hint = f"; {_FLEXIBLE}" if len(header.words) == 3 and lines and _is_flexible(lines[0].words) else ""
            raise InputError(f"expected the numbers of jobs and machines, not {shown(header.text)}{hint}")
        count = number(header.words[0], "the number of jobs", 1, limits.OPERATIONS)
        machines = number("".join(header.words[1:2]), "the number of machines", 1, limits.OPERATIONS)
    if has_headings or _has_two_matrices(lines, count, machines):
        times, routes = (_matrix(lines, heading, count, machines) for heading in ("times", "machines"))
        jobs = [
            _steps(route.words, row.words, route.place, row.place) for route, row in zip(routes, times, strict=True)
        ]
        warn(f"{header.place}: read in Taillard's layout, as a matrix of times and then one of machines")
        return _numbering(jobs, machines, lambda _: None), jobs
    rows = _rows(lines, count, "jobs")
    may_be_flexible = all(_is_flexible(row.words) for row in rows)
    try:
        jobs = [_job(row) for row in rows]
        numbering = _numbering(jobs, machines, warn)
    except InputError:
        if may_be_flexible:
            raise InputError(_FLEXIBLE, rows[0].place) from None
        raise
    if may_be_flexible:
        warn(f"{rows[0].place}: read as pairs of machine and time, though the numbers also fit a flexible job shop")
    return numbering, jobs


def _rows(lines: deque[_Line], count: int, what: str) -> list[_Line]:
    rows = [lines.popleft() for _ in range(min(count, len(lines)))]
    for found, row in enumerate(rows):
        if row.title and found:
            raise InputError(f"expected {count} lines of {what}, but the next shop begins after {found}", row.place)
    if len(rows) < count:
        raise InputError(f"expected {count} lines of {what}, but found {len(rows)}", "end of file")
    return rows


def _has_two_matrices(lines: deque[_Line], count: int, machines: int) -> bool:
    """Whether twice as many rows as jobs follow, of which the second half are permutations of the machines."""
    rows = list(islice(lines, 2 * count))
    if len(rows) < 2 * count or any(len(row.words) != machines for row in rows):
        return False
    permutations = set(range(machines)), set(range(1, machines + 1))
    return all(set(map(exact_integer, row.words)) in permutations for row in rows[count:])


def _matrix(lines: deque[_Line], heading: str, count: int, machines: int) -> list[_Line]:
    if lines and lines[0].is_heading(heading):
        lines.popleft()
    rows = _rows(lines, count, heading)
    for row in rows:
        if len(row.words) != machines:
            raise InputError(f"expected {machines} {heading}, not {shown(row.text)}", row.place)
    return rows


def _is_flexible(words: list[str]) -> bool:
    """Whether a row is in Brandimarte's layout: a count of steps, each a count of pairs of machine and time."""
    numbers, position, steps = [exact_integer(word) or 0 for word in words], 1, 0
    while position < len(numbers) and numbers[position] > 0:
        position, steps = position + 1 + 2 * numbers[position], steps + 1
    return position == len(numbers) and 0 < steps == numbers[0]


def _job(row: _Line) -> list[_Step]:
    if row.is_numeric and len(row.words) % 2:
        raise InputError(f"expected pairs of machine and time, but the line has {len(row.words)} numbers", row.place)
    return _steps(row.words[::2], row.words[1::2], row.place, row.place)


def _steps(machines: list[str], times: list[str], place: str, place_of_times: str) -> list[_Step]:
    with located(place):
        route = [number(word, "a machine", 0) for word in machines]
    with located(place_of_times):
        durations = [number(word, "a processing time", 0) for word in times]
    return [_Step(machine, time, place) for machine, time in zip(route, durations, strict=True)]


def _numbering(jobs: list[list[_Step]], machines: int, warn: Warn) -> range:
    """The numbers of the machines. They count from 1 only where the file cannot count from 0."""
    steps = [step for job in jobs for step in job]
    first = int(min(step.machine for step in steps) > 0 and any(step.machine == machines for step in steps))
    numbering = range(first, first + machines)
    for step in steps:
        if step.machine not in numbering:
            raise InputError(f"unknown machine {step.machine}; machines are {first} to {numbering[-1]}", step.place)
    if first:
        place = next(step.place for step in steps if step.machine == machines)
        warn(f"{place}: there is a machine {machines} but no machine 0, so machines are read as numbered from 1")
    return numbering


def _loop(name: str, machines: Sequence[int], jobs: list[list[_Step]], description: str) -> Instance:
    """Build a shop's loop, in which step 3 of job 2 is `J2.3`. Machines keep their numbers, as in `M0`."""
    project = ProjectBuilder()
    for job, steps in enumerate(jobs, 1):
        for step, (machine, time, place) in enumerate(steps, 1):
            with located(place):
                project.add_job(f"J{job}.{step}", time, {f"M{machine}": 1})
            if step > 1:
                project.add_precedence(f"J{job}.{step - 1}", f"J{job}.{step}")
    return project.build(name, {f"M{machine}": 1 for machine in machines}, description)
