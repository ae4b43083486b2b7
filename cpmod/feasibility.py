"""Whether one period has a schedule within given limits: heuristics, counting, the relaxation, and CP-SAT."""

import math
from collections.abc import Callable, Hashable
from copy import copy
from dataclasses import replace
from functools import cached_property

import numpy as np

from cpmod import budgets
from cpmod.deductions.folded import FoldedLoop
from cpmod.deductions.lags import ImpliedLags
from cpmod.deductions.recurrences import Recurrences
from cpmod.deductions.reduced import Matrix
from cpmod.finding import Finder
from cpmod.lanes import Round, side_by_side
from cpmod.model.input import ModelInput
from cpmod.model.solver import Found, Verdict
from cpmod.options import Options
from cpmod.partition.tree import Partitions, Tree, Windows
from cpmod.partition.worker import Worker
from cpmod.period import Period
from cpmod.portfolio import Portfolio
from cpmod.relaxation.deciding import Decider
from cpmod.relaxation.pinning import pinned, unpinned
from rcmsp.search.ledger import Ledger
from rcmsp.search.problem import Caps
from rcmsp.search.units import Picks


class PeriodSolver(Period):
    """It keeps what it has deduced, and the state of its searches, from one round of effort to the next."""

    def __init__(self, folded: FoldedLoop, ledger: Ledger, options: Options) -> None:
        super().__init__(folded, ledger, options)
        self.partitions = Partitions(self.reduced) if self.packs and options.partition else None
        self.with_fresh_searches(options)

    def with_fresh_searches(self, options: Options) -> "PeriodSolver":
        self.options = options
        self.finder, self.portfolio = Finder(self), Portfolio(self.ledger, options)
        self._deciders: dict[Hashable, Decider] = {}
        self._worker: Worker | None = None
        self._end_without_registers = math.inf  # the earliest that is known to be possible without their limits
        return self

    def can_partition(self, windows: Windows, effort: int) -> bool:
        """On few nodes CP-SAT has a round first."""
        return self.partitions is not None and (self.dense or effort > 0) and self.partitions.can_search(windows)

    def partition(self, tree: Tree, work: float, found: Found, outdated: Callable[[], bool] = lambda: False) -> Verdict:
        assert self.partitions
        self._worker = self._worker or Worker(self.partitions, self.options.seed)
        verdict = self._worker.search(tree, work, outdated)
        if tree.schedule is not None:
            found(tree.schedule, {})
        return verdict

    def screen(self) -> None:
        """A list pass is far cheaper than counting, and mostly ends the question."""
        if not self.finder.run_passes(budgets.SCREENING_PASSES, self.ledger.scheduled) and self._counted_out:
            self.ledger.refute(self.period)

    @cached_property
    def _counted_out(self) -> bool:
        if self.lags is None:
            return True
        parts = self.recurrences
        return self.counts and len(parts.groups[0]) > 1 and self.lags.crowded(parts.first, parts.last)

    def has_lanes(self, effort: int) -> bool:
        return self.options.workers > 1 and self.finder.anneals(effort)

    def lane(self, number: int, workers: int = 1) -> "PeriodSolver":
        """A solver with a seed of its own. It shares these deductions and the open cases of partitions."""
        return copy(self).with_fresh_searches(replace(self.options, workers=workers, seed=self.options.seed + number))

    def alike_lanes(self) -> list["PeriodSolver"]:
        return [self.lane(number) for number in range(self.options.workers)]

    def lanes(self) -> list["PeriodSolver"]:
        """One for proofs, with half of the workers, and then those for schedules."""
        finders = self.options.workers // 2
        return [self.lane(0, self.options.workers - finders), *map(self.lane, range(finders))]

    def _partitions_period(self, effort: int) -> bool:
        return self.packs and self._any_stages and self.can_partition(self.recurrences, effort)

    def decide(self, effort: int) -> None:
        """Offer a schedule or refute the period, if this effort is enough."""
        ledger = self.ledger
        if effort == 0 and self.finder.run_passes(budgets.passes(self.size, 0), ledger.scheduled):
            return
        verdict = Verdict.REFUTED if self._counted_out else self._decide_quickly(effort)
        if verdict is Verdict.REFUTED:
            ledger.refute(self.period)
        elif verdict is Verdict.UNDECIDED and self.has_lanes(effort):
            side_by_side(self._deciding_lanes, ledger.clock, self._decided, effort, once=True)
        elif verdict is Verdict.UNDECIDED:
            self._find_or_prove(effort)

    @cached_property
    def _deciding_lanes(self) -> list[Round]:
        if self._partitions_period(0):
            return [lane._find_or_prove for lane in self.alike_lanes()]
        prover, *finders = self.lanes()
        return [prover.prove_period, *(finder.find_period for finder in finders)]

    def _find_or_prove(self, effort: int) -> None:
        if not self.find_period(effort):
            self.prove_period(effort)

    def _decided(self) -> bool:
        return self.ledger.scheduled(self.period) or self.ledger.refuted(self.period)

    def find_period(self, effort: int) -> bool:
        caps = self.problem.caps()
        passes = budgets.later_passes(self.size, effort) if effort and not caps else 0  # they know nothing of registers
        if self.finder.run_passes(passes, self.ledger.scheduled):
            return True
        return bool(caps and self._short_schedule(effort, caps)) or self.find(effort, caps)

    def prove_period(self, effort: int) -> None:
        if self.prove(effort, self.problem.caps()) is Verdict.REFUTED:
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

    def _decider(self, given: ModelInput, lag: Matrix) -> Decider:
        task = tuple(given.first), tuple(given.last), tuple(given.lags)
        self._deciders[task] = decider = self._deciders.pop(task, None) or Decider(given, lag, self.ledger.clock)
        for oldest in list(self._deciders)[: -budgets.REMEMBERED_RELAXATIONS]:
            del self._deciders[oldest]
        return decider

    def _decider_within(self, given: ModelInput, lags: ImpliedLags) -> Decider:
        if self.pivot is not None:
            return self._decider(*pinned(given, lags, self.pivot))
        return self._decider(given, lags.lag)

    def relaxation_fails(self, lags: ImpliedLags, effort: int) -> bool:
        """Whether the linear relaxation refutes these windows. Pinned or not, neither is always the stronger."""
        if not self.relaxes(effort):
            return False
        given = self.within(lags)
        if self._decider_within(given, lags).refutes(effort):
            return True
        return self.pivot is not None and self._decider(given, lags.lag).refutes(effort)

    def _decide_quickly(self, effort: int) -> Verdict:
        """By the first cases of a partition, or by the relaxation alone."""
        if self._partitions_period(effort):
            assert self.partitions
            return self.partition(self.partitions.tree(self.recurrences), budgets.ROOT_WORK, self.offer_slots)
        if self.problem.caps() is not None or not self._any_stages or self.dense or not self.relaxes(effort):
            return Verdict.UNDECIDED
        has_recurrence = len(self.recurrences.groups[0]) > budgets.FEW_NODES
        refuted = has_recurrence and self._decider(self.by_recurrence, self.recurrences.lag).refutes(effort)
        return Verdict.REFUTED if refuted else Verdict.UNDECIDED

    @property
    def _any_stages(self) -> bool:
        return self.problem.max_stages is None and not self.problem.acyclic

    def trial(self, effort: int, caps: Caps | None, end: int | None = None) -> Verdict:
        """Is there a schedule within the stage limit and these registers, in which all operations end by this time?"""
        return Verdict.FOUND if self.find(effort, caps, end) else self.prove(effort, caps, end)

    def find(self, effort: int, caps: Caps | None, end: int | None = None) -> bool:
        """That question, for the heuristics alone."""
        finder = self.finder
        if not finder.anneals(effort):
            return False
        if end is None and self._any_stages:
            return finder.annealed_freely(caps, effort) if caps else finder.by_recurrence(effort)
        lags = self.windows(caps, end, counted=False)
        if lags is None:
            return False
        if finder.annealed(lags, caps, effort):
            return True
        hopeful = finder.rounds(effort) and not self.relaxation_fails(lags, effort)
        return hopeful and finder.rounded(lags, budgets.rounding_turns(effort))

    def prove(self, effort: int, caps: Caps | None, end: int | None = None) -> Verdict:
        """That question, for the exact searches alone."""
        if end is None and self._any_stages:
            return self._prove_by_recurrence(effort, caps)
        lags = self.windows(caps, end)
        if lags is None:
            return Verdict.REFUTED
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
        if self.can_partition(lags, effort):
            return self._partition_first(lags, given, effort, self.offer)
        if caps is None and end is not None and self.large and self.portfolio.ends_fail(given, effort):
            return Verdict.REFUTED

        def found(times: list[int], picks: Picks) -> None:
            self.offer(unpinned(times, self.size), picks)

        return self._search(given, self._decider_within(given, lags), effort, found, caps)

    def _partition_first(self, windows: Windows, given: ModelInput, effort: int, found: Found) -> Verdict:
        assert self.partitions
        verdict = self.partition(self.partitions.tree(windows), budgets.partition_work(effort), found)
        lag = budgets.PARTITION_LEAD if self.dense else 0
        if verdict is Verdict.UNDECIDED and effort >= lag:
            return self.portfolio.solve(given, effort - lag, found).verdict
        return verdict

    def _search(self, given: ModelInput, decider: Decider, effort: int, found: Found, caps: Caps | None) -> Verdict:
        """CP-SAT, and branch and bound on the relaxation."""
        branches = self.branches(effort)
        lag = budgets.LARGE_MODEL_LAG if self.large and (branches or self.dense) else 0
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

    def _prove_by_recurrence(self, effort: int, caps: Caps | None) -> Verdict:
        lags = self.with_lifetimes(caps)
        if lags is None:
            return Verdict.REFUTED
        if caps is not None:
            parts = Recurrences(lags.lag, self.period)
            given = ModelInput.within(self.reduced, parts.first, parts.last, parts.lag)
            return self.portfolio.solve(
                given, effort, lambda times, picks: self.offer(parts.assemble(times), picks), caps
            ).verdict
        parts, given = self.recurrences, self.by_recurrence
        if self.can_partition(parts, effort):
            return self._partition_first(parts, given, effort, self.offer_slots)
        largest = parts.groups[0]
        if budgets.FEW_NODES < len(largest) < self.size:  # a refutation is easier without the rest
            alone = ModelInput.within(self.reduced, parts.first, parts.last, parts.lag, largest)
            decider = self._decider(alone, parts.lag[np.ix_(largest, largest)])
            verdict = self._search(alone, decider, effort, lambda *_: None, None)
            as_hard_as_the_whole = len(largest) > budgets.MOSTLY * self.size
            if verdict is Verdict.REFUTED or (verdict is Verdict.UNDECIDED and as_hard_as_the_whole):
                return verdict
        return self._search(given, self._decider(given, parts.lag), effort, self.offer_slots, None)
