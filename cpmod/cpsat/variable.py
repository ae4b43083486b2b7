"""The CP-SAT model of wrapped intervals in which the period λ is a variable. docs/formulations.md has its equations.

Each hold is an interval for every iteration in which it can meet the cycles 0 to λ − 1. Those cycles then carry exactly
the load of their slots, and any other cycle a part of its slot's load. The copy of iteration −k lies at σ − kλ, which
is linear for each k. An operation with many possible stages is first reduced to its slot τ, by σ = τ + kλ.
"""

from __future__ import annotations

from collections import defaultdict
from contextlib import suppress
from typing import Any, NamedTuple

from cpmod.cpsat.base import BaseModel, cp_model
from cpmod.cpsat.intervals import LATEST_START, add_capacity
from cpmod.cpsat.precedences import PrecedenceLiterals, cumulatives_of
from rcmsp.errors import ModelTooLarge
from rcmsp.runtime.clock import Clock
from rcmsp.search.longest_paths import PositiveCycle
from rcmsp.search.period_ranges import PeriodRange, StrongComponents
from rcmsp.search.problem import LiveRange
from rcmsp.search.reservation_tables import Table, holds_of

COPIED_STAGES = 4  # up to so many possible stages, an operation has copies at its start, and needs no slot
STAGE_LITERALS = 16  # up to so many, each has a literal; beyond them kλ is a product of two variables
MOST_INTERVALS = 200_000


class TimeVariable(NamedTuple):
    """A start or a slot, with the least and the greatest value that it can take."""

    time: Any
    first: int
    last: int


class VariablePeriodCpModel(BaseModel):
    """A start for each operation, and the period, under the arcs of a `PeriodRange`. The period is last in `start`.

    Where the range has one period, that is a constant unless the model is `editable`.
    """

    def __init__(self, period_range: PeriodRange, editable: bool) -> None:
        low, high, first, last = period_range.low, period_range.high, period_range.first, period_range.last
        if (reach := max(high, *last, *(-time for time in first))) > LATEST_START:
            raise ModelTooLarge(f"start times may reach {reach:.2g}; use smaller latencies or max_stages")
        super().__init__()
        self.period_range, cp = period_range, self.cp
        self.period: Any = cp.new_int_var(low, high, "period") if editable or low < high else high
        times = [cp.new_int_var(*window, "") for window in zip(first, last, strict=True)]
        self.start = [*times[: period_range.origin], self.period]
        self.add_choices(period_range.problem.choices)
        self._slots: dict[int, cp_model.IntVar] = {}
        for i, j, latency, distance in period_range.arcs:
            if editable or last[i] + latency - distance * low > first[j]:
                cp.add(times[i] + latency - distance * self.period <= times[j])

    def stages(self, first: int, last: int) -> range:
        """The values that ⌊t / λ⌋ can take for a time t in this window."""
        low, high = self.period_range.low, self.period_range.high
        return range(min(first // low, first // high), max(last // low, last // high) + 1)

    def slot(self, i: int) -> cp_model.IntVar:
        if i not in self._slots:
            cp, stages = self.cp, self.stages(self.period_range.first[i], self.period_range.last[i])
            slot = self._slots[i] = cp.new_int_var(0, self.period_range.high - 1, "")
            cp.add(slot < self.period)
            if isinstance(self.period, int) or stages.stop - stages.start > STAGE_LITERALS:
                cp.add(self.start[i] == slot + self.multiple(stages)[1])
            else:
                in_stage = [cp.new_bool_var("") for _ in stages]
                cp.add_exactly_one(in_stage)
                for stage, literal in zip(stages, in_stage, strict=True):
                    cp.add(self.start[i] == slot + stage * self.period).only_enforce_if(literal)
        return self._slots[i]

    def multiple(self, factors: range) -> tuple[cp_model.IntVar, Any]:
        """Add a variable k in this range, and return it with the product kλ."""
        factor = self.cp.new_int_var(factors[0], factors[-1], "")
        if isinstance(self.period, int):
            return factor, self.period * factor
        periods = self.period_range.low, self.period_range.high
        ends = [k * period for k in (factors[0], factors[-1]) for period in periods]
        product = self.cp.new_int_var(max(min(ends), -2 * LATEST_START), min(max(ends), 2 * LATEST_START), "")
        self.cp.add_multiplication_equality(product, [factor, self.period])
        return factor, product

    def position(self, i: int) -> TimeVariable:
        """The time from which the copies of an operation's holds are laid out: its start, or else its slot."""
        first, last = self.period_range.first[i], self.period_range.last[i]
        stages = self.stages(first, last)
        if stages.stop - stages.start <= COPIED_STAGES:
            return TimeVariable(self.start[i], first, last)
        return TimeVariable(self.slot(i), 0, self.period_range.high - 1)

    def earlier(self, position: TimeVariable, m: int) -> Any:
        """The same time m iterations earlier. An interval takes only a term of one variable for its start."""
        if isinstance(self.period, int) or not m:
            return position.time - m * self.period
        shifts = m * self.period_range.low, m * self.period_range.high
        time = self.cp.new_int_var(position.first - max(shifts), position.last - min(shifts), "")
        self.cp.add(time == position.time - m * self.period)
        return time


def variable_model(
    period_range: PeriodRange, clock: Clock, effort: int = 0, editable: bool = False
) -> VariablePeriodCpModel:
    """Build the whole model. With a constant period, a complete set of precedence literals replaces the intervals."""
    model, problem = VariablePeriodCpModel(period_range, editable), period_range.problem
    clock.check()
    files, precedences_suffice = problem.values_within(problem.caps()), False
    with suppress(PositiveCycle):  # the windows of an editable model say little about which holds can meet
        low, high = period_range.low, period_range.high
        narrow = StrongComponents(problem, low).period_range(low, high) if editable else period_range
        cumulatives = cumulatives_of(problem.tables, problem.choices, problem.capacities, files)
        precedences = PrecedenceLiterals(model, model.period, high, narrow.first, narrow.last)
        precedences_suffice = precedences.add(cumulatives, effort, period_range.is_tight)
    clock.check()
    if not (precedences_suffice and isinstance(model.period, int)):
        _add_resources(model)
        for values, limit in files:
            _add_register_limit(model, values, limit)
    return model


def _add_resources(model: VariablePeriodCpModel) -> None:
    """No slot holds more than a capacity. The intervals of a choice are present just when it is picked."""
    problem, cp = model.period_range.problem, model.cp
    held: dict[int, list[tuple[cp_model.IntervalVar, int]]] = defaultdict(list)
    intervals = 0
    for i in problem.users:
        position, copies = model.position(i), dict[int, Any]()
        tables: list[tuple[Table, Any]] = [(problem.tables[i], None)]
        tables += zip(problem.choices.get(i, ()), model.picked.get(i, ()), strict=True)
        for table, picked in tables:
            for resource, offset, cycles, amount in holds_of(table):
                iterations = model.stages(position.first + offset, position.last + offset + cycles - 1)
                if position.time is not model.start[i]:  # a slot is below λ, whatever that is
                    iterations = range(iterations.start, model.stages(0, offset + cycles - 2).stop + 1)
                if (intervals := intervals + iterations.stop - iterations.start) > MOST_INTERVALS:
                    raise ModelTooLarge("the holds span too many of the shortest periods; give a period")
                for m in iterations:
                    if m not in copies:
                        copies[m] = model.earlier(position, m)
                    held[resource].append((model.new_interval(copies[m] + offset, cycles, picked), amount))
    for resource, pairs in held.items():
        add_capacity(cp, pairs, problem.capacities[resource])


def _add_register_limit(model: VariablePeriodCpModel, values: list[LiveRange], limit: int) -> None:
    """A lifetime of qλ + r cycles takes its size q times throughout, and once more for a wrapped interval of r."""
    cp, high = model.cp, model.period_range.high
    intervals, sizes, throughout = [], [], []
    for i, _, size, reads in values:
        (q, whole_periods), rest = model.multiple(range(limit // size + 1)), cp.new_int_var(0, high - 1, "")
        cp.add(rest < model.period)
        for j, distance in reads:
            cp.add(model.start[i] + whole_periods + rest >= model.start[j] + distance * model.period)
        for begin in (model.earlier(TimeVariable(model.slot(i), 0, high - 1), copy) for copy in (0, 1)):
            intervals.append(cp.new_interval_var(begin, rest, cp.new_int_var(-high, 2 * high, ""), ""))
            sizes.append(size)
        throughout.append(size * q)
    spare = cp.new_int_var(0, limit, "")
    cp.add(spare + sum(throughout) == limit)
    cp.add_cumulative(intervals, sizes, spare)
