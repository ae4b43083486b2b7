"""Farkas certificates: a non-negative combination of valid inequalities prunes a node, or tightens its windows.

Each row reads Σ_i f_i(start and choice of i) ≤ b, and so does their combination. Each operation adds at least its least
f_i, and what that leaves of b is the slack. As in reduced-cost fixing, a start whose excess is above it is impossible.
"""

from collections import Counter, defaultdict
from collections.abc import Callable
from itertools import accumulate
from operator import add
from typing import Any

from rcmsp.checking.certificate.data import MOST_WINDOW, Refusal, index, integer, integers, tagged
from rcmsp.checking.certificate.facts import Arc, slot_visits
from rcmsp.checking.certificate.search_space import SearchNode, SearchSpace
from rcmsp.checking.certificate.tables import by_cycle


def _by_time(by_slot: Counter[int], first: int, count: int, period: int) -> list[int]:
    """The multiplier of the slot of each time from `first` on."""
    one_period = [by_slot.get(time % period, 0) for time in range(first, first + min(count, period))]
    return (one_period * (count // period + 1))[:count]


class FarkasCombination:
    def __init__(self, space: SearchSpace, paths: list[Arc], rows: list[Any]) -> None:
        self.space, self.paths = space, paths
        self.bound = 0
        self.slopes: Counter[int] = Counter()  # the coefficient of each start
        self.steps: dict[int, Counter[int]] = defaultdict(Counter)  # of "i starts at this time or later"
        self.visits: dict[int, Counter[int]] = defaultdict(Counter)  # of `slot_visits` up to the start of i
        self.loads: dict[int, Counter[int]] = defaultdict(Counter)  # of the load of a resource in a slot
        self.live: Counter[tuple[int, int]] = Counter()  # of the live copies of a value in a slot
        self.needs: Counter[str] = Counter()  # of the need of a file
        rules: dict[str, tuple[Callable[..., None], int]] = {
            "step": (self._step, 2),
            "slot": (self._slot, 2),
            "read": (self._read, 3),
            "file": (self._file, 2),
        }
        for row in rows:
            kind, rest = tagged(row, *rules, "objective")
            rule, count = rules.get(kind, (self._objective, 0))
            *arguments, multiplier = integers(rest, count + 1)
            space.facts.work.spend(1)
            rule(*arguments, integer(multiplier, 0))

    def _step(self, path: int, time: int, multiplier: int) -> None:
        """Add a precedence: if the path's source starts at `time` or later, its target starts the lag later still."""
        arc = self.paths[index(path, self.paths)]
        self.steps[arc.source][time] += multiplier
        self.steps[arc.target][time + self.space.lag(arc)] -= multiplier

    def _slot(self, resource: int, slot: int, multiplier: int) -> None:
        """Add a capacity constraint: the load of a slot is at most the capacity."""
        capacities = self.space.facts.capacities
        self.loads[index(resource, capacities)][integer(slot, 0, self.space.period - 1)] += multiplier
        self.bound += multiplier * capacities[resource]

    def _read(self, number: int, read: int, slot: int, multiplier: int) -> None:
        """Add that a value has as many copies in a slot as that slot comes between its birth and a read, or more."""
        value = self.space.values[index(number, self.space.values)]
        consumer, distance = value.reads[index(read, value.reads)]
        if not self.space.same_component(value.producer, consumer):
            raise Refusal("a read leads from one part to another")
        self.visits[consumer][integer(slot, 0, self.space.period - 1)] += multiplier
        self.visits[value.producer][slot] -= multiplier
        self.live[number, slot] -= multiplier
        self.bound -= multiplier * distance

    def _file(self, number: int, slot: int, multiplier: int) -> None:
        """Add that the live copies in a slot take at most the need of their file."""
        file = self.space.facts.files[index(number, self.space.facts.files)]
        self.space.facts.work.spend(len(self.space.values))
        for k, value in enumerate(self.space.values):
            if value.file == file:
                self.live[k, integer(slot, 0, self.space.period - 1)] += multiplier * value.size
        self.needs[file] -= multiplier

    def _objective(self, multiplier: int) -> None:
        """Add that the weighted sum, or the needs of all files together, are at most the cutoff."""
        facts = self.space.facts
        if self.space.cutoff is None or facts.objective not in ("weighted-sum", "registers"):
            raise Refusal("this proof has no row for the objective")
        facts.work.spend(len(facts.operations))
        if facts.objective == "registers":
            self.needs.update(dict.fromkeys(facts.files, multiplier))
        else:
            self.slopes.update({i: multiplier * operation.weight for i, operation in enumerate(facts.loop.operations)})
        self.bound += multiplier * self.space.cutoff

    def _costs(self, node: SearchNode, i: int) -> list[int] | None:
        """f_i for each start in the window, under the cheapest choice; `None` where it is only the slope."""
        period, first, last, work = self.space.period, node.first[i], node.last[i], self.space.facts.work
        tables = set()  # the distinct tables of its choices, restricted to the resources that have multipliers
        for table in (self.space.facts.options[i][k] for k in node.choices[i]):
            work.spend(len(table) if len(node.choices[i]) > 1 else 0)
            tables.add(tuple(hold for hold in table if hold.resource in self.loads))
        if i not in self.steps and i not in self.visits and not any(tables):
            return None
        if last - first >= MOST_WINDOW:
            raise Refusal(f"a sum prices more than {MOST_WINDOW:,} starts of one operation")
        width = last - first + 1
        work.spend(width)
        slope, steps, visits = self.slopes[i], self.steps.get(i, Counter()), self.visits.get(i, Counter())
        at_first = slope * first + sum(multiplier for time, multiplier in steps.items() if time <= first)
        at_first += sum(multiplier * slot_visits(first, slot, period) for slot, multiplier in visits.items())
        rises = [slope + multiplier for multiplier in _by_time(visits, first, width - 1, period)]
        for time, multiplier in steps.items():
            if first < time <= last:
                rises[time - first - 1] += multiplier
        costs = list(accumulate(rises, initial=at_first))
        cheapest: list[int] = []
        for uses in tables:
            own = costs
            for (resource, offset), amount in by_cycle(uses, work).items():
                work.spend(width)
                duals = _by_time(self.loads[resource], first + offset, width, period)
                own = list(map(add, own, duals if amount == 1 else [amount * dual for dual in duals]))
            cheapest = list(map(min, cheapest, own)) if cheapest else own
        return cheapest

    def tighten(self, node: SearchNode) -> None:
        space = self.space
        space.facts.work.spend(len(node.first))
        costs = {i: self._costs(node, i) for i in node.first}
        least = {i: self.slopes[i] * node.first[i] if each is None else min(each) for i, each in costs.items()}
        # Live copies and needs lie between 0 and what their file holds.
        slack = self.bound - sum(least.values())
        for (number, _), multiplier in self.live.items():
            value = space.values[number]
            slack -= min(0, multiplier) * (space.limits[value.file] // value.size)
        slack -= sum(min(0, multiplier) * space.limits.get(file, 0) for file, multiplier in self.needs.items())
        if slack < 0:
            node.empty = True
            return
        changed = []
        for i, each in costs.items():
            window = first, last = node.first[i], node.last[i]
            if each is not None:
                affordable = [time for time, cost in enumerate(each, first) if cost - least[i] <= slack]
                window = affordable[0], affordable[-1]
            elif self.slopes[i]:
                window = first, min(last, first + slack // self.slopes[i])
            if window != (first, last):
                node.first[i], node.last[i] = window
                changed.append(i)
        space.propagate(node, changed)
