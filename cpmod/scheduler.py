"""The scheduler of the algorithm portfolio, which interleaves the methods at one period with geometric budgets.

It is weighted fair queueing on deterministic work: the next turn goes to the method that will have had the least work
for its share after that turn.
"""

import math
import threading
from concurrent.futures import wait
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

from cpmod.methods.base import Method
from cpmod.objective_search import Turn
from cpmod.options import CpOptions
from cpmod.period import PeriodState
from cpmod.query import Queries
from cpmod.strategy import Subsolver
from cpmod.work import History
from rcmsp.runtime.clock import OutOfTime
from rcmsp.runtime.threads import in_thread
from rcmsp.search.budgets import GROWTH

FIRST_ROUND = 0.08  # the work that each method may have had by the end of a period's first round
LEAD = 3  # how many times its share a method gets while the best schedule or the best bound is its own
FAVOUR = 8  # how many times its share a method gets after it has halved the gap
# The work of so many turns would take days. Only a method with nothing to do gets that far, as on a spare worker.
MOST_TURNS = 20


@dataclass
class _Account:
    """The work that one method has had. `effort` counts the method's turns."""

    subsolver: Subsolver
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
    """The scheduler hands out turns for one aim: to decide a period, or once that has a schedule, to close its gap.

    A period is likely to fall as the last one did. So the method that refuted that gets the same work and one more
    turn as a head start.
    """

    def __init__(self, state: PeriodState, subsolvers: list[Subsolver], options: CpOptions, history: History) -> None:
        self._state, self._subsolvers, self._history = state, subsolvers, history
        self._seed, self._workers = options.seed, options.workers
        self._ledger, self._queries = state.ledger, Queries(state)
        self._aims_at_objective = self._ledger.scheduled(state.period)
        self._cheap = [subsolver for subsolver in subsolvers if subsolver.cheap]
        self._lock = threading.Lock()

    def _is_done(self) -> bool:
        ledger, period = self._ledger, self._state.period
        return ledger.closed(period) or (ledger.scheduled(period) and not self._aims_at_objective)

    def _gap(self) -> float:
        return self._ledger.value - self._ledger.bound(self._state.period) if self._aims_at_objective else math.inf

    def _due(self, account: _Account) -> float:
        """A method's virtual finish time: its work after its next turn for each unit of its share, plus loading."""
        share = account.subsolver.share
        if account.has_halved_gap:
            share *= FAVOUR
        elif self._aims_at_objective and account.subsolver.name in self._ledger.leaders(self._state.period):
            share *= LEAD
        if self._only_a_schedule_helps():
            return (account.spent + account.next_work) / share
        head_start = 0 if self._aims_at_objective else GROWTH * self._history.refuters.get(account.subsolver.name, 0)
        return account.method.loading + (account.spent + account.next_work - head_start) / share

    def _only_a_schedule_helps(self) -> bool:
        """Whether a shorter period has stayed open, and a refutation of this one would say nothing about it."""
        above_least = self._ledger.is_above_least(self._state.period)
        return above_least and not self._state.problem.monotone and not self._aims_at_objective

    def take_cheap_steps(self) -> None:
        """Give each cheap method its first turn, in the order of the table. Most loops need no more."""
        while self._cheap and not self._is_done():
            subsolver = self._cheap.pop(0)
            method = subsolver.make(self._state, self._seed)
            if method.applies():
                self._take_turn(_Account(subsolver, method, first_work=0))

    @cached_property
    def _accounts(self) -> list[_Account]:
        accounts, query = [], self._queries.nearest()
        for subsolver in self._subsolvers:
            for number in range(self._workers if subsolver.parallel else 1):
                method = subsolver.make(self._state, self._seed + number + int(subsolver.cheap))
                if method.applies() and (method.repeats or not subsolver.cheap):
                    work = method.first_work(query) * (GROWTH**subsolver.waits if method.is_outdone(query) else 1)
                    accounts.append(_Account(subsolver, method, work, effort=int(subsolver.cheap)))
        return [account for account in accounts if account.first_work < math.inf]

    @cached_property
    def _first_round(self) -> float:
        """The length of the first round. In a large loop it reaches at least one method beyond the cheap ones."""
        soonest = min((self._due(each) for each in self._accounts if not each.subsolver.cheap), default=0)
        return max(FIRST_ROUND, soonest)

    def run(self, round_number: int | None = None) -> None:
        """Hand out turns up to the end of a round, or else until the aim is reached, with any long turn that is due."""
        clock, size = self._ledger.clock, self._state.size
        self.take_cheap_steps()
        for subsolver in self._subsolvers:
            if not (turn := subsolver.long_turn) or subsolver.name in self._history.long_turns:
                continue
            if size.of_model(len(self._state.problem.names)) < turn.length * clock.limit < math.inf:
                with clock.at_most(turn.by * clock.limit - clock.elapsed()):
                    self._hand_out_turns(round_number, until=turn.after * clock.limit)
                    if self._is_done() or clock.elapsed() < turn.after * clock.limit:
                        return
                clock.check()  # if this part of the search has no time left, the turn comes in the next
                self._history.long_turns.add(subsolver.name)
                with clock.at_most(turn.length * clock.limit), self._ledger.credits.turn(subsolver.name):
                    subsolver.make(self._state, self._seed).take_long_turn(self._workers)
        if self._ledger.period >= self._state.period:
            self._hand_out_turns(round_number, until=math.inf)

    def _hand_out_turns(self, round_number: int | None, until: float) -> None:
        """No turn begins after the clock has reached `until`."""
        if not self._is_done() and self._accounts:
            limit = math.inf if round_number is None else self._first_round * GROWTH**round_number
            (self._work if self._workers == 1 else self._work_in_threads)(limit, until)

    def _work(self, limit: float, until: float) -> None:
        while not self._is_done() and self._ledger.clock.elapsed() < until:
            with self._lock:
                account = min((each for each in self._accounts if each.wants_turn), key=self._due, default=None)
                if account is None or self._due(account) > limit:
                    return
                account.busy = True
            try:
                self._take_turn(account)
            finally:
                account.busy = False

    def _work_in_threads(self, limit: float, until: float) -> None:
        """Run turns in parallel, as CP-SAT and JIT code release the GIL. Reaching the aim stops the clock."""
        clock = self._ledger.clock

        def work() -> None:
            try:
                with suppress(OutOfTime):
                    self._work(limit, until)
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
        """Run one turn and charge it: the whole budget for each undecided query, or what the method has counted."""
        ledger, method = self._ledger, account.method
        self._history.limit.spend(account.next_work)
        used_before, gap_before = method.used, self._gap()
        turn = Turn(
            self._queries,
            step=lambda query: method.step(query, account.effort),
            is_over=lambda: method.used - used_before > GROWTH * account.next_work,
        )
        with ledger.credits.turn(account.subsolver.name):
            account.subsolver.order(turn)
        account.spent += max(account.next_work * max(1, turn.undecided), method.used - used_before)
        account.effort += 1
        account.has_halved_gap = 2 * self._gap() <= gap_before < math.inf
        if ledger.refuted(self._state.period):
            self._history.refuters[account.subsolver.name] = account.spent
