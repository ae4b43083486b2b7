"""The nodes of a branch-and-bound proof for one period: time windows, their propagation, and branching."""

import math
from collections import Counter, defaultdict, deque
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from rcmsp.checking.certificate.data import Refusal, array, index, integers, tagged
from rcmsp.checking.certificate.facts import Arc, Facts


@dataclass
class SearchNode:
    """The first and last start, and the choices, that each operation may still have."""

    first: dict[int, Any]
    last: dict[int, Any]
    choices: dict[int, frozenset[int]]
    empty: bool = False

    def copy(self) -> "SearchNode":
        return SearchNode(dict(self.first), dict(self.last), dict(self.choices), self.empty)


class SearchSpace:
    """If a schedule of this period exists, with a value of at most `cutoff` if that is given, then one lies in `root`.

    With `components`, only their operations and the arcs within each count. `file_limits` further limit the register
    files, and each entry of `lags` has the rows of an implied arc.
    """

    def __init__(
        self,
        facts: Facts,
        period: int | None,
        cutoff: int | None,
        components: Any,
        file_limits: list[int] | None = None,
        lags: Iterable[Any] = (),
    ) -> None:
        self.facts, self.cutoff = facts, cutoff
        self.period = period or 2 * facts.ceiling()  # without overlap: so long that nothing wraps
        self.bounds_weighted_sum = cutoff is not None and facts.objective == "weighted-sum"
        self.limits = dict(facts.limits)
        if cutoff is not None and facts.objective == "registers":
            self.limits = {file: min(cutoff, facts.limits.get(file, cutoff)) for file in facts.files}
        for file, limit in zip(facts.files, file_limits, strict=True) if file_limits else ():
            self.limits[file] = min(self.limits[file], limit)
        self.values = [value for value in facts.values if value.file in self.limits]
        # No value lives for more periods than its file holds copies of it. These arcs lead from reads back to births.
        self.arcs = facts.arcs + [
            Arc(j, i, 0, self.limits[file] // size - distance)
            for i, file, size, reads in self.values
            for j, distance in reads
        ]
        implied = [self.implied_arc(rows) for rows in lags]
        self.arcs += [arc for arc in implied if arc]
        self.component = dict.fromkeys(facts.operations, 0) if components is None else self._read_components(components)
        self.anchors = [component[0] for component in components or ()]
        self.leaving: dict[int, list[tuple[int, int]]] = defaultdict(list)
        self.entering: dict[int, list[tuple[int, int]]] = defaultdict(list)
        facts.work.spend(len(facts.operations) + len(self.arcs))
        for arc in self.arcs:
            if self.same_component(arc.source, arc.target):
                self.leaving[arc.source].append((arc.target, self.lag(arc)))
                self.entering[arc.target].append((arc.source, self.lag(arc)))
        self.root = self._root_within_horizon() if components is None else self._root_around_anchors()
        self.root.empty |= None in implied

    def lag(self, arc: Arc) -> int:
        return arc.latency - arc.distance * self.period

    def same_component(self, i: int, j: int) -> bool:
        return i in self.component and self.component[i] == self.component.get(j)

    def path(self, numbers: Any) -> Arc:
        path = self.facts.path(numbers, self.arcs)
        if not all(self.same_component(path.source, self.arcs[number].target) for number in numbers):
            raise Refusal("a path leaves its part")
        return path

    def implied_arc(self, rows: Any) -> Arc | None:
        """Round a combination Σ slope × start + Σ coefficient × lifetime ≥ bound to an arc; `None` if it is 0 ≥ 1."""
        facts, period, arcs, values = self.facts, self.period, self.arcs, self.values
        slopes: Counter[int] = Counter()
        lifetimes: Counter[int] = Counter()
        bound = 0
        for row in array(rows):
            kind, rest = tagged(row, "arc", "read", "file")
            *numbers, multiplier = integers(rest, 3 if kind == "read" else 2, 0)
            facts.work.spend(len(values) if kind == "file" else 1)
            if kind == "arc":  # σ_j − σ_i ≥ θ − ωλ
                i, j, latency, distance = arcs[index(numbers[0], arcs)]
                slopes[j] += multiplier
                slopes[i] -= multiplier
                bound += multiplier * (latency - distance * period)
            elif kind == "read":  # lifetime + σ_i − σ_j ≥ ωλ
                value = values[index(numbers[0], values)]
                reader, distance = value.reads[index(numbers[1], value.reads)]
                lifetimes[numbers[0]] += multiplier
                slopes[value.producer] += multiplier
                slopes[reader] -= multiplier
                bound += multiplier * distance * period
            else:  # Σ size × lifetime ≤ λ × limit
                file = facts.files[index(numbers[0], facts.files)]
                lifetimes.subtract({k: multiplier * value.size for k, value in enumerate(values) if value.file == file})
                bound -= multiplier * period * self.limits.get(file, 0)  # a file without a limit has no values here
        if any(multiplier > 0 for multiplier in lifetimes.values()):  # the others drop out, as no lifetime is negative
            raise Refusal("a lifetime is left in the sum")
        ends = sorted((slope, i) for i, slope in slopes.items() if slope)
        if not ends and bound > 0:
            return None
        if len(ends) != 2:
            raise Refusal("the sum is not about two starts")
        (_, source), (slope, target) = ends  # all slopes add up to 0
        return Arc(source, target, -(-bound // slope), 0)

    def _read_components(self, components: Any) -> dict[int, int]:
        facts = self.facts
        if facts.acyclic or (self.cutoff is not None and facts.objective != "registers"):
            raise Refusal("parts may be moved only where the time of the whole does not matter")
        component = {index(i, facts.operations): k for k, each in enumerate(array(components)) for i in array(each)}
        if len(component) != sum(map(len, components)) or not all(components):
            raise Refusal("parts must not be empty or overlap")
        return component

    def _unbounded(self, first: float, last: float) -> SearchNode:
        choices = {i: frozenset(self.facts.options[i]) for i in self.component}
        is_empty = not all(choices.values())
        return SearchNode(dict.fromkeys(choices, first), dict.fromkeys(choices, last), choices, is_empty)

    def _root_around_anchors(self) -> SearchNode:
        """Break symmetry: each component can move by whole periods, and all together by any number of cycles."""
        node = self._unbounded(-math.inf, math.inf)
        for anchor in self.anchors:
            node.first[anchor], node.last[anchor] = 0, 0 if anchor == self.anchors[0] else self.period - 1
        self.propagate(node, self.anchors)
        if not node.empty and any(math.isinf(node.last[i] - node.first[i]) for i in self.component):
            raise Refusal("a part is not strongly connected")
        return node

    def _horizon(self) -> int:
        """The latest start in a left-shifted schedule that keeps all slots and choices, and lengthens no lifetime."""
        longest = [0 for _ in self.facts.operations]
        for arc in self.facts.arcs:
            longest[arc.source] = max(longest[arc.source], self.lag(arc))
        for j, distance in (read for value in self.values for read in value.reads):
            longest[j] = max(longest[j], distance * self.period)
        return sum(longest) + len(longest) * (self.period - 1)

    def _root_within_horizon(self) -> SearchNode:
        facts, period = self.facts, self.period
        node = self._unbounded(0, facts.ceiling() - 1 if facts.acyclic else self._horizon())
        self.propagate(node, facts.operations)
        waiting = (period - 1) * sum(any(options.values()) for options in facts.options)
        for i, duration in enumerate(facts.durations):
            ends = [node.last[i]]
            if not facts.acyclic and not self.values:
                ends.append(node.first[i] + waiting)
            if facts.max_stages:
                ends.append(facts.max_stages * period - 1)
            if self.cutoff is not None and facts.objective == "cmax":
                ends.append(self.cutoff - duration)
            if self.cutoff is not None and facts.objective == "stages":
                ends.append(self.cutoff * period - 1)
            node.last[i] = min(ends)
        self.propagate(node, facts.operations)
        return node

    def propagate(self, node: SearchNode, changed: Iterable[int]) -> None:
        """Tighten the windows along the arcs by Bellman-Ford, from the operations whose windows have changed."""
        changed = list(changed)
        for ends, neighbours, sign in ((node.first, self.leaving, 1), (node.last, self.entering, -1)):
            queue, queued = deque(changed[::sign]), set(changed)
            visits_left = len(ends) * (len(ends) + 1)  # Bellman-Ford needs more only on a cycle of positive lag
            while queue and not node.empty:
                i = queue.popleft()
                queued.remove(i)
                visits_left -= 1
                node.empty = node.first[i] > node.last[i] or visits_left < 0
                self.facts.work.spend(1 + len(neighbours[i]))
                for j, lag in neighbours[i]:
                    if sign * ends[i] + lag > sign * ends[j]:
                        ends[j] = ends[i] + sign * lag
                        if j not in queued:
                            queued.add(j)
                            queue.append(j)

    def branch(self, node: SearchNode, kind: str, i: int, at: int) -> list[SearchNode]:
        """The two children of a node: i starts by this time or after it, or takes this choice or any other."""
        if i not in self.component:
            raise Refusal("a split names an operation outside the parts")
        self.facts.work.spend(len(self.component))
        one, other = node.copy(), node.copy()
        if kind == "time":
            one.last[i], other.first[i] = min(node.last[i], at), max(node.first[i], at + 1)
        else:
            one.choices[i], other.choices[i] = node.choices[i] & {at}, node.choices[i] - {at}
        for each in (one, other):
            each.empty = not each.choices[i]
            self.propagate(each, [i])
        return [one, other]
