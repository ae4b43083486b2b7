"""The order encoding of start times: a model of literals alone, on which clause learning is fastest."""

from __future__ import annotations

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Sequence
from itertools import chain, pairwise
from typing import Any

from cpmod.cpsat.base import BaseModel, cp_model
from cpmod.cpsat.cuts import add_slot_rows
from cpmod.cpsat.input import ModelInput
from rcmsp.runtime.clock import Clock
from rcmsp.search.problem import LiveRange, RegisterCaps


class OrderEncoding(BaseModel):
    """A literal for "starts at t or later", for each operation and each of some times, under the dependences."""

    def __init__(self, data: ModelInput, times: list[int]) -> None:
        super().__init__()
        self._data = data
        self._always = self.cp.new_constant(1)
        self._never = ~self._always
        self._later = [
            {time: self.cp.new_bool_var("") for time in times if first < time <= last}
            for first, last in zip(data.first, data.last, strict=True)
        ]
        self._within: dict[tuple[int, int, int], Any] = {}
        for steps in self._later:
            for earlier, later in pairwise(steps.values()):
                self.cp.add_implication(later, earlier)
        for i, j, lag in data.lags:
            reached = data.first[j]
            for time, step in self._later[i].items():
                known_times = bisect_right(times, time + lag)  # j starts no earlier than the last of these
                if known_times and times[known_times - 1] > reached:
                    reached = times[known_times - 1]
                    self.cp.add_implication(step, self.later(j, reached))

    def later(self, i: int, time: int) -> Any:
        """The literal that is true if operation i starts at this time or later."""
        if time <= self._data.first[i]:
            return self._always
        return self._later[i][time] if time <= self._data.last[i] else self._never

    def within(self, i: int, first: int, stop: int) -> Any:
        """A literal for a start from `first` up to, but not including, `stop`."""
        if (i, first, stop) not in self._within:
            inside = self._within[i, first, stop] = self.cp.new_bool_var("")
            self.cp.add_bool_and([self.later(i, first), ~self.later(i, stop)]).only_enforce_if(inside)
            self.cp.add_bool_or([inside, ~self.later(i, first), self.later(i, stop)])
        return self._within[i, first, stop]


class FullOrderEncoding(OrderEncoding):
    """The complete order encoding: a literal for every time of every window, under all constraints."""

    def __init__(self, data: ModelInput, values: Sequence[LiveRange], caps: RegisterCaps, clock: Clock) -> None:
        super().__init__(data, list(range(min(data.first), max(data.last) + 1)))
        self._clock = clock
        self.start = [first + sum(steps.values()) for first, steps in zip(data.first, self._later, strict=True)]
        self._add_resources()
        self._add_registers(values, caps)

    def _in_slots(self, i: int) -> dict[int, list[Any]]:
        """The literals of the direct encoding, one for each start time, grouped by slot."""
        data, by_slot = self._data, defaultdict(list)
        for time in range(data.first[i], data.last[i] + 1):
            by_slot[time % data.period].append(self.within(i, time, time + 1))
        self.cp.add_exactly_one(chain(*by_slot.values()))
        return by_slot

    def _add_resources(self) -> None:
        cp, data, period = self.cp, self._data, self._data.period
        held: dict[tuple[int, int], list[tuple[Any, int]]] = defaultdict(list)  # by resource and slot
        self.add_choices(data.choices)
        for i, table in enumerate(data.tables):
            self._clock.check()
            choices = data.choices.get(i, ())
            for slot, starts in self._in_slots(i).items() if table or choices else ():
                for resource, offset, amount in table:
                    held[resource, (slot + offset) % period] += [(start, amount) for start in starts]
                for choice, picked in zip(choices, self.picked.get(i, ()), strict=True):
                    both = cp.new_bool_var("")
                    for start in starts:
                        cp.add_bool_or([~start, ~picked, both])
                    for resource, offset, amount in choice:
                        held[resource, (slot + offset) % period].append((both, amount))
        add_slot_rows(cp, data, held)

    def _add_registers(self, values: Sequence[LiveRange], caps: RegisterCaps) -> None:
        """A value is live in a cycle if it has been born, and some reader is still to come."""
        cp, data, period = self.cp, self._data, self._data.period
        live_in: dict[tuple[int, int], list[Any]] = defaultdict(list)  # by file and slot
        for producer, file, size, reads in values:
            self._clock.check()
            last_read = max(data.last[reader] + distance * period for reader, distance in reads)
            for time in range(data.first[producer], last_read):
                live = cp.new_bool_var("")
                live_in[file, time % period].append(size * live)
                for reader, distance in reads:
                    to_come = self.later(reader, time + 1 - distance * period)
                    cp.add_bool_or([live, self.later(producer, time + 1), ~to_come])
        for (file, _), sizes in live_in.items():
            if (limit := caps.by_file[file]) is not None:
                cp.add(cp_model.LinearExpr.sum(sizes) <= limit)


def literals_needed(data: ModelInput, values: Sequence[LiveRange]) -> int:
    """The size of a `FullOrderEncoding`: about two literals for each start, and one for each cycle of a lifetime."""
    starts = sum(last - first + 1 for first, last in zip(data.first, data.last, strict=True))
    deaths = (max(data.last[j] + distance * data.period for j, distance in value.reads) for value in values)
    lives = (max(0, death - data.first[value.producer]) for death, value in zip(deaths, values, strict=True))
    return 2 * starts + sum(lives)
