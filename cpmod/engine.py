"""The CP engine, as the period search sees it.

Most loops close by the first heuristic and a count. The later steps need numpy, so they are imported where they begin.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from itertools import count
from typing import TYPE_CHECKING, Any

from cpmod import budgets
from cpmod.deductions.counting import cmax_bound, delay_bound
from cpmod.deductions.folded import FoldedLoop, has_long_holds, reducible
from cpmod.heuristics.iterative import iterative_schedule, period_without_wrap
from cpmod.model.solver import BARE, NO_LP, Verdict, run
from cpmod.options import Options, Style
from rcmsp.search.clock import Clock
from rcmsp.search.ledger import Ledger
from rcmsp.search.periods import Engine

if TYPE_CHECKING:
    from cpmod.feasibility import PeriodSolver
    from cpmod.heuristics.whole import WholeSearch


class PlainEngine(Engine):
    """The whole loop in one model for each period."""

    def __init__(self, ledger: Ledger, options: Options) -> None:
        super().__init__(ledger)
        self.options = options

    def optimise(self, period: int) -> None:
        self.solve_whole(FoldedLoop(self.problem, period))

    def solve_whole(self, folded: FoldedLoop, **parameters: Any) -> None:
        from cpmod.model.plain import whole_model

        ledger, period = self.ledger, folded.period
        outcome = run(
            whole_model(folded, self.clock),
            ledger,
            partial(ledger.offer, period),
            **{"num_workers": self.options.workers, "random_seed": self.options.seed} | parameters,
        )
        if outcome.verdict is Verdict.REFUTED:
            ledger.refute(period)
        elif outcome.bound is not None:
            ledger.raise_bound(period, outcome.bound)


class TunedEngine(PlainEngine):
    most_effort = budgets.MOST_EFFORT
    solves = True

    def __init__(self, ledger: Ledger, options: Options) -> None:
        if self.solves and has_long_holds(ledger.problem) and len(ledger.problem.users) <= budgets.LONG_HOLD_NODES:
            options = replace(options, long_holds=True, heuristics=False, partition=False, styles=(Style.INTERVALS,))
        super().__init__(ledger, options)
        self._folded: FoldedLoop | None = None
        self._whole: tuple[int, WholeSearch] | None = None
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
        if folded.overlaps_itself:
            self.ledger.refute(period)
        elif self.solves and reducible(folded):
            self.solver(period).screen()

    def decide(self, period: int, effort: int) -> None:
        folded = self.folded(period)
        if folded.overlaps_itself:
            self.ledger.refute(period)
        elif reducible(folded):
            self.solver(period).decide(effort)
        elif not (self._anneals(effort) and self.whole_search(period).find(effort)):
            self.solve_unreduced(folded, effort, stop_after_first_solution=True)

    def _anneals(self, effort: int) -> bool:
        return self.options.heuristics and bool(self.problem.users) and effort < budgets.UNREDUCED_ANNEALING_ROUNDS

    def whole_search(self, period: int) -> WholeSearch:
        from cpmod.heuristics.whole import WholeSearch

        if self._whole is None or self._whole[0] != period:
            self._whole = period, WholeSearch(self.folded(period), self.ledger, self.options.seed, self.options.workers)
        return self._whole[1]

    def solve_unreduced(self, folded: FoldedLoop, effort: int, **parameters: Any) -> None:
        delay = len(folded.tables) // budgets.UNREDUCED_OPERATIONS if self._anneals(0) else 0
        if effort >= delay:
            work = budgets.UNREDUCED_WORK * budgets.GROWTH ** min(effort - delay, self.most_effort)
            work = min(work, budgets.MOST_UNREDUCED_WORK) if delay else work
            self.solve_whole(folded, work=work, random_seed=self.options.seed + effort, **BARE, **NO_LP, **parameters)

    def optimise_unreduced(self, period: int) -> None:
        for effort in count():
            if self.problem.objective in ("cmax", "stages") and self._anneals(effort):
                self.whole_search(period).squeeze(effort)
            if self.ledger.closed(period):
                return
            self.solve_unreduced(self.folded(period), effort)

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
                self.optimise_unreduced(period)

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
                self.solver(period).anneal_within_limits(budgets.HEURISTIC_EFFORT)

    def optimise(self, period: int) -> None:
        if not self.ledger.scheduled(period):
            self.decide(period, 0)
        self.count_bound(period)
        if self.ledger.scheduled(period) and reducible(self.folded(period)) and not self.ledger.closed(period):
            self.solver(period).finder.run_passes(budgets.HEURISTIC_PASSES, self.ledger.closed)
