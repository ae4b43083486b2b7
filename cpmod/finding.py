"""The heuristics at one period. They keep their state from one round of effort to the next, and prove nothing."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from cpmod import budgets
from cpmod.deductions.folded import has_long_holds
from cpmod.deductions.lags import ImpliedLags
from cpmod.deductions.reduced import Matrix
from cpmod.heuristics.passes import Passes
from cpmod.model.cuts import is_packing
from cpmod.model.input import ModelInput, essential
from cpmod.period import Period
from cpmod.relaxation.pinning import pinned
from cpmod.relaxation.rounding import Rounding
from rcmsp.search.annealing.local_search import LocalSearch, Timing, best_shift
from rcmsp.search.annealing.packer import Packer
from rcmsp.search.budgets import packing_moves
from rcmsp.search.problem import Caps
from rcmsp.search.units import Picks


class Finder:
    def __init__(self, known: Period) -> None:
        self._known, self._seed = known, known.options.seed
        self._ledger, self._reduced, self._options = known.ledger, known.reduced, known.options
        self._long_holds = has_long_holds(known.problem)

    def anneals(self, effort: int) -> bool:
        """Not where CP-SAT does better: at first on few nodes, and where it can choose a partition into slots."""
        if not self._options.heuristics or (effort == 0 and self._known.size < budgets.ANNEALED_AT_ONCE):
            return False
        return (
            effort > 0
            or self._known.dense
            or not is_packing(self._reduced.tables, self._reduced.capacities, self._known.period)
        )

    def rounds(self, effort: int) -> bool:
        """Whether the linear relaxation is rounded. Unless the loop is large, CP-SAT has a round first."""
        return self.anneals_briefly and self.anneals(effort) and (effort > 0 or self._known.large)

    @property
    def anneals_briefly(self) -> bool:
        """Where rounding takes over most of its work."""
        known = self._known
        return known.size >= budgets.ROUNDED_FROM and known.relaxation_is_exact and known.relaxes(1) and not known.dense

    def _annealing_effort(self, effort: int) -> int:
        """A move of a long hold costs as much as many others."""
        return effort - budgets.ROUNDING_LEAD if self.anneals_briefly or self._long_holds else effort

    def _local_search(self, lag: Matrix) -> LocalSearch:
        def push(times: Matrix) -> Matrix:
            pushed: Matrix = (times + lag.T).max(axis=1)
            return pushed

        arcs = essential(lag, self._ledger.clock)
        return LocalSearch(self._ledger, self._known.period, self._reduced.operations, arcs, push, self._seed)

    @cached_property
    def _passes(self) -> Passes:
        return Passes(self._reduced, self._seed)

    @cached_property
    def _search(self) -> LocalSearch:
        return self._local_search(self._reduced.lag)

    @cached_property
    def _search_by_recurrence(self) -> LocalSearch:
        return self._local_search(self._known.recurrences.lag)

    @cached_property
    def _rounding(self) -> Rounding:
        return Rounding(self._search, self._ledger.clock, self._seed)

    @cached_property
    def _rounding_by_recurrence(self) -> Rounding:
        return Rounding(self._search_by_recurrence, self._ledger.clock, self._seed)

    @cached_property
    def _packer(self) -> Packer:
        return Packer(
            self._reduced.tables, self._reduced.capacities, self._known.period, self._seed, self._ledger.clock
        )

    def _packed(self, given: ModelInput, effort: int) -> Timing | None:
        """From the best schedule of this period, or else from the middle of the windows."""
        if self._ledger.period == self._known.period:
            return self._timing(self._packer.find_near, given, self._known.best_times(), effort)
        return self._timing(self._packer.find, given, np.add(given.first, given.last) // 2, effort)

    def _timing(
        self, find: Callable[..., list[int] | None], given: ModelInput, times: Any, effort: int
    ) -> Timing | None:
        found = find(given.first, given.last, given.lags, times, packing_moves(self._known.size, effort))
        return None if found is None else (found, {})

    def _packed_in_order(self, effort: int) -> bool:
        known, lags = self._known, self._known.windows(None, counted=False)
        if lags is None or self._ledger.start is None:
            return False
        found = self._timing(self._packer.find_in_order, known.within(lags), known.best_times(), effort)
        return found is not None and self._offer_within(None, *found)

    def run_passes(self, number: int, done: Callable[[int], bool]) -> bool:
        """Whether the list passes alone get as far as `done`."""
        period = self._known.period
        if self._options.heuristics and not done(period):
            for times, picks in self._passes.schedules(number):
                self._known.offer(times, picks)
                if done(period):
                    break
        return done(period)

    def annealed(self, lags: ImpliedLags, caps: Caps | None, effort: int) -> bool:
        """Whether local search finds a schedule within these windows and registers."""
        if not self.anneals(effort):
            return False
        if self._known.dense:
            found = self._packed(self._known.within(lags), effort)
        else:
            found = self._search.find(lags.first, lags.last, caps, self._annealing_effort(effort))
        return found is not None and self._offer_within(caps, *found)

    def annealed_freely(self, caps: Caps, effort: int) -> bool:
        """The same without any windows, so that the schedule may drift."""
        found = self._search.find_anywhere(caps, effort) if self.anneals(effort) else None
        return found is not None and self._offer_within(caps, *found)

    def fits_without_registers(self, lags: ImpliedLags) -> bool:
        return self._search.find(lags.first, lags.last, None, 0) is not None

    def rounded(self, lags: ImpliedLags, turns: int, from_best: bool = False) -> bool:
        """Whether the relaxation leads to a schedule within these windows. It goes on from its last times."""
        if from_best:
            best = np.array(self._known.best_times())
            if (best - lags.last).max() > max(budgets.ROUNDING_REACHES):  # it may be tight in itself, and only late
                best -= int(best_shift(best - lags.last, best - lags.first)[0])
            self._rounding.start_from(best.tolist())
        given, pivot, afresh = self._known.within(lags), self._known.pivot, None
        if (
            pivot is not None
            and not from_best
            and lags.last[pivot] - lags.first[pivot] > budgets.PINNED_FROM * given.period
        ):
            afresh, _ = pinned(given, lags, pivot)
        times = self._rounding.find(given, lags.lag, turns, afresh)
        return times is not None and self._offer_within(None, times, {})

    @property
    def missed_by(self) -> float:
        """The overload that the last rounding has left."""
        return self._rounding.overload

    def forget_rounding(self) -> None:
        self._rounding.start_from(None)

    @property
    def _looks_for_short(self) -> bool:
        """A tight schedule of many stages is hard to shorten later. Within one large recurrence it cannot sprawl."""
        known = self._known
        return known.large if known.dense else self.anneals_briefly and known.pivot is None

    def _short(self, effort: int) -> bool:
        known = self._known
        if known.dense:
            return self._packed_in_order(effort)
        assert known.lags
        lags = known.windows(None, budgets.short_end(known.lags.least_end(), known.period), counted=False)
        return lags is not None and self.annealed(lags, None, effort + budgets.ROUNDING_LEAD)  # here it does not lag

    def by_recurrence(self, effort: int) -> bool:
        """Whether it finds a schedule with any number of stages, where registers do not matter."""
        known = self._known
        if known.lags is None:
            return False
        parts = known.recurrences
        may_sprawl = effort >= budgets.SPRAWLING_EFFORT or self._ledger.start is None
        if self._looks_for_short and (self._short(effort) or not may_sprawl):
            return self._ledger.scheduled(known.period)
        if known.dense:
            found = self._packed(known.by_recurrence, effort + 1)
        else:
            found = self._search_by_recurrence.find(parts.first, parts.last, None, self._annealing_effort(effort))
        if found is None and self.rounds(effort):
            times = self._rounding_by_recurrence.find(
                known.by_recurrence, parts.lag, budgets.rounding_turns(effort + 1)
            )
            found = None if times is None else (times, {})
        if found:
            known.offer_slots(*found)
        return found is not None

    def _offer_within(self, caps: Caps | None, times: list[int], picks: Picks) -> bool:
        """The annealer keeps the cap of each file, but knows none on their total."""
        self._known.offer(times, picks)
        return caps is None or caps.total is None or self._ledger.value <= caps.total

    def _leading_weights(self, lags: ImpliedLags) -> list[int]:
        """A follower's weight goes to the node that it most likely waits for."""
        _, own, followers = self._known.split_sum
        weights = list(own)
        for _, weight, leaders in followers:
            weights[max(leaders, key=lambda leader: lags.first[leader[0]] + leader[1])[0]] += weight
        return weights

    def mend_sum(self, lags: ImpliedLags, times: Matrix) -> None:
        overload, mended = self._search.mend(lags.first, lags.last, times, self._leading_weights(lags))
        if not overload:
            self._known.offer(mended, {})

    def anneal_sum(self, lags: ImpliedLags, effort: int) -> None:
        if self.anneals(effort):
            weights = self._leading_weights(lags)
            for found in self._search.lower_sum(lags.first, lags.last, weights, self._annealing_effort(effort)):
                self._known.offer(*found)
