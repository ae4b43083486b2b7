"""List scheduling with forward-backward improvement, as a method. It ignores registers, and proves nothing."""

from functools import cached_property

from cpmod.heuristics.forward_backward import ForwardBackward
from cpmod.methods.base import Method
from cpmod.query import Query
from rcmsp.search.budgets import GROWTH

FIRST_PASSES = 8


class ListScheduling(Method):
    """The method that runs more passes of list scheduling in each turn."""

    @cached_property
    def _passes(self) -> ForwardBackward:
        return ForwardBackward(self.state.reduced, self.seed)

    def first_work(self, query: Query) -> float:
        return FIRST_PASSES * self.state.size.of_pass

    def step(self, query: Query, effort: int) -> bool:
        period, is_open = self.state.period, self.objective is None
        first = FIRST_PASSES // 2 if is_open else FIRST_PASSES  # a first schedule comes early, if there is one
        for times, picks in self._passes.schedules(min(first, self.state.nodes) * GROWTH**effort):
            self.state.offer(times, picks)
            if self.ledger.scheduled(period) if is_open else self.ledger.closed(period):
                break
        return False
