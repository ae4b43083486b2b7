"""Branch and bound on the relaxation, for loops without choices or registers.

A case is a set of windows. It is split in two at one time of one node, so the cases always cover all schedules. A case
ends only with a `Proof`, with an empty window, or when it holds a single schedule, which is then checked.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import chain
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from cpmod.deductions.reduced import Matrix
from cpmod.relaxation.program import NEARLY_FITTING, Array

if TYPE_CHECKING:
    from cpmod.relaxation.pdhg import Pdhg

MOST_SAVED_ENTRIES = 50_000_000  # of all open cases together, at 4 bytes each
CASE_RESTARTS = 6
CASE_STEPS = 64  # between restarts, from the answer of the case before
TRIAL_RESTARTS = 2  # for each half of a split that is only tried
LEAST_GAIN = 0.01  # so that the product of two gains still tells apart those where one is 0
FRACTIONAL = 0.1  # a column is worth splitting at between this and 1 less this
TRIALS, MOST_TRIALS = 4, 20  # splits tried in a case; between the two it stops at a node that has pseudo-costs
WEIGHED_COLUMNS = 150  # the most fractional ones, for which it is worked out how much they would push


class Case(NamedTuple):
    first: Matrix
    last: Matrix
    overload: float  # of the relaxation: the greater, the nearer the case is to a proof
    answer: list[Array]  # where the method left off


class Tree:
    """The search for any schedule of a program without weights or cuts, whose nodes obey these closed lags."""

    def __init__(self, method: Pdhg, lag: Matrix) -> None:
        self._method, self._program, self._lag = method, method.program, lag
        self.schedule: list[int] | None = None
        self._open = [Case(method.program.first.astype(float), method.program.last.astype(float), 0, method.save())]
        # What splitting at each node has added to the overload of the later and the earlier case, per share moved
        self._gains, self._splits = np.zeros((2, len(lag))), np.zeros(len(lag))

    @property
    def refuted(self) -> bool:
        return not self._open and self.schedule is None

    def search(self, steps: int) -> None:
        """Depth first, for about so many steps of PDHG. A later call goes on from there."""
        stop = self._method.steps + steps
        while self._open and self.schedule is None and self._method.steps < stop:
            if len(self._open) * self._program.size > MOST_SAVED_ENTRIES:
                return
            case = self._solved(self._open[-1], CASE_RESTARTS)
            self._open[-1:] = self._split(case) if case else []

    def _solved(self, case: Case, restarts: int) -> Case | None:
        """The case with a better answer; `None` if it has ended."""
        method = self._method
        if (case.first > case.last).any():
            return None
        method.load(case.answer)
        method.restrict(case.first, case.last)
        for _ in range(restarts):
            method.advance(CASE_STEPS)
            if method.proof().bound > 0:
                return None
            if (overload := method.overload(method.later)) < NEARLY_FITTING:
                break
        return Case(case.first, case.last, overload, method.save())

    def _split(self, case: Case) -> list[Case]:
        """Try a few splits, and take the one that gains most on both sides. The more promising part comes last."""
        method, program = self._method, self._program
        times = np.clip(method.medians(), case.first, case.last)
        if self._is_schedule(times):
            self.schedule = list(map(int, times))
            return []
        best: tuple[float, list[Case]] = -1.0, []
        later = method.later.astype(np.float64)
        for tried, column in enumerate(self._candidates(case, later), 1):
            node, time = program.node[column], program.time[column]
            halves = (
                case._replace(first=np.maximum(case.first, time + self._lag[node])),
                case._replace(last=np.minimum(case.last, time - 1 - self._lag[:, node])),
            )
            parts = [self._solved(half, TRIAL_RESTARTS) for half in halves]
            gains = np.array([1 if part is None else part.overload - case.overload for part in parts])
            gains = gains.clip(0, 1) + LEAST_GAIN
            self._gains[:, node] += gains / np.clip([1 - later[column], later[column]], FRACTIONAL, 1)
            self._splits[node] += 1
            remaining = sorted(filter(None, parts), key=lambda part: -part.overload)
            if len(remaining) < len(halves):
                return remaining
            best = max(best, (gains.prod(), remaining), key=lambda each: each[0])
            if tried >= MOST_TRIALS or (tried >= TRIALS and self._splits[node] > 1):
                break
        return best[1]

    def _is_schedule(self, times: Matrix) -> bool:
        whole = (self._program.time <= times[self._program.node]).astype(np.float64)
        return bool((times[:, None] + self._lag <= times).all()) and not self._method.overload(whole)

    def _candidates(self, case: Case, later: Array) -> Iterator[int]:
        """Columns to split at, one for a node: by what they would push, and in turn by what their nodes gained."""
        program = self._program
        inside = np.flatnonzero((program.time > case.first[program.node]) & (program.time <= case.last[program.node]))
        doubt = later[inside] * (1 - later[inside])
        by_doubt = inside[np.argsort(-doubt, kind="stable")]
        fractional = by_doubt[: np.count_nonzero(doubt > FRACTIONAL * (1 - FRACTIONAL))]
        if not len(fractional):
            yield from by_doubt[:1]
            return
        weighed = fractional[:WEIGHED_COLUMNS]
        by_push = weighed[np.argsort(-self._pushed(weighed, later), kind="stable")]
        count = self._splits[program.node[fractional]]
        means = self._gains[:, program.node[fractional]] / np.maximum(1, count)
        hopes = np.where(count, means.prod(axis=0) * later[fractional] * (1 - later[fractional]), np.inf)
        by_gain = fractional[np.argsort(-hopes, kind="stable")]
        seen = set()
        for column in chain(by_push[: TRIALS // 2], by_gain):
            if program.node[column] not in seen:
                seen.add(program.node[column])
                yield column

    def _pushed(self, columns: Array, later: Array) -> Array:
        """The shares times cycles that the later half of a split would move, times those of the earlier half."""
        program = self._program
        nodes, times = program.node[columns], program.time[columns, None]
        begin, end = program.first_column, program.last_column
        summed_shares = later.cumsum()
        column_of_time_0 = begin - program.first
        # In the later half, each node's columns up to this one become 1.
        last_raised = np.clip(column_of_time_0 + times + self._lag[nodes], begin, end).astype(np.int64)
        raised_from = summed_shares[last_raised] - summed_shares[begin]
        pushed_later = (last_raised - begin - raised_from).sum(axis=1)
        # In the earlier half, those after this one become 0.
        last_kept = np.clip(column_of_time_0 + times - 1 - self._lag.T[nodes], begin, end).astype(np.int64)
        pushed_earlier = (summed_shares[end] - summed_shares[last_kept]).sum(axis=1)
        return pushed_later * pushed_earlier
