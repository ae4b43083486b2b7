"""The order encoding of start times: a model of literals alone, on which clause learning is fastest."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from itertools import chain, pairwise
from typing import Any

from cpmod.model.cuts import add_slot_rows
from cpmod.model.input import ModelInput
from cpmod.model.sat import cp_model
from cpmod.model.solver import Solvable
from rcmsp.search.clock import Clock
from rcmsp.search.problem import Caps, Value


class Steps(Solvable):
    """A literal for "starts at t or later", for each operation and each time of its window."""

    def __init__(self, given: ModelInput, values: Sequence[Value], caps: Caps, clock: Clock) -> None:
        super().__init__()
        self._given, self._clock = given, clock
        self._always = self.cp.new_constant(1)
        self._never = ~self._always
        self._later = [
            {time: self.cp.new_bool_var("") for time in range(first + 1, last + 1)}
            for first, last in zip(given.first, given.last, strict=True)
        ]
        self.start = [first + sum(steps.values()) for first, steps in zip(given.first, self._later, strict=True)]
        self._add_order()
        self._add_resources()
        self._add_registers(values, caps)

    def later(self, i: int, time: int) -> Any:
        if time <= self._given.first[i]:
            return self._always
        return self._later[i][time] if time <= self._given.last[i] else self._never

    def _add_order(self) -> None:
        for steps in self._later:
            for earlier, later in pairwise(steps.values()):
                self.cp.add_implication(later, earlier)
        for i, j, lag in self._given.lags:
            for time, step in self._later[i].items():
                if time + lag > self._given.first[j]:
                    self.cp.add_implication(step, self.later(j, time + lag))

    def _in_slots(self, i: int) -> dict[int, list[Any]]:
        """A literal for each start, by its slot."""
        cp, given, by_slot = self.cp, self._given, defaultdict(list)
        for time in range(given.first[i], given.last[i] + 1):
            starts_now = cp.new_bool_var("")
            cp.add_bool_and([self.later(i, time), ~self.later(i, time + 1)]).only_enforce_if(starts_now)
            cp.add_bool_or([starts_now, ~self.later(i, time), self.later(i, time + 1)])
            by_slot[time % given.period].append(starts_now)
        cp.add_exactly_one(chain(*by_slot.values()))
        return by_slot

    def _add_resources(self) -> None:
        cp, given, period = self.cp, self._given, self._given.period
        held: dict[tuple[int, int], list[tuple[Any, int]]] = defaultdict(list)  # by resource and slot
        self.add_choices(given.choices)
        for i, table in enumerate(given.tables):
            self._clock.check()
            choices = given.choices.get(i, ())
            for slot, starts in self._in_slots(i).items() if table or choices else ():
                for resource, offset, amount in table:
                    held[resource, (slot + offset) % period] += [(start, amount) for start in starts]
                for choice, picked in zip(choices, self.picked.get(i, ()), strict=True):
                    both = cp.new_bool_var("")
                    for start in starts:
                        cp.add_bool_or([~start, ~picked, both])
                    for resource, offset, amount in choice:
                        held[resource, (slot + offset) % period].append((both, amount))
        add_slot_rows(cp, given, held)

    def _add_registers(self, values: Sequence[Value], caps: Caps) -> None:
        """A value is live in a cycle if it has been born, and some reader is still to come."""
        cp, given, period = self.cp, self._given, self._given.period
        live_in: dict[tuple[int, int], list[Any]] = defaultdict(list)  # by file and slot
        for producer, file, size, reads in values:
            self._clock.check()
            last_read = max(given.last[reader] + distance * period for reader, distance in reads)
            for time in range(given.first[producer], last_read):
                live = cp.new_bool_var("")
                live_in[file, time % period].append(size * live)
                for reader, distance in reads:
                    to_come = self.later(reader, time + 1 - distance * period)
                    cp.add_bool_or([live, self.later(producer, time + 1), ~to_come])
        for (file, _), sizes in live_in.items():
            if (limit := caps.by_file[file]) is not None:
                cp.add(cp_model.LinearExpr.sum(sizes) <= limit)


def literals_needed(given: ModelInput, values: Sequence[Value]) -> int:
    """For `Steps`: about two for each start, and one for each cycle in which a value may be live."""
    starts = sum(last - first + 1 for first, last in zip(given.first, given.last, strict=True))
    deaths = (max(given.last[j] + distance * given.period for j, distance in value.reads) for value in values)
    return 2 * starts + sum(
        max(0, death - given.first[value.producer]) for death, value in zip(deaths, values, strict=True)
    )
