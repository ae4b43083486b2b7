"""Precedence literals for each two holds on a resource, and the capacities once more in terms of those.

The wrapped intervals imply all of it, so any part may be left out. But clause learning on start times learns about
single cycles, and its effort grows with the unit of time. On these literals it learns about precedences.

Two holds that overload a resource together get the literal of a job shop's disjunctive graph. All others, and
lifetimes, get the task decomposition of `cumulative`: what covers the begin of a hold must fit the capacity.

At a fixed period all of this together also implies the intervals. Their propagators can push starts round a positive
cycle in steps of one, where the linear propagator would see that cycle. So some models do without them.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import chain, combinations, islice
from typing import Any, NamedTuple

from cpmod.cpsat.base import BaseModel, cp_model
from rcmsp.search.problem import LiveRange
from rcmsp.search.reservation_tables import Table, holds_of

TINY_LITERALS = 300  # up to so many are built at once, and need no intervals beside them
FEW_LITERALS = 2_500  # more slow down a search with much room, so that only every other try of it has them
MOST_LITERALS = 30_000  # more take longer to build than they save
# Where precedences have literals of their own, CP-SAT's ways of finding and using them cost more than they gain.
NO_OWN_PRECEDENCES = {
    "use_precedences_in_disjunctive_constraint": False,
    "max_size_to_create_precedence_literals_in_disjunctive": 0,
    "transitive_precedences_work_limit": 0,
    "use_sat_inprocessing": False,
}
Begin = tuple[int, int]  # an operation and an offset from its start


class CyclicTask(NamedTuple):
    """A task of a `cumulative`: a hold of some cycles, which may belong to a choice, or a lifetime up to its reads."""

    begin: Begin
    cycles: int = 0
    choice: int | None = None
    reads: tuple[tuple[int, int], ...] = ()

    @property
    def is_certain_hold(self) -> bool:
        return self.choice is None and not self.reads


class Cumulative(NamedTuple):
    """The tasks on one resource or register file, with their amounts."""

    tasks: list[tuple[CyclicTask, int]]
    capacity: int


def cumulatives_of(
    tables: Sequence[Table],
    choices: Mapping[int, Sequence[Table]],
    capacities: Sequence[int],
    files: Iterable[tuple[list[LiveRange], int]],
) -> list[Cumulative]:
    """Gather the holds of each resource, and the lifetimes of each limited register file, into a `Cumulative`."""
    tasks = defaultdict(list)
    for i, table in enumerate(tables):
        for choice, each in [(None, table), *enumerate(choices.get(i, ()))]:
            for resource, offset, cycles, amount in holds_of(each):
                tasks[resource].append((CyclicTask((i, offset), cycles, choice), amount))
    cumulatives = [Cumulative(held, capacities[resource]) for resource, held in tasks.items()]
    for values, limit in files:
        cumulatives.append(Cumulative([(CyclicTask((v.producer, 0), reads=v.reads), v.size) for v in values], limit))
    return cumulatives


class PrecedenceLiterals:
    """The literals of one model. Its windows at the `longest` period say which iterations of two tasks can meet."""

    def __init__(self, model: BaseModel, period: Any, longest: int, first: Sequence[int], last: Sequence[int]) -> None:
        self._model, self._period, self._longest, self._first, self._last = model, period, longest, first, last
        self._no_later: dict[tuple[Begin, Begin, int], Any] = {}
        self._covers: dict[tuple[CyclicTask, Begin, int], Any] = {}

    def add(self, cumulatives: list[Cumulative], effort: int, is_tight: bool = False) -> bool:
        """Add what this effort affords. True if that is complete, and should replace a fixed period's intervals."""
        most = MOST_LITERALS if is_tight or effort % 2 else FEW_LITERALS
        if any(len(cumulative.tasks) ** 2 > 2 * MOST_LITERALS for cumulative in cumulatives):
            return False
        disjunctions = list(islice(chain.from_iterable(map(self._disjunctions, cumulatives)), most + 1))
        if len(disjunctions) > most:
            return False
        self._model.parameters |= NO_OWN_PRECEDENCES
        for a, b, k in dict.fromkeys(disjunctions):
            follows, gap = self._model.cp.new_bool_var(""), self._gap(a.begin, b.begin, k)
            self._at_least(gap, a.cycles, [follows])
            self._at_least(-gap, b.cycles, [~follows])
        rows, literals = [], set[object](disjunctions)
        for begin, terms, capacity in chain.from_iterable(map(self._rows, cumulatives)):
            literals.update((task, begin, k) for task, _, k in terms)
            if len(literals) > (most if effort else TINY_LITERALS):
                return False
            rows.append((begin, terms, capacity))
        for begin, terms, capacity in rows:
            self._model.cp.add(sum(amount * self._cover(task, begin, k) for task, amount, k in terms) <= capacity)
        return len(literals) <= TINY_LITERALS or bool(rows and effort % 2)

    def _distances(self, a: Begin, b: Begin, least: int, most: int) -> range:
        """The iteration distances k for which the windows let b − kλ − a lie from `least` to `most`."""
        (i, offset), (j, its_offset) = a, b
        behind, ahead = (self._last[i] - self._first[j], self._last[j] - self._first[i]) if i != j else (0, 0)
        shift = its_offset - offset
        return range(-((most + behind - shift) // self._longest), (ahead + shift - least) // self._longest + 1)

    def _disjunctions(self, cumulative: Cumulative) -> Iterator[tuple[CyclicTask, CyclicTask, int]]:
        certain = [(task, amount) for task, amount in cumulative.tasks if task.is_certain_hold]
        for (a, amount), (b, its_amount) in combinations(certain, 2):
            if amount + its_amount > cumulative.capacity:
                yield from ((a, b, k) for k in self._distances(a.begin, b.begin, 1 - b.cycles, a.cycles - 1))

    def _rows(self, cumulative: Cumulative) -> Iterator[tuple[Begin, list[tuple[CyclicTask, int, int]], int]]:
        """A begin that could be overloaded has a row of the tasks that may cover it, with their amounts and k."""
        certain = {task.begin: amount for task, amount in cumulative.tasks if task.is_certain_hold}
        for begin in dict.fromkeys(task.begin for task, _ in cumulative.tasks):
            terms = []
            for task, amount in cumulative.tasks:
                is_apart = task.is_certain_hold and amount + certain.get(begin, 0) > cumulative.capacity
                if task.begin == begin or not is_apart:
                    distances = self._distances(task.begin, begin, 0, self._longest_length(task) - 1)
                    terms += [(task, amount, k) for k in distances[: MOST_LITERALS + 1]]
            if sum(amount for _, amount, _ in terms) > cumulative.capacity:
                yield begin, terms, cumulative.capacity

    def _longest_length(self, task: CyclicTask) -> int:
        ends = (self._last[j] + distance * self._longest for j, distance in task.reads)
        return max(ends) - self._first[task.begin[0]] if task.reads else task.cycles

    def _gap(self, a: Begin, b: Begin, k: int) -> Any:
        start = self._model.start
        return start[b[0]] - start[a[0]] + (b[1] - a[1] - k * self._period)

    def _at_least(self, expression: Any, least: int, conditions: list[Any]) -> None:
        self._model.cp.add_linear_constraint(expression, least, cp_model.INT_MAX).only_enforce_if(conditions)

    def _begins_first(self, a: Begin, b: Begin, k: int) -> Any:
        """The literal for a ≤ b − kλ. Of two equal times the lesser begin counts as first, so the greater sees both."""
        if b < a:
            return ~self._begins_first(b, a, -k)
        if (a, b, k) not in self._no_later:
            literal = self._no_later[a, b, k] = self._model.cp.new_bool_var("")
            self._at_least(self._gap(a, b, k), 0, [literal])
            self._at_least(-self._gap(a, b, k), 1, [~literal])
        return self._no_later[a, b, k]

    def _cover(self, task: CyclicTask, begin: Begin, k: int) -> Any:
        """A literal that is true if the task holds the cycle of this begin, k iterations earlier."""
        if (task, begin, k) not in self._covers:
            model, node, gap = self._model, task.begin[0], self._gap(task.begin, begin, k)
            covers = self._covers[task, begin, k] = model.cp.new_bool_var("")
            conditions = [self._begins_first(task.begin, begin, k)]
            conditions += [] if task.choice is None else [model.picked[node][task.choice]]
            model.cp.add_bool_and(conditions).only_enforce_if(covers)
            for reader, distance in task.reads:
                lifetime = model.start[reader] + distance * self._period - model.start[node]
                self._at_least(gap - lifetime, 0, [*conditions, ~covers])
            if not task.reads:
                self._at_least(gap, task.cycles, [*conditions, ~covers])
                self._at_least(-gap, 1 - task.cycles, [covers])
        return self._covers[task, begin, k]
