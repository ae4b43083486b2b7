"""Adding up inequalities that every schedule obeys, to rule out starts or a whole case.

Each row reads Σ_i f_i(start and choice of i) ≤ b. So does a sum of rows, and each operation adds at least its least
f_i. What that leaves of b is the slack. A start that costs more than the slack above the least is impossible.
"""

from collections import Counter, defaultdict
from collections.abc import Callable
from itertools import accumulate
from operator import add
from typing import Any

from rcmsp.checking.certificate.cases import Case, Space
from rcmsp.checking.certificate.data import MOST_WINDOW, Refusal, index, integers, tagged, whole
from rcmsp.checking.certificate.facts import Arc, turns
from rcmsp.checking.certificate.tables import by_cycle


def _by_time(by_slot: Counter[int], first: int, count: int, period: int) -> list[int]:
    """The factor of the slot of each time from `first` on."""
    one_period = [by_slot.get(time % period, 0) for time in range(first, first + min(count, period))]
    return (one_period * (count // period + 1))[:count]


class Sum:
    def __init__(self, space: Space, paths: list[Arc], rows: list[Any]) -> None:
        self.space, self.paths = space, paths
        self.bound = 0
        self.slopes: Counter[int] = Counter()  # factors of each start
        self.steps: dict[int, Counter[int]] = defaultdict(Counter)  # of "i starts at this time or later"
        self.turns: dict[int, Counter[int]] = defaultdict(Counter)  # of "how often this slot comes before i starts"
        self.prices: dict[int, Counter[int]] = defaultdict(Counter)  # of the load of a resource in a slot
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
            *arguments, factor = integers(rest, count + 1)
            space.facts.work.spend(1)
            rule(*arguments, whole(factor, 0))

    def _step(self, path: int, time: int, factor: int) -> None:
        """If the source of a path starts at this time or later, its target starts at least the lag later still."""
        arc = self.paths[index(path, self.paths)]
        self.steps[arc.source][time] += factor
        self.steps[arc.target][time + self.space.lag(arc)] -= factor

    def _slot(self, resource: int, slot: int, factor: int) -> None:
        """The load of a slot is at most the capacity."""
        capacities = self.space.facts.capacities
        self.prices[index(resource, capacities)][whole(slot, 0, self.space.period - 1)] += factor
        self.bound += factor * capacities[resource]

    def _read(self, number: int, read: int, slot: int, factor: int) -> None:
        """A value is live in a slot at least as often as that slot comes between its birth and one of its reads."""
        value = self.space.values[index(number, self.space.values)]
        consumer, distance = value.reads[index(read, value.reads)]
        if not self.space.together(value.producer, consumer):
            raise Refusal("a read leads from one part to another")
        self.turns[consumer][whole(slot, 0, self.space.period - 1)] += factor
        self.turns[value.producer][slot] -= factor
        self.live[number, slot] -= factor
        self.bound -= factor * distance

    def _file(self, number: int, slot: int, factor: int) -> None:
        """What is live in a slot is at most the need of its file."""
        file = self.space.facts.files[index(number, self.space.facts.files)]
        self.space.facts.work.spend(len(self.space.values))
        for k, value in enumerate(self.space.values):
            if value.file == file:
                self.live[k, whole(slot, 0, self.space.period - 1)] += factor * value.size
        self.needs[file] -= factor

    def _objective(self, factor: int) -> None:
        """The weighted sum, or the needs of all files together, are at most the cutoff."""
        facts = self.space.facts
        if self.space.cutoff is None or facts.objective not in ("weighted-sum", "registers"):
            raise Refusal("this proof has no row for the objective")
        facts.work.spend(len(facts.operations))
        if facts.objective == "registers":
            self.needs.update(dict.fromkeys(facts.files, factor))
        else:
            self.slopes.update({i: factor * operation.weight for i, operation in enumerate(facts.loop.operations)})
        self.bound += factor * self.space.cutoff

    def _costs(self, case: Case, i: int) -> list[int] | None:
        """f_i for each start in the window, under the cheapest choice; `None` where it is only the slope."""
        period, first, last, work = self.space.period, case.first[i], case.last[i], self.space.facts.work
        priced = set()  # the uses that have a price, of each choice that differs in them
        for table in (self.space.facts.options[i][k] for k in case.choices[i]):
            work.spend(len(table) if len(case.choices[i]) > 1 else 0)
            priced.add(tuple(hold for hold in table if hold.resource in self.prices))
        if i not in self.steps and i not in self.turns and not any(priced):
            return None
        if last - first >= MOST_WINDOW:
            raise Refusal(f"a sum prices more than {MOST_WINDOW:,} starts of one operation")
        width = last - first + 1
        work.spend(width)
        slope, steps, passed = self.slopes[i], self.steps.get(i, Counter()), self.turns.get(i, Counter())
        at_first = slope * first + sum(factor for time, factor in steps.items() if time <= first)
        at_first += sum(factor * turns(first, slot, period) for slot, factor in passed.items())
        rises = [slope + factor for factor in _by_time(passed, first, width - 1, period)]
        for time, factor in steps.items():
            if first < time <= last:
                rises[time - first - 1] += factor
        costs = list(accumulate(rises, initial=at_first))
        cheapest: list[int] = []
        for uses in priced:
            own = costs
            for (resource, offset), amount in by_cycle(uses, work).items():
                work.spend(width)
                prices = _by_time(self.prices[resource], first + offset, width, period)
                own = list(map(add, own, prices if amount == 1 else [amount * price for price in prices]))
            cheapest = list(map(min, cheapest, own)) if cheapest else own
        return cheapest

    def narrow(self, case: Case) -> None:
        space = self.space
        space.facts.work.spend(len(case.first))
        costs = {i: self._costs(case, i) for i in case.first}
        least = {i: self.slopes[i] * case.first[i] if each is None else min(each) for i, each in costs.items()}
        # Live copies and needs lie between 0 and what their file holds.
        slack = self.bound - sum(least.values())
        for (number, _), factor in self.live.items():
            value = space.values[number]
            slack -= min(0, factor) * (space.limits[value.file] // value.size)
        slack -= sum(min(0, factor) * space.limits.get(file, 0) for file, factor in self.needs.items())
        if slack < 0:
            case.empty = True
            return
        changed = []
        for i, each in costs.items():
            window = first, last = case.first[i], case.last[i]
            if each is not None:
                affordable = [time for time, cost in enumerate(each, first) if cost - least[i] <= slack]
                window = affordable[0], affordable[-1]
            elif self.slopes[i]:
                window = first, min(last, first + slack // self.slopes[i])
            if window != (first, last):
                case.first[i], case.last[i] = window
                changed.append(i)
        space.propagate(case, changed)
