"""A proof that a space holds no schedule, by sums and splits. Or a schedule that it does hold."""

import math
from collections import defaultdict
from typing import Any

import numpy as np

from crosscheck.certifying import effort
from crosscheck.certifying.counts import crowded_slots
from crosscheck.certifying.effort import Deadline, GaveUp
from crosscheck.certifying.graphs import Path
from crosscheck.certifying.relaxation import OVERFLOW, TOLERANCE, Relaxation
from rcmsp.checking.certificate.cases import Case, Space
from rcmsp.checking.certificate.facts import Arc
from rcmsp.checking.certificate.sums import Sum

Split = tuple[str, int, int]  # kind, operation, time or choice
FRACTIONAL = 1e-4


class Search:
    def __init__(self, space: Space, claimed: list[int] | None, deadline: Deadline) -> None:
        self.space, self._claimed, self._deadline = space, claimed, deadline
        self.steps: list[list[Any]] = []
        self._paths: dict[Path, int] = {}
        self._arcs: list[Arc] = []
        self._gains: dict[int, list[float]] = defaultdict(list)  # of the splits tried on each operation
        self.margin = effort.FIRST_MARGIN

    def proof(self, parts: list[list[int]] | None) -> dict[str, Any]:
        rows = (row for step in self.steps if step[0] == "sum" for row in step[1:])
        used = list(dict.fromkeys(row[1] for row in rows if row[0] == "step"))
        number, paths = {old: new for new, old in enumerate(used)}, list(self._paths)
        steps = [
            ["sum", *([row[0], number[row[1]], *row[2:]] if row[0] == "step" else row for row in step[1:])]
            if step[0] == "sum"
            else step
            for step in self.steps
        ]
        return {"parts": parts, "paths": [list(paths[old]) for old in used], "steps": steps}

    def _sum(self, case: Case, rows: list[list[Any]], only_to_close: bool = False) -> Case:
        """The case after a sum. The step is kept if it changes the case, or with `only_to_close` if it closes it."""
        for row in rows:
            if row[0] == "step":
                if row[1] not in self._paths:
                    self._paths[row[1]] = len(self._arcs)
                    self._arcs.append(self.space.path(list(row[1])))
                row[1] = self._paths[row[1]]
        after = case.copy()
        Sum(self.space, self._arcs, rows).narrow(after)
        if after == case or (only_to_close and not after.empty):
            return case
        self.steps.append(["sum", *rows])
        return after

    def by_counting(self, price_lists: list[list[int]]) -> bool:
        """Whether the root closes without an LP."""
        root = self.space.root
        if self.space.bounds_weighted_sum and not root.empty:
            root = self._sum(root, [["objective", 1]])
        for prices in price_lists:
            if not root.empty and (rows := crowded_slots(self.space, root, prices, self._deadline)):
                root = self._sum(root, rows, only_to_close=True)
        self._root = root
        return root.empty

    def run(self) -> Case | None:
        """`None` once every case is closed; else a case whose first times and choices fit the space."""
        waiting: list[tuple[Case, Relaxation | None]] = [(self._root, None)]
        patience: Deadline | None = self._deadline.share(effort.DOUBT_AFTER, effort.NO_LIMIT_SECONDS)
        first = None
        while waiting:
            case, known = waiting.pop()
            if self.space.bounds_weighted_sum and self._sum(case, [["objective", 1]], only_to_close=True).empty:
                continue
            case, lp = self._relaxed(case, known)
            if case.empty:
                continue
            first = first or (case, lp)
            values = np.array(lp.lp.getSolution().col_value)
            splits = self._fractional(case, lp, values)
            if not splits and (found := self._realised(case, lp, values)):
                return found
            if patience and not patience.left():
                patience, (root, root_lp) = None, first
                limit = self._deadline.share(effort.DOUBT_SHARE, effort.NO_LIMIT_SECONDS)
                integral = root_lp.integer_solution(root, limit)
                if integral is not None and (found := self._realised(root, root_lp, integral)):
                    return found
            split = self._best(case, lp, splits) if splits else self._any_split(case, lp)
            self.steps.append(list(split))
            waiting += [(each, lp) for each in reversed(self.space.split(case, *split)) if not each.empty]
        return None

    def _new_relaxation(self, case: Case) -> Relaxation:
        if not self.space.bounds_weighted_sum or self.space.values or self._claimed is None:
            return Relaxation(self.space, case, None, self._deadline)
        reach = case.copy()
        users = [i for i, options in enumerate(self.space.facts.options) if any(options.values())]
        for i in users:
            reach.first[i] = min(case.last[i], max(case.first[i], self._claimed[i]) + self.margin)
        self.space.propagate(reach, users)
        return Relaxation(self.space, case, reach.first, self._deadline)

    def _relaxed(self, case: Case, lp: Relaxation | None) -> tuple[Case, Relaxation]:
        """The case as far as the LP narrows it, and an LP that has been solved over it."""
        lp = lp or self._new_relaxation(case)
        while True:
            value = lp.solve(case)
            if value > lp.allowed or self.space.bounds_weighted_sum:
                case = self._sum(case, lp.rows())
            if case.empty:
                return case, lp
            values = np.array(lp.lp.getSolution().col_value)
            escaping = [i for i in lp.open_ended.intersection(lp.users) if case.last[i] > lp.last[i] - 1]
            if any(lp.last[i] == lp.first[i] or lp.steps_of(values, i)[-1] > FRACTIONAL for i in escaping):
                self.margin *= 2
            elif len(self.steps) > effort.TRIED_SPLITS or not lp.is_mostly_fixed(case):
                return case, lp
            lp = self._new_relaxation(case)

    def _fractional(self, case: Case, lp: Relaxation, values: Any) -> list[Split]:
        """Splits that cut a solution off, those of the most undecided operations first."""
        scored = []
        for i in lp.decisive:
            steps = lp.steps_of(values, i)[case.first[i] - lp.first[i] : case.last[i] - lp.first[i]]
            doubt = np.minimum(steps, 1 - steps)
            if len(steps) and doubt.max() > FRACTIONAL:
                middle = np.flatnonzero(doubt > doubt.max() - FRACTIONAL)
                scored.append((-doubt.sum(), ("time", i, case.first[i] + int(middle[len(middle) // 2]))))
        if scored:
            return [split for _, split in sorted(scored)]
        return [
            ("choice", i, k)
            for (i, k), columns in lp.shares.items()
            if FRACTIONAL < values[columns].sum() < 1 - FRACTIONAL
        ]

    def _best(self, case: Case, lp: Relaxation, splits: list[Split]) -> Split:
        """Try some splits on the LP, and remember what each operation's splits gain."""
        value, tries, scores = lp.lp.getObjectiveValue(), effort.TRIED_SPLITS, {}
        enough = lp.allowed - value + TOLERANCE
        for split in splits:
            gains = self._gains[split[1]]
            if len(gains) >= effort.RELIABLE_AFTER:
                scores[split] = sum(gains) / len(gains)
            elif tries:
                tries -= 1
                rises = [
                    math.inf if each.empty else lp.solve(each, effort.TRIAL_ITERATIONS) - value
                    for each in self.space.split(case, *split)
                ]
                if min(rises) >= enough:
                    return split
                gains.append(math.prod(max(FRACTIONAL, min(rise, 2 * enough)) for rise in rises))
                scores[split] = gains[-1]
        return max(scores, key=scores.__getitem__)

    def _any_split(self, case: Case, lp: Relaxation) -> Split:
        """Where rounding hides the way on. With all starts and choices fixed, no rounding matters."""
        for i in lp.decisive:
            if case.first[i] < case.last[i]:
                return "time", i, (case.first[i] + case.last[i]) // 2
            if len(case.choices[i]) > 1:
                return "choice", i, min(case.choices[i])
        raise GaveUp("the LP lost its precision")

    def _realised(self, case: Case, lp: Relaxation, values: Any) -> Case | None:
        """The case with a whole solution fixed, if that meets the cutoff."""
        fixed = case.copy()
        for i in lp.decisive:
            time = lp.first[i] + round(lp.steps_of(values, i).sum())
            fixed.first[i], fixed.last[i] = max(time, case.first[i]), min(time, case.last[i])
            fixed.choices[i] = frozenset([max(case.choices[i], key=lambda k: values[lp.shares.get((i, k), [])].sum())])
        self.space.propagate(fixed, lp.decisive)
        if self.space.bounds_weighted_sum and not fixed.empty:
            Sum(self.space, [], [["objective", 1]]).narrow(fixed)
        return None if fixed.empty or values[OVERFLOW] > TOLERANCE else fixed
