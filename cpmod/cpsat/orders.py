"""Literals for the order of each two holds on a resource, and the capacities once more in terms of those.

The wrapped intervals imply all of it, so any part may be left out. But clause learning on start times learns about
single cycles, and its effort grows with the unit of time. On these literals it learns about orders.

Two holds that overload a resource together get the literal of a job shop's disjunctive graph. All others, and
lifetimes, get the task decomposition of `cumulative`: what covers the begin of a hold must fit the capacity.

At a fixed period all of this together also implies the intervals. Their propagators can push starts round a positive
cycle in steps of one, where the linear propagator would see that cycle. So some models do without them.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import combinations, islice
from typing import Any, NamedTuple

from cpmod.cpsat.sat import BaseModel, cp_model
from rcmsp.search.problem import Value
from rcmsp.search.tables import Table, holds_of

TINY_LITERALS = 300  # up to so many are built at once, and need no intervals beside them
FEW_LITERALS = 2_500  # more slow down a search with much room, so that only every other try of it has them
MOST_LITERALS = 30_000  # more take longer to build than they save
# Where orders have literals of their own, CP-SAT's ways of finding and using them cost more than they gain.
BY_ORDERS = {
    "use_precedences_in_disjunctive_constraint": False,
    "max_size_to_create_precedence_literals_in_disjunctive": 0,
    "transitive_precedences_work_limit": 0,
    "use_sat_inprocessing": False,
}
Begin = tuple[int, int]  # an operation and an offset from its start


class Claim(NamedTuple):
    """A hold of some cycles, which may belong to a choice; or a lifetime, which lasts up to its reads."""

    begin: Begin
    cycles: int = 0
    choice: int | None = None
    reads: tuple[tuple[int, int], ...] = ()

    @property
    def is_certain_hold(self) -> bool:
        return self.choice is None and not self.reads


class Group(NamedTuple):
    """The claims on one resource or register file, with their amounts."""

    claims: list[tuple[Claim, int]]
    capacity: int


def groups_of(
    tables: Sequence[Table],
    choices: Mapping[int, Sequence[Table]],
    capacities: Sequence[int],
    files: Iterable[tuple[list[Value], int]],
) -> list[Group]:
    claims = defaultdict(list)
    for i, table in enumerate(tables):
        for choice, each in [(None, table), *enumerate(choices.get(i, ()))]:
            for resource, offset, cycles, amount in holds_of(each):
                claims[resource].append((Claim((i, offset), cycles, choice), amount))
    groups = [Group(held, capacities[resource]) for resource, held in claims.items()]
    groups += [Group([(Claim((v.producer, 0), reads=v.reads), v.size) for v in values], most) for values, most in files]
    return groups


class Orders:
    """The literals of one model. Its windows at the `longest` period say which iterations of two claims can meet."""

    def __init__(self, model: BaseModel, period: Any, longest: int, first: Sequence[int], last: Sequence[int]) -> None:
        self._model, self._period, self._longest, self._first, self._last = model, period, longest, first, last
        self._no_later: dict[tuple[Begin, Begin, int], Any] = {}
        self._covers: dict[tuple[Claim, Begin, int], Any] = {}

    def add(self, groups: list[Group], effort: int, is_tight: bool = False) -> bool:
        """Add what this effort affords. True if that is complete, and should replace a fixed period's intervals."""
        most = MOST_LITERALS if is_tight or effort % 2 else FEW_LITERALS
        if any(len(group.claims) ** 2 > 2 * MOST_LITERALS for group in groups):
            return False
        disjunctions = list(islice((each for group in groups for each in self._disjunctions(group)), most + 1))
        if len(disjunctions) > most:
            return False
        self._model.parameters |= BY_ORDERS
        for a, b, turns in dict.fromkeys(disjunctions):
            follows, gap = self._model.cp.new_bool_var(""), self._gap(a.begin, b.begin, turns)
            self._at_least(gap, a.cycles, [follows])
            self._at_least(-gap, b.cycles, [~follows])
        rows, literals = [], set[object](disjunctions)
        for begin, terms, capacity in (row for group in groups for row in self._rows(group)):
            literals.update((claim, begin, k) for claim, _, k in terms)
            if len(literals) > (most if effort else TINY_LITERALS):
                return False
            rows.append((begin, terms, capacity))
        for begin, terms, capacity in rows:
            self._model.cp.add(sum(amount * self._cover(claim, begin, k) for claim, amount, k in terms) <= capacity)
        return len(literals) <= TINY_LITERALS or bool(rows and effort % 2)

    def _turns(self, a: Begin, b: Begin, least: int, most: int) -> range:
        """The k for which the windows let b − kλ − a lie from `least` to `most`."""
        (i, offset), (j, its_offset) = a, b
        behind, ahead = (self._last[i] - self._first[j], self._last[j] - self._first[i]) if i != j else (0, 0)
        shift = its_offset - offset
        return range(-((most + behind - shift) // self._longest), (ahead + shift - least) // self._longest + 1)

    def _disjunctions(self, group: Group) -> Iterator[tuple[Claim, Claim, int]]:
        certain = [(claim, amount) for claim, amount in group.claims if claim.is_certain_hold]
        for (a, amount), (b, its_amount) in combinations(certain, 2):
            if amount + its_amount > group.capacity:
                yield from ((a, b, turns) for turns in self._turns(a.begin, b.begin, 1 - b.cycles, a.cycles - 1))

    def _rows(self, group: Group) -> Iterator[tuple[Begin, list[tuple[Claim, int, int]], int]]:
        """A begin that could be overloaded has a row of the claims that may cover it, with their amounts and k."""
        certain = {claim.begin: amount for claim, amount in group.claims if claim.is_certain_hold}
        for begin in dict.fromkeys(claim.begin for claim, _ in group.claims):
            terms = []
            for claim, amount in group.claims:
                is_apart = claim.is_certain_hold and amount + certain.get(begin, 0) > group.capacity
                if claim.begin == begin or not is_apart:
                    turns = self._turns(claim.begin, begin, 0, self._longest_length(claim) - 1)
                    terms += [(claim, amount, k) for k in turns[: MOST_LITERALS + 1]]
            if sum(amount for _, amount, _ in terms) > group.capacity:
                yield begin, terms, group.capacity

    def _longest_length(self, claim: Claim) -> int:
        ends = (self._last[j] + distance * self._longest for j, distance in claim.reads)
        return max(ends) - self._first[claim.begin[0]] if claim.reads else claim.cycles

    def _gap(self, a: Begin, b: Begin, turns: int) -> Any:
        start = self._model.start
        return start[b[0]] - start[a[0]] + (b[1] - a[1] - turns * self._period)

    def _at_least(self, expression: Any, least: int, conditions: list[Any]) -> None:
        self._model.cp.add_linear_constraint(expression, least, cp_model.INT_MAX).only_enforce_if(conditions)

    def _begins_first(self, a: Begin, b: Begin, turns: int) -> Any:
        """The literal for a ≤ b − kλ. Of two equal times the lesser begin counts as first, so the greater sees both."""
        if b < a:
            return ~self._begins_first(b, a, -turns)
        if (a, b, turns) not in self._no_later:
            literal = self._no_later[a, b, turns] = self._model.cp.new_bool_var("")
            self._at_least(self._gap(a, b, turns), 0, [literal])
            self._at_least(-self._gap(a, b, turns), 1, [~literal])
        return self._no_later[a, b, turns]

    def _cover(self, claim: Claim, begin: Begin, turns: int) -> Any:
        """A literal that is true if the claim holds the cycle of this begin, so many iterations earlier."""
        if (claim, begin, turns) not in self._covers:
            model, node, gap = self._model, claim.begin[0], self._gap(claim.begin, begin, turns)
            covers = self._covers[claim, begin, turns] = model.cp.new_bool_var("")
            conditions = [self._begins_first(claim.begin, begin, turns)]
            conditions += [] if claim.choice is None else [model.picked[node][claim.choice]]
            model.cp.add_bool_and(conditions).only_enforce_if(covers)
            for reader, distance in claim.reads:
                lifetime = model.start[reader] + distance * self._period - model.start[node]
                self._at_least(gap - lifetime, 0, [*conditions, ~covers])
            if not claim.reads:
                self._at_least(gap, claim.cycles, [*conditions, ~covers])
                self._at_least(-gap, 1 - claim.cycles, [covers])
        return self._covers[claim, begin, turns]
