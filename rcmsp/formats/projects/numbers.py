"""Patterson (.rcp) and RCPSP/max (.sch) files, which are bare numbers without headings."""

import re
from collections import defaultdict

from rcmsp import limits
from rcmsp.errors import InputError, located
from rcmsp.formats.projects.jobs import RENEWABLE_ONLY, SINGLE_MODE_ONLY, checked_cycles, through_psplib
from rcmsp.formats.text import number
from rcmsp.instance import Instance

_WORD = re.compile(r"\[[^\]]*\]|[^\s\[]+|\[")


class _Numbers:
    """The numbers of a file in order. One job may run over several lines."""

    def __init__(self, text: str) -> None:
        lines = enumerate(text.split("\n"), 1)
        self._words = ((k, word) for k, line in lines for word in _WORD.findall(line.partition("#")[0]))
        self._next = next(self._words, None)
        self._line = self._cycles = 0

    @property
    def place(self) -> str:
        return f"line {self._line}"

    @property
    def line_goes_on(self) -> bool:
        return self._next is not None and self._next[0] == self._line

    def take(self, what: str, least: int = 0, most: int = limits.NUMBER, bracketed: bool = False) -> int:
        if self._next is None:
            raise InputError(f"expected {what}", "end of file")
        (self._line, word), self._next = self._next, next(self._words, None)
        with located(self.place):
            return number(word.strip("[]") if bracketed else word, what, least, most)

    def job(self, name: int, resources: int) -> list[int]:
        """A duration and its demands."""
        duration = self.take(f"the duration of job {name}")
        demands = [self.take(f"a demand of job {name}") for _ in range(resources)]
        with located(self.place):
            self._cycles = checked_cycles(self._cycles, duration, demands)
        return [duration, *demands]

    def successors(self, name: int, jobs: range) -> list[int]:
        found = []
        for _ in range(self.take(f"the number of successors of job {name}")):
            found.append(self.take(f"a successor of job {name}"))
            if found[-1] not in jobs:
                raise InputError(f"unknown successor {found[-1]}; jobs are {jobs[0]} to {jobs[-1]}", self.place)
        return found

    def head_of(self, job: int) -> None:
        """The job's number and its one mode, with which each row of a .sch file begins."""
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


def _plain(rows: list[list[int]]) -> str:
    return "\n".join(" ".join(map(str, row)) for row in rows)


def parse_patterson(text: str, name: str) -> Instance:
    numbers = _Numbers(text)
    jobs = range(1, numbers.count_jobs(least=1, dummies=0) + 1)
    resources = numbers.take("the number of resources")
    rows = [[len(jobs), resources], [numbers.take("a capacity") for _ in range(resources)]]
    for job in jobs:
        needs, successors = numbers.job(job, resources), numbers.successors(job, jobs)
        rows.append([*needs, len(successors), *successors])
    numbers.finish()
    return through_psplib(_plain(rows), "patterson").loop(name)


def parse_rcpsp_max(text: str, name: str) -> Instance:
    """Arcs are lags between starts. Job 0 is the start of the project, and the makespan is the last end."""
    numbers = _Numbers(text)
    jobs = range(numbers.count_jobs(least=0, dummies=2))
    resources = numbers.take("the number of resources", 1)
    while numbers.line_goes_on:
        if numbers.take("the number of other resources"):
            raise InputError(RENEWABLE_ONLY, numbers.place)
    rows = [[len(jobs) - 2, resources]]
    no_earlier: dict[int, list[int]] = defaultdict(list)
    for job in jobs:
        numbers.head_of(job)
        successors = numbers.successors(job, jobs)
        lags = [numbers.take(f"a lag of job {job}", -limits.NUMBER, bracketed=True) for _ in successors]
        rows.append([job, 1, len(successors), *successors, *lags])
        no_earlier[job] = [successor for successor, lag in zip(successors, lags, strict=True) if lag >= 0]
    for job in jobs:
        numbers.head_of(job)
        rows.append([job, 1, *numbers.job(job, resources)])
    rows.append([numbers.take("a capacity") for _ in range(resources)])
    numbers.finish()
    project = through_psplib(_plain(rows), "rcpsp_max", first_job=0)
    for job in sorted(set(jobs) - _reached(no_earlier)):  # no job may start before the project does
        project.link(0, job, 0)
    return project.loop(name)


def _reached(successors: dict[int, list[int]]) -> set[int]:
    reached, waiting = {0}, [0]
    while waiting:
        fresh = set(successors[waiting.pop()]) - reached
        reached |= fresh
        waiting += fresh
    return reached
