"""Conflict-driven clause learning for difference logic, with a matrix of longest paths as its theory solver.

A literal is an arc, and `literal ^ 1` is its negation. It is true once the longest path between its ends has at least
its lag. Only decisions and unit propagations add arcs; a literal that a path implies is explained lazily, by a cycle.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from heapq import heappop, heappush
from typing import Any

import numpy as np

from crosscheck.certification import budgets
from crosscheck.certification.budgets import GaveUp
from rcmsp.checking.certificate.difference_logic import DifferenceSystem, negation
from rcmsp.checking.certificate.facts import Arc

TRUE, OPEN, FALSE = 0, 1, 2  # summed over a nogood: 0 is a conflict, and 1 leaves one literal to negate
ACTIVITY_GROWTH, MOST_ACTIVITY = 1.05, 1e100  # of VSIDS
TOO_LARGE = "it has too many operations for a matrix of longest paths"


@dataclass(eq=False, slots=True)
class Nogood:
    """Literals that are never all true: by an axiom, or by unit propagation over `root_literals`, then `premises`."""

    literals: list[int]
    axiom: list[Any] | None = None
    root_literals: Iterable[int] = ()  # literals that are true before any decision
    premises: Iterable["Nogood"] = ()
    levels: int = 0  # the decision levels that it spanned when it was learned


class DifferenceLogicSolver:
    def __init__(self, system: DifferenceSystem) -> None:
        self.system = system
        vertices = {system.origin, *(vertex for arc in system.given for vertex in arc[:2]), *system.space.component}
        self._most_arcs = budgets.MOST_MATRIX_CELLS // len(vertices) ** 2  # of the trail
        if len(vertices) > self._most_arcs:
            raise GaveUp(TOO_LARGE)
        self.row = {vertex: row for row, vertex in enumerate(sorted(vertices))}
        self.arcs: list[Arc] = []  # by literal
        self._edges: list[tuple[int, int, int]] = []  # by literal: the rows of its ends, and its lag
        self._literals: dict[Arc, int] = {}
        self._cells, self._lags, self.activity = np.zeros(0, np.intp), np.zeros(0), np.zeros(0)
        self._bump = 1.0
        self._given = {self.literal(arc) for arc in system.given}
        self._trail: list[tuple[int, Nogood | None]] = []
        without_arcs = np.where(np.eye(len(vertices), dtype=bool), 0, -np.inf)
        self._history = [without_arcs]  # the matrix of longest paths after each arc of the trail
        self._decisions: list[int] = []  # positions in the trail
        self._given_paths: dict[tuple[int, int], list[int]] = {}
        self._given_arcs = 0  # of the trail
        self._nogoods: list[Nogood] = []
        self._flat, self._firsts = np.zeros(0, np.intp), np.zeros(0, np.intp)
        self.states = np.zeros(0, np.int8)  # by literal, as `propagate` has left them

    @property
    def longest(self) -> Any:
        return self._history[-1]

    def literal(self, arc: Arc) -> int:
        if arc not in self._literals:
            for each in (arc, negation(arc)):
                self._literals[each] = len(self.arcs)
                self.arcs.append(each)
                self._edges.append((self.row[each.source], self.row[each.target], self.system.space.lag(each)))
        return self._literals[arc]

    def nogood(self, arcs: Iterable[Arc], axiom: list[Any]) -> Nogood:
        return Nogood([k for k in dict.fromkeys(map(self.literal, arcs)) if k not in self._given], axiom)

    def _cycle(self, literals: list[int]) -> Nogood:
        return Nogood([k for k in dict.fromkeys(literals) if k not in self._given], ["cycle", *literals])

    def assert_given(self) -> Nogood | None:
        """Assert the given arcs. Return the empty nogood if they have a cycle of positive lag."""
        for literal in sorted(self._given):
            if self.holds(literal ^ 1):
                return self._cycle([*self._path(*self._edges[literal ^ 1], len(self._trail)), literal])
            if not self.holds(literal):
                self._push(literal, None)
        self._given_arcs = len(self._trail)
        return None

    def watch(self, nogoods: list[Nogood]) -> None:
        """Add nogoods to the flat arrays that `propagate` scans. There are no watched literals."""
        sizes = np.array([len(self._flat), *(len(nogood.literals) for nogood in nogoods)])
        self._firsts = np.concatenate([self._firsts, sizes.cumsum()[:-1]])
        self._flat = np.concatenate([self._flat, np.array([k for each in nogoods for k in each.literals], np.intp)])
        self._nogoods += nogoods

    def restart(self) -> None:
        """Undo all decisions. Forget satisfied nogoods, and the learned ones of greatest literal block distance."""
        self._backtrack(0)
        still_open = [each for each in self._nogoods if not any(self.holds(k ^ 1) for k in each.literals)]
        learned = sorted((each for each in reversed(still_open) if not each.axiom), key=lambda each: each.levels)
        self._nogoods, self._flat, self._firsts = [], self._flat[:0], self._firsts[:0]
        self.watch([each for each in still_open if each.axiom] + learned[: budgets.KEPT_NOGOODS])

    # Search

    def holds(self, literal: int) -> bool:
        i, j, lag = self._edges[literal]
        return bool(self._history[-1].item(i, j) >= lag)

    def _push(self, literal: int, reason: Nogood | None) -> None:
        """Put an arc on the trail, and update all longest paths incrementally, in quadratic time."""
        (i, j, lag), longest = self._edges[literal], self._history[-1]
        if len(self._trail) > self._most_arcs:
            raise GaveUp(TOO_LARGE)
        through = longest[:, i, None] + (longest[j] + lag)
        self._history.append(np.maximum(longest, through, out=through))
        self._trail.append((literal, reason))

    def decide(self, literal: int) -> None:
        self._decisions.append(len(self._trail))
        self._push(literal, None)

    def _backtrack(self, level: int) -> None:
        if level < len(self._decisions):
            kept = self._decisions[level]
            del self._trail[kept:], self._history[kept + 1 :], self._decisions[level:]

    def _extend_arrays(self) -> None:
        if new := self._edges[len(self._lags) :]:
            self._cells = np.concatenate([self._cells, [i * len(self.row) + j for i, j, _ in new]])
            self._lags = np.concatenate([self._lags, [lag for *_, lag in new]])
            self.activity = np.concatenate([self.activity, np.zeros(len(new) // 2)])

    def propagate(self) -> Nogood | None:
        """Run unit propagation over all nogoods at once, to a fixed point or to a conflict, which is returned."""
        self._extend_arrays()
        while True:
            true = (self.longest.take(self._cells) >= self._lags).view(np.int8)
            self.states = OPEN - true
            self.states[::2] += true[1::2]
            self.states[1::2] += true[::2]
            sums = np.add.reduceat(self.states.take(self._flat), self._firsts, dtype=np.int32)
            urgent = np.flatnonzero(sums <= OPEN)
            if not len(urgent):
                return None
            if not sums[worst := int(sums.argmin())]:
                return self._nogoods[worst]
            for number in urgent.tolist():
                nogood = self._nogoods[number]
                last = next(k for k in nogood.literals if not true.item(k))
                if self.holds(last):
                    return nogood
                if not self.holds(last ^ 1):
                    self._push(last ^ 1, nogood)

    def violated(self, origin: int) -> Any:
        """The open literals of the nogoods whose arcs the earliest starts all obey."""
        start = self.longest[origin]
        broken = (start - start[:, None]).take(self._cells) < self._lags
        is_met = np.logical_or.reduceat(broken.take(self._flat), self._firsts)
        literals = self._flat[np.repeat(~is_met, np.diff(self._firsts, append=len(self._flat)))]
        return literals[self.states.take(literals) == OPEN]

    # Conflict analysis

    def _since(self, i: int, j: int, lag: float, time: int) -> int:
        """The shortest prefix of the trail that gives a path of this lag, as the first `time` arcs do."""
        return bisect_left(self._history, lag, 0, time, key=lambda longest: longest.item(i, j))

    def _path(self, source: int, target: int, lag: float, time: int) -> list[int]:
        """The literals of a path of at least this lag, as early in the trail as its slack allows."""
        path: list[int] = []
        slack = self._history[time].item(source, target) - lag
        waiting: list[tuple[int, int, int] | int] = [(source, target, time)]
        while waiting:
            if isinstance(piece := waiting.pop(), int):
                path.append(piece)
                continue
            i, j, time = piece
            if i == j:
                continue
            best = self._history[time].item(i, j)
            if time > self._given_arcs and (given := self._history[self._given_arcs].item(i, j)) >= best - slack:
                if (i, j) not in self._given_paths:
                    self._given_paths[i, j] = self._path(i, j, given, self._given_arcs)
                path += self._given_paths[i, j]
                slack -= best - given
                continue
            time = self._since(i, j, best - slack, time)
            slack -= best - self._history[time].item(i, j)
            literal = self._trail[time - 1][0]
            tail, head, _ = self._edges[literal]
            waiting += [(head, j, time - 1), literal, (i, tail, time - 1)]
        return path

    def _time(self, literal: int) -> int:
        return self._since(*self._edges[literal], len(self._trail))

    def _reason(self, literal: int, time: int) -> Nogood:
        """A nogood with the literal's negation, whose other literals were true before."""
        if time and self._trail[time - 1][0] == literal and (reason := self._trail[time - 1][1]):
            return reason
        return self._cycle([*self._path(*self._edges[literal], time), literal ^ 1])

    def learn(self, conflict: Nogood) -> Nogood:
        """Resolve up to the first unique implication point, and backjump. The empty nogood ends the search."""
        self._extend_arrays()
        times = {literal: self._time(literal) for literal in conflict.literals}
        level = bisect_left(self._decisions, max(times.values(), default=0))
        if not level:
            return Nogood([], None, conflict.literals, [conflict])
        root, begun = self._decisions[0], self._decisions[level - 1]
        current: list[tuple[int, bool, int]] = []  # a heap: the latest first, and implied literals before their arc
        earlier: list[int] = []
        premises, fresh = [conflict], conflict.literals
        while True:
            for literal in fresh:
                if (time := times[literal]) > begun:
                    heappush(current, (-time, self._trail[time - 1][0] == literal, literal))
                elif time > root:
                    earlier.append(literal)
            literal = heappop(current)[-1]
            if not current:
                break
            premises.append(self._reason(literal, times[literal]))
            fresh = [k for k in premises[-1].literals if k not in times and k != literal ^ 1]
            times.update((k, self._time(k)) for k in fresh)
        self.activity[[k >> 1 for k, time in times.items() if time > root]] += self._bump
        self._bump *= ACTIVITY_GROWTH
        if self._bump > MOST_ACTIVITY:
            self.activity /= self._bump
            self._bump = 1.0
        levels = {bisect_right(self._decisions, times[k] - 1) for k in earlier}
        root_literals = [k for k, time in times.items() if time <= root]
        learned = Nogood([literal, *earlier], None, root_literals, premises[::-1], len(levels))
        self._backtrack(max(levels, default=0))
        self.watch([learned])
        return learned

    # The proof

    def _ancestors(self, empty: Nogood) -> Iterator[tuple[Nogood, list[Nogood]]]:
        """The nogoods on which the empty one rests, in topological order, each with its hints."""
        units: dict[int, Nogood] = {}

        def unit(literal: int) -> Nogood:
            if literal not in units:
                reason = self._reason(literal, self._time(literal))
                others = [k for k in reason.literals if k != literal ^ 1]
                units[literal] = Nogood([literal ^ 1], None, others, [reason]) if others else reason
            return units[literal]

        done, waiting = set(), [empty]
        while waiting:
            hints = [*map(unit, waiting[-1].root_literals), *waiting[-1].premises]
            if missing := [hint for hint in hints if hint not in done]:
                waiting += missing
            elif (nogood := waiting.pop()) not in done:
                done.add(nogood)
                yield nogood, hints

    def proof(self, empty: Nogood) -> dict[str, Any]:
        """The atoms, axioms and lemmas that the empty nogood needs, in the checker's numbering."""
        needed = dict(self._ancestors(empty))
        atoms: dict[int, int] = {}

        def signed(literal: int) -> int:
            return atoms.setdefault(literal >> 1, len(atoms) + 1) * (-1 if literal & 1 else 1)

        numbers = {nogood: k for k, nogood in enumerate(sorted(needed, key=lambda nogood: not nogood.axiom))}
        axioms, lemmas = [], []
        for nogood in numbers:
            clause = [-signed(literal) for literal in nogood.literals]
            if not nogood.axiom:
                lemmas.append([*clause, 0, *(numbers[hint] for hint in needed[nogood])])
            elif nogood.axiom[0] in ("cycle", "objective"):
                axioms.append([nogood.axiom[0], *map(signed, nogood.axiom[1:])])
            else:
                axioms.append(nogood.axiom)
        return {"atoms": [list(self.arcs[2 * atom]) for atom in atoms], "axioms": axioms, "lemmas": lemmas}
