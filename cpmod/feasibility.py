"""Whether one period has a schedule within given limits: heuristics, then counting, then CP-SAT."""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from cpmod import budgets
from cpmod.deductions.folded import FoldedLoop
from cpmod.deductions.lags import ImpliedLags
from cpmod.deductions.recurrences import Recurrences
from cpmod.deductions.reduced import Matrix, ReducedLoop
from cpmod.heuristics.passes import Passes
from cpmod.model.cuts import is_packing
from cpmod.model.input import ModelInput, essential
from cpmod.model.packing import maximal_sets
from cpmod.model.solver import Verdict
from cpmod.options import Options
from cpmod.portfolio import Portfolio
from rcmsp.search.annealing.local_search import LocalSearch
from rcmsp.search.ledger import Ledger
from rcmsp.search.problem import Caps
from rcmsp.search.units import Picks


class PeriodSolver:
    """It keeps what it has deduced, and the state of its heuristics, from one round of effort to the next."""

    def __init__(self, folded: FoldedLoop, ledger: Ledger, options: Options) -> None:
        self.folded, self.ledger, self.options = folded, ledger, options
        self.problem, self.period = folded.problem, folded.period
        self.reduced = ReducedLoop(folded, ledger.cover, ledger.clock)
        self.size = len(self.reduced.operations)
        self.portfolio = Portfolio(ledger, options)
        self._limited: tuple[Caps, ImpliedLags | None] | None = None  # the lags under the caps last asked for
        self._end_without_registers = math.inf  # the earliest that is known to be possible without their limits

    @cached_property
    def _passes(self) -> Passes:
        return Passes(self.reduced, self.options.seed)

    def _local_search(self, lag: Matrix) -> LocalSearch:
        def push(times: Matrix) -> Matrix:
            pushed: Matrix = (times + lag.T).max(axis=1)
            return pushed

        arcs = essential(lag, self.ledger.clock)
        return LocalSearch(
            self.ledger, self.period, self.reduced.operations, arcs, push, self.options.seed, self.options.workers
        )

    @cached_property
    def _search_with_all_lags(self) -> LocalSearch:
        return self._local_search(self.reduced.lag)

    @cached_property
    def _search_by_recurrence(self) -> LocalSearch:
        assert self.lags
        return self._local_search(Recurrences(self.lags.lag, self.period).lag)

    @cached_property
    def packed_sets(self) -> list[list[int]] | None:
        if self.lags is None or not self.options.partition or self.size < budgets.PACKED_FROM:
            return None
        return maximal_sets(self.reduced, self.lags.lag)

    def anneals(self, effort: int) -> bool:
        """Not where CP-SAT does better: at first on few nodes, and where it can choose a partition into slots."""
        if not self.options.heuristics or (effort == 0 and self.size < budgets.ANNEALED_AT_ONCE):
            return False
        return effort > 0 or not is_packing(self.reduced.tables, self.reduced.capacities, self.period)

    @cached_property
    def lags(self) -> ImpliedLags | None:
        """What every schedule of this period obeys; `None` if that is a contradiction."""
        lags = ImpliedLags.of(self.reduced)
        return lags if self._count(lags) else None

    @property
    def _counts(self) -> bool:
        return self.options.counting and not self.options.long_holds

    def _count(self, lags: ImpliedLags) -> bool:
        return not self._counts or lags.count()

    def offer(self, times: list[int], picks: Picks) -> None:
        start = self.reduced.expand(times)
        if self.problem.within_limits(self.period, start):
            self.ledger.offer(self.period, start, self.reduced.picks_by_operation(picks))

    def run_passes(self, number: int, done: Callable[[int], bool]) -> bool:
        """Whether the list passes alone get as far as `done`."""
        if self.options.heuristics and not done(self.period):
            for times, picks in self._passes.schedules(number):
                self.offer(times, picks)
                if done(self.period):
                    break
        return done(self.period)

    def screen(self) -> None:
        """A list pass is far cheaper than counting, and mostly ends the question."""
        if not self.run_passes(budgets.SCREENING_PASSES, self.ledger.scheduled) and self.lags is None:
            self.ledger.refute(self.period)

    def decide(self, effort: int) -> None:
        passes = budgets.passes(self.size, effort)
        if effort and self.problem.register_limits:  # the passes know nothing of registers
            passes = 0
        if self.run_passes(passes, self.ledger.scheduled):
            return
        caps = self.problem.caps()
        if caps and self._short_schedule(effort, caps):
            return
        if self.trial(effort, caps) is Verdict.REFUTED:
            self.ledger.refute(self.period)

    def _short_schedule(self, effort: int, caps: Caps) -> bool:
        """Look among short schedules only. To find none there proves nothing."""
        if self.lags is None or not self.options.heuristics:
            return False
        for end in budgets.short_ends(self.lags.least_end(), self.period):
            lags = self.windows(caps, end, counted=False)
            if lags is None:
                continue
            if self.annealed(lags, caps, effort):
                return True
            given = self.model_input(lags, caps) if self.size <= budgets.DESCENT_REGISTER_NODES else None
            if given and self.portfolio.solve(given, effort, self.offer, caps).solved:
                return True
        return False

    def trial(self, effort: int, caps: Caps | None, end: int | None = None, annealing: bool = True) -> Verdict:
        """Is there a schedule within the stage limit and these registers, in which all operations end by this time?"""
        if end is None and self.problem.max_stages is None and not self.problem.acyclic:
            return self._trial_by_recurrence(effort, caps)
        lags = self.windows(caps, end)
        if lags is None:
            return Verdict.REFUTED
        if annealing and self.annealed(lags, caps, effort):
            return Verdict.FOUND
        if caps and end is not None:
            if self._fails_without_registers(lags, end, effort):
                return Verdict.REFUTED
            # Lifetimes only slow the search down while the question is open even without them.
            if (
                end < self._end_without_registers
                and self.size > budgets.DESCENT_REGISTER_NODES
                and effort < budgets.STUBBORN_EFFORT
            ):
                return Verdict.UNDECIDED
        given = self.model_input(lags, caps)
        if given is None:
            return Verdict.REFUTED
        return self.portfolio.solve(given, effort, self.offer, caps).verdict

    def _fails_without_registers(self, lags: ImpliedLags, end: int, effort: int) -> bool:
        """Without lifetimes the model is smaller and twins can be ordered. What refutes it refutes the whole."""
        if end >= self._end_without_registers or self.size < budgets.ANNEALED_AT_ONCE:
            return False
        verdict = Verdict.REFUTED
        if self.anneals(effort) and self._search_with_all_lags.find(lags.first, lags.last, None, 0):
            verdict = Verdict.FOUND
        elif given := self.model_input(lags.copy(), None):
            if self.portfolio.ends_fail(given, effort):
                return True
            verdict = self.portfolio.solve(given, effort, self.offer).verdict
        if verdict is Verdict.FOUND:
            self._end_without_registers = end
        return verdict is Verdict.REFUTED

    def _with_lifetimes(self, caps: Caps | None) -> ImpliedLags | None:
        if self.lags is None:
            return None
        if caps is None:
            return self.lags.copy()
        if self._limited is None or self._limited[0] != caps:
            lags = self.lags.copy()
            self._limited = caps, lags if lags.limit_lifetimes(caps) else None
        return self._limited[1].copy() if self._limited[1] else None

    def windows(self, caps: Caps | None, end: int | None = None, counted: bool = True) -> ImpliedLags | None:
        """The lags within the horizon and these limits; `None` if they contradict each other."""
        lags = self._with_lifetimes(caps)
        if lags is None or not lags.limit(self.reduced.latest, np.inf if end is None else end):
            return None
        if counted and not self._count(lags):
            return None
        return None if end is not None and self._counts and lags.crowded() else lags

    def model_input(
        self, lags: ImpliedLags, caps: Caps | None, weights: list[int] | None = None, twins: bool = True
    ) -> ModelInput | None:
        """All nodes within these windows, with twins in order; `None` if that is a contradiction."""
        twins_may_swap = twins and caps is None and self.options.twins
        if twins_may_swap and not lags.order_twins(weights):
            return None
        return ModelInput.within(self.reduced, lags.first, lags.last, lags.lag)

    def annealed(self, lags: ImpliedLags, caps: Caps | None, effort: int) -> bool:
        """Whether local search finds a schedule within these windows and registers."""
        found = self._search_with_all_lags.find(lags.first, lags.last, caps, effort) if self.anneals(effort) else None
        return found is not None and self._offer_within(caps, *found)

    def anneal_sum(self, lags: ImpliedLags, effort: int) -> None:
        """A follower's weight goes to the node that it most likely waits for."""
        _, own, followers = self.reduced.weighted_sum
        weights = list(own)
        for (_, leaders), weight in followers.items():
            weights[max(leaders, key=lambda leader: lags.first[leader[0]] + leader[1])[0]] += weight
        if self.anneals(effort):
            for found in self._search_with_all_lags.lower_sum(lags.first, lags.last, weights, effort):
                self.offer(*found)

    def annealed_freely(self, caps: Caps, effort: int) -> bool:
        """The same without any windows, so that the schedule may drift."""
        found = self._search_with_all_lags.find_anywhere(caps, effort) if self.anneals(effort) else None
        return found is not None and self._offer_within(caps, *found)

    def anneal_within_limits(self, effort: int) -> None:
        caps = self.problem.caps()
        if caps and self.problem.max_stages is None and not self.problem.acyclic:
            self.annealed_freely(caps, effort)
        elif lags := self.windows(caps):
            self.annealed(lags, caps, effort)

    def _offer_within(self, caps: Caps | None, times: list[int], picks: Picks) -> bool:
        """The annealer keeps the cap of each file, but knows none on their total."""
        self.offer(times, picks)
        return caps is None or caps.total is None or self.ledger.value <= caps.total

    def _trial_by_recurrence(self, effort: int, caps: Caps | None) -> Verdict:
        lags = self._with_lifetimes(caps)
        if lags is None:
            return Verdict.REFUTED
        parts = Recurrences(lags.lag, self.period)

        def found(times: list[int], picks: Picks) -> None:
            times = parts.assemble(times)
            if caps is None:
                start = self.folded.settle(dict(zip(self.reduced.operations, times, strict=True)))
                times = self.reduced.times_in(start)
            self.offer(times, picks)

        if caps is not None:
            if self.annealed_freely(caps, effort):
                return Verdict.FOUND
        elif self.anneals(effort) and (
            annealed := self._search_by_recurrence.find(parts.first, parts.last, None, effort)
        ):
            found(*annealed)
            return Verdict.FOUND
        elif self.size > budgets.LARGE_MODEL_NODES and self.anneals(effort):
            if effort == 0:
                return Verdict.UNDECIDED
            effort -= 1
        if caps is None and self.packed_sets:
            given = ModelInput.within(self.reduced, parts.first, parts.last, parts.lag)
            if (verdict := self.portfolio.pack(self.packed_sets, given, effort, found)) is not Verdict.UNDECIDED:
                return verdict
        largest = parts.groups[0]
        if caps is None and budgets.FEW_NODES < len(largest) < self.size:  # a refutation is easier without the rest
            given = ModelInput.within(self.reduced, parts.first, parts.last, parts.lag, largest)
            verdict = self.portfolio.solve(given, effort, lambda *_: None).verdict
            if verdict is Verdict.REFUTED or (
                verdict is Verdict.UNDECIDED and len(largest) > budgets.MOSTLY * self.size
            ):
                return verdict
        given = ModelInput.within(self.reduced, parts.first, parts.last, parts.lag)
        return self.portfolio.solve(given, effort, found, caps).verdict
