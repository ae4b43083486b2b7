"""A relaxation that models only the first and last cycles of an iteration, and counts the rest.

A short schedule must keep a busy resource working from its first cycles to its last, where few operations are
ready. The whole model hides that behind a pigeonhole argument over all the cycles in between. Here those cycles
are one bin with their total capacity, so what remains is small, and a refutation of it refutes the whole.
"""

from __future__ import annotations

from bisect import bisect_right
from collections import Counter, defaultdict
from itertools import pairwise
from typing import Any

from cpmod.deductions.folded import blocks
from cpmod.model.input import ModelInput
from cpmod.model.sat import cp_model


def horizon(given: ModelInput) -> int:
    """The cycle after the last that anything can hold."""
    return (
        max(
            last + max((offset for _, offset, _ in table), default=0)
            for last, table in zip(given.last, given.tables, strict=True)
        )
        + 1
    )


def ends_model(given: ModelInput, width: int) -> Steps:
    """For `width` cycles at either end. Choices and registers are left out."""
    end, longest = horizon(given), max((offset for table in given.tables for _, offset, _ in table), default=0)
    cycles = sorted({*range(min(width, end)), *range(max(0, end - width), end)})
    steps = Steps(given, sorted({*range(width + 1), *range(end - width - longest, end + 1)}))
    held: dict[tuple[int, int], list[cp_model.LinearExpr]] = defaultdict(list)  # by resource and slot
    total: Counter[int] = Counter()
    for i, table in enumerate(given.tables):
        for resource, offset, length, amount in blocks(table):
            total[resource] += amount * length
            for cycle in cycles:
                if given.first[i] + offset <= cycle < given.last[i] + offset + length:
                    holding = steps.within(i, cycle - offset - length + 1, cycle - offset + 1)
                    held[resource, cycle % given.period].append(amount * holding)
    cp = steps.cp
    between = {cycle % given.period for cycle in range(width, min(end - width, width + given.period))}
    for resource, load in total.items():
        capacity = given.capacities[resource]
        idle = []
        for slot in {cycle % given.period for cycle in cycles}:
            room = cp.new_int_var(0, capacity, "")
            cp.add(sum(held[resource, slot]) + room == capacity)
            if slot not in between:  # no other cycle can fill it
                idle.append(room)
        cp.add(sum(idle) <= capacity * (len(between) + len(idle)) - load)
    return steps


class Steps:
    """A literal for "starts at t or later", for each operation and each of some times."""

    def __init__(self, given: ModelInput, times: list[int]) -> None:
        self.cp, self._given = cp_model.CpModel(), given
        self.start: list[cp_model.IntVar] = []  # a solution is no schedule, so nothing is read from it
        self.picked: dict[int, list[cp_model.IntVar]] = {}
        self._always = self.cp.new_constant(1)
        self._never = ~self._always
        self._later = [
            {time: self.cp.new_bool_var("") for time in times if first < time <= last}
            for first, last in zip(given.first, given.last, strict=True)
        ]
        self._within: dict[tuple[int, int, int], Any] = {}
        for steps in self._later:
            for earlier, later in pairwise(steps.values()):
                self.cp.add_implication(later, earlier)
        for i, j, lag in given.lags:
            reached = given.first[j]
            for time, step in self._later[i].items():
                known_times = bisect_right(times, time + lag)  # j starts no earlier than the last of these
                if known_times and times[known_times - 1] > reached:
                    reached = times[known_times - 1]
                    self.cp.add_implication(step, self.later(j, reached))

    def later(self, i: int, time: int) -> Any:
        if time <= self._given.first[i]:
            return self._always
        return self._later[i][time] if time <= self._given.last[i] else self._never

    def within(self, i: int, first: int, stop: int) -> Any:
        """A literal for a start from `first` up to, but not including, `stop`."""
        if (i, first, stop) not in self._within:
            inside = self._within[i, first, stop] = self.cp.new_bool_var("")
            self.cp.add_bool_and([self.later(i, first), ~self.later(i, stop)]).only_enforce_if(inside)
            self.cp.add_bool_or([inside, ~self.later(i, first), self.later(i, stop)])
        return self._within[i, first, stop]
