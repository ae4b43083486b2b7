"""Presolve for choices between units: pooling by Hall's theorem where that is exact, and symmetry breaking elsewhere.

A *pool* is a set of resources, counted as one more resource with their capacities added up. An operation is *pooled*
if its choices differ only in which resource gives one unit, in one cycle. Each slot then needs a matching of such
operations to free units. By Hall's theorem one exists just when no connected union of their sets of resources is
overloaded. So with those unions as pools their choices can wait until the starts are known.
"""

from bisect import bisect_left
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from functools import cache
from itertools import combinations

from rcmsp.instance import Instance
from rcmsp.operation import Uses
from rcmsp.search import budgets
from rcmsp.search.reservation_tables import Holds, Table, difference, intersection, table_of, total

Picks = Mapping[int, int]  # for each operation with open choices, a position among those
Pool = frozenset[int]


class PooledUnits:
    """A loop's resources after pooling.

    `tables` is what each operation holds in any case, and `choices` what each of its open choices adds.
    """

    def __init__(self, loop: Instance, plain: bool, pools_choices: bool) -> None:
        self.pools_choices = pools_choices
        column = {name: r for r, name in enumerate(loop.resources)}
        self.capacities = list(loop.resources.values())
        self._fixed = [_numbered(operation.uses, column) if operation.uses else () for operation in loop.operations]
        tables = {holds: table_of(holds) for holds in set(self._fixed)}
        self.tables, self._own_resources = [tables[holds] for holds in self._fixed], len(column)
        self._given = {
            i: tuple(_numbered(choice, column) for choice in operation.choices)
            for i, operation in enumerate(loop.operations)
            if operation.choices
        }
        self._open = {i: list(range(len(tables))) for i, tables in self._given.items()}  # as the loop numbers them
        self._pooled: dict[int, tuple[int, dict[int, int]]] = {}  # the offset, and the choice by resource
        self.pools: list[Pool] = []
        self.choices = {i: tuple(map(table_of, tables)) for i, tables in self._given.items()}
        if self._given and not plain:
            self._simplify()

    def _simplify(self) -> None:
        single_units, varying = cache(_single_units), cache(_varying)
        for i, tables in self._given.items():
            self._open[i] = [k for k, table in enumerate(tables) if table not in tables[:k]]
            if self.pools_choices and (single := single_units(tables)):
                self._pooled[i] = single
        unions = _connected_unions({frozenset(by_resource) for _, by_resource in self._pooled.values()})
        if unions is None:
            self._pooled, unions = {}, set()
        self._break_symmetry()
        # Pools over the other choices are implied, and give the bounds something to count.
        others = {varying(tables) for i, tables in self._given.items() if i not in self._pooled}
        others = _connected_unions({pool for pool in others if len(pool) > 1}) or set()
        self.pools = sorted(unions | others, key=sorted)
        self.capacities += [sum(self.capacities[r] for r in pool) for pool in self.pools]
        self.choices = {}
        widened = {holds: table_of(self._with_pools(holds)) for holds in set(self._fixed)}
        self.tables = [widened[holds] for holds in self._fixed]
        split = cache(self._split)
        for i, tables in self._given.items():
            self.tables[i], choices = split(self._fixed[i], tuple(tables[k] for k in self._open[i]))
            if i not in self._pooled and len(choices) > 1:
                self.choices[i] = choices

    def _split(self, fixed: Holds, choices: tuple[Holds, ...]) -> tuple[Table, tuple[Table, ...]]:
        """Split an operation's holds into those under every choice, and what each choice adds."""
        options = [self._with_pools(fixed + choice) for choice in choices]
        common = intersection(options)
        return table_of(common), tuple(table_of(difference(option, common)) for option in options)

    def _with_pools(self, holds: Holds) -> Holds:
        pools = list(enumerate(self.pools, self._own_resources))
        pooled = [(number, *hold[1:]) for hold in holds for number, pool in pools if hold[0] in pool]
        return total([*holds, *pooled])

    def _break_symmetry(self) -> None:
        """Drop the choices that an exchange of two twin units turns into earlier ones.

        Two units are twins if exchanging them leaves every operation its table and its set of choices. While no
        earlier operation can tell them apart, a schedule stays valid when they are exchanged.
        """
        unpooled = [i for i in self._given if i not in self._pooled]
        units = sorted({resource for tables in {self._given[i] for i in unpooled} for resource in _varying(tables)})
        if len(units) > budgets.SYMMETRIC_UNITS:
            return
        fixed, offered = set(self._fixed), {frozenset(tables) for tables in self._given.values()}
        twins = [
            pair
            for pair in combinations(units, 2)
            if self.capacities[pair[0]] == self.capacities[pair[1]]
            and all(_exchanged(table, pair) == table for table in fixed)
            and all({_exchanged(table, pair) for table in tables} == tables for tables in offered)
        ]
        for i in unpooled:
            tables = self._given[i]
            self._open[i] = [
                k for k in self._open[i] if not any(_exchanged(tables[k], pair) in tables[:k] for pair in twins)
            ]
            twins = [pair for pair in twins if all(_exchanged(tables[k], pair) == tables[k] for k in self._open[i])]

    def assign(self, period: int, start: Sequence[int], picks: Picks) -> dict[int, int]:
        """Give each choice its index in the loop, by matching pooled operations. The verifier reports any overload."""
        chosen = {i: kept[picks[i] if i in self.choices else 0] for i, kept in self._open.items()}
        if not self._pooled:
            return chosen
        waiting = defaultdict(list)
        for i, (offset, _) in self._pooled.items():
            waiting[(start[i] + offset) % period].append(i)
        slots, held = sorted(waiting), Counter[tuple[int, int]]()  # by resource and slot
        for i, fixed in enumerate(self._fixed):
            for resource, offset, cycles, amount in fixed + (self._given[i][chosen[i]] if i in chosen else ()):
                first, (turns, rest) = (start[i] + offset) % period, divmod(cycles, period)
                reached = slots[bisect_left(slots, first) : bisect_left(slots, first + rest)]
                reached += slots[: bisect_left(slots, first + rest - period)]
                for slot in reached:
                    held[resource, slot] += amount
                for slot in slots if turns else ():
                    held[resource, slot] += turns * amount
            if i in self._pooled:  # all but the one unit that is still to be matched
                offset, by_resource = self._pooled[i]
                held[next(iter(by_resource)), (start[i] + offset) % period] -= 1
        for slot, operations in waiting.items():
            free = {r: self.capacities[r] - held[r, slot] for r in range(self._own_resources)}
            for resource, takers in _matching({i: self._pooled[i][1] for i in operations}, free).items():
                chosen.update({i: self._pooled[i][1][resource] for i in takers})
        return chosen


def _numbered(uses: Uses, column: Mapping[str, int]) -> Holds:
    return tuple(sorted([(column[name], *block) for name, row in uses.items() for block in row.blocks]))


def _exchanged(holds: Holds, pair: tuple[int, int]) -> Holds:
    other = {pair[0]: pair[1], pair[1]: pair[0]}
    return tuple(sorted((other.get(hold[0], hold[0]), *hold[1:]) for hold in holds))


def _differences(tables: Sequence[Holds]) -> list[Holds]:
    """Subtract from each table the part that all of them hold."""
    common = intersection(tables)
    return [difference(holds, common) for holds in tables]


def _varying(tables: Sequence[Holds]) -> Pool:
    return frozenset(hold[0] for holds in _differences(tables) for hold in holds)


def _single_units(tables: Sequence[Holds]) -> tuple[int, dict[int, int]] | None:
    """Return the offset and the first choice by resource, if the choices differ only in one unit at one offset."""
    differences = _differences(tables)
    if any(len(holds) != 1 or holds[0][1:] != (differences[0][0][1], 1, 1) for holds in differences):
        return None
    return differences[0][0][1], {holds[0][0]: differences.index(holds) for holds in differences}


def _connected_unions(sets: set[Pool]) -> set[Pool] | None:
    """Close the sets under the union of overlapping ones, or return `None` if that gives too many."""
    unions, fresh = set(sets), set(sets)
    while fresh and len(unions) <= budgets.POOLS:
        fresh = {union | other for union in fresh for other in sets if union & other} - unions
        unions |= fresh
    return unions if len(unions) <= budgets.POOLS else None


def _matching(wanted: Mapping[int, Iterable[int]], free: Mapping[int, int]) -> dict[int, list[int]]:
    """Assign operations to resources with free units: bipartite matching by augmenting paths."""
    takers: dict[int, list[int]] = defaultdict(list)

    def place(operation: int, seen: set[int]) -> bool:
        for resource in wanted[operation]:
            if resource in seen:
                continue
            seen.add(resource)
            if len(takers[resource]) >= free[resource]:
                moved = next((other for other in takers[resource] if place(other, seen)), None)
                if moved is None:
                    continue
                takers[resource].remove(moved)
            takers[resource].append(operation)
            return True
        return False

    for operation in wanted:
        place(operation, set())
    return takers
