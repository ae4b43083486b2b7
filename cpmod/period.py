"""The state that all methods share at one period: the reduced loop, its longest-path matrix and its time windows."""

from functools import cached_property

import numpy as np

from cpmod.cpsat.reduction import transitive_reduction
from cpmod.deductions.fixed_period import FixedPeriodLoop
from cpmod.deductions.longest_paths import ALL_PAIRS_NODES, END, ORIGIN, LagMatrix
from cpmod.deductions.recurrences import Recurrences
from cpmod.deductions.reduced import ReducedLoop
from cpmod.deductions.sums import Follower, ReducedSum, split_sum
from cpmod.partition.tree import PartitionTrees
from cpmod.relaxation.sums import SumRelaxation
from cpmod.work import LoopSize
from metaheuristics.packer import is_dense
from rcmsp.runtime.lru_cache import LruCache
from rcmsp.search.ledger import Ledger
from rcmsp.search.longest_paths import Lag
from rcmsp.search.problem import RegisterCaps
from rcmsp.search.unit_pools import Picks

MOST_WITH_FOLLOWERS = 300  # nodes and followers, for energetic reasoning between all of them


class PeriodState:
    """One period of a loop, with all that the methods have deduced about it.

    Its *nodes* are those of the reduced loop, or all operations where the loop is too large to reduce.
    `uses_energetic_reasoning` says whether lags are tightened by energetic reasoning.
    """

    def __init__(self, whole: FixedPeriodLoop, ledger: Ledger, size: LoopSize, uses_energetic_reasoning: bool) -> None:
        self.whole, self.ledger, self.size, self.uses_energetic_reasoning = (
            whole,
            ledger,
            size,
            uses_energetic_reasoning,
        )
        self.problem, self.period, self.clock = whole.problem, whole.period, ledger.clock
        self.is_reduced = whole.is_reducible
        self.operations = self.reduced.operations if self.is_reduced else list(range(len(whole.tables)))
        self.tables = self.reduced.tables if self.is_reduced else whole.tables
        self.capacities = self.reduced.capacities if self.is_reduced else whole.capacities
        self.nodes = len(self.operations)
        self.times_decide = not whole.choices and not self.problem.counts_registers  # no picks or lifetimes
        self._with_lifetimes = LruCache[LagMatrix | None]()

    @cached_property
    def reduced(self) -> ReducedLoop:
        return ReducedLoop(self.whole, self.ledger.cover, self.clock)

    @cached_property
    def is_packing(self) -> bool:
        return self.times_decide and is_dense(self.tables, self.capacities, self.period)

    @cached_property
    def partitions(self) -> PartitionTrees:
        return PartitionTrees(self.reduced)

    # Schedules

    def offer(self, times: list[int], picks: Picks | None = None) -> None:
        """Offer the schedule of these times and picks of the nodes, unless it breaks a stage or register limit."""
        start = self.reduced.expand(times) if self.is_reduced else times
        if self.problem.within_limits(self.period, start):
            self.ledger.offer(self.period, start, {self.operations[node]: pick for node, pick in (picks or {}).items()})

    def best_times(self) -> list[int]:
        start = self.ledger.start
        assert start is not None
        return [start[i] for i in self.operations]

    # Lags, of a reduced loop

    @cached_property
    def lags(self) -> LagMatrix | None:
        """The time lags that every schedule of this period obeys; `None` if they contradict each other."""
        lags = LagMatrix.of(self.reduced)
        return lags if not self.uses_energetic_reasoning or lags.tighten_by_energy() else None

    @cached_property
    def recurrences(self) -> Recurrences:
        assert self.lags
        return Recurrences(self.lags.lag, self.period)

    @cached_property
    def arcs(self) -> list[Lag]:
        """The transitive reduction of `lags`."""
        assert self.lags
        return transitive_reduction(self.lags.lag, self.clock)

    def with_lifetimes(self, caps: RegisterCaps | None) -> LagMatrix | None:
        """A copy of the lags, with those that register limits imply."""

        def limited() -> LagMatrix | None:
            lags = self.lags and self.lags.copy()
            return lags if lags and caps and lags.limit_lifetimes(caps) else None

        lags = self.lags if caps is None else self._with_lifetimes.get(caps, limited)
        return lags and lags.copy()

    def windows(self, caps: RegisterCaps | None, end: int | None = None) -> LagMatrix | None:
        """The lags within the horizon and these limits; `None` if they contradict each other."""
        lags = self.with_lifetimes(caps)
        if lags is None or not lags.limit(self.reduced.latest, np.inf if end is None else end):
            return None
        return (
            None
            if end is not None and self.uses_energetic_reasoning and lags.is_overloaded(lags.first, lags.last)
            else lags
        )

    def tighten_in_windows(self, lags: LagMatrix) -> bool:
        """Repeat energetic reasoning within windows, and return False on a contradiction.

        A large loop is skipped, since its few anchors would find little more.
        """
        is_futile = self.nodes > ALL_PAIRS_NODES and not self.problem.counts_registers
        return not self.uses_energetic_reasoning or is_futile or lags.tighten_by_energy()

    # The weighted sum, of a reduced loop

    @cached_property
    def split_sum(self) -> tuple[int, list[int], list[Follower]]:
        return split_sum(self.reduced)

    @cached_property
    def weighted_sum(self) -> ReducedSum:
        """The weighted sum over the nodes and followers, with energetic reasoning between all of them if they are few.

        A follower marks where paths meet. The work between two such points is more than any two nodes show.
        """
        constant, own, followers = self.split_sum
        operations, weights = [each.operation for each in followers], own + [each.weight for each in followers]
        if self.lags and self.uses_energetic_reasoning and followers and len(weights) <= MOST_WITH_FOLLOWERS:
            lags = LagMatrix.of(ReducedLoop(self.whole, self.ledger.cover, self.clock, operations))
            consistent = lags.tighten_all_pairs()
            assert consistent, "energetic reasoning refuted a period that has a schedule"
            self._learn(lags)
            heads, paths = list(map(int, lags.first[self.nodes :])), lags.lag[: self.nodes, self.nodes :]
            return ReducedSum(constant, weights, heads, paths, transitive_reduction(lags.lag, self.clock))
        arcs = [(k, f, lag) for f, each in enumerate(followers, self.nodes) for k, lag in each.leaders]
        heads = [self.whole.heads[i] for i in operations]
        return ReducedSum(constant, weights, heads, self.reduced.reach[operations].T, arcs)

    def _learn(self, wider: LagMatrix) -> None:
        """Take over the lags between the nodes from a matrix that has more nodes."""
        assert self.lags
        own = [*range(self.nodes), ORIGIN, END]
        np.maximum(self.lags.matrix, wider.matrix[np.ix_(own, own)], out=self.lags.matrix)
        self.lags.close()

    @cached_property
    def sum_relaxation(self) -> SumRelaxation:
        return SumRelaxation(self.weighted_sum)
