"""The CP engine, as the period search sees it.

Most loops close by the first heuristic and a count. The later steps need numpy, so they are imported where they begin.
"""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from itertools import count
from typing import TYPE_CHECKING

from cpmod import budgets
from cpmod.deductions.counting import cmax_bound, delay_bound
from cpmod.deductions.folded import FoldedLoop, has_long_holds, reducible
from cpmod.heuristics.iterative import iterative_schedule, period_without_wrap
from cpmod.options import Options, Style
from rcmsp.search.clock import Clock
from rcmsp.search.ledger import Ledger
from rcmsp.search.periods import Engine

if TYPE_CHECKING:
    from cpmod.feasibility import PeriodSolver
    from cpmod.unreduced import UnreducedSolver


class PlainEngine(Engine):
    """The whole loop in one model for each period."""

    def __init__(self, ledger: Ledger, options: Options) -> None:
        super().__init__(ledger)
        self.options = options

    def optimise(self, period: int) -> None:
        from cpmod.model.plain import solve_whole

        solve_whole(
            FoldedLoop(self.problem, period),
            self.ledger,
            num_workers=self.options.workers,
            random_seed=self.options.seed,
        )


class TunedEngine(PlainEngine):
    most_effort = budgets.MOST_EFFORT
    solves = True

    def __init__(self, ledger: Ledger, options: Options) -> None:
        if self.solves and has_long_holds(ledger.problem):
            options = replace(options, relaxation=False)  # it would take a column for each cycle
            if len(ledger.problem.users) <= budgets.LONG_HOLD_NODES:
                only_intervals = (Style.INTERVALS,)
                options = replace(options, long_holds=True, heuristics=False, partition=False, styles=only_intervals)
        super().__init__(ledger, options)
        self._folded: FoldedLoop | None = None
        self._unreduced: UnreducedSolver | None = None
        self._solvers: dict[int, PeriodSolver] = {}

    def folded(self, period: int) -> FoldedLoop:
        if self._folded is None or self._folded.period != period:
            self._folded = FoldedLoop(self.problem, period)
        return self._folded

    def solver(self, period: int) -> PeriodSolver:
        from cpmod.feasibility import PeriodSolver

        if period not in self._solvers:
            if len(self._solvers) >= budgets.REMEMBERED_PERIODS:
                del self._solvers[next(iter(self._solvers))]
            self._solvers[period] = PeriodSolver(self.folded(period), self.ledger, self.options)
        return self._solvers[period]

    def guess(self, period: int) -> None:
        if self.options.long_holds:  # CP-SAT finds a schedule sooner than a heuristic that goes cycle by cycle
            self.ledger.fall_back()
            if self.ledger.start is not None:  # else that heuristic is all that a short time limit gets
                return
        folded, problem, ledger = self.folded(period), self.problem, self.ledger
        if not (self.options.heuristics or self.options.long_holds) or folded.overlaps_itself:
            return
        found = iterative_schedule(folded, Clock() if ledger.start is None else self.clock)
        if found is None or not problem.within_limits(period, found[0]):
            return
        start, picks = found
        ledger.offer(period, start, picks)
        if problem.period is None and period > ledger.least:
            shorter = period_without_wrap(problem, start)
            if shorter < period and problem.within_limits(shorter, start):
                ledger.offer(shorter, start, picks)

    def screen(self, period: int) -> None:
        folded = self.folded(period)
        if self.solves and self.ledger.start is None and self._maximum_lags_clash:
            self.ledger.refute_below(self.problem.ceiling + 1)
        elif folded.overlaps_itself:
            self.ledger.refute(period)
        elif self.solves and reducible(folded):
            self.solver(period).screen()

    @cached_property
    def _maximum_lags_clash(self) -> bool:
        if not any(latency < 0 and not distance for _, _, latency, distance in self.problem.arcs):
            return False
        from cpmod.clashes import maximum_lags_clash

        return maximum_lags_clash(self.ledger, self.options.seed)

    def decide(self, period: int, effort: int) -> None:
        folded = self.folded(period)
        if folded.overlaps_itself:
            self.ledger.refute(period)
        elif reducible(folded):
            self.solver(period).decide(effort)
        else:
            self.unreduced(period).decide(effort)

    def unreduced(self, period: int) -> UnreducedSolver:
        from cpmod.unreduced import UnreducedSolver

        if self._unreduced is None or self._unreduced.period != period:
            self._unreduced = UnreducedSolver(self.folded(period), self.ledger, self.options)
        return self._unreduced

    def optimise(self, period: int) -> None:
        ledger = self.ledger
        for effort in count():
            if ledger.scheduled(period) or ledger.refuted(period):
                break
            self.decide(period, effort)
        self.count_bound(period)
        if not ledger.closed(period):
            from cpmod.objectives.rounds import optimise

            if reducible(self.folded(period)):
                optimise(self.solver(period))
            else:
                self.unreduced(period).optimise()

    def count_bound(self, period: int) -> None:
        ledger, folded, problem = self.ledger, self.folded(period), self.problem
        if not self.options.counting or ledger.closed(period):
            return
        if problem.objective in ("cmax", "stages"):
            end = cmax_bound(folded.tables, folded.capacities, folded.heads, folded.tails)
            ledger.raise_bound(period, problem.value_at_end(period, end))
        elif problem.objective == "weighted-sum":
            delays = delay_bound(folded.tables, folded.capacities, folded.heads, problem.weights)
            ledger.raise_bound(period, problem.value(period, folded.heads) + delays)


class HeuristicEngine(TunedEngine):
    """The heuristics and the cheap bounds, with a fixed amount of work and no solver."""

    most_effort = 0
    solves = False

    def decide(self, period: int, effort: int) -> None:
        folded = self.folded(period)
        if folded.overlaps_itself:
            self.ledger.refute(period)
            return
        self.guess(period)
        if reducible(folded) and not self.ledger.scheduled(period):
            self.solver(period).finder.run_passes(budgets.HEURISTIC_PASSES, self.ledger.scheduled)
            if not self.ledger.scheduled(period) and (self.problem.register_limits or self.problem.max_stages):
                self.solver(period).find(budgets.HEURISTIC_EFFORT, self.problem.caps())

    def optimise(self, period: int) -> None:
        if not self.ledger.scheduled(period):
            self.decide(period, 0)
        self.count_bound(period)
        if self.ledger.scheduled(period) and reducible(self.folded(period)) and not self.ledger.closed(period):
            self.solver(period).finder.run_passes(budgets.HEURISTIC_PASSES, self.ledger.closed)
