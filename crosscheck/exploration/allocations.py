"""The lattice of allocations of a loop's priced resources, with their costs and the resource bound (ResMII)."""

import heapq
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from fractions import Fraction

from crosscheck.explanation.resource_names import parse_resource
from rcmsp import InputError, Instance, limits
from rcmsp.errors import shown, unknown
from rcmsp.formats.text import fraction
from rcmsp.rows import peak_of, row_of, work_of

Allocation = tuple[int, ...]  # the units of each priced resource


def read_prices(words: Iterable[str]) -> dict[str, float]:
    """Parse words of the form `NAME=PRICE`."""
    given: dict[str, float] = {}
    for word in words:
        name, equals, text = (part.strip() for part in word.rpartition("="))
        if not equals or not name:
            raise InputError(f"expected a resource and its price, such as mul=3, not {shown(word)}")
        price = fraction(text, f"the price of {shown(name)}")
        if given.setdefault(name, price) != price:
            raise InputError(f"{shown(name)} has two prices")
    return given


def checked_prices(cost: Mapping[str, float], loop: Instance) -> dict[str, Fraction]:
    """The exact price of each resource that has one. A name such as `port` prices that resource of each array."""
    if not isinstance(cost, Mapping):
        raise InputError(f"must map resources to the prices of their units, not {shown(cost)}")
    given = {
        name: limits.as_fraction(limits.real(price, f"the price of {shown(name)}")) for name, price in cost.items()
    }
    for name in (name for name, price in given.items() if not price):
        raise InputError(f"the price of {shown(name)} must be above 0")
    if not given:
        raise InputError("give the price of at least one resource, such as mul=3")
    names = {r: [r, parse_resource(r).without_bank, parse_resource(r).kind] for r in loop.resources}
    known = dict.fromkeys(name for each in names.values() for name in each)
    if missing := [name for name in given if name not in known]:
        raise InputError(unknown("resource", missing[0], known))
    priced = {resource: [given[name] for name in each if name in given] for resource, each in names.items()}
    return {resource: prices[0] for resource, prices in priced.items() if prices}


class Allocations:
    """The allocations from `fewest` to `most` units of each priced resource."""

    def __init__(self, loop: Instance, prices: Mapping[str, Fraction]) -> None:
        self._loop, self._prices = loop, prices
        tables = [[op.holds(k) for k in range(len(op.choices) or 1)] for op in loop.operations]
        rows = [[[table.get(resource, row_of(())) for table in options] for options in tables] for resource in prices]
        self._least_loads = [sum(min(map(work_of, options)) for options in each) for each in rows]
        # Fewer units than `fewest` fit at no period, and more than `most` could never all be busy.
        self.fewest = tuple(max(min(map(peak_of, options)) for options in each) for each in rows)
        self.most = tuple(min(limits.NUMBER, sum(max(map(work_of, options)) for options in each)) for each in rows)

    def cost(self, allocation: Allocation) -> Fraction:
        return sum((price * units for price, units in zip(self._prices.values(), allocation, strict=True)), Fraction())

    def named(self, allocation: Allocation) -> dict[str, int]:
        return dict(zip(self._prices, allocation, strict=True))

    def loop_with(self, allocation: Allocation) -> Instance:
        return replace(self._loop, resources={**self._loop.resources, **self.named(allocation)})

    def lower_bound(self, period: int) -> Allocation:
        """The least allocation that the resource bound allows at this period."""
        by_load = (-(-load // period) for load in self._least_loads)
        return tuple(map(max, self.fewest, by_load))

    def next_drop(self, period: int) -> int | None:
        """The first longer period at which the resource bound allows fewer units of something, if there is one."""
        each = zip(self.lower_bound(period), self.fewest, self._least_loads, strict=True)
        return min((-(-load // (units - 1)) for units, fewest, load in each if units > max(fewest, 1)), default=None)

    def cheapest(self, period: int, failing: Sequence[Allocation], below: Fraction | None) -> Allocation | None:
        """The cheapest allocation that no failing one dominates, by best-first search. Fewer units never help."""
        first = self.lower_bound(period)
        waiting, seen = [(self.cost(first), first)], {first}
        while waiting and (below is None or waiting[0][0] < below):
            _, allocation = heapq.heappop(waiting)
            cover = next((each for each in failing if all(map(int.__le__, allocation, each))), None)
            if cover is None:
                return allocation
            for k, units in enumerate(cover):
                raised = with_units(allocation, k, units + 1)
                if units < self.most[k] and raised not in seen:
                    seen.add(raised)
                    heapq.heappush(waiting, (self.cost(raised), raised))
        return None


def with_units(allocation: Allocation, resource: int, units: int) -> Allocation:
    return (*allocation[:resource], units, *allocation[resource + 1 :])
