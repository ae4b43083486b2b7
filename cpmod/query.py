"""A query is the decision problem that a method works on. At one period, is there a schedule within these limits?"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from cpmod.cpsat.input import ModelInput
from cpmod.cpsat.reduction import reduced_input, transitive_reduction
from cpmod.deductions.lags import LagMatrix
from cpmod.deductions.recurrences import Recurrences
from cpmod.deductions.reduced import Matrix
from cpmod.period import Period
from rcmsp.runtime.remembering import Recent
from rcmsp.search.paths import Lag
from rcmsp.search.problem import Caps
from rcmsp.search.units import Picks


@dataclass
class Windows:
    """The start times that are left to each node under a query.

    If the answer to a query is yes, then some times within these windows show it, and go to `offer`.

    `lag` is the closed matrix of lags between the nodes, unless the loop is too large to reduce.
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

    period: Period
    caps: Caps | None
    end: int | None = None
    most: int | None = None

    @property
    def is_free(self) -> bool:
        problem = self.period.problem
        return self.end is None and self.most is None and problem.max_stages is None and not problem.acyclic

    @property
    def most_without_constant(self) -> int:
        assert self.most is not None
        return self.most - self.period.weighted_sum.constant

    def from_time_zero(self) -> "Query":
        """Any schedule within the horizon, with times that count from the start of the iteration."""
        whole = self.period.whole
        return Query(self.period, self.caps, end=max(whole.latest) + max(whole.tails))

    def with_lags(self, known: LagMatrix) -> "Query":
        """The same query, where all schedules within the caps are known to obey these lags."""
        query, lags = Query(self.period, self.caps, self.end), known.copy()
        end = np.inf if self.end is None else self.end
        query.lags = lags if self.is_free or lags.limit(self.period.reduced.latest, end) else None
        return query

    def is_met(self) -> bool:
        """By the best schedule."""
        ledger, problem, start = self.period.ledger, self.period.problem, self.period.ledger.start
        if start is None or not ledger.scheduled(self.period.period):
            return False
        if self.end is not None and max(map(sum, zip(start, problem.durations, strict=True))) > self.end:
            return False
        if self.caps and self.caps != problem.caps():
            needs = problem.timing(self.period.period, start).register_needs(problem.loop).values()
            by_file = all(cap is None or need <= cap for need, cap in zip(needs, self.caps.by_file, strict=True))
            return by_file and (self.caps.total is None or sum(needs) <= self.caps.total)
        return self.most is None or ledger.value <= self.most

    @cached_property
    def lags(self) -> LagMatrix | None:
        """Of a reduced loop; `None` if they show that the answer is no."""
        period = self.period
        if self.is_free:
            return period.with_lifetimes(self.caps)
        lags = period.windows(self.caps, self.end)
        if lags and self.most is not None:
            return (
                lags
                if period.tighten_in_windows(lags) and period.sum_relaxation.narrow(lags, self.most_without_constant)
                else None
            )
        return lags

    @cached_property
    def windows(self) -> Windows | None:
        """Those that cost least to find; `None` if they show that the answer is no."""
        period = self.period
        if not period.is_reduced:
            return self._of_whole_loop()
        if (lags := self.lags) is None:
            return None
        if self.is_free:
            return self._by_recurrence(lags)
        return Windows(lags.first, lags.last, lags.lag, period.offer, partial(self._input, lags, lambda: period.arcs))

    @cached_property
    def tight_windows(self) -> Windows | None:
        """For an exact search: counted once more, and with interchangeable nodes in order, which breaks symmetry."""
        period = self.period
        if not period.is_reduced or self.is_free or self.lags is None:
            return self.windows
        lags = self.lags.copy()
        if self.most is None and not period.tighten_in_windows(lags):
            return None
        _, weights, followers = period.split_sum if self.most is not None else (0, None, [])
        # A swap of two nodes could lengthen a lifetime, or delay a follower, and the lags see neither.
        if self.caps is None and not followers and not lags.break_symmetry(weights):
            return None
        return Windows(lags.first, lags.last, lags.lag, period.offer, partial(self._input, lags))

    def _input(self, lags: LagMatrix | Recurrences, arcs: Callable[[], list[Lag]] | None = None) -> ModelInput:
        """Finding few arcs that imply the lags takes time, so a caller may name some that are known."""
        known = arcs() if arcs else transitive_reduction(lags.lag, self.period.clock)
        return reduced_input(self.period.reduced, lags.first, lags.last, known)

    def _by_recurrence(self, lags: LagMatrix) -> Windows:
        period = self.period
        parts = period.recurrences if self.caps is None else Recurrences(lags.lag, period.period)

        def offer(times: list[int], picks: Picks) -> None:
            times = parts.assemble(times)
            if self.caps is None:  # with registers, moving an operation to an earlier stage could lengthen a lifetime
                start = period.whole.earliest_in_slots(dict(zip(period.operations, times, strict=True)))
                times = [start[i] for i in period.operations]
            period.offer(times, picks)

        return Windows(parts.first, parts.last, parts.lag, offer, partial(self._input, parts))

    def _of_whole_loop(self) -> Windows | None:
        period, whole = self.period, self.period.whole
        first, last = np.array(whole.heads, dtype=np.float64), np.array(whole.latest, dtype=np.float64)
        if self.end is not None:
            last = np.minimum(last, self.end - np.array(whole.tails))
        if (first > last).any():
            return None

        def make_input() -> ModelInput:
            starts = list(map(int, first)), list(map(int, last))
            return ModelInput(period.period, whole.capacities, whole.tables, *starts, whole.lags(), whole.choices)

        return Windows(first, last, None, period.offer, make_input)


class Queries:
    """The queries about one period. Methods that ask the same one share its windows."""

    def __init__(self, period: Period) -> None:
        self.period, self._recent = period, Recent[Query]()

    def within(self, caps: Caps | None, end: int | None = None) -> Query:
        return self._recent.get((caps, end), lambda: Query(self.period, caps, end))

    def about(self, target: int | None) -> Query:
        problem = self.period.problem
        if target is None:
            return self.within(problem.caps())
        if problem.objective == "registers":
            return self.within(problem.caps(target))
        if problem.objective == "weighted-sum":  # its windows narrow with each proof, so it is not kept
            return Query(self.period, problem.caps(), most=target)
        return self.within(problem.caps(), problem.latest_end(self.period.period, target))

    def nearest(self) -> Query:
        """The first that an exact method would be asked."""
        ledger, period = self.period.ledger, self.period.period
        if not ledger.scheduled(period):
            return self.about(None)
        return self.about(int(ledger.value) - 1 if ledger.problem.objective == "weighted-sum" else ledger.bound(period))
