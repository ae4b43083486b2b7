"""Exhaustive search on tiny loops. It uses the verifier's view of a loop, and nothing of the engines or bounds."""

from collections import Counter
from collections.abc import Iterator
from itertools import product

from rcmsp import Instance, Result, Schedule
from rcmsp.instance import latency_of
from rcmsp.question import Question


class TooBig(Exception):
    """The search would take more steps than it is allowed."""


def brute_force(loop: Instance, question: Question, steps: int = 300_000) -> Result:
    """The optimum, by trying every slot for every operation. Raises `TooBig`."""
    search = _Search(loop, question, steps)
    periods = [None] if question.acyclic else [question.period] if question.period else range(1, search.span + 1)
    for period in periods:
        best = min(
            search.schedules(period), key=lambda schedule: schedule.value(loop, question.objective), default=None
        )
        if best:
            value = best.value(loop, question.objective)
            return Result(status="optimal", objective=question.objective, period=period, value=value, start=best.start)
    return Result(status="infeasible", objective=question.objective, period=question.period)


class _Search:
    def __init__(self, loop: Instance, question: Question, steps: int) -> None:
        self.loop, self.question, self.steps = loop, question, steps
        self.names = [operation.name for operation in loop.operations]
        self.arcs = [
            (self.names.index(d.source), self.names.index(d.target), latency_of(d), d.distance)
            for d in loop.dependences
            if not (question.acyclic and d.distance)
        ]
        # Time enough to run every table and wait for every latency, one after the other.
        tables = sum(max(map(len, operation.uses.values()), default=1) for operation in loop.operations)
        self.span = tables + sum(max([0, *(a[2] for a in self.arcs if a[0] == i)]) for i in range(len(self.names)))

    def _step(self) -> None:
        self.steps -= 1
        if self.steps < 0:
            raise TooBig

    def schedules(self, period: int | None) -> Iterator[Schedule]:
        """Valid schedules, among them a best one."""
        question = self.question
        registers = question.objective == "registers" or question.max_registers is not None
        for earliest in self._placements(period, [], Counter()):
            for start in self._with_any_stages(earliest, period) if registers and period else [earliest]:
                schedule = Schedule(period, dict(zip(self.names, start, strict=True)))
                self._step()
                if question.max_stages is not None and schedule.stages > question.max_stages:
                    continue
                if question.max_registers is None or schedule.value(self.loop, "registers") <= question.max_registers:
                    yield schedule

    def _placements(self, period: int | None, slots: list[int], load: Counter[tuple[str, int]]) -> Iterator[list[int]]:
        """For each choice of slots that fits the resources, the earliest starts in those slots."""
        start = self._earliest(slots, period)
        if start is None or len(slots) == len(self.names):
            yield from [start] if start else []
            return
        for slot in range(period or self.span):
            self._step()
            fuller = load.copy()
            for resource, row in self.loop.operations[len(slots)].uses.items():
                for time, amount in enumerate(row, slot):
                    fuller[resource, time % period if period else time] += amount
            if all(amount <= self.loop.resources[resource] for (resource, _), amount in fuller.items()):
                yield from self._placements(period, [*slots, slot], fuller)

    def _earliest(self, slots: list[int], period: int | None) -> list[int] | None:
        """Raise stages until the dependences among these operations hold; more rounds than operations never end."""
        start = list(slots)
        for _ in range(len(slots) + 1):
            before = list(start)
            for i, j, latency, distance in self.arcs:
                if max(i, j) < len(slots) and (late := start[i] + latency - distance * (period or 0) - start[j]) > 0:
                    if not period:
                        return None
                    start[j] += -(-late // period) * period
            if start == before:
                return start
        return None

    def _with_any_stages(self, earliest: list[int], period: int) -> Iterator[list[int]]:
        """A later start can shorten a lifetime. No delay needs more stages than all arcs together span."""
        reach = sum(distance + 1 + max(latency, 0) // period for i, j, latency, distance in self.arcs if i != j)
        for delays in product(range(reach + 2), repeat=len(earliest)):
            self._step()
            if 0 in delays:  # else the whole schedule could move one period earlier
                start = [time + delay * period for time, delay in zip(earliest, delays, strict=True)]
                if all(start[i] + latency - distance * period <= start[j] for i, j, latency, distance in self.arcs):
                    yield start
