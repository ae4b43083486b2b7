"""The CP engines (plain, tuned and heuristic), as the search for the least period calls them.

`strategy.py` lists the steps and methods that the tuned engine runs.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

from cpmod.cpsat.plain import plain_model
from cpmod.cpsat.solver import solve_period
from cpmod.options import CpOptions
from cpmod.steps import BaseCpEngine
from cpmod.strategy import NAMES, RANGE_LEAD, RANGE_STEP, STEPS, SUBSOLVERS
from cpmod.work import History, WorkLimit
from rcmsp import Instance, Result
from rcmsp.question import Question
from rcmsp.runtime.clock import Clock
from rcmsp.runtime.lru_cache import LruCache
from rcmsp.search.engine import Phase
from rcmsp.search.ledger import Ledger
from rcmsp.search.period_search import search
from rcmsp.search.problem import Problem

if TYPE_CHECKING:  # they need numpy, so they are imported later
    from cpmod.period import PeriodState
    from cpmod.scheduler import Scheduler

HEURISTIC_ROUND = 0  # the only round that `cpmod.heuristic` gives a period


class CpRangeEngine(BaseCpEngine):
    """The base of the CP engines, which decides ranges of periods by the model with a variable period."""

    most_effort = 40  # more rounds than any clock allows

    def __init__(self, ledger: Ledger, options: CpOptions) -> None:
        super().__init__(ledger, options)
        self.only_ranges = options.variable_period
        self.range_step = None if RANGE_STEP.name in options.without else RANGE_STEP


class PlainCpEngine(CpRangeEngine):
    """The engine of `plain=True`: one model of the whole loop for each period, with CP-SAT's own settings."""

    def optimise(self, period: int) -> None:
        with self.ledger.credits.turn("plain"):
            model = plain_model(self.problem, period, self.clock)
            solve_period(model, period, self.ledger, num_workers=self.options.workers, random_seed=self.options.seed)


class TunedCpEngine(CpRangeEngine):
    """The default engine. It takes the `STEPS`, and leaves each period that stays open to the portfolio's scheduler."""

    def __init__(self, ledger: Ledger, options: CpOptions, limit: WorkLimit | None = None) -> None:
        super().__init__(ledger, options)
        self._history = History(limit or WorkLimit())
        self._subsolvers = [subsolver for subsolver in SUBSOLVERS if subsolver.name not in options.without]
        self._states, self._schedulers = LruCache["PeriodState"](), LruCache["Scheduler"]()
        # An engine that takes over late, as after `rotation`, follows one that has given the long turns.
        for subsolver in SUBSOLVERS:
            if subsolver.long_turn and self.clock.elapsed() > subsolver.long_turn.by * self.clock.limit:
                self._history.long_turns.add(subsolver.name)

    def take_steps(self, phase: Phase, period: int) -> None:
        for step in STEPS:
            if step.phase is phase and step.name not in self.options.without:
                with self.ledger.credits.turn(step.name):
                    step.run(self, period)

    def _state(self, period: int) -> PeriodState:
        from cpmod.period import PeriodState

        uses_energetic_reasoning = "counting" not in self.options.without and self.size.cycles_are_cheap
        return self._states.get(
            period, lambda: PeriodState(self.loop_at(period), self.ledger, self.size, uses_energetic_reasoning)
        )

    def _scheduler(self, period: int) -> Scheduler:
        from cpmod.scheduler import Scheduler

        aim = period, self.ledger.scheduled(period)
        return self._schedulers.get(
            aim, lambda: Scheduler(self._state(period), self._subsolvers, self.options, self._history)
        )

    def _refute_self_overlap(self, period: int) -> None:
        if self.loop_at(period).overlaps_itself:
            with self.ledger.credits.turn("resources"):
                self.ledger.refute(period)

    def guess(self, period: int) -> None:
        if "iterative" in self.options.without:
            self.ledger.fall_back()
        self.take_steps(Phase.GUESS, period)

    def screen(self, period: int) -> None:
        self.take_steps(Phase.SCREEN, period)
        self._refute_self_overlap(period)
        if not self.ledger.refuted(period):
            self._scheduler(period).take_cheap_steps()

    def decide(self, period: int, effort: int | None) -> None:
        """Work on a period for this effort. Without one, go on until it is decided, or if it has a schedule, closed."""
        self._refute_self_overlap(period)
        if self.problem.has_long_holds and not self.ledger.scheduled(period) and not self.ledger.refuted(period):
            if effort is None:
                return self.decide_fully(period)
            effort -= RANGE_LEAD * self.decide_range(period, period, effort)
            if effort < 0 or self.ledger.scheduled(period):
                return
        if not self.ledger.refuted(period):
            self._scheduler(period).run(effort)

    def optimise(self, period: int, effort: int | None = None) -> None:
        if not self.ledger.scheduled(period):
            self.decide(period, effort)
        if self.ledger.period == period and not self.ledger.closed(period):
            self.take_steps(Phase.BOUND, period)
            if not self.ledger.closed(period):
                self.decide(period, effort)


def solve_within_work(loop: Instance, question: Question, work: float) -> Result:
    """Solve with a limit on deterministic work in place of one on time, so that every run gives the same result."""
    return search(
        TunedCpEngine(Ledger(Problem(loop, question), "cp", Clock()), CpOptions(), WorkLimit(work)), plain=False
    )


class HeuristicEngine(TunedCpEngine):
    """The engine of `cpmod.heuristic`: heuristics and cheap bounds, with a fixed amount of work and no solver."""

    most_effort = 0

    def __init__(self, ledger: Ledger, seed: int) -> None:
        limited = ledger.problem.register_limits or ledger.problem.max_stages  # list scheduling knows neither
        kept = {"iterative", "reuse", "passes", "counting", *(["annealing"] if limited else [])}
        super().__init__(ledger, CpOptions(seed=seed, without=frozenset(NAMES) - kept))

    def optimise(self, period: int, effort: int | None = HEURISTIC_ROUND) -> None:
        super().optimise(period, effort)
