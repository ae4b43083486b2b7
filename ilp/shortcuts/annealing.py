"""Simulated annealing as a primal heuristic, before a large model is built. A good incumbent narrows its windows."""

import numpy as np

from ilp import budgets
from ilp.options import IlpMethod
from ilp.shortcuts.presolve import PresolvedLoop
from metaheuristics.budgets import packing_moves
from metaheuristics.local_search import LocalSearch, Timing
from metaheuristics.makespan_descent import descend_makespan
from metaheuristics.packer import Packer, is_dense
from rcmsp.runtime.method_profile import method
from rcmsp.search.ledger import Ledger
from rcmsp.search.problem import RegisterCaps


class AnnealingHeuristic:
    """The annealing of one period, which offers its schedules to the ledger."""

    def __init__(self, presolved: PresolvedLoop, ledger: Ledger, seed: int) -> None:
        self._presolved, self.ledger, self._problem, self._period = presolved, ledger, ledger.problem, presolved.period
        self._nodes, arcs = presolved.graph()
        position = {i: k for k, i in enumerate(self._nodes)}
        self._arcs = [(position[i], position[j], lag) for i, j, lag in arcs]
        self._search = LocalSearch(ledger, self._period, self._nodes, self._arcs, self._pushed, seed)
        tables, capacities = [self._problem.tables[i] for i in self._nodes], self._problem.capacities
        self._packer = None
        if not (self._problem.choices or self._problem.counts_registers) and is_dense(tables, capacities, self._period):
            self._packer = Packer(tables, capacities, self._period, seed, ledger.clock)

    def _pushed(self, times: np.ndarray) -> list[int]:
        start = self._complete(times.astype(np.int64).tolist())
        return [start[i] for i in self._nodes]

    def _complete(self, times: list[int]) -> list[int]:
        start = dict(zip(self._nodes, times, strict=True))
        return self._problem.graph.forward(self._period, [start.get(i, 0) for i in range(len(self._problem.names))])

    def find(self, effort: int) -> None:
        """Look for any schedule. Under register limits, short ones are tried first."""
        problem = self._problem
        if problem.register_limits:
            least = self._presolved.least_end()
            if any(self._within(least + 1 + int(slack * self._period), effort) for slack in budgets.SHORT_END_SLACKS):
                return
        if problem.max_stages is not None or problem.acyclic:
            self._within(None, effort)
        else:
            self._anywhere(problem.caps(), effort)

    def _anywhere(self, caps: RegisterCaps | None, effort: int) -> None:
        if found := self._search.find_anywhere(caps, effort):
            delay = max(self._presolved.earliest[i] - time for i, time in zip(self._nodes, found[0], strict=True))
            self._offer(([time + delay for time in found[0]], found[1]))

    @method(IlpMethod.ANNEALING.value)
    def descend_makespan(self, effort: int) -> None:
        descend_makespan(self.ledger, self._period, lambda end: self._within(end, effort))

    @method(IlpMethod.ANNEALING.value)
    def lower_registers(self, effort: int) -> None:
        """Take one register at a time from each file, for as long as a schedule is found."""
        ledger, problem = self.ledger, self._problem
        for file in range(len(problem.files)):
            while ledger.start and not ledger.closed(self._period):
                before, needs = ledger.value, problem.timing(self._period, ledger.start).register_needs(problem.loop)
                caps = RegisterCaps(tuple(need - (k == file) for k, need in enumerate(needs.values())))
                if needs[problem.files[file]]:
                    self._anywhere(caps, effort)
                if ledger.value == before:
                    break

    def shorten(self) -> None:
        """Look for a short schedule, which has a small sum too. One found for feasibility may span many stages."""
        problem, least = self._problem, self._presolved.least_end()
        length = problem.timing(self._period, self.ledger.start or []).value(problem.loop, "cmax")
        for slack in budgets.SHORT_END_SLACKS:
            end = least + 1 + int(slack * self._period)
            if end >= length or self._within(end, 0):
                return

    def lower_sum(self, effort: int) -> None:
        """Anneal the weighted sum. An eliminated operation's weight goes to the node whose tight arcs hold it back."""
        problem, start = self._problem, self.ledger.start or []
        owner = {i: k for k, i in enumerate(self._nodes)}
        for i, j, latency, distance in problem.graph.arcs:
            if i in owner and start[i] + latency - distance * self._period == start[j]:
                owner.setdefault(j, owner[i])
        weights = [0] * len(self._nodes)
        for i, k in owner.items():
            weights[k] += problem.weights[i]
        for found in self._search.lower_sum(*self._windows(None), weights, effort):
            self._offer(found)

    def _windows(self, end: int | None) -> tuple[np.ndarray, np.ndarray]:
        return np.array(self._presolved.earliest)[self._nodes], np.array(self._presolved.latest(end))[self._nodes]

    def _within(self, end: int | None, effort: int) -> bool:
        first, last = self._windows(end)
        if (first > last).any():
            return False
        if self._packer and self.ledger.start and self.ledger.period == self._period:
            best, moves = [self.ledger.start[i] for i in self._nodes], packing_moves(len(self._nodes), effort)
            times = self._packer.find_near(first, last, self._arcs, best, moves)
            found: Timing | None = None if times is None else (times, {})
        else:
            found = self._search.find(first, last, self._problem.caps(), effort)
        if found:
            self._offer(found)
        return found is not None

    def _offer(self, found: Timing) -> None:
        times, picks = found
        self.ledger.offer(self._period, self._complete(times), {self._nodes[k]: pick for k, pick in picks.items()})
