"""Branch and bound on the relaxation, for loops without choices or registers.

A case is a set of windows. It is split in two at one time of one node, so the cases always cover all schedules. A case
ends only with a `Proof`, with an empty window, or when it holds a single schedule, which is then offered.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from itertools import chain
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from cpmod import budgets
from cpmod.deductions.reduced import Matrix
from cpmod.relaxation.program import Array

if TYPE_CHECKING:
    from cpmod.relaxation.method import Method


class Case(NamedTuple):
    first: Matrix
    last: Matrix
    bound: int
    score: float  # how near it is to its end: the bound before rounding, or the overload
    answer: list[Array]  # where the method left off


class Gains:
    """What splitting at each node has added to the score of the later and of the earlier case, per share moved."""

    def __init__(self, nodes: int) -> None:
        self.total, self.count = np.zeros((2, nodes)), np.zeros(nodes)


class Tree:
    """`lag` joins the first nodes of the program, and only those are split. `most` gives the greatest value wanted."""

    def __init__(
        self,
        method: Method,
        windows: tuple[Matrix, Matrix],
        lag: Matrix,
        offer: Callable[[list[int]], object],
        most: Callable[[], int] = lambda: 0,
        gains: Gains | None = None,
    ) -> None:
        self._method, self._program, self._lag, self._offer, self._most = method, method.program, lag, offer, most
        self._size, self._summing = len(lag), bool(method.program.weights.any())
        self._gains = gains or Gains(self._size)
        self._open = [Case(*windows, 0, -math.inf, method.save())]
        self._given_up = math.inf  # the least bound of the cases that could not be split
        self._allowed_steps = float(method.steps)
        if self._summing:
            method.balance = budgets.SUM_BALANCE

    @property
    def bound(self) -> int:
        """No schedule within the windows has a smaller value."""
        return int(min(self._most() + 1, self._given_up, *(case.bound for case in self._open)))

    def search(self, work: float) -> None:
        """Depth first, for about so many entries times steps. A later call goes on from there."""
        method = self._method
        self._allowed_steps += work / (self._program.size + budgets.STEP_OVERHEAD)
        while self._open and method.steps + budgets.SPLIT_STEPS < self._allowed_steps and self.bound <= self._most():
            if len(self._open) * self._program.size > budgets.MOST_SAVED_ENTRIES:
                return
            case = self._solved(self._open[-1], budgets.CASE_RESTARTS)
            parts = self._split(case) if case else []
            self._open[-1:] = parts

    def _solved(self, case: Case, restarts: int) -> Case | None:
        """The case with a better bound and narrower windows; `None` if it has ended."""
        method, program, (first, last, bound, score, answer) = self._method, self._program, case
        if (first > last).any() or bound > self._most():
            return None
        method.load(answer)
        method.restrict(np.append(first, program.first[self._size :]), np.append(last, program.last[self._size :] + 1))
        for _ in range(restarts):
            method.advance(budgets.CASE_STEPS)
            before, proof = score, method.proof()
            bound = max(bound, proof.bound)
            if bound > self._most():
                return None
            score = proof.estimate if self._summing else method.overload(method.later)
            if self._summing and max(method.estimate(), score + 2 * abs(score - before)) < self._most():
                break
            if not self._summing and score < budgets.NEARLY_FITTING:
                break
        if self._summing:
            first, last = proof.narrowed(first, last, self._lag, self._most())
        return Case(first, last, bound, score, method.save()) if (first <= last).all() else None

    def _split(self, case: Case) -> list[Case]:
        """Try a few splits, and take the one that gains most on both sides. The more promising part comes last."""
        method, program, size = self._method, self._program, self._size
        times = np.clip(method.medians()[:size], case.first, case.last)
        self._try(times)
        best: tuple[float, list[Case]] = -1.0, []
        later = method.later.astype(np.float64)
        for tried, column in enumerate(self._candidates(case, later), 1):
            node, time = program.node[column], program.time[column]
            halves = (
                case._replace(first=np.maximum(case.first, time + self._lag[node])),
                case._replace(last=np.minimum(case.last, time - 1 - self._lag[:, node])),
            )
            parts = [self._solved(half, budgets.TRIAL_RESTARTS) for half in halves]
            room = max(1, self._most() - case.score) if self._summing else 1
            gains = np.array([room if part is None else max(0, part.score - case.score) for part in parts])
            gains = gains.clip(max=room) + budgets.LEAST_GAIN
            self._gains.total[:, node] += gains / np.clip([1 - later[column], later[column]], budgets.FRACTIONAL, 1)
            self._gains.count[node] += 1
            remaining = sorted(filter(None, parts), key=lambda part: -part.score)
            if len(remaining) < 2:
                return remaining
            best = max(best, (gains.prod(), remaining), key=lambda each: each[0])
            if tried >= budgets.MOST_TRIALS or (tried >= budgets.TRIALS and self._gains.count[node] > 1):
                break
        if not best[1] and (case.last > program.last[:size]).any():  # what is left lies beyond a cut
            self._given_up = min(self._given_up, case.bound)
        return best[1]

    def _try(self, times: Matrix) -> None:
        """Offer these times of the nodes if they are a schedule."""
        program = self._program
        if (times[:, None] + self._lag <= times).all():
            whole = program.time <= np.append(times, program.last[self._size :])[program.node]
            if (times <= program.last[: self._size]).all() and not self._method.overload(whole.astype(np.float64)):
                self._offer(list(map(int, times)))

    def _candidates(self, case: Case, later: Array) -> Iterator[int]:
        """Columns to split at, one for a node: by what they would push, and in turn by what their nodes gained."""
        program = self._program
        own = np.flatnonzero(program.node < self._size)
        inside = own[
            (program.time[own] > case.first[program.node[own]]) & (program.time[own] <= case.last[program.node[own]])
        ]
        doubt = later[inside] * (1 - later[inside])
        by_doubt = inside[np.argsort(-doubt, kind="stable")]
        fractional = by_doubt[: np.count_nonzero(doubt > budgets.FRACTIONAL * (1 - budgets.FRACTIONAL))]
        if not len(fractional):
            yield from by_doubt[:1]
            return
        weighed = fractional[: 0 if self._summing else budgets.WEIGHED_COLUMNS]
        by_push = weighed[np.argsort(-self._pushed(weighed, later), kind="stable")]
        count = self._gains.count[program.node[fractional]]
        means = self._gains.total[:, program.node[fractional]] / np.maximum(1, count)
        hopes = np.where(count, means.prod(axis=0) * later[fractional] * (1 - later[fractional]), np.inf)
        by_gain = fractional[np.argsort(-hopes, kind="stable")]
        seen = set()
        for column in chain(by_push[: budgets.TRIALS // 2], by_gain):
            if program.node[column] not in seen:
                seen.add(program.node[column])
                yield column

    def _pushed(self, columns: Array, later: Array) -> Array:
        """The shares times cycles that the later half of a split would move, times those of the earlier half."""
        program, size = self._program, self._size
        nodes, times = program.node[columns], program.time[columns, None]
        begin, end, so_far = program.first_column[:size], program.last_column[:size], later.cumsum()
        origin = begin - program.first[:size]
        ones = np.clip(origin + times + self._lag[nodes], begin, end).astype(np.int64)
        zeros = np.clip(origin + times - 1 - self._lag.T[nodes], begin, end).astype(np.int64)
        return (ones - begin - so_far[ones] + so_far[begin]).sum(axis=1) * (so_far[end] - so_far[zeros]).sum(axis=1)
