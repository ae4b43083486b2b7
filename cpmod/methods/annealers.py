"""Sets up the shared simulated annealer for the nodes of one period. The feasibility pump also repairs with it."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np

from cpmod.cpsat.reduction import transitive_reduction
from cpmod.deductions.reduced import Matrix
from cpmod.period import PeriodState
from cpmod.query import Query
from metaheuristics.local_search import LocalSearch
from rcmsp.search.longest_paths import Lag


class Annealers:
    """The local searches of one period: one over its recurrences alone, and one over all arcs."""

    def __init__(self, state: PeriodState, seed: int) -> None:
        self._state, self._seed = state, seed

    def suited_to(self, query: Query) -> LocalSearch:
        by_recurrence = query.is_free and query.caps is None and self._state.is_reduced
        return self._by_recurrence if by_recurrence else self._with_all_arcs

    @cached_property
    def _by_recurrence(self) -> LocalSearch:
        return self._under(self._state.recurrences.lag)

    @cached_property
    def _with_all_arcs(self) -> LocalSearch:
        state = self._state
        if state.is_reduced:
            return self._under(state.reduced.lag)
        forward = partial(state.problem.graph.forward, state.period)
        return self._new(state.whole.lags(), lambda times: forward(times.astype(np.int64).tolist()))

    def _under(self, lag: Matrix) -> LocalSearch:
        return self._new(transitive_reduction(lag, self._state.clock), lambda times: (times + lag.T).max(axis=1))

    def _new(self, arcs: list[Lag], push: Callable[[Matrix], Any]) -> LocalSearch:
        return LocalSearch(self._state.ledger, self._state.period, self._state.operations, arcs, push, self._seed)

    def leading_weights(self, first: Matrix) -> list[int]:
        """The weights of the nodes, where each follower's goes to the node that it most likely waits for."""
        if not self._state.is_reduced:
            return self._state.problem.weights
        _, own, followers = self._state.split_sum
        weights = list(own)
        for _, weight, leaders in followers:
            latest, _ = max(leaders, key=lambda leader: first[leader[0]] + leader[1])
            weights[latest] += weight
        return weights
