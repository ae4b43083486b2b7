"""What is known of one period: its reduced loop, the lags that its schedules obey, and their windows."""

from collections import Counter
from functools import cached_property

import numpy as np

from cpmod import budgets
from cpmod.deductions.folded import FoldedLoop, Lag
from cpmod.deductions.lags import ImpliedLags
from cpmod.deductions.recurrences import Recurrences
from cpmod.deductions.reduced import Follower, ReducedLoop
from cpmod.heuristics.packer import is_dense
from cpmod.model.input import ModelInput, essential
from cpmod.options import Options
from rcmsp.search.ledger import Ledger
from rcmsp.search.problem import Caps
from rcmsp.search.units import Picks


class Period:
    def __init__(self, folded: FoldedLoop, ledger: Ledger, options: Options) -> None:
        self.folded, self.ledger, self.options = folded, ledger, options
        self.problem, self.period = folded.problem, folded.period
        self.reduced = ReducedLoop(folded, ledger.cover, ledger.clock)
        self.size = len(self.reduced.operations)
        self.large = self.size > budgets.LARGE_MODEL_NODES
        # Without choices and registers, whole shares in the linear relaxation are a schedule.
        self.relaxation_is_exact = not self.reduced.choices and not self.problem.counts_registers
        packing = self.size >= budgets.PACKED_FROM and is_dense(
            self.reduced.tables, self.reduced.capacities, self.period
        )
        self.dense = packing and self.relaxation_is_exact
        self._counts = options.counting and not options.long_holds
        self._limited: tuple[Caps, ImpliedLags | None] | None = None  # the lags under the caps last asked for

    def relaxes(self, effort: int) -> bool:
        """On few nodes CP-SAT has a round first. Long holds would take a column for each cycle."""
        if not self.options.relaxation or self.options.long_holds:
            return False
        return effort > 0 or self.size >= budgets.RELAXED_FROM

    def offer(self, times: list[int], picks: Picks) -> None:
        start = self.reduced.expand(times)
        if self.problem.within_limits(self.period, start):
            self.ledger.offer(self.period, start, self.reduced.picks_by_operation(picks))

    def best_times(self) -> list[int]:
        assert self.ledger.start is not None
        return self.reduced.times_in(self.ledger.start)

    @cached_property
    def lags(self) -> ImpliedLags | None:
        """What every schedule of this period obeys; `None` if that is a contradiction."""
        lags = ImpliedLags.of(self.reduced)
        return lags if not self._counts or lags.count() else None

    @cached_property
    def recurrences(self) -> Recurrences:
        assert self.lags
        return Recurrences(self.lags.lag, self.period)

    @cached_property
    def _arcs(self) -> list[Lag]:
        assert self.lags
        return essential(self.lags.lag, self.ledger.clock)

    @cached_property
    def weighted_sum(self) -> tuple[int, list[int], dict[Follower, int]]:
        """That of the reduced loop, where the followers also wait for counted work."""
        constant, weights, followers = self.reduced.weighted_sum
        if not (self.lags and self._counts):
            return constant, weights, followers
        counted: Counter[Follower] = Counter()
        for follower, weight in zip(self.lags.count_followers(list(followers)), followers.values(), strict=True):
            counted[follower] += weight
        return constant, weights, counted

    def with_lifetimes(self, caps: Caps | None) -> ImpliedLags | None:
        if self.lags is None:
            return None
        if caps is None:
            return self.lags.copy()
        limited = self._limited
        if limited is None or limited[0] != caps:
            lags = self.lags.copy()
            limited = self._limited = caps, lags if lags.limit_lifetimes(caps) else None
        return limited[1].copy() if limited[1] else None

    def windows(self, caps: Caps | None, end: int | None = None, counted: bool = True) -> ImpliedLags | None:
        """The lags within the horizon and these limits; `None` if they contradict each other."""
        lags = self.with_lifetimes(caps)
        if lags is None or not lags.limit(self.reduced.latest, np.inf if end is None else end):
            return None
        left_to_relaxation = self.large and caps is None and self.relaxes(0)
        if counted and self._counts and not left_to_relaxation and not lags.count():
            return None
        return None if end is not None and self._counts and lags.crowded() else lags

    def within(self, lags: ImpliedLags) -> ModelInput:
        """These windows, with just the arcs that hold in every schedule of the period, which are found only once."""
        return ModelInput.with_arcs(self.reduced, lags.first, lags.last, self._arcs, range(self.size))

    def model_input(
        self, lags: ImpliedLags, caps: Caps | None, weights: list[int] | None = None, twins: bool = True
    ) -> ModelInput | None:
        """All nodes within these windows, with twins in order; `None` if that is a contradiction."""
        twins_may_swap = twins and caps is None and self.options.twins
        if twins_may_swap and not lags.order_twins(weights):
            return None
        return ModelInput.within(self.reduced, lags.first, lags.last, lags.lag)
