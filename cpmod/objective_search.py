"""Optimisation as a sequence of decision problems: linear, galloping and binary search on the objective.

Refuting values from below is destructive lower bounding (Klein and Scholl). Nothing else differs between the
objectives. A *target* is a value of the objective that a schedule is to reach. While a period has no schedule, there is
none.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TYPE_CHECKING

from cpmod.cpsat.solver import Verdict
from metaheuristics.makespan_descent import descend_makespan, smaller_step
from rcmsp.search.galloping import galloping
from rcmsp.search.problem import RegisterCaps

if TYPE_CHECKING:  # they need numpy, which the table of methods must do without
    from cpmod.query import Queries, Query

SHORT_SLACKS = (0.25, 1)  # in periods above the bound on Cmax: where a first schedule is sought before anywhere else


class Turn:
    """One turn of one method. Each public function is an order of queries. Proofs go to the ledger.

    `step` works on a query, and returns whether it has proved that the answer is no.
    """

    def __init__(self, queries: Queries, step: Callable[[Query], bool], is_over: Callable[[], bool]) -> None:
        self._queries, self._step, self._is_over = queries, step, is_over
        self._period, self._ledger = queries.state.period, queries.state.ledger
        self._problem = self._ledger.problem
        self.undecided = 0  # how many queries have used up their work

    @property
    def _gap(self) -> int:
        return int(self._ledger.value) - self._ledger.bound(self._period)

    @property
    def _is_open(self) -> bool:
        return not self._ledger.scheduled(self._period)

    @property
    def _has_one_target(self) -> bool:
        """Whether there is just one query: for any schedule, or to beat a weighted sum, which has too many values."""
        return self._is_open or self._problem.objective == "weighted-sum"

    def _answer(self, query: Query) -> Verdict:
        self._ledger.clock.check()
        if self._is_over():
            return Verdict.UNDECIDED
        if self._step(query):
            return Verdict.REFUTED
        if query.is_met():
            return Verdict.FOUND
        self.undecided += 1
        return Verdict.UNDECIDED

    def _ask(self, target: int | None) -> Verdict:
        verdict = self._answer(self._queries.about(target))
        if verdict is Verdict.REFUTED and target is None:
            self._ledger.refute(self._period)
        elif verdict is Verdict.REFUTED and target is not None:
            self._ledger.raise_bound(self._period, target + 1)
        return verdict

    # For exact methods

    def once(self) -> None:
        """Ask for any schedule, or for one that beats the incumbent."""
        self._ask(None if self._is_open else int(self._ledger.value) - 1)

    def descend(self) -> None:
        """Ask to beat the incumbent again and again, by twice as much after each success."""
        if self._is_open:
            return self.once()
        step = 1
        while self._gap > 0:
            found = self._ask(int(self._ledger.value) - step) is Verdict.FOUND
            if not found and step == 1:
                return
            step = max(1, min(2 * step, self._gap // 4)) if found and not self._has_one_target else 1

    def descend_from_short(self) -> None:
        """Look for a short schedule first, and then descend."""
        if not self._is_open and self._problem.objective != "registers":
            self._find_short()
        self.descend()

    def ascend(self, bisect: bool = False) -> None:
        """Gallop upward from the lower bound, where windows are narrowest, until a target stays undecided."""
        if self._has_one_target:
            return self.once()
        undecided = math.inf
        for distance in galloping(standing=2):
            bound = self._ledger.bound(self._period)
            room = int(min(self._ledger.value, undecided)) - bound
            if room <= 0:
                return
            target = bound + min(distance, (room - 1) // 2)
            if self._ask(target) is Verdict.UNDECIDED:
                if not bisect:
                    return
                undecided = target

    def bisect(self) -> None:
        """Ascend, and then bisect below the target that stays undecided. This suits a method that fails quickly."""
        self.ascend(bisect=True)

    def ascend_by_periods(self) -> None:
        """Have a method that minimises search up to one period above the bound, then two, and so on."""
        if self._has_one_target:
            return self.once()
        for periods in galloping(standing=0):
            reach = self._problem.value_at_end(self._period, periods * self._period)
            target = min(int(self._ledger.value) - 1, self._ledger.bound(self._period) + reach)
            if self._gap <= 0 or self._ask(target) is not Verdict.REFUTED:
                return

    # For heuristics

    def descend_makespan(self) -> None:
        """Improve the incumbent: aim at the bound first, and take smaller steps after each failure."""
        if self._is_open:
            if not self._find_short():
                self.once()
        elif self._problem.objective == "registers":
            self._lower_registers()
        elif self._problem.objective == "weighted-sum":
            self._find_short()
            if self._gap > 0:
                self.once()
        else:
            descend_makespan(self._ledger, self._period, self._find_by)

    def widen(self) -> None:
        """Gallop upward from the lower bound until a schedule is found."""
        if self._has_one_target:
            return self.once()
        for slack in galloping():
            if slack >= self._gap - 1 or self._ask(self._ledger.bound(self._period) + slack) is Verdict.FOUND:
                return

    def _find_by(self, end: int) -> bool:
        return self._answer(self._queries.within(self._problem.caps(), end)) is Verdict.FOUND

    def _find_short(self) -> bool:
        """Look for a schedule near the bound on Cmax. One that sprawls over many stages is hard to shorten later."""
        state = self._queries.state
        if not state.is_reduced or state.lags is None:
            return False
        for slack in SHORT_SLACKS:
            end = state.lags.least_end() + 1 + int(slack * self._period)
            if self._queries.within(self._problem.caps(), end).is_met() or self._find_by(end):
                return True
        return False

    def _lower_registers(self) -> None:
        """Lower the incumbent's register need, one file at a time."""
        for file in range(len(self._problem.files)):
            step = max(1, self._gap // 2)
            while step and self._gap > 0:
                assert self._ledger.start
                schedule = self._problem.timing(self._period, self._ledger.start)
                needs = list(schedule.register_needs(self._problem.loop).values())
                needs[file] -= step
                caps = RegisterCaps(tuple(needs))
                if needs[file] < 0 or self._answer(self._queries.within(caps)) is not Verdict.FOUND:
                    step = smaller_step(step)
