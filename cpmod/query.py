"""A query is the decision problem that a method works on. At one period, is there a schedule within these limits?"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from cpmod.cpsat.input import ModelInput
from cpmod.cpsat.reduction import reduced_input, transitive_reduction
from cpmod.deductions.longest_paths import LagMatrix
from cpmod.deductions.recurrences import Recurrences
from cpmod.deductions.reduced import Matrix
from cpmod.period import PeriodState
from rcmsp.runtime.lru_cache import LruCache
from rcmsp.search.longest_paths import Lag
from rcmsp.search.problem import RegisterCaps
from rcmsp.search.unit_pools import Picks


@dataclass
class TimeWindows:
    """The earliest and the latest start of each node under a query.

    If the answer to the query is yes, then some times within these windows show it, and go to `offer`. `lag` is the
    longest-path matrix of the nodes, unless the loop is too large to reduce.
    """

    first: Matrix
    last: Matrix
    lag: Matrix | None
    offer: Callable[[list[int], Picks], None]
    make_input: Callable[[], ModelInput]

    @cached_property
    def data(self) -> ModelInput:
        return self.make_input()


@dataclass
class Query:
    """A query asks for a schedule of one period within some limits.

    All operations end by `end`, lifetimes keep the `caps`, and the weighted sum is at most `most`.

    Without `end` and `most` it is *free*, unless stages are limited: then each recurrence may move by whole periods.
    """

    state: PeriodState
    caps: RegisterCaps | None
    end: int | None = None
    most: int | None = None

    @property
    def is_free(self) -> bool:
        problem = self.state.problem
        return self.end is None and self.most is None and problem.max_stages is None and not problem.acyclic

    @property
    def most_without_constant(self) -> int:
        assert self.most is not None
        return self.most - self.state.weighted_sum.constant

    def from_time_zero(self) -> "Query":
        """The query for any schedule within the horizon, with times that count from the start of the iteration."""
        whole = self.state.whole
        return Query(self.state, self.caps, end=max(whole.latest) + max(whole.tails))

    def with_lags(self, known: LagMatrix) -> "Query":
        """The same query, where all schedules within the caps are known to obey these lags."""
        query, lags = Query(self.state, self.caps, self.end), known.copy()
        end = np.inf if self.end is None else self.end
        query.lags = lags if self.is_free or lags.limit(self.state.reduced.latest, end) else None
        return query

    def is_met(self) -> bool:
        """Whether the incumbent schedule answers the query with yes."""
        ledger, problem, start = self.state.ledger, self.state.problem, self.state.ledger.start
        if start is None or not ledger.scheduled(self.state.period):
            return False
        if self.end is not None and max(map(sum, zip(start, problem.durations, strict=True))) > self.end:
            return False
        if self.caps and self.caps != problem.caps():
            needs = problem.timing(self.state.period, start).register_needs(problem.loop).values()
            by_file = all(cap is None or need <= cap for need, cap in zip(needs, self.caps.by_file, strict=True))
            return by_file and (self.caps.total is None or sum(needs) <= self.caps.total)
        return self.most is None or ledger.value <= self.most

    @cached_property
    def lags(self) -> LagMatrix | None:
        """The lags of the reduced loop under this query; `None` if they show that the answer is no."""
        state = self.state
        if self.is_free:
            return state.with_lifetimes(self.caps)
        lags = state.windows(self.caps, self.end)
        if lags is None or self.most is None:
            return lags
        is_consistent = state.tighten_in_windows(lags) and state.sum_relaxation.narrow(lags, self.most_without_constant)
        return lags if is_consistent else None

    @cached_property
    def windows(self) -> TimeWindows | None:
        """The windows that cost least to find; `None` if they show that the answer is no."""
        state = self.state
        if not state.is_reduced:
            return self._of_whole_loop()
        if (lags := self.lags) is None:
            return None
        if self.is_free:
            return self._by_recurrence(lags)
        return TimeWindows(lags.first, lags.last, lags.lag, state.offer, partial(self._input, lags, lambda: state.arcs))

    @cached_property
    def tight_windows(self) -> TimeWindows | None:
        """The windows for an exact search, after more energetic reasoning and symmetry breaking."""
        state = self.state
        if not state.is_reduced or self.is_free or self.lags is None:
            return self.windows
        lags = self.lags.copy()
        if self.most is None and not state.tighten_in_windows(lags):
            return None
        _, weights, followers = state.split_sum if self.most is not None else (0, None, [])
        # A swap of two nodes could lengthen a lifetime, or delay a follower, and the lags see neither.
        if self.caps is None and not followers and not lags.break_symmetry(weights):
            return None
        return TimeWindows(lags.first, lags.last, lags.lag, state.offer, partial(self._input, lags))

    def _input(self, lags: LagMatrix | Recurrences, arcs: Callable[[], list[Lag]] | None = None) -> ModelInput:
        """A model's input within the lags. The transitive reduction takes time, so a caller may give known arcs."""
        known = arcs() if arcs else transitive_reduction(lags.lag, self.state.clock)
        return reduced_input(self.state.reduced, lags.first, lags.last, known)

    def _by_recurrence(self, lags: LagMatrix) -> TimeWindows:
        state = self.state
        sccs = state.recurrences if self.caps is None else Recurrences(lags.lag, state.period)

        def offer(times: list[int], picks: Picks) -> None:
            times = sccs.assemble(times)
            if self.caps is None:  # with registers, moving an operation to an earlier stage could lengthen a lifetime
                start = state.whole.earliest_in_slots(dict(zip(state.operations, times, strict=True)))
                times = [start[i] for i in state.operations]
            state.offer(times, picks)

        return TimeWindows(sccs.first, sccs.last, sccs.lag, offer, partial(self._input, sccs))

    def _of_whole_loop(self) -> TimeWindows | None:
        state, whole = self.state, self.state.whole
        first, last = np.array(whole.heads, dtype=np.float64), np.array(whole.latest, dtype=np.float64)
        if self.end is not None:
            last = np.minimum(last, self.end - np.array(whole.tails))
        if (first > last).any():
            return None

        def make_input() -> ModelInput:
            starts = list(map(int, first)), list(map(int, last))
            return ModelInput(state.period, whole.capacities, whole.tables, *starts, whole.lags(), whole.choices)

        return TimeWindows(first, last, None, state.offer, make_input)


class Queries:
    """The queries about one period. Methods that ask the same one share its windows."""

    def __init__(self, state: PeriodState) -> None:
        self.state, self._recent = state, LruCache[Query]()

    def within(self, caps: RegisterCaps | None, end: int | None = None) -> Query:
        return self._recent.get((caps, end), lambda: Query(self.state, caps, end))

    def about(self, target: int | None) -> Query:
        """The query for a schedule that reaches this value of the objective, or without a target, for any schedule."""
        problem = self.state.problem
        if target is None:
            return self.within(problem.caps())
        if problem.objective == "registers":
            return self.within(problem.caps(target))
        if problem.objective == "weighted-sum":  # its windows narrow with each proof, so it is not kept
            return Query(self.state, problem.caps(), most=target)
        return self.within(problem.caps(), problem.latest_end(self.state.period, target))

    def nearest(self) -> Query:
        """The first query that an exact method would be asked."""
        ledger, period = self.state.ledger, self.state.period
        if not ledger.scheduled(period):
            return self.about(None)
        return self.about(int(ledger.value) - 1 if ledger.problem.objective == "weighted-sum" else ledger.bound(period))
