"""The multidimensional 0-1 knapsack, by exact branch and bound: the most valuable set of items that fits one slot."""

from collections.abc import Iterator, Sequence
from functools import cached_property

from rcmsp.runtime.clock import Clock
from rcmsp.search import budgets
from rcmsp.search.reservation_tables import Demand, bit_fields


class WorkLimitReached(Exception):
    """The search ran out of work, so nothing is known."""


class Knapsack:
    """A knapsack with a vector of demands for each item, and optionally a bit mask of the items that it excludes.

    Values are integers, so the optimum is exact. Every item must fit the capacities alone.
    """

    def __init__(self, demands: Sequence[Demand], capacities: Sequence[int], excludes: Sequence[int] = ()) -> None:
        self.demands, self.capacities = demands, tuple(capacities)
        self.work = 0  # the items that its searches have looked at
        self.excludes = list(excludes) or [0] * len(demands)
        width, self._guard, self._empty = bit_fields(capacities)
        self._packed = [sum(amount << (width * r) for r, amount in enumerate(demand)) for demand in demands]

    def fill(self, candidates: Sequence[int]) -> list[int]:
        """Take each candidate, in order, that still fits."""
        chosen, load, banned = [], self._empty, 0
        for item in candidates:
            if not (load + self._packed[item]) & self._guard and not banned >> item & 1:
                chosen.append(item)
                load += self._packed[item]
                banned |= self.excludes[item] | 1 << item
        return chosen

    def best(self, values: Sequence[int], clock: Clock, work: float = float("inf")) -> tuple[int, list[int]]:
        """Find the greatest total value, and a set that has it."""
        ranked = sorted((item for item, value in enumerate(values) if value > 0), key=lambda item: -values[item])
        best_set, most = self.fill(ranked), self.work + work
        best = sum(values[item] for item in best_set)
        stack: list[tuple[list[int], int, int, list[int]]] = [([], 0, self._empty, ranked)]
        while stack:
            clock.check()
            if self.work >= budgets.WORK_BEFORE_LISTING and self._listed is not None:
                best_set = max([[], *self._listed], key=lambda members: sum(map(values.__getitem__, members)))
                return sum(values[item] for item in best_set), list(best_set)
            chosen, value, load, rest = stack.pop()
            self.work += 1 + len(rest)
            if self.work > most:
                raise WorkLimitReached
            if value > best:
                best, best_set = value, chosen
            if not rest or any(bound <= best - value for bound in self._bounds(chosen, rest, values)):
                continue
            item = rest[0]
            # A set that leaves this item out gains nothing from a twin of no more value.
            twin = self._packed[item], self.excludes[item]
            stack.append((chosen, value, load, [k for k in rest if (self._packed[k], self.excludes[k]) != twin]))
            load += self._packed[item]
            stack.append(([*chosen, item], value + values[item], load, self._fitting(load, item, rest[1:])))
        return best, best_set

    @cached_property
    def _listed(self) -> list[list[int]] | None:
        """All feasible sets, if they are few. Where few items fit together, enumeration beats the weak bounds."""
        return self.sets(budgets.LISTED_SETS, maximal=False)

    def _fitting(self, load: int, item: int, rest: list[int]) -> list[int]:
        banned = self.excludes[item]
        return [k for k in rest if not (load + self._packed[k]) & self._guard and not banned >> k & 1]

    def ceiling(self, values: Sequence[int]) -> int:
        """Bound the value of every feasible set from above, without search."""
        return min(self._bounds([], [item for item, value in enumerate(values) if value > 0], values))

    def _bounds(self, chosen: list[int], rest: list[int], values: Sequence[int]) -> Iterator[int]:
        """Yield upper bounds on what `rest` can add: its sum, and then Dantzig's bound for each resource alone."""
        yield sum(values[k] for k in rest)
        for r, capacity in enumerate(self.capacities):
            room = capacity - sum(self.demands[k][r] for k in chosen)
            # Any Lagrange multiplier gives a valid bound, so floats may choose it. It is price / unit.
            price, unit, used = 0, 1, 0
            for k in sorted((k for k in rest if self.demands[k][r]), key=lambda k: -values[k] / self.demands[k][r]):
                used += self.demands[k][r]
                if used > room:
                    price, unit = values[k], self.demands[k][r]
                    break
            bound = price * room + sum(max(0, values[k] * unit - price * self.demands[k][r]) for k in rest)
            yield bound // unit

    def sets(self, most: int, maximal: bool) -> list[list[int]] | None:
        """Enumerate all non-empty feasible sets, or the maximal ones; `None` when there are more than `most`."""
        found: list[list[int]] = []
        stack: list[tuple[list[int], int, list[int], list[int]]] = [([], self._empty, [*range(len(self.demands))], [])]
        for _ in range(budgets.STEPS_PER_LISTED_SET * most + 1):
            if not stack:
                return found
            chosen, load, rest, passed = stack.pop()
            if not rest:
                continue
            item, fuller = rest[0], load + self._packed[rest[0]]
            # When all the rest fits together with this item, no set without it is maximal.
            if not (maximal and len(self.fill(chosen + rest)) == len(chosen) + len(rest)):
                stack.append((chosen, load, rest[1:], [*passed, item]))
            chosen = [*chosen, item]
            rest, passed = self._fitting(fuller, item, rest[1:]), self._fitting(fuller, item, passed)
            stack.append((chosen, fuller, rest, passed))
            if not maximal or not (rest or passed):
                found.append(chosen)
                if len(found) > most:
                    break
        return None
