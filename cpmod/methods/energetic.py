"""Energetic reasoning and the preemptive bounds as a method of the portfolio; see `deductions/energetic.py`."""

from cpmod.deductions.preemptive import mean_busy_time_bound
from cpmod.methods.base import Method
from cpmod.query import Query


class EnergeticPropagation(Method):
    """The method that refutes queries by propagation alone. The other methods build on the lags that it tightens."""

    repeats = False
    _has_bounded = False

    def applies(self) -> bool:
        return self.state.is_reduced and self.state.uses_energetic_reasoning

    def first_work(self, query: Query) -> float:
        return self.state.size.of_pass

    def step(self, query: Query, effort: int) -> bool:
        lags = self.state.lags
        if lags is None:  # propagation has refuted the period
            return True
        if self.objective is None:
            sccs = self.state.recurrences
            return query.lags is None or (len(sccs.components[0]) > 1 and lags.is_overloaded(sccs.first, sccs.last))
        if not self._has_bounded:
            self._has_bounded = True
            self.ledger.raise_bound(self.state.period, self._bound())
        return not self.ledger.closed(self.state.period) and query.lags is None

    def _bound(self) -> int:
        lags, reduced, period = self.state.lags, self.state.reduced, self.state.period
        assert lags
        if self.objective == "registers":
            return sum(-(-cycles // period) for cycles in lags.least_register_cycles().values())
        if self.objective != "weighted-sum":
            return self.problem.value_at_end(period, lags.least_end())
        first, (_, weights, _) = list(map(int, lags.first)), self.state.split_sum
        delays = mean_busy_time_bound(reduced.tables, reduced.capacities, first, weights)
        return self.problem.value(period, reduced.expand(first)) + delays
