"""Whether one period has a schedule within given limits: heuristics, then counting, then CP-SAT."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from cpmod import budgets
from cpmod.deductions.folded import FoldedLoop
from cpmod.deductions.lags import ImpliedLags
from cpmod.deductions.recurrences import Recurrences
from cpmod.deductions.reduced import ReducedLoop
from cpmod.heuristics.passes import Passes
from cpmod.heuristics.repair import Repair
from cpmod.model.cuts import is_packing
from cpmod.model.input import ModelInput
from cpmod.model.solver import Found, Verdict
from cpmod.options import Options
from cpmod.portfolio import Portfolio
from rcmsp.search.ledger import Ledger


class PeriodSolver:
    """It keeps what it has deduced, and the state of its heuristics, from one round of effort to the next."""

    def __init__(self, folded: FoldedLoop, ledger: Ledger, options: Options) -> None:
        self.folded, self.ledger, self.options = folded, ledger, options
        self.problem, self.period = folded.problem, folded.period
        self.reduced = ReducedLoop(folded, ledger.cover, ledger.clock)
        self.size = len(self.reduced.operations)
        self.portfolio = Portfolio(ledger, options)

    @cached_property
    def _passes(self) -> Passes:
        return Passes(self.reduced, self.options.seed)

    @cached_property
    def _repair(self) -> Repair | None:
        """`None` where CP-SAT does better: on few nodes, and where it can choose a partition into slots."""
        if not self.options.heuristics or self.size <= budgets.FEW_NODES:
            return None
        if is_packing(self.reduced.tables, self.reduced.capacities, self.period):
            return None
        repair = Repair(self.reduced, self.options.seed)
        return repair if repair.usable else None

    @cached_property
    def lags(self) -> ImpliedLags | None:
        """What every schedule of this period obeys; `None` if that is a contradiction."""
        lags = ImpliedLags.of(self.reduced)
        return lags if self._count(lags) else None

    def _count(self, lags: ImpliedLags) -> bool:
        return not self.options.counting or lags.count_between()

    def offer(self, times: list[int]) -> None:
        start = self.reduced.expand(times)
        if self.problem.within_limits(self.period, start):
            self.ledger.offer(self.period, start)

    def run_passes(self, number: int, done: Callable[[int], bool]) -> bool:
        """Whether the list passes alone get as far as `done`."""
        if self.options.heuristics and not done(self.period):
            for times in self._passes.schedules(number):
                self.offer(times)
                if done(self.period):
                    break
        return done(self.period)

    def decide(self, effort: int) -> None:
        if self.run_passes(budgets.passes(self.size, effort), self.ledger.scheduled):
            return
        if self.trial(effort, self.problem.max_registers) is Verdict.REFUTED:
            self.ledger.refute(self.period)

    def trial(self, effort: int, registers: int | None, cmax: int | None = None) -> Verdict:
        """Is there a schedule within the stage limit, this many registers and this Cmax?"""
        if cmax is None and self.problem.max_stages is None and not self.problem.acyclic:
            return self._trial_by_recurrence(effort, registers)
        lags = self.windows(registers, cmax)
        if lags is None:
            return Verdict.REFUTED
        if registers is None and self.repaired(lags, effort, self.offer):
            return Verdict.FOUND
        given = self.model_input(lags, registers)
        if given is None:
            return Verdict.REFUTED
        return self.portfolio.solve(given, effort, self.offer, registers).verdict

    def _with_lifetimes(self, registers: int | None) -> ImpliedLags | None:
        if self.lags is None:
            return None
        lags = self.lags.copy()
        if registers is not None and not lags.limit_lifetimes(registers):
            return None
        return lags

    def windows(self, registers: int | None, cmax: int | None = None) -> ImpliedLags | None:
        """The lags within the horizon and these limits; `None` if they contradict each other."""
        lags = self._with_lifetimes(registers)
        if lags is None or not lags.limit(self.reduced.latest, np.inf if cmax is None else cmax):
            return None
        return lags if self._count(lags) else None

    def model_input(
        self, lags: ImpliedLags, registers: int | None, weights: list[int] | None = None, twins: bool = True
    ) -> ModelInput | None:
        """All nodes within these windows, with twins in order; `None` if that is a contradiction."""
        twins_may_swap = twins and registers is None and self.options.twins
        if twins_may_swap and not lags.order_twins(weights):
            return None
        return ModelInput.within(self.reduced, lags.first, lags.last, lags.lag)

    def repaired(
        self, shape: ImpliedLags | Recurrences, effort: int, found: Found, guide: list[int] | None = None
    ) -> bool:
        """Whether local search finds times within these windows and lags."""
        if self._repair is None:
            return False
        moves = budgets.repair_moves(self.size, effort)
        for _ in range(budgets.repair_runs(effort)):
            if times := self._repair.run(shape.lag, shape.first, shape.last, moves, guide):
                found(times)
                return True
        return False

    def _trial_by_recurrence(self, effort: int, registers: int | None) -> Verdict:
        lags = self._with_lifetimes(registers)
        if lags is None:
            return Verdict.REFUTED
        parts = Recurrences(lags.lag, self.period)

        def found(times: list[int]) -> None:
            times = parts.assemble(times)
            if registers is None:
                start = self.folded.settle(dict(zip(self.reduced.operations, times, strict=True)))
                times = self.reduced.times_in(start)
            self.offer(times)

        if registers is None:
            if self._largest_fails(parts, effort):
                return Verdict.REFUTED
            if self.repaired(parts, effort, found):
                return Verdict.FOUND
        given = ModelInput.within(self.reduced, parts.first, parts.last, parts.lag)
        return self.portfolio.solve(given, effort, found, registers).verdict

    def _largest_fails(self, parts: Recurrences, effort: int) -> bool:
        """Whether the largest recurrence has no schedule even alone. A refutation is easier without the rest."""
        largest = parts.groups[0]
        if not budgets.FEW_NODES < len(largest) < self.size:
            return False
        given = ModelInput.within(self.reduced, parts.first, parts.last, parts.lag, largest)
        return self.portfolio.solve(given, effort, lambda _: None).verdict is Verdict.REFUTED
