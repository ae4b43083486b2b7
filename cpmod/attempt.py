"""Everything that the CP engine does on the kernel of one period: heuristics, then counting, then CP-SAT."""

from collections.abc import Callable
from functools import cached_property
from itertools import count

import numpy as np

from cpmod.counting import cmax_bound, delay_bound
from cpmod.frame import View
from cpmod.kernel import Kernel, Matrix
from cpmod.model import Model, weighted_sum
from cpmod.network import END, ORIGIN, Network
from cpmod.options import Options
from cpmod.passes import Passes
from cpmod.portfolio import Portfolio
from cpmod.recurrences import Recurrences
from cpmod.repair import Repair
from rcmsp.ledger import Ledger

Verdict = bool | None  # a schedule was found; none exists; undecided
SMALL = 8  # nodes, up to which CP-SAT is quicker than local search


def _integers(values: Matrix) -> list[int]:
    return list(map(int, values))


class Attempt:
    def __init__(self, view: View, ledger: Ledger, options: Options) -> None:
        self.view, self.ledger, self.options = view, ledger, options
        self.problem, self.period = view.problem, view.period
        self.kernel = Kernel(view, ledger.cover, ledger.clock)
        self.size = len(self.kernel.operations)
        self.portfolio = Portfolio(ledger, options)

    @cached_property
    def passes(self) -> Passes:
        return Passes(self.kernel, self.options.seed)

    @cached_property
    def repair(self) -> Repair:
        return Repair(self.kernel, self.options.seed)

    @cached_property
    def network(self) -> Network | None:
        """What every schedule of this period obeys; `None` if that is a contradiction."""
        network = Network.of(self.kernel)
        return network if self._count(network) else None

    def _count(self, network: Network) -> bool:
        return not self.options.counting or network.count_between()

    def offer(self, times: list[int]) -> list[int]:
        start = self.kernel.expand(times)
        if self.problem.within_limits(self.period, start):
            self.ledger.offer(self.period, start)
        return start

    def run_passes(self, number: int, done: Callable[[int], bool]) -> bool:
        """Whether the heuristic alone gets as far as `done`."""
        for times in self.passes.schedules(number) if self.options.heuristics and not done(self.period) else ():
            self.offer(times)
            if done(self.period):
                break
        return done(self.period)

    def decide(self, effort: int) -> None:
        if self.run_passes(min(8, self.size) << effort, self.ledger.scheduled):
            return
        if self.trial(effort, self.problem.max_registers) is False:
            self.ledger.refute(self.period)

    def trial(self, effort: int, registers: int | None, cmax: int | None = None) -> Verdict:
        """Is there a schedule within the stage limit, this many registers and this Cmax?"""
        if self.network is None:
            return False
        network = self.network.copy()
        if registers is not None and not network.limit_lifetimes(registers):
            return False
        if cmax is None and self.problem.max_stages is None and not self.problem.acyclic:
            return self._trial_by_recurrence(network, effort, registers)
        if not (network.limit(self.kernel.latest, np.inf if cmax is None else cmax) and self._count(network)):
            return False
        if self._repaired(network.lag, network.first, network.last, effort, registers, self.offer):
            return True
        if registers is None and self.options.twins and not network.order_twins():
            return False
        frame = self.kernel.frame(network.first, network.last, network.lag, [*range(self.size)])
        return self.portfolio.solve(frame, effort, self.offer, registers).verdict

    def _trial_by_recurrence(self, network: Network, effort: int, registers: int | None) -> Verdict:
        parts = Recurrences(network.lag, self.period)

        def found(times: list[int]) -> None:
            times = parts.assemble(times)
            if registers is None:
                start = self.view.settle(dict(zip(self.kernel.operations, times, strict=True)))
                times = [start[i] for i in self.kernel.operations]
            self.offer(times)

        largest = parts.groups[0]
        if registers is None and SMALL < len(largest) < self.size:  # a refutation is easier without the rest
            frame = self.kernel.frame(parts.first, parts.last, parts.lag, largest)
            if self.portfolio.solve(frame, effort, lambda _: None).verdict is False:
                return False
        if self._repaired(parts.lag, parts.first, parts.last, effort, registers, found):
            return True
        frame = self.kernel.frame(parts.first, parts.last, parts.lag, [*range(self.size)])
        return self.portfolio.solve(frame, effort, found, registers).verdict

    def _repaired(
        self,
        lag: Matrix,
        first: Matrix,
        last: Matrix,
        effort: int,
        registers: int | None,
        found: Callable[[list[int]], object],
    ) -> bool:
        if registers is not None or not self.options.heuristics or self.size <= SMALL or not self.repair.usable:
            return False
        for _ in range(1 << effort // 2):
            if times := self.repair.run(lag, first, last, self.size * (4 + self.size // 60) << (effort + 1) // 2):
                found(times)
                return True
        return False

    def optimise(self) -> None:
        """Close the period, which has a schedule."""
        ledger, period = self.ledger, self.period
        if self.run_passes(min(8, self.size), ledger.closed):
            return
        assert self.network is not None, "counting refuted a period that has a schedule"
        if self.options.counting:
            ledger.raise_bound(period, self._counted_bound(self.network))
        for effort in count():
            if self.run_passes(min(8, self.size) << effort if effort else 0, ledger.closed):
                return
            if self.problem.objective == "weighted-sum":
                self._lower_sum(self.network, effort)
            else:
                self._narrow(effort)

    def _counted_bound(self, network: Network) -> int:
        kernel, first = self.kernel, _integers(network.first)
        if self.problem.objective == "registers":
            return -(-sum(network.shortest_lifetimes().values()) // self.period)
        if self.problem.objective == "cmax":
            counted = cmax_bound(kernel.tables, kernel.capacities, first, _integers(network.tails))
            return max(counted, int(network.matrix[ORIGIN, END]))
        delays = delay_bound(kernel.tables, kernel.capacities, first, kernel.weighted_sum[1])
        return self.problem.value(self.period, kernel.expand(first)) + delays

    def _narrow(self, effort: int) -> None:
        """Try targets upward from the bound, where windows are narrowest, then downward from the best value."""
        ledger, period = self.ledger, self.period

        def reach(target: int) -> Verdict:
            if self.problem.objective == "cmax":
                verdict = self.trial(effort, self.problem.max_registers, target)
            else:
                verdict = self.trial(effort, target)
            if verdict is False:
                ledger.raise_bound(period, target + 1)
            assert not verdict or ledger.value <= target, "a schedule for a target does not meet it"
            return verdict

        undecided = ledger.value
        for refutations in count():
            low, top = ledger.bound(period), int(min(undecided, ledger.value))
            if low >= top:
                break
            target = min(low + (1 << refutations >> 1), (low + top - 1) // 2)
            if reach(target) is None:
                undecided = target
        while ledger.value - undecided > 1:
            target = int(undecided + ledger.value) // 2
            if not reach(target):
                undecided = target

    def _lower_sum(self, shared: Network, effort: int) -> None:
        ledger, kernel, registers = self.ledger, self.kernel, self.problem.max_registers
        constant, weights, followers = kernel.weighted_sum
        network, cutoff = shared.copy(), int(ledger.value) - 1
        possible = (registers is None or network.limit_lifetimes(registers)) and network.limit(
            np.minimum(kernel.latest, self._affordable(network, cutoff - constant))
        )
        if possible and registers is None and self.options.twins and not followers:
            possible = network.order_twins(np.array(weights, dtype=np.float64))
        if not possible:
            ledger.raise_bound(self.period, cutoff + 1)
            return

        def objective(model: Model) -> None:
            total = weighted_sum(model, weights, followers)
            model.cp.minimize(total)
            model.cp.add(total <= int(ledger.value) - 1 - constant)

        frame = kernel.frame(network.first, network.last, network.lag, [*range(self.size)])
        outcome = self.portfolio.solve(frame, effort, self.offer, registers, objective)
        if outcome.complete:
            ledger.raise_bound(self.period, int(ledger.value))
        elif outcome.bound is not None:  # it holds for the schedules that beat the best one
            ledger.raise_bound(self.period, min(int(ledger.value), constant + outcome.bound))

    def _affordable(self, network: Network, budget: int) -> Matrix:
        """The latest start of each node at which it and the nodes that it pushes stay within the budget."""
        weights = np.array(self.kernel.weighted_sum[1], dtype=np.float64)
        low, high = network.first.copy(), np.maximum(self.kernel.latest, network.first)
        while budget < 2**52 and (low < high).any():  # floats are exact below that
            middle = np.ceil((low + high) / 2)
            fits = np.maximum(network.first, middle[:, None] + network.lag) @ weights <= budget
            low, high = np.where(fits, middle, low), np.where(fits, high, np.maximum(low, middle - 1))
        return high
