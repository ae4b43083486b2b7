"""A test oracle by exhaustive search on tiny loops. It uses the verifier, and nothing of the engines or bounds."""

from collections.abc import Iterator
from itertools import product
from operator import eq
from typing import NamedTuple

from rcmsp import Instance, Operation, Result, Schedule, verify
from rcmsp.instance import latency_of
from rcmsp.question import Question
from rcmsp.registers import register_limits

Load = dict[tuple[str, int], int]  # by resource and slot


class SlotAssignment(NamedTuple):
    """A slot and a choice for one operation, and what it then holds."""

    slot: int
    pick: int
    held: Load


class TooBig(Exception):
    """The search would take more steps than it is allowed."""


def brute_force(loop: Instance, question: Question, steps: int = 300_000) -> Result:
    """Find the optimum by trying every slot and choice for every operation, or raise `TooBig` after `steps`."""
    search, objective = _Search(loop, question, steps), question.objective
    periods = [question.period] if question.acyclic or question.period else range(1, search.span + 1)
    for period in periods:
        if best := search.best(period):
            value = best.value(loop, objective)
            return Result(
                status="optimal", objective=objective, period=period, value=value, start=best.start, choice=best.choice
            )
    return Result(status="infeasible", objective=objective, period=question.period)


class _Search:
    def __init__(self, loop: Instance, question: Question, steps: int) -> None:
        self.loop, self.question, self.steps = loop, question, steps
        self.names = [operation.name for operation in loop.operations]
        self.arcs = [
            (self.names.index(d.source), self.names.index(d.target), latency_of(d), d.distance)
            for d in loop.dependences
            if not (question.acyclic and d.distance)
        ]
        counts = range(len(self.names) + 1)
        self.arcs_among_first = [[arc for arc in self.arcs if max(arc[:2]) < count] for count in counts]
        # Time enough to run every table and wait for every latency, one after the other, with a cycle to spare.
        self.span = 0
        for i, operation in enumerate(loop.operations):
            rows = [row for table in (operation.uses, *operation.choices) for row in table.values()]
            self.span += max(map(len, rows), default=1) + max([0, *(arc[2] for arc in self.arcs if arc[0] == i)])
        # A later start can shorten a lifetime, or put a register between two delays.
        self.limits = register_limits(loop, question.max_registers)
        self.delays_matter = bool(question.objective == "registers" or self.limits or loop.clock)

    def _spend(self, steps: int) -> None:
        """Pay for steps before they are taken, so that little is done for a search that cannot end."""
        self.steps -= steps
        if self.steps < 0:
            raise TooBig

    def best(self, period: int | None) -> Schedule | None:
        loop, question = self.loop, self.question
        domains = [self._assignments(operation, period) for operation in loop.operations]
        # Of placements that differ only in their choices, one is enough: choices change no value.
        placements = {tuple(earliest): picks for earliest, picks in self._placements(period, domains, [], [], {})}
        delays = self._delays(period)
        self._spend(len(placements) * len(delays) ** len(self.names))
        best, least = None, 0
        for earliest, picks in placements.items():
            choice = {op.name: pick for op, pick in zip(loop.operations, picks, strict=True) if op.choices}
            for start in self._delayed(earliest, delays, period or 0):
                schedule = Schedule(period, dict(zip(self.names, start, strict=True)), choice)
                if (best and schedule.value(loop, question.objective) >= least) or self._overfills_a_file(schedule):
                    continue
                if not verify(loop, schedule, max_stages=question.max_stages, max_registers=question.max_registers):
                    best, least = schedule, schedule.value(loop, question.objective)
        return best

    def _overfills_a_file(self, schedule: Schedule) -> bool:
        """Whether a register limit is exceeded. Most schedules fail here, and the verifier is slower to say so."""
        needs = schedule.register_needs(self.loop) if self.limits else {}
        return any(needs[file] > limit for file, limit in self.limits.items())

    def _assignments(self, operation: Operation, period: int | None) -> list[SlotAssignment]:
        assignments = []
        for slot, pick in product(range(period or self.span), range(len(operation.choices) or 1)):
            held: Load = {}
            for resource, row in operation.holds(pick).items():
                for time, amount in enumerate(row, slot):
                    cell = resource, time % period if period else time
                    held[cell] = held.get(cell, 0) + amount
            assignments.append(SlotAssignment(slot, pick, held))
        return assignments

    def _placements(
        self, period: int | None, domains: list[list[SlotAssignment]], start: list[int], picks: list[int], load: Load
    ) -> Iterator[tuple[list[int], list[int]]]:
        """Backtrack over all slots and choices that fit, and yield the earliest starts with the choices."""
        if len(start) == len(self.names):
            yield start, picks
            return
        capacity = self.loop.resources
        self._spend(len(domains[len(start)]))
        for slot, pick, held in domains[len(start)]:
            fuller = load.copy()
            for cell, amount in held.items():
                fuller[cell] = fuller.get(cell, 0) + amount
                if fuller[cell] > capacity[cell[0]]:
                    break
            else:
                if earliest := self._earliest([*start, slot], period):
                    yield from self._placements(period, domains, earliest, [*picks, pick], fuller)

    def _earliest(self, start: list[int], period: int | None) -> list[int] | None:
        """Raise stages until the dependences among these operations hold; `None` if Bellman-Ford does not converge."""
        for _ in range(len(start) + 1):
            before = list(start)
            for i, j, latency, distance in self.arcs_among_first[len(start)]:
                if (late := start[i] + latency - distance * (period or 0) - start[j]) > 0:
                    if not period:
                        return None
                    start[j] += -(-late // period) * period
            if start == before:
                return start
        return None

    def _delays(self, period: int | None) -> range:
        """The cycles by which an operation may wait in its slot. None needs more stages than all arcs together span."""
        if not period or not self.delays_matter:
            return range(1)
        stages = 2 + sum(distance + 1 + max(latency, 0) // period for i, j, latency, distance in self.arcs if i != j)
        return range(0, min(stages, self.question.max_stages or stages) * period, period)

    def _delayed(self, earliest: tuple[int, ...], delays: range, period: int) -> list[list[int]]:
        """All starts with such delays that keep the dependences."""
        starts: list[list[int]] = [[]]
        for count, time in enumerate(earliest, 1):
            starts = [[*start, time + delay] for start in starts for delay in delays]
            for i, j, latency, distance in self.arcs_among_first[count]:
                if count - 1 in (i, j):
                    starts = [start for start in starts if start[i] + latency - distance * period <= start[j]]
        # Where all operations wait, the whole schedule could move one period earlier.
        return [start for start in starts if any(map(eq, start, earliest))]
