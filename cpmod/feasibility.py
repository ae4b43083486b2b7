"""Whether one period has a schedule within given limits: heuristics, counting, the relaxation, and CP-SAT."""

import math
from collections.abc import Hashable

import numpy as np

from cpmod import budgets
from cpmod.deductions.folded import FoldedLoop
from cpmod.deductions.lags import ImpliedLags
from cpmod.deductions.recurrences import Recurrences
from cpmod.deductions.reduced import Matrix
from cpmod.deductions.sets import Sets, usable_sets
from cpmod.finding import Finder
from cpmod.model.input import ModelInput
from cpmod.model.solver import Found, Verdict
from cpmod.options import Options
from cpmod.period import Period
from cpmod.portfolio import Portfolio
from cpmod.relaxation.deciding import Decider, pinned
from rcmsp.search.ledger import Ledger
from rcmsp.search.problem import Caps
from rcmsp.search.units import Picks


class PeriodSolver(Period):
    """It keeps what it has deduced, and the state of its searches, from one round of effort to the next."""

    def __init__(self, folded: FoldedLoop, ledger: Ledger, options: Options) -> None:
        super().__init__(folded, ledger, options)
        self.finder, self.portfolio = Finder(self, options.seed), Portfolio(ledger, options)
        self._deciders: dict[Hashable, Decider] = {}
        self._end_without_registers = math.inf  # the earliest that is known to be possible without their limits

    def sets(self, first: Matrix, last: Matrix, lag: Matrix) -> Sets | None:
        """The sets of nodes that can share slots within these windows, where a model by sets pays."""
        if not (self.dense and self.options.partition):
            return None
        return usable_sets(self.reduced, first, last, lag)

    def screen(self) -> None:
        """A list pass is far cheaper than counting, and mostly ends the question."""
        if not self.finder.run_passes(budgets.SCREENING_PASSES, self.ledger.scheduled) and self.lags is None:
            self.ledger.refute(self.period)

    def decide(self, effort: int) -> None:
        passes = budgets.passes(self.size, effort)
        if effort and self.problem.register_limits:  # the passes know nothing of registers
            passes = 0
        if self.finder.run_passes(passes, self.ledger.scheduled):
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
            if self.finder.annealed(lags, caps, effort):
                return True
            given = self.model_input(lags, caps) if self.size <= budgets.DESCENT_REGISTER_NODES else None
            if given and self.portfolio.solve(given, effort, self.offer, caps).solved:
                return True
        return False

    def anneal_within_limits(self, effort: int) -> None:
        caps = self.problem.caps()
        if caps and self.problem.max_stages is None and not self.problem.acyclic:
            self.finder.annealed_freely(caps, effort)
        elif lags := self.windows(caps):
            self.finder.annealed(lags, caps, effort)

    def _decider(self, given: ModelInput, lag: Matrix) -> Decider:
        task = tuple(given.first), tuple(given.last), tuple(given.lags)
        self._deciders[task] = decider = self._deciders.pop(task, None) or Decider(given, lag, self.ledger.clock)
        for oldest in list(self._deciders)[: -budgets.REMEMBERED_RELAXATIONS]:
            del self._deciders[oldest]
        return decider

    def _decider_within(self, given: ModelInput, lags: ImpliedLags) -> Decider:
        if len(self.recurrences.groups[0]) > budgets.MOSTLY * self.size:
            return self._decider(*pinned(given, lags, self.recurrences.pivot))
        return self._decider(given, lags.lag)

    def relaxation_fails(self, lags: ImpliedLags, effort: int) -> bool:
        """Whether the linear relaxation refutes these windows."""
        return self.relaxes(effort) and self._decider_within(self.within(lags), lags).refutes(effort)

    def trial(self, effort: int, caps: Caps | None, end: int | None = None, annealing: bool = True) -> Verdict:
        """Is there a schedule within the stage limit and these registers, in which all operations end by this time?"""
        if end is None and self.problem.max_stages is None and not self.problem.acyclic:
            return self._trial_by_recurrence(effort, caps)
        lags = self.windows(caps, end)
        if lags is None:
            return Verdict.REFUTED
        if annealing and self.finder.annealed(lags, caps, effort):
            return Verdict.FOUND
        if annealing and self.finder.rounds(effort):
            if self.relaxation_fails(lags, effort):
                return Verdict.REFUTED
            if self.finder.rounded(lags, budgets.rounding_turns(effort)):
                return Verdict.FOUND
        if caps and end is not None:
            if self._fails_without_registers(lags, end, effort):
                return Verdict.REFUTED
            # Lifetimes only slow the search down while the question is open even without them.
            open_without = end < self._end_without_registers and self.size > budgets.DESCENT_REGISTER_NODES
            if open_without and effort < budgets.STUBBORN_EFFORT:
                return Verdict.UNDECIDED
        given = self.model_input(lags, caps)
        if given is None:
            return Verdict.REFUTED
        if sets := self.sets(lags.first, lags.last, lags.lag):
            return self.portfolio.pack(given, sets, effort, self.offer).verdict
        if caps is None and end is not None and self.large and self.portfolio.ends_fail(given, effort):
            return Verdict.REFUTED

        def found(times: list[int], picks: Picks) -> None:
            origin = times[self.size] if len(times) > self.size else 0  # see `pinned`
            self.offer([time - origin for time in times[: self.size]], picks)

        return self._search(given, self._decider_within(given, lags), effort, found, caps)

    def _search(self, given: ModelInput, decider: Decider, effort: int, found: Found, caps: Caps | None) -> Verdict:
        """CP-SAT, and branch and bound on the relaxation. A large model is slow to start, so it lags a round."""
        branches = self.relaxes(effort) and self.relaxation_is_exact
        lag = int(branches and self.large)
        verdict = self.portfolio.solve(given, effort - lag, found, caps).verdict if effort >= lag else Verdict.UNDECIDED
        if verdict is Verdict.UNDECIDED and branches:
            return decider.branch(effort, lambda times: found(times, {}))
        return verdict

    def _fails_without_registers(self, lags: ImpliedLags, end: int, effort: int) -> bool:
        """Without lifetimes the model is smaller and twins can be ordered. What refutes it refutes the whole."""
        if end >= self._end_without_registers or self.size < budgets.ANNEALED_AT_ONCE:
            return False
        verdict = Verdict.REFUTED
        if self.finder.anneals(effort) and self.finder.fits_without_registers(lags):
            verdict = Verdict.FOUND
        elif given := self.model_input(lags.copy(), None):
            if self.portfolio.ends_fail(given, effort):
                return True
            verdict = self.portfolio.solve(given, effort, self.offer).verdict
        if verdict is Verdict.FOUND:
            self._end_without_registers = end
        return verdict is Verdict.REFUTED

    def _trial_by_recurrence(self, effort: int, caps: Caps | None) -> Verdict:
        lags = self.with_lifetimes(caps)
        if lags is None:
            return Verdict.REFUTED
        parts = self.recurrences if caps is None else Recurrences(lags.lag, self.period)

        def found(times: list[int], picks: Picks) -> None:
            times = parts.assemble(times)
            if caps is None:
                start = self.folded.settle(dict(zip(self.reduced.operations, times, strict=True)))
                times = self.reduced.times_in(start)
            self.offer(times, picks)

        if caps is not None and self.finder.annealed_freely(caps, effort):
            return Verdict.FOUND
        given = ModelInput.within(self.reduced, parts.first, parts.last, parts.lag)
        if caps is not None:
            return self.portfolio.solve(given, effort, found, caps).verdict
        largest, decider = parts.groups[0], self._decider(given, parts.lag)
        if len(largest) > budgets.FEW_NODES and self.relaxes(effort) and decider.refutes(effort):
            return Verdict.REFUTED
        if timing := self.finder.by_recurrence(given, effort):
            found(*timing)
            return Verdict.FOUND
        if sets := self.sets(parts.first, parts.last, parts.lag):
            return self.portfolio.pack(given, sets, effort, found).verdict
        if budgets.FEW_NODES < len(largest) < self.size:  # a refutation is easier without the rest
            alone = ModelInput.within(self.reduced, parts.first, parts.last, parts.lag, largest)
            its_decider = self._decider(alone, parts.lag[np.ix_(largest, largest)])
            verdict = self._search(alone, its_decider, effort, lambda *_: None, None)
            as_hard_as_the_whole = len(largest) > budgets.MOSTLY * self.size
            if verdict is Verdict.REFUTED or (verdict is Verdict.UNDECIDED and as_hard_as_the_whole):
                return verdict
        return self._search(given, decider, effort, found, None)
