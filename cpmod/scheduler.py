"""The scheduler: at one period, the next turn goes to the method that will have had the least work after it."""

import math
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import wait
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

from cpmod.methods import Row
from cpmod.methods.base import Method
from cpmod.options import Options
from cpmod.period import Period
from cpmod.targets import Questions, Turn
from rcmsp.search.budgets import GROWTH
from rcmsp.search.clock import OutOfTime
from rcmsp.search.threads import in_thread

FIRST_ROUND = 0.08  # the work that each method may have had by the end of a period's first round
LEAD = 3  # how many times its share a method gets while the best schedule or the best bound is its own
FAVOUR = 8  # how many times its share a method gets after it has halved the gap
# The work of so many turns would take days. Only a method with nothing to do gets that far, as on a spare worker.
MOST_TURNS = 20


@dataclass
class _Account:
    """`effort` counts the method's turns."""

    row: Row
    method: Method
    first_work: float
    spent: float = 0
    effort: int = 0
    busy: bool = False
    has_halved_gap: bool = False  # in its last turn

    @property
    def next_work(self) -> float:
        return float(self.first_work * GROWTH**self.effort)

    @property
    def wants_turn(self) -> bool:
        return not self.busy and self.effort < (MOST_TURNS if self.method.repeats else 1)


class Scheduler:
    """For one aim: to decide a period, or once that has a schedule, to close its gap.

    `refuters` is shared by all periods of a loop, and has the work with which each method has last refuted one. The
    next period is likely to fall the same way, so the method gets that work and one more turn as a head start.
    """

    def __init__(self, period: Period, rows: Sequence[Row], options: Options, refuters: dict[str, float]) -> None:
        self._period, self._rows, self._refuters = period, rows, refuters
        self._seed, self._workers = options.seed, options.workers
        self._ledger, self._questions = period.ledger, Questions(period)
        self._aims_at_objective = self._ledger.scheduled(period.period)
        self._cheap = [row for row in rows if row.cheap and period.size.cycles_are_cheap]
        self._lock = threading.Lock()

    def _is_done(self) -> bool:
        ledger, period = self._ledger, self._period.period
        return ledger.closed(period) or (ledger.scheduled(period) and not self._aims_at_objective)

    def _gap(self) -> float:
        return self._ledger.value - self._ledger.bound(self._period.period) if self._aims_at_objective else math.inf

    def _due(self, account: _Account) -> float:
        """The work that it will have had after its next turn, for each unit of its share, and its time to load."""
        share = account.row.share
        if account.has_halved_gap:
            share *= FAVOUR
        elif self._aims_at_objective and account.row.name in self._ledger.leaders(self._period.period):
            share *= LEAD
        if self._only_a_schedule_helps():
            return (account.spent + account.next_work) / share
        head_start = 0 if self._aims_at_objective else GROWTH * self._refuters.get(account.row.name, 0)
        return account.method.loading + (account.spent + account.next_work - head_start) / share

    def _only_a_schedule_helps(self) -> bool:
        """Whether a shorter period has stayed open, and a refutation of this one would say nothing about it."""
        above_least = self._ledger.is_above_least(self._period.period)
        return above_least and not self._period.problem.monotone and not self._aims_at_objective

    def take_cheap_steps(self) -> None:
        """Once, and in the order of the table. Most loops need no more."""
        while self._cheap and not self._is_done():
            row = self._cheap.pop(0)
            method = row.make(self._period, self._seed)
            if method.applies():
                self._take_turn(_Account(row, method, first_work=0))

    @cached_property
    def _accounts(self) -> list[_Account]:
        accounts, question = [], self._questions.nearest()
        for row in self._rows:
            for number in range(self._workers if row.parallel else 1):
                has_had_turn = row.cheap and self._period.size.cycles_are_cheap
                method = row.make(self._period, self._seed + number + int(has_had_turn))
                if method.applies() and (method.repeats or not has_had_turn):
                    work = method.first_work(question)
                    accounts.append(_Account(row, method, work, effort=int(has_had_turn)))
        return [account for account in accounts if account.first_work < math.inf]

    @cached_property
    def _first_round(self) -> float:
        """In a large loop it is as long as it takes to reach some method beyond the cheap ones."""
        return max(FIRST_ROUND, min((self._due(each) for each in self._accounts if not each.row.cheap), default=0))

    def run(self, round_number: int | None = None, interrupt: Callable[[], bool] = bool) -> bool:
        """Up to the end of a round, or else until the aim is reached. Returns whether `interrupt` has ended it."""
        self.take_cheap_steps()
        if self._is_done() or not self._accounts:
            return False
        limit = math.inf if round_number is None else self._first_round * GROWTH**round_number
        if self._workers == 1:
            self._work(limit, interrupt)
        else:
            self._work_in_threads(limit, interrupt)
        return not self._is_done() and interrupt()

    def _work(self, limit: float, interrupt: Callable[[], bool]) -> None:
        while not self._is_done() and not interrupt():
            with self._lock:
                account = min((each for each in self._accounts if each.wants_turn), key=self._due, default=None)
                if account is None or self._due(account) > limit:
                    return
                account.busy = True
            try:
                self._take_turn(account)
            finally:
                account.busy = False

    def _work_in_threads(self, limit: float, interrupt: Callable[[], bool]) -> None:
        """CP-SAT and the compiled code release Python's lock. The worker that reaches the aim stops the clock."""
        clock = self._ledger.clock

        def work() -> None:
            try:
                with suppress(OutOfTime):
                    self._work(limit, interrupt)
            except BaseException:
                clock.end_now()
                raise
            if self._is_done():
                clock.end_now()

        with clock.keeping(0):
            others = [in_thread(work) for _ in range(self._workers - 1)]
            try:
                work()
                for other in others:
                    other.result()
            finally:
                clock.end_now()
                wait(others)
        if not self._is_done():
            clock.check()

    def _take_turn(self, account: _Account) -> None:
        """A question that stays undecided has taken all its work. Any other costs what the method has counted."""
        ledger, method = self._ledger, account.method
        used_before, gap_before = method.used, self._gap()
        turn = Turn(
            self._questions,
            step=lambda question: method.step(question, account.effort),
            is_over=lambda: method.used - used_before > GROWTH * account.next_work,
        )
        with ledger.credits.turn(account.row.name):
            getattr(turn, account.row.order)()
        account.spent += max(account.next_work * max(1, turn.undecided), method.used - used_before)
        account.effort += 1
        account.has_halved_gap = 2 * self._gap() <= gap_before < math.inf
        if ledger.refuted(self._period.period):
            self._refuters[account.row.name] = account.spent
