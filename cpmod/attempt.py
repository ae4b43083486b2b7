"""Feasibility on the kernel of one period: heuristics, then counting, then CP-SAT."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from cpmod.cuts import is_packing
from cpmod.frame import Frame, View
from cpmod.kernel import Kernel
from cpmod.network import Network
from cpmod.options import Options
from cpmod.passes import Passes
from cpmod.portfolio import Portfolio
from cpmod.recurrences import Recurrences
from cpmod.repair import Repair
from cpmod.solver import Found
from rcmsp.ledger import Ledger

Verdict = bool | None  # a schedule was found; none exists; undecided
SMALL = 8  # nodes, up to which CP-SAT is quicker than local search


class Attempt:
    def __init__(self, view: View, ledger: Ledger, options: Options) -> None:
        self.view, self.ledger, self.options = view, ledger, options
        self.problem, self.period = view.problem, view.period
        self.kernel = Kernel(view, ledger.cover, ledger.clock)
        self.size = len(self.kernel.operations)
        self.portfolio = Portfolio(ledger, options)

    @cached_property
    def _passes(self) -> Passes:
        return Passes(self.kernel, self.options.seed)

    @cached_property
    def _repair(self) -> Repair | None:
        """`None` where CP-SAT does better: on few nodes, and where it can choose a partition into slots."""
        if not self.options.heuristics or self.size <= SMALL:
            return None
        if is_packing(self.kernel.tables, self.kernel.capacities, self.period):
            return None
        repair = Repair(self.kernel, self.options.seed)
        return repair if repair.usable else None

    @cached_property
    def network(self) -> Network | None:
        """What every schedule of this period obeys; `None` if that is a contradiction."""
        network = Network.of(self.kernel)
        return network if self._count(network) else None

    def _count(self, network: Network) -> bool:
        return not self.options.counting or network.count_between()

    def offer(self, times: list[int]) -> None:
        start = self.kernel.expand(times)
        if self.problem.within_limits(self.period, start):
            self.ledger.offer(self.period, start)

    def run_passes(self, number: int, done: Callable[[int], bool]) -> bool:
        """Whether the heuristic alone gets as far as `done`."""
        for times in self._passes.schedules(number) if self.options.heuristics and not done(self.period) else ():
            self.offer(times)
            if done(self.period):
                break
        return done(self.period)

    def decide(self, effort: int) -> None:
        if self.run_passes(min(SMALL, self.size) << effort, self.ledger.scheduled):
            return
        if self.trial(effort, self.problem.max_registers) is False:
            self.ledger.refute(self.period)

    def trial(self, effort: int, registers: int | None, cmax: int | None = None) -> Verdict:
        """Is there a schedule within the stage limit, this many registers and this Cmax?"""
        if cmax is None and self.problem.max_stages is None and not self.problem.acyclic:
            return self._trial_by_recurrence(effort, registers)
        network = self.windows(registers, cmax)
        if network is None:
            return False
        if registers is None and self.repaired(network, effort, self.offer):
            return True
        frame = self.frame(network, registers)
        return frame is not None and self.portfolio.solve(frame, effort, self.offer, registers).verdict

    def _with_lifetimes(self, registers: int | None) -> Network | None:
        network = self.network.copy() if self.network else None
        return network if network and (registers is None or network.limit_lifetimes(registers)) else None

    def windows(self, registers: int | None, cmax: int | None = None) -> Network | None:
        """The lags within the horizon and these limits; `None` if they contradict each other."""
        network = self._with_lifetimes(registers)
        fits = network and network.limit(self.kernel.latest, np.inf if cmax is None else cmax) and self._count(network)
        return network if fits else None

    def frame(
        self, network: Network, registers: int | None, weights: list[int] | None = None, twins: bool = True
    ) -> Frame | None:
        """All nodes within these windows, with twins in order; `None` if that is a contradiction."""
        if twins and registers is None and self.options.twins and not network.order_twins(weights):
            return None
        return self.kernel.frame(network.first, network.last, network.lag, [*range(self.size)])

    def repaired(self, shape: Network | Recurrences, effort: int, found: Found, guide: list[int] | None = None) -> bool:
        """Whether local search finds times within these windows and lags."""
        for _ in range(1 << effort // 2):
            moves = self.size * (4 + self.size // 60) << (effort + 1) // 2
            if self._repair and (times := self._repair.run(shape.lag, shape.first, shape.last, moves, guide)):
                found(times)
                return True
        return False

    def _trial_by_recurrence(self, effort: int, registers: int | None) -> Verdict:
        network = self._with_lifetimes(registers)
        if network is None:
            return False
        parts = Recurrences(network.lag, self.period)

        def found(times: list[int]) -> None:
            times = parts.assemble(times)
            if registers is None:
                start = self.view.settle(dict(zip(self.kernel.operations, times, strict=True)))
                times = [start[i] for i in self.kernel.operations]
            self.offer(times)

        if registers is None:
            if SMALL < len(parts.groups[0]) < self.size:  # a refutation is easier without the rest
                frame = self.kernel.frame(parts.first, parts.last, parts.lag, parts.groups[0])
                if self.portfolio.solve(frame, effort, lambda _: None).verdict is False:
                    return False
            if self.repaired(parts, effort, found):
                return True
        frame = self.kernel.frame(parts.first, parts.last, parts.lag, [*range(self.size)])
        return self.portfolio.solve(frame, effort, found, registers).verdict
