"""Simulated annealing as methods of the portfolio, in the two kinds that both engines share. They prove nothing."""

from collections.abc import Callable
from functools import cached_property

from cpmod.methods.annealers import Annealers
from cpmod.methods.base import Method
from cpmod.query import Query
from cpmod.work import JIT_LOADING
from metaheuristics.budgets import DELAY_PENALTIES, annealing_moves, packing_moves
from metaheuristics.packer import Packer

PER_EXCHANGE = 1.3e-7  # the work of one move of the packer


class Annealing(Method):
    """Simulated annealing that keeps all dependences, and works off overloaded resources and register files."""

    loading = JIT_LOADING

    @cached_property
    def _annealers(self) -> Annealers:
        return Annealers(self.state, self.seed)

    def applies(self) -> bool:
        return bool(self.state.size.operations) and not (self.state.is_packing and self.objective != "weighted-sum")

    def first_work(self, query: Query) -> float:
        runs = len(DELAY_PENALTIES) if self.objective == "weighted-sum" else 1
        return runs * annealing_moves(self.state.nodes, 0) * self.state.size.of_move

    def step(self, query: Query, effort: int) -> bool:
        if query.most is not None:
            self._lower_sum(query, effort)
        elif windows := query.windows:
            search = self._annealers.suited_to(query)
            if query.is_free and query.caps:  # without windows the schedule may drift, which helps
                if found := search.find_anywhere(query.caps, effort):
                    self.state.offer(*found)
            elif found := search.find(windows.first, windows.last, query.caps, effort):
                windows.offer(*found)
        return False

    def _lower_sum(self, query: Query, effort: int) -> None:
        """Anneal the weighted sum within the whole horizon, since the query's windows exclude the incumbent."""
        everything = query.from_time_zero()
        assert everything.windows
        first, last = everything.windows.first, everything.windows.last
        search, weights = self._annealers.suited_to(query), self._annealers.leading_weights(first)
        for found in search.lower_sum(first, last, weights, effort):
            self.state.offer(*found)


class Packing(Method):
    """Annealing for dense packings, which exchanges operations between slots and may break a dependence for a while."""

    loading = JIT_LOADING

    @cached_property
    def _packer(self) -> Packer:
        return Packer(self.state.tables, self.state.capacities, self.state.period, self.seed, self.clock)

    def applies(self) -> bool:
        return self.state.is_packing

    def first_work(self, query: Query) -> float:
        return packing_moves(self.state.nodes, 0) * PER_EXCHANGE

    def is_outdone(self, query: Query) -> bool:
        """Whether set partitioning applies, which finds a tight packing far sooner.

        Above the least period there is room, and the LP that guides that search rules little out.
        """
        state = self.state
        has_room = self.objective is None and self.ledger.is_above_least(state.period)
        return state.is_reduced and state.partitions.has_sets and not has_room

    def step(self, query: Query, effort: int) -> bool:
        if query.most is not None or not query.windows:
            return False
        if self.objective is not None:
            self._pack(query, self._packer.find_near, self.state.best_times(), effort)
            return False
        if self.ledger.start is not None:  # the order of another period's schedule keeps the stages few
            self._pack(query.from_time_zero(), self._packer.find_in_order, self.state.best_times(), effort)
        if not query.is_met() and (self.state.is_reduced or self.ledger.start is None):
            self._pack(query, self._packer.find, (query.windows.first + query.windows.last) // 2, effort)
        return False

    def _pack(self, query: Query, find: Callable[..., list[int] | None], begin: object, effort: int) -> None:
        if windows := query.windows:
            data = windows.data
            if times := find(data.first, data.last, data.lags, begin, packing_moves(self.state.nodes, effort)):
                windows.offer(times, {})
