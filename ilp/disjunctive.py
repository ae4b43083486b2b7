"""Disjunctive constraints: capacities as rows over pairs of holds, whose number does not depend on the unit of time.

For two begins a and b, an integer k counts the periods between them, as in Hanen's model of the recurrent job shop.
The *gap* b − a − kλ then lies in [0, λ − 1], and that from b round to a is λ less this. A hold of length p from a has
c copies over the begin of b if gap + cλ ≥ p. A load is greatest at some begin, so one row for each begin keeps a
capacity. Of two begins in one slot the first in a fixed order counts as earlier, so the last of them sees all.

Two holds that overload a resource together have c = 0, which leaves p_a ≤ gap ≤ λ − p_b. A lifetime is a hold whose
length is a difference of starts. Where λ is a variable, each binary digit of k is multiplied with it by McCormick's
inequalities, which are exact for a binary.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import combinations, count
from typing import Any, NamedTuple

from ilp.backends.compat import Expression, Variable, linear
from ilp.backends.program import IntegerProgram, total
from rcmsp.search.problem import LiveRange
from rcmsp.search.reservation_tables import Table, holds_of

Begin = tuple[int, int]  # a node and an offset from its start


class PeriodTerm:
    """The period of a program: a constant, or an integer variable in a range."""

    def __init__(self, program: IntegerProgram, low: int, high: int, varies: bool) -> None:
        self.low, self.high, self._program, self._numbers = low, high, program, count()
        self.value: Any = program.variable("period", high) if varies else high
        if varies:
            program.add(self.value >= low)

    def multiple(self, least: int, most: int) -> tuple[Expression, Expression]:
        """Add an integer k that can take each value in a range, and return k and the linearised product kλ."""
        program, name, width = self._program, f"turns_{next(self._numbers)}", self.high - self.low
        factor = linear([], least)
        if least >= most:
            return factor, linear([]) + least * self.value
        if isinstance(self.value, int):
            program.note_coefficient(self.high)
            factor = linear([(program.variable(name, most - least), 1)], least)
            return factor, self.value * factor
        product = least * self.value
        for place in range((most - least).bit_length()):
            digit = program.variable(f"{name}_{place}", 1)
            above_low = program.variable(f"{name}_{place}_times_period", width, integer=False)  # digit × (λ − low)
            program.add(above_low <= width * digit)
            program.add(above_low <= self.value - self.low)
            program.add(above_low >= self.value - self.high + width * digit)
            program.note_coefficient(2**place * self.high)
            factor, product = factor + 2**place * digit, product + 2**place * (self.low * digit + above_low)
        return factor, product


class CyclicInterval(NamedTuple):
    """A hold of some cycles, which may belong to a choice; or a lifetime, which lasts up to its reads."""

    begin: Begin
    cycles: int = 0
    choice: int | None = None
    reads: tuple[tuple[int, int], ...] = ()


class DisjunctiveConstraints:
    """The disjunctive rows of one program. `start` gives the start of a node, and `lag` a lower bound on σ_j − σ_i."""

    def __init__(
        self,
        program: IntegerProgram,
        period: PeriodTerm,
        start: Callable[[int], Expression],
        lag: Callable[[int, int], int],
        picked: Mapping[int, Sequence[Variable]],
    ) -> None:
        self._program, self._period, self._start, self._lag, self._picked = program, period, start, lag, picked
        self._gaps: dict[tuple[Begin, Begin], Expression] = {}
        self._clearances: dict[tuple[Begin, Begin], int] = defaultdict(int)  # the least gap from one to the other
        self._copies: dict[tuple[CyclicInterval, Begin], Expression] = {}

    def add_resources(
        self, tables: Mapping[int, Table], choices: Mapping[int, Sequence[Table]], capacities: Sequence[int]
    ) -> None:
        intervals = defaultdict(list)
        for i, table in tables.items():
            for choice, each in [(None, table), *enumerate(choices.get(i, ()))]:
                for resource, offset, cycles, amount in holds_of(each):
                    intervals[resource].append((CyclicInterval((i, offset), cycles, choice), amount))
        for resource, held in intervals.items():
            certain = [(interval, amount) for interval, amount in held if interval.choice is None]
            for (a, amount), (b, its_amount) in combinations(certain, 2):
                if amount + its_amount > capacities[resource]:
                    for first, second in ((a, b), (b, a)):
                        pair = first.begin, second.begin
                        self._clearances[pair] = max(self._clearances[pair], first.cycles)
        for pair in list(self._clearances):
            self._gap(*pair)
        for resource, held in intervals.items():
            self._add_capacity(held, capacities[resource], capacities[resource])

    def add_register_file(self, values: Iterable[LiveRange], need: Any, most: int) -> None:
        """Keep the live values of a register file within `need`, whose upper bound is `most`."""
        self._add_capacity([(CyclicInterval((i, 0), reads=reads), size) for i, _, size, reads in values], need, most)

    def _add_capacity(self, held: list[tuple[CyclicInterval, int]], capacity: Any, most: int) -> None:
        low = self._period.low
        if not any(each.reads for each, _ in held) and sum(-(-each.cycles // low) * a for each, a in held) <= most:
            return
        for begin in dict.fromkeys(each.begin for each, _ in held):
            covering = [(c, a) for c, a in held if c.reads or self._clearances.get((c.begin, begin), 0) < c.cycles]
            self._program.note_coefficient(max(amount for _, amount in covering))
            load = total(amount * self._copies_over(each, begin, most // amount) for each, amount in covering)
            self._program.add(load <= capacity)

    def _gap(self, a: Begin, b: Begin) -> Expression:
        if a == b:
            return linear([])
        if b < a:
            return self._period.value - self._gap(b, a)
        if (a, b) not in self._gaps:
            (i, offset), (j, its_offset), period = a, b, self._period
            ahead, behind = self._clearances.get((a, b), 0), self._clearances.get((b, a), 1)
            least, most = self._lag(i, j) + its_offset - offset, its_offset - offset - self._lag(j, i)
            periods = period.low, period.high
            least_k = min((least + behind - 1) // each for each in periods)
            most_k = max((most - ahead) // each for each in periods)
            gap = self._start(j) - self._start(i) + (its_offset - offset) - period.multiple(least_k, most_k)[1]
            self._program.add(gap >= ahead)
            self._program.add(gap <= period.value - behind)
            self._gaps[a, b] = gap
        return self._gaps[a, b]

    def _copies_over(self, interval: CyclicInterval, begin: Begin, most: int) -> Expression:
        """An upper bound on the copies of an interval that cover the slot of a begin. More than `most` never fit."""
        if (interval, begin) not in self._copies:
            self._copies[interval, begin] = self._new_copies(interval, begin, most)
        return self._copies[interval, begin]

    def _new_copies(self, interval: CyclicInterval, begin: Begin, most: int) -> Expression:
        program, period, node = self._program, self._period, interval.begin[0]
        gap = self._gap(interval.begin, begin)
        present = linear([], 1) if interval.choice is None else linear([(self._picked[node][interval.choice], 1)])
        if interval.reads:
            copies, reach = period.multiple(0, most)
            for reader, distance in interval.reads:
                program.add(gap + reach >= self._start(reader) + distance * period.value - self._start(node))
            return copies
        if interval.cycles <= period.low and interval.begin == begin:
            return present
        program.note_coefficient(interval.cycles)
        if interval.cycles <= period.low:  # one copy is enough, and the length is a smaller constant than λ
            copies = linear([(program.variable(f"covers_{len(self._copies)}", 1), 1)])
            reach = interval.cycles * copies
        else:
            copies, reach = period.multiple(0, -(-interval.cycles // period.low))
        program.add(gap + reach >= interval.cycles * present)
        return copies
