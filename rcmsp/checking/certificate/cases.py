"""The schedules of one period that a proof must rule out, as a window of starts for each operation."""

import math
from collections import Counter, defaultdict, deque
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from rcmsp.checking.certificate.data import Refusal, index, integers, listed, tagged
from rcmsp.checking.certificate.facts import Arc, Facts


@dataclass
class Case:
    """The first and last start, and the choices, that each operation may still have."""

    first: dict[int, Any]
    last: dict[int, Any]
    choices: dict[int, frozenset[int]]
    empty: bool = False

    def copy(self) -> "Case":
        return Case(dict(self.first), dict(self.last), dict(self.choices), self.empty)


class Space:
    """If a schedule of this period exists, with a value of at most `cutoff` if that is given, then one lies in `root`.

    With `parts`, only their operations and the arcs within each part count. A `share` is one more limit for each
    file, and `lags` are sums that give further arcs.
    """

    def __init__(
        self,
        facts: Facts,
        period: int | None,
        cutoff: int | None,
        parts: Any,
        share: list[int] | None = None,
        lags: Iterable[Any] = (),
    ) -> None:
        self.facts, self.cutoff = facts, cutoff
        self.period = period or 2 * facts.ceiling()  # without overlap: so long that nothing wraps
        self.bounds_weighted_sum = cutoff is not None and facts.objective == "weighted-sum"
        self.limits = dict(facts.limits)
        if cutoff is not None and facts.objective == "registers":
            self.limits = {file: min(cutoff, facts.limits.get(file, cutoff)) for file in facts.files}
        if share:
            self.limits = {file: min(self.limits[file], limit) for file, limit in zip(facts.files, share, strict=True)}
        self.values = [value for value in facts.values if value.file in self.limits]
        # No value lives for more periods than its file holds copies of it. These arcs lead from reads back to births.
        self.arcs = facts.arcs + [
            Arc(j, i, 0, self.limits[file] // size - distance)
            for i, file, size, reads in self.values
            for j, distance in reads
        ]
        implied = [self.implied_arc(rows) for rows in lags]
        self.arcs += [arc for arc in implied if arc]
        self.part = dict.fromkeys(facts.operations, 0) if parts is None else self._read_parts(parts)
        self.anchors = [part[0] for part in parts or ()]
        self.leaving: dict[int, list[tuple[int, int]]] = defaultdict(list)
        self.entering: dict[int, list[tuple[int, int]]] = defaultdict(list)
        facts.work.spend(len(facts.operations) + len(self.arcs))
        for arc in self.arcs:
            if self.together(arc.source, arc.target):
                self.leaving[arc.source].append((arc.target, self.lag(arc)))
                self.entering[arc.target].append((arc.source, self.lag(arc)))
        self.root = self._from_time_zero() if parts is None else self._around_anchors()
        self.root.empty |= None in implied

    def lag(self, arc: Arc) -> int:
        return arc.latency - arc.distance * self.period

    def together(self, i: int, j: int) -> bool:
        return i in self.part and self.part[i] == self.part.get(j)

    def path(self, numbers: Any) -> Arc:
        path = self.facts.path(numbers, self.arcs)
        if not all(self.together(path.source, self.arcs[number].target) for number in numbers):
            raise Refusal("a path leaves its part")
        return path

    def implied_arc(self, rows: Any) -> Arc | None:
        """The rows add up to Σ slope × start + Σ factor × lifetime ≥ bound. `None` stands for a contradiction."""
        facts, period, arcs, values = self.facts, self.period, self.arcs, self.values
        slopes: Counter[int] = Counter()
        lifetimes: Counter[int] = Counter()
        bound = 0
        for row in listed(rows):
            kind, rest = tagged(row, "arc", "read", "file")
            *numbers, factor = integers(rest, 3 if kind == "read" else 2, 0)
            facts.work.spend(len(values) if kind == "file" else 1)
            if kind == "arc":  # σ_j − σ_i ≥ θ − ωλ
                i, j, latency, distance = arcs[index(numbers[0], arcs)]
                slopes[j] += factor
                slopes[i] -= factor
                bound += factor * (latency - distance * period)
            elif kind == "read":  # lifetime + σ_i − σ_j ≥ ωλ
                value = values[index(numbers[0], values)]
                reader, distance = value.reads[index(numbers[1], value.reads)]
                lifetimes[numbers[0]] += factor
                slopes[value.producer] += factor
                slopes[reader] -= factor
                bound += factor * distance * period
            else:  # Σ size × lifetime ≤ λ × limit
                file = facts.files[index(numbers[0], facts.files)]
                lifetimes.subtract({k: factor * value.size for k, value in enumerate(values) if value.file == file})
                bound -= factor * period * self.limits.get(file, 0)  # a file without a limit has no values here
        if any(factor > 0 for factor in lifetimes.values()):  # the others drop out, as no lifetime is negative
            raise Refusal("a lifetime is left in the sum")
        ends = sorted((slope, i) for i, slope in slopes.items() if slope)
        if not ends and bound > 0:
            return None
        if len(ends) != 2:
            raise Refusal("the sum is not about two starts")
        (_, source), (slope, target) = ends  # all slopes add up to 0
        return Arc(source, target, -(-bound // slope), 0)

    def _read_parts(self, parts: Any) -> dict[int, int]:
        facts = self.facts
        if facts.acyclic or (self.cutoff is not None and facts.objective != "registers"):
            raise Refusal("parts may be moved only where the time of the whole does not matter")
        part = {index(i, facts.operations): k for k, members in enumerate(listed(parts)) for i in listed(members)}
        if len(part) != sum(map(len, parts)) or not all(parts):
            raise Refusal("parts must not be empty or overlap")
        return part

    def _unbounded(self, first: float, last: float) -> Case:
        choices = {i: frozenset(self.facts.options[i]) for i in self.part}
        return Case(dict.fromkeys(self.part, first), dict.fromkeys(self.part, last), choices, not all(choices.values()))

    def _around_anchors(self) -> Case:
        """Each part can move by whole periods, and all together by any number of cycles."""
        case = self._unbounded(-math.inf, math.inf)
        for anchor in self.anchors:
            case.first[anchor], case.last[anchor] = 0, 0 if anchor == self.anchors[0] else self.period - 1
        self.propagate(case, self.anchors)
        if not case.empty and any(math.isinf(case.last[i] - case.first[i]) for i in self.part):
            raise Refusal("a part is not strongly connected")
        return case

    def _horizon(self) -> int:
        """The latest start in a left-shifted schedule that keeps all slots and choices, and lengthens no lifetime."""
        longest = [0 for _ in self.facts.operations]
        for arc in self.facts.arcs:
            longest[arc.source] = max(longest[arc.source], self.lag(arc))
        for j, distance in (read for value in self.values for read in value.reads):
            longest[j] = max(longest[j], distance * self.period)
        return sum(longest) + len(longest) * (self.period - 1)

    def _from_time_zero(self) -> Case:
        """Within the horizon, the stage limit and the cutoff."""
        facts, period = self.facts, self.period
        case = self._unbounded(0, facts.ceiling() - 1 if facts.acyclic else self._horizon())
        self.propagate(case, facts.operations)
        waiting = (period - 1) * sum(any(options.values()) for options in facts.options)
        for i, duration in enumerate(facts.durations):
            ends = [case.last[i]]
            if not facts.acyclic and not self.values:
                ends.append(case.first[i] + waiting)
            if facts.max_stages:
                ends.append(facts.max_stages * period - 1)
            if self.cutoff is not None and facts.objective == "cmax":
                ends.append(self.cutoff - duration)
            if self.cutoff is not None and facts.objective == "stages":
                ends.append(self.cutoff * period - 1)
            case.last[i] = min(ends)
        self.propagate(case, facts.operations)
        return case

    def propagate(self, case: Case, changed: Iterable[int]) -> None:
        """Narrow the windows along the arcs, from operations whose windows have changed."""
        changed = list(changed)
        for ends, neighbours, sign in ((case.first, self.leaving, 1), (case.last, self.entering, -1)):
            queue, queued = deque(changed[::sign]), set(changed)
            visits_left = len(ends) * (len(ends) + 1)  # Bellman-Ford needs more only on a cycle of positive lag
            while queue and not case.empty:
                i = queue.popleft()
                queued.remove(i)
                visits_left -= 1
                case.empty = case.first[i] > case.last[i] or visits_left < 0
                self.facts.work.spend(1 + len(neighbours[i]))
                for j, lag in neighbours[i]:
                    if sign * ends[i] + lag > sign * ends[j]:
                        ends[j] = ends[i] + sign * lag
                        if j not in queued:
                            queued.add(j)
                            queue.append(j)

    def split(self, case: Case, kind: str, i: int, at: int) -> list[Case]:
        """Into a start up to this time or after it; or into this choice or any other."""
        if i not in self.part:
            raise Refusal("a split names an operation outside the parts")
        self.facts.work.spend(len(self.part))
        one, other = case.copy(), case.copy()
        if kind == "time":
            one.last[i], other.first[i] = min(case.last[i], at), max(case.first[i], at + 1)
        else:
            one.choices[i], other.choices[i] = case.choices[i] & {at}, case.choices[i] - {at}
        for each in (one, other):
            each.empty = not each.choices[i]
            self.propagate(each, [i])
        return [one, other]
