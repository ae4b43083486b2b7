"""The benchmark cases: which loops, objectives and periods the suite times."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import instances
from crosscheck.engines import Setup, resolved_question
from crosscheck.report.statistics import place_name
from crosscheck.runs.sources import LoopSource
from rcmsp import Instance, recurrence_bound, resource_bound
from rcmsp.errors import located, warn_of_input
from rcmsp.question import Question

SECONDS = 3  # the usual time limit
LEAST_SEARCH_SECONDS = 10  # for the least period, so that a short limit does not move the periods that are timed
USUAL_OFFSETS, ALL_OFFSETS = (-1, 0, 1), (-2, -1, 0, 1, 2)  # from the least period
# Two bundled loops whose least period is above the usual bounds, one with choices, and a large one
USUAL_BUNDLED = ("mandelbrot", "scatter_add", "complex_multiply", "fft_butterfly")
FAMILY_SIZES = {"holds": 10, "dense": 12, "write-back": 16, "pressure": 18}  # where a loss to `cp/plain` would show
LONG_SIZE = 14
LONG_SEEDS = (0, 1, 2)  # a job shop, a project and a dataflow graph


@dataclass(frozen=True)
class BenchmarkCase:
    """One question about one loop. `offset` is its period less the least one, or `None` if the period is sought."""

    source: LoopSource
    question: Question
    offset: int | None

    @property
    def where(self) -> str:
        """Name the period relative to the least one, or say that the case is `acyclic` or has a `free` period."""
        if self.offset is None:
            return "acyclic" if self.question.acyclic else "free"
        return place_name(self.offset)


def default_loops(everything: bool) -> list[Instance]:
    """The bundled and generated loops that are timed when the user names none."""
    bundled = [instances.load(name) for name in (instances.names() if everything else USUAL_BUNDLED)]
    seeds = (0, 1) if everything else (0,)
    generated = [instances.generate(family, size, seed) for family, size in FAMILY_SIZES.items() for seed in seeds]
    return [*bundled, *generated, *(instances.generate("long", LONG_SIZE, seed) for seed in LONG_SEEDS if everything)]


def cases_of(
    sources: Iterable[LoopSource], questions: Sequence[Question], everything: bool, seconds: float
) -> Iterator[BenchmarkCase]:
    """List the cases. Only `everything` adds the search for the period, and periods that the usual bounds refute."""
    for source in sources:
        loop = source.required_loop()
        with located(file=source.name):
            asked = [resolved_question(question, loop) for question in questions]
        yield from (BenchmarkCase(source, question, None) for question in asked if everything or question.acyclic)
        if cyclic := [question for question in asked if not question.acyclic]:
            for period, offset in _periods(source.name, loop, everything, seconds):
                yield from (BenchmarkCase(source, replace(question, period=period), offset) for question in cyclic)


def _periods(name: str, loop: Instance, everything: bool, seconds: float) -> list[tuple[int, int]]:
    """Find the loop's least period, and list the periods to time around it, each with its offset from the least."""
    found = Setup(time_limit=max(seconds, LEAST_SEARCH_SECONDS)).solve(loop, Question(acyclic=False))
    if found.period is None:
        warn_of_input(f"{name}: no fixed period is timed: {found.message}")
        return []
    if found.period != found.period_bound:
        warn_of_input(f"{name}: period {found.period} stands for the least, which was not proved")
    lowest = 1 if everything else max(resource_bound(loop), recurrence_bound(loop))
    offsets = ALL_OFFSETS if everything else USUAL_OFFSETS
    return [(found.period + offset, offset) for offset in offsets if found.period + offset >= lowest]
