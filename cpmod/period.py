"""What is known of one period: its reduced loop, the lags that its schedules obey, and their windows."""

from functools import cached_property

import numpy as np

from cpmod import budgets
from cpmod.deductions.folded import FoldedLoop, Lag
from cpmod.deductions.lags import END, ORIGIN, ImpliedLags
from cpmod.deductions.recurrences import Recurrences
from cpmod.deductions.reduced import ReducedLoop
from cpmod.deductions.sums import Follower, Sum, split_sum
from cpmod.model.input import ModelInput, essential
from cpmod.options import Options
from rcmsp.search.annealing.packer import is_dense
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
        self.packs = self.relaxation_is_exact and is_dense(self.reduced.tables, self.reduced.capacities, self.period)
        self.dense = self.packs and self.size >= budgets.PACKED_FROM
        self.counts = options.counting and not options.long_holds and not (self.dense and self.large)
        self._limited: tuple[Caps, ImpliedLags | None] | None = None  # the lags under the caps last asked for

    def relaxes(self, effort: int) -> bool:
        """On few nodes CP-SAT has a round first."""
        return self.options.relaxation and (effort > 0 or self.size >= budgets.RELAXED_FROM)

    def branches(self, effort: int) -> bool:
        return self.options.branching and self.relaxation_is_exact and not self.dense and self.relaxes(effort)

    def offer(self, times: list[int], picks: Picks) -> None:
        start = self.reduced.expand(times)
        if self.problem.within_limits(self.period, start):
            self.ledger.offer(self.period, start, self.reduced.picks_by_operation(picks))

    def offer_slots(self, times: list[int], picks: Picks) -> None:
        """For times that suit each recurrence on its own, where registers do not matter."""
        assembled = dict(zip(self.reduced.operations, self.recurrences.assemble(times), strict=True))
        self.offer(self.reduced.times_in(self.folded.settle(assembled)), picks)

    def best_times(self) -> list[int]:
        assert self.ledger.start is not None
        return self.reduced.times_in(self.ledger.start)

    @cached_property
    def lags(self) -> ImpliedLags | None:
        """What every schedule of this period obeys; `None` if that is a contradiction."""
        lags = ImpliedLags.of(self.reduced)
        return lags if not self.counts or lags.count() else None

    @cached_property
    def recurrences(self) -> Recurrences:
        assert self.lags
        return Recurrences(self.lags.lag, self.period)

    @property
    def pivot(self) -> int | None:
        """A node of a recurrence that holds most of the loop, if there is one."""
        return self.recurrences.pivot if len(self.recurrences.groups[0]) > budgets.MOSTLY * self.size else None

    @cached_property
    def by_recurrence(self) -> ModelInput:
        return ModelInput.within(self.reduced, self.recurrences.first, self.recurrences.last, self.recurrences.lag)

    @cached_property
    def _arcs(self) -> list[Lag]:
        assert self.lags
        return essential(self.lags.lag, self.ledger.clock)

    @cached_property
    def split_sum(self) -> tuple[int, list[int], list[Follower]]:
        return split_sum(self.reduced)

    @cached_property
    def weighted_sum(self) -> Sum:
        """A follower marks where paths meet. The work between two such points is more than any two nodes show."""
        constant, own, followers = self.split_sum
        operations, weights = [each.operation for each in followers], own + [each.weight for each in followers]
        if self.lags and self.counts and followers and len(weights) <= budgets.COUNTED_WITH_FOLLOWERS:
            lags = ImpliedLags.of(ReducedLoop(self.folded, self.ledger.cover, self.ledger.clock, operations))
            consistent = lags.count_between_all()
            assert consistent, "counting refuted a period that has a schedule"
            self._learn(lags)
            heads, paths = list(map(int, lags.first[self.size :])), lags.lag[: self.size, self.size :]
            return Sum(constant, weights, heads, paths, essential(lags.lag, self.ledger.clock))
        arcs = [(k, f, lag) for f, each in enumerate(followers, self.size) for k, lag in each.leaders]
        return Sum(
            constant, weights, [self.folded.heads[i] for i in operations], self.reduced.reach[operations].T, arcs
        )

    def _learn(self, wider: ImpliedLags) -> None:
        """Take over what is known with more nodes."""
        assert self.lags
        own = [*range(self.size), ORIGIN, END]
        np.maximum(self.lags.matrix, wider.matrix[np.ix_(own, own)], out=self.lags.matrix)
        self.lags.close()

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
        if counted and self.counts and not left_to_relaxation and not lags.count():
            return None
        return None if end is not None and self.counts and lags.crowded(lags.first, lags.last) else lags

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
