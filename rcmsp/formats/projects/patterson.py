"""Patterson (.rcp) and RCPSP/max (.sch) files, which are bare numbers without headings."""

import re

from rcmsp import limits
from rcmsp.errors import InputError, located
from rcmsp.formats.projects.builder import RENEWABLE_ONLY, SINGLE_MODE_ONLY, ProjectBuilder, by_resource
from rcmsp.formats.text import number
from rcmsp.instance import Instance

_WORD = re.compile(r"\[[^\]]*\]|[^\s\[]+|\[")


class _NumberStream:
    """The numbers of a file in order. One job may run over several lines."""

    def __init__(self, text: str) -> None:
        lines = enumerate(text.split("\n"), 1)
        self._words = ((k, word) for k, line in lines for word in _WORD.findall(line.partition("#")[0]))
        self._next = next(self._words, None)
        self._line = 0

    @property
    def place(self) -> str:
        return f"line {self._line}"

    @property
    def line_goes_on(self) -> bool:
        return self._next is not None and self._next[0] == self._line

    def take(self, what: str, least: int = 0, bracketed: bool = False) -> int:
        if self._next is None:
            raise InputError(f"expected {what}", "end of file")
        (self._line, word), self._next = self._next, next(self._words, None)
        with located(self.place):
            return number(word.strip("[]") if bracketed else word, what, least)

    def add_job(self, project: ProjectBuilder, job: int, resources: int) -> None:
        """Read a job's duration and demands into the project."""
        duration = self.take(f"the duration of job {job}")
        demands = by_resource(self.take(f"a demand of job {job}") for _ in range(resources))
        with located(self.place):
            project.add_job(job, duration, demands)

    def successors(self, name: int, jobs: range) -> list[int]:
        found = []
        for _ in range(self.take(f"the number of successors of job {name}")):
            found.append(self.take(f"a successor of job {name}"))
            if found[-1] not in jobs:
                raise InputError(f"unknown successor {found[-1]}; jobs are {jobs[0]} to {jobs[-1]}", self.place)
        return found

    def expect_row(self, job: int) -> None:
        """Take the job's number and its one mode, with which each row of a .sch file begins."""
        if (found := self.take(f"the row of job {job}")) != job:
            raise InputError(f"expected the row of job {job}, found {found}", self.place)
        if (modes := self.take(f"the modes of job {job}")) != 1:
            raise InputError(f"job {job} has {modes} modes; {SINGLE_MODE_ONLY}", self.place)

    def count_jobs(self, least: int, dummies: int) -> int:
        jobs = self.take("the number of jobs", least) + dummies
        with located(self.place):
            limits.check_count(jobs, limits.OPERATIONS, "operations")
        return jobs

    def finish(self) -> None:
        if self._next is not None:
            raise InputError("the file goes on after the jobs that its first line counts", f"line {self._next[0]}")


def parse_patterson(text: str, name: str) -> Instance:
    numbers, project = _NumberStream(text), ProjectBuilder()
    jobs = range(1, numbers.count_jobs(least=1, dummies=0) + 1)
    resources = numbers.take("the number of resources")
    capacities = by_resource(numbers.take("a capacity") for _ in range(resources))
    for job in jobs:
        numbers.add_job(project, job, resources)
        for successor in numbers.successors(job, jobs):
            project.add_precedence(job, successor)
    numbers.finish()
    return project.build(name, capacities)


def parse_rcpsp_max(text: str, name: str) -> Instance:
    """Parse a project with minimal and maximal time lags between starts. Job 0 is the project's start."""
    numbers, project = _NumberStream(text), ProjectBuilder()
    jobs = range(numbers.count_jobs(least=0, dummies=2))
    resources = numbers.take("the number of resources", 1)
    while numbers.line_goes_on:
        if numbers.take("the number of other resources"):
            raise InputError(RENEWABLE_ONLY, numbers.place)
    no_earlier: dict[int, list[int]] = {job: [] for job in jobs}
    for job in jobs:
        numbers.expect_row(job)
        for successor in numbers.successors(job, jobs):
            lag = numbers.take(f"a lag of job {job}", -limits.NUMBER, bracketed=True)
            project.add_precedence(job, successor, lag)
            if lag >= 0:
                no_earlier[job].append(successor)
    for job in jobs:
        numbers.expect_row(job)
        numbers.add_job(project, job, resources)
    capacities = by_resource(numbers.take("a capacity") for _ in range(resources))
    numbers.finish()
    for job in sorted(set(jobs) - _reachable_from_start(no_earlier)):  # no job may start before the project does
        project.add_precedence(0, job, 0)
    return project.build(name, capacities)


def _reachable_from_start(successors: dict[int, list[int]]) -> set[int]:
    reached, waiting = {0}, [0]
    while waiting:
        fresh = set(successors[waiting.pop()]) - reached
        reached |= fresh
        waiting += fresh
    return reached
