"""Iterative modulo scheduling under register limits, by assigning the registers first.

The serial schedule keeps the limits. In it, each register that falls free is handed to a later value, first in, first
out. An anti-dependence from the old value's readers to the new one's producer keeps that so in any other schedule.
"""

from collections.abc import Iterator, Sequence
from functools import partial

from cpmod.deductions.fixed_period import FixedPeriodLoop
from cpmod.heuristics.iterative import iterative_schedule
from rcmsp.runtime.clock import Clock
from rcmsp.runtime.lru_cache import LruCache
from rcmsp.search.longest_paths import Arc, PositiveCycle
from rcmsp.search.problem import LiveRange, Problem
from rcmsp.search.unit_pools import Picks

Placement = tuple[list[int], Picks]


def anti_dependences(problem: Problem, file: str, period: int, start: Sequence[int]) -> Iterator[Arc]:
    """Arcs that keep this file within its limit, from a schedule of one stage that is within it."""

    def death(value: LiveRange) -> int:
        return max(start[value.producer], *(start[reader] + distance * period for reader, distance in value.reads))

    number = problem.files.index(file)
    holders = [value for value in problem.values if value.file == number for _ in range(value.size)]
    by_birth = sorted(holders, key=lambda value: start[value.producer])
    by_death = sorted(holders, key=lambda value: death(value) % period)
    free_at_first = problem.register_limits[file] - sum(death(value) // period for value in holders)
    for deaths_before, old in enumerate(by_death):
        laps, heir = divmod(free_at_first + deaths_before, len(holders))
        for reader, distance in old.reads:
            yield reader, by_birth[heir].producer, 0, laps + death(old) // period - distance


class RegisterReuse:
    """Modulo scheduling under the serial schedule's register assignment, whose arcs serve every period."""

    def __init__(self, problem: Problem, serial_period: int, serial_start: Sequence[int]) -> None:
        self._problem, self._serial = problem, (serial_period, serial_start)
        self._with_arcs = LruCache[Problem]()

    def keeping_registers(self, period: int, first: Placement, clock: Clock) -> Placement | None:
        """A schedule in place of one that overfills some files. Only those get arcs, since arcs also cost freedom."""
        problem, assigned = self._problem, list[str]()
        found: Placement | None = first
        while found and len(assigned) <= len(problem.register_limits):
            needs = problem.timing(period, found[0]).register_needs(problem.loop)
            overfull = [file for file, limit in problem.register_limits.items() if needs[file] > limit]
            if not overfull:
                return found
            assigned += overfull
            arcs = (arc for file in assigned for arc in anti_dependences(problem, file, *self._serial))
            narrower = self._with_arcs.get(tuple(assigned), partial(problem.with_arcs, arcs))
            try:
                found = iterative_schedule(FixedPeriodLoop(narrower, period), clock)
            except PositiveCycle:  # the new arcs close a recurrence that needs a longer period
                return None
        return None
