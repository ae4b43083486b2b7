"""The CP engine, as the period search sees it."""

from itertools import count
from typing import Any

from cpmod.attempt import Attempt
from cpmod.counting import cmax_bound, delay_bound
from cpmod.frame import View
from cpmod.iterative import iterative_schedule, period_without_wrap
from cpmod.kernel import reducible
from cpmod.objectives import optimise
from cpmod.options import Options
from cpmod.plain import whole_model
from cpmod.portfolio import BARE
from cpmod.solver import run
from rcmsp.clock import Clock
from rcmsp.ledger import Ledger
from rcmsp.search import Engine

MOST_REMEMBERED = 8  # periods whose kernels are kept


class PlainEngine(Engine):
    """The whole loop in one model for each period."""

    def __init__(self, ledger: Ledger, options: Options) -> None:
        super().__init__(ledger)
        self.options = options

    def optimise(self, period: int) -> None:
        self.solve_whole(View(self.problem, period))

    def solve_whole(self, view: View, **parameters: Any) -> None:
        ledger, period = self.ledger, view.period
        outcome = run(
            whole_model(view, self.clock),
            ledger,
            lambda start: ledger.offer(period, start),
            num_workers=self.options.workers,
            random_seed=self.options.seed,
            **parameters,
        )
        if outcome.verdict is False:
            ledger.refute(period)
        elif outcome.bound is not None:
            ledger.raise_bound(period, outcome.bound)


class TunedEngine(PlainEngine):
    most_effort = 40  # more work than any clock allows

    def __init__(self, ledger: Ledger, options: Options) -> None:
        super().__init__(ledger, options)
        self._view: View | None = None
        self._attempts: dict[int, Attempt] = {}

    def view(self, period: int) -> View:
        if self._view is None or self._view.period != period:
            self._view = View(self.problem, period)
        return self._view

    def attempt(self, period: int) -> Attempt:
        if period not in self._attempts:
            if len(self._attempts) == MOST_REMEMBERED:
                del self._attempts[next(iter(self._attempts))]
            self._attempts[period] = Attempt(self.view(period), self.ledger, self.options)
        return self._attempts[period]

    def guess(self, period: int) -> None:
        view = self.view(period)
        clock = Clock() if self.ledger.start is None else self.clock
        start = iterative_schedule(view, clock) if self.options.heuristics and not view.overlaps_itself else None
        if start and self.problem.within_limits(period, start):
            self.ledger.offer(period, start)
            if self.problem.period is None and period > self.ledger.least:
                shorter = period_without_wrap(self.problem, start)
                if shorter < period and self.problem.within_limits(shorter, start):
                    self.ledger.offer(shorter, start)

    def polish(self, period: int) -> None:
        if reducible(self.view(period)):
            optimise(self.attempt(period), rounds=1)

    def decide(self, period: int, effort: int) -> None:
        view = self.view(period)
        if view.overlaps_itself:
            self.ledger.refute(period)
        elif reducible(view):
            self.attempt(period).decide(effort)
        else:
            self.solve_unreduced(view, effort)

    def solve_unreduced(self, view: View, effort: int | None = None) -> None:
        work = {} if effort is None else {"work": 3.0**effort, "stop_after_first_solution": True}
        self.solve_whole(view, linearization_level=0, **BARE, **work)

    def optimise(self, period: int) -> None:
        ledger = self.ledger
        for effort in count():
            if ledger.scheduled(period) or ledger.refuted(period):
                break
            self.decide(period, effort)
        self.count_bound(period)
        if not ledger.closed(period):
            if reducible(self.view(period)):
                optimise(self.attempt(period))
            else:
                self.solve_unreduced(self.view(period))

    def count_bound(self, period: int) -> None:
        ledger, view, problem = self.ledger, self.view(period), self.problem
        if not self.options.counting or ledger.closed(period):
            return
        if problem.objective == "cmax":
            ledger.raise_bound(period, cmax_bound(view.tables, view.capacities, view.heads, view.tails))
        elif problem.objective == "weighted-sum":
            delays = delay_bound(view.tables, view.capacities, view.heads, problem.weights)
            ledger.raise_bound(period, problem.value(period, view.heads) + delays)


class HeuristicEngine(TunedEngine):
    """The heuristics and the cheap bounds, with a fixed amount of work and no solver."""

    most_effort = 0
    PASSES = 64

    def decide(self, period: int, effort: int) -> None:
        view = self.view(period)
        if view.overlaps_itself:
            self.ledger.refute(period)
            return
        self.guess(period)
        if reducible(view) and not self.ledger.scheduled(period):
            self.attempt(period).run_passes(self.PASSES, self.ledger.scheduled)

    def optimise(self, period: int) -> None:
        if not self.ledger.scheduled(period):
            self.decide(period, 0)
        self.count_bound(period)
        if self.ledger.scheduled(period) and reducible(self.view(period)) and not self.ledger.closed(period):
            self.attempt(period).run_passes(self.PASSES, self.ledger.closed)
