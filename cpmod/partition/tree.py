"""The branch-and-bound trees of one period: the enumerated sets, the roots, and the subproblems that workers share."""

import threading
from collections.abc import Callable
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from cpmod.cpsat.solver import Verdict
from cpmod.deductions.reduced import Matrix, ReducedLoop
from cpmod.deductions.sums import ReducedSum
from cpmod.partition import dtypes
from cpmod.partition.dtypes import Record
from rcmsp.runtime import jit
from rcmsp.runtime.lru_cache import LruCache
from rcmsp.search.knapsack import Knapsack
from rcmsp.search.set_covering import first_demand

FREED = (0.5, 0.9)  # the share of the slots that a neighbourhood frees, at random in this range
KERNEL = "cpmod.partition.branch_and_bound"
WAIT_SECONDS = 0.01  # for another worker to give up a subproblem, between two looks at the clock


class HasWindows(Protocol):
    """The earliest and latest start of each node, and the lags between the nodes."""

    first: Matrix
    last: Matrix
    lag: Matrix | None


class SumCutoff:
    """An objective cutoff on a weighted sum, which may only fall, and the callback for each schedule within it."""

    def __init__(self, total: ReducedSum, most: Callable[[], int], found: Callable[[list[int]], object]) -> None:
        self.most, self.found = most, found
        self.record = record = np.zeros(1, dtypes.SUM)[0]
        nodes, followers = len(total.to_followers), len(total.heads)
        record["weight"][1 : nodes + 1], record["followers"] = total.weights[:nodes], followers
        record["follower_weight"][:followers] = total.weights[nodes:]
        paths = np.vstack([total.heads, total.to_followers]).T
        record["to_follower"][:followers, : nodes + 1] = np.maximum(paths, -dtypes.LATEST)

    @staticmethod
    def fits(total: ReducedSum) -> bool:
        longest = max([dtypes.LATEST, *total.heads, total.to_followers.max(initial=0)])
        few = len(total.to_followers) < dtypes.NODES and len(total.heads) <= dtypes.FOLLOWERS
        return few and sum(total.weights) * int(longest) <= dtypes.LARGEST_SUM


class SearchTree:
    """The tree that decides whether some windows hold a schedule. Each open subproblem is here or with a worker."""

    def __init__(self, root: Record, cutoff: SumCutoff | None = None) -> None:
        self.cutoff = cutoff
        self.schedule: list[int] | None = None
        self._open, self._workers = [root], 0
        self._changed = threading.Condition()

    @property
    def verdict(self) -> Verdict:
        with self._changed:
            if self.schedule is not None:
                return Verdict.FOUND
            return Verdict.UNDECIDED if self._open or self._workers else Verdict.REFUTED

    @property
    def is_empty(self) -> bool:
        return not self._open

    def take(self) -> Record | None:
        """Hand out the deepest open subproblem, if there is one. The worker that gets it must then `leave`."""
        with self._changed:
            if not self._open and self._workers:
                self._changed.wait(WAIT_SECONDS)
            if not self._open:
                return None
            self._workers += 1
            return self._open.pop()

    def give(self, subproblems: list[Record]) -> None:
        with self._changed:
            self._open += subproblems
            self._changed.notify_all()

    def leave(self, unfinished: list[Record]) -> None:
        with self._changed:
            self._workers -= 1
            self.give(unfinished)


class PartitionTrees:
    """What all workers share: the sets that fit a slot, the last few trees, and the pseudocosts."""

    def __init__(self, reduced: ReducedLoop) -> None:
        self.reduced = reduced
        self.pseudocosts = np.zeros(1, dtypes.PSEUDOCOSTS)[0]
        self._trees = LruCache[SearchTree]()
        self._tree_of_sum: SearchTree | None = None
        self._lock = threading.Lock()

    @cached_property
    def _sets(self) -> list[int] | None:
        """All feasible sets, sorted by size, which makes loops over them faster; `None` if they exceed the dtypes."""
        reduced, lag = self.reduced, self.reduced.lag
        if max(len(reduced.tables), reduced.period) >= dtypes.NODES:
            return None
        apart = np.ceil(lag / reduced.period) > np.floor(-lag.T / reduced.period)
        excludes = [sum(1 << int(j) for j in np.flatnonzero(row)) for row in apart]
        demands = [first_demand(table, len(reduced.capacities)) for table in reduced.tables]
        sets = Knapsack(demands, reduced.capacities, excludes).sets(dtypes.SETS, maximal=False)
        if sets is None or max(map(len, sets)) > dtypes.MEMBERS:
            return None
        return [dtypes.packed(node + 1 for node in members) for members in sorted(sets, key=len)]

    @property
    def has_sets(self) -> bool:
        return self._sets is not None

    def can_search(self, windows: HasWindows) -> bool:
        """Whether the windows and the sets fit the dtypes, and the JIT code has been compiled."""
        return windows.last.max() <= dtypes.LATEST and self.has_sets and jit.is_ready(KERNEL, self.reduced.clock)

    def tree(self, windows: HasWindows) -> SearchTree:
        """The tree for these windows. One that an earlier round or another worker has begun is continued."""
        lags, sets = _with_origin(windows), self._sets
        assert sets
        return self._trees.get(lags.tobytes(), lambda: SearchTree(_root(lags, sets)))

    def tree_of_sum(self, windows: HasWindows, cutoff: SumCutoff) -> SearchTree:
        """The one tree for a weighted sum. Its windows hold some best schedule if any beats the falling cutoff."""
        assert self._sets
        with self._lock:
            self._tree_of_sum = self._tree_of_sum or SearchTree(_root(_with_origin(windows), self._sets), cutoff)
            return self._tree_of_sum

    def tree_near(
        self, windows: HasWindows, times: Any, random: np.random.Generator, cutoff: SumCutoff | None = None
    ) -> SearchTree:
        """The tree of a neighbourhood, in which only the nodes of some slots of this schedule may form new sets."""
        period = self.reduced.period
        slots, freed = np.array(times) % period, random.permutation(period) < random.uniform(*FREED) * period
        sets = np.array(self._sets, dtype=np.int64)
        is_free = np.append(True, freed[slots])
        new = sets[is_free[sets.view(np.uint8)].reshape(len(sets), dtypes.MEMBERS).all(axis=1)]
        kept = [dtypes.packed((np.flatnonzero(slots == slot) + 1).tolist()) for slot in set(slots) if not freed[slot]]
        return SearchTree(_root(_with_origin(windows), [*new.tolist(), *kept], dtypes.LATE_DEPTH), cutoff)


def _with_origin(windows: HasWindows) -> Any:
    assert windows.lag is not None
    first, last = windows.first[None], windows.last[:, None]
    assert first.min() >= 0 and last.max() <= dtypes.LATEST, "the windows are too long for the dtypes"
    return np.block([[np.zeros((1, 1)), first], [-last, np.maximum(windows.lag, first - last)]]).astype(np.int16)


def _root(lags: Any, sets: list[int], depth: int = 0) -> Record:
    size, sub = len(lags), np.zeros(1, dtypes.SUBPROBLEM)[0]
    sub["lag"][:size, :size] = lags
    sub["watched_lag"][...] = dtypes.NEVER
    sub["watched_lag"][1:size, 1:size] = dtypes.AT_ONCE
    sub["relation"][:, size:] = dtypes.APART
    np.fill_diagonal(sub["relation"], dtypes.TOGETHER)
    sub["sets"][: len(sets)], sub["count"], sub["depth"] = sets, len(sets), depth
    sub["primal"][1:size] = 1
    np.fill_diagonal(sub["inverse"][1:size, 1:size], 1)
    return sub
