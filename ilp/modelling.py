"""Which model the tuned engine builds for a question: its windows, its refinements, and what it is worth."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from ilp.backends.solvers import Outcome
from ilp.plain import Options, PlainEngine
from ilp.shortcuts import tuned_model
from ilp.shortcuts.conflicts import has_weak_rows
from ilp.shortcuts.lifetimes import LifetimeProgram, within_caps
from ilp.shortcuts.pairs import with_pairs
from ilp.shortcuts.reduction import PresolvedData, Reduction
from ilp.shortcuts.sharing import with_sharing
from ilp.shortcuts.warm_start import WarmStart, rounds_before
from ilp.size import check_nonzeros
from ilp.variables import Variables
from rcmsp.runtime.remembering import Recent
from rcmsp.search.ledger import Ledger
from rcmsp.search.tabu import TabuSearch


class Round(NamedTuple):
    """One try at deciding a period: its effort, and the model of any schedule, unless its windows are empty."""

    effort: int
    layout: PresolvedData | None


class Modeller(PlainEngine):
    """The part of the tuned engine that its steps work on: the models, and what is remembered between steps."""

    def __init__(self, ledger: Ledger, options: Options) -> None:
        super().__init__(ledger, options)
        self._reduction: Reduction | None = None
        self._warm_starts, self._capped = Recent[WarmStart](), Recent[PresolvedData | None]()
        self.round, self.tabu = Round(0, None), TabuSearch(ledger, options.solver.seed)
        self.given_up: set[int] = set()  # periods, as in the next two
        self.passed_pattern: set[int] = set()
        self.passed_pairs: set[int] = set()
        self.registers_may_be_idle = True  # until the model without them has a schedule

    def uses(self, name: str) -> bool:
        return name not in self.options.without

    def reduction(self, period: int) -> Reduction:
        if self._reduction is None or self._reduction.period != period:
            self._reduction = Reduction(self.problem, period, self.clock)
        return self._reduction

    def warm_start(self, period: int) -> WarmStart:
        seed = self.options.solver.seed
        return self._warm_starts.get(period, lambda: WarmStart(self.reduction(period), self.ledger, seed))

    def _any_stages(self, period: int) -> bool:
        return self.reduction(period).small and not self.problem.acyclic and self.problem.max_stages is None

    def limits_lifetimes(self, period: int) -> bool:
        usable = self.uses("lifetimes") and self._any_stages(period) and bool(self.problem.values)
        return usable and LifetimeProgram.is_trusted(self.problem, period)

    def layout(self, period: int, cutoff: int | None) -> PresolvedData | None:
        if self.problem.objective != "registers" or cutoff is None or not self._any_stages(period):
            return self.reduction(period).within(self.ledger.cover, self.ledger.bound(period), cutoff)
        layout = Reduction(self.problem, period, self.clock, self.problem.caps(cutoff)).by_recurrence(self.ledger.cover)
        return None if layout is None else replace(layout, counts_registers=True, cutoff=cutoff)

    def any_better(self, period: int) -> PresolvedData | None:
        return self.layout(period, int(self.ledger.value) - 1)

    def any_schedule(self, period: int) -> PresolvedData | None:
        problem, reduction, cover = self.problem, self.reduction(period), self.ledger.cover
        if not self._any_stages(period):
            return reduction.within(cover, None, None)
        if (caps := problem.caps()) and self.limits_lifetimes(period):
            return self._capped.get(period, lambda: within_caps(self.ledger, period, caps))
        if problem.register_limits:
            return Reduction(problem, period, self.clock, problem.caps()).by_recurrence(cover)
        return reduction.by_recurrence(cover)

    def refined(self, layout: PresolvedData, *names: str) -> PresolvedData:
        """All refinements concern the rows of slots, which feasible sets and rows between pairs replace."""
        for name in names:
            if self.uses(name) and not self.options.formulation.feasible_sets and not layout.paired:
                layout = REFINEMENTS[name](layout, self.reduction(layout.period))
        return layout

    def solve_up_to(self, period: int, cutoff: int | None) -> Outcome:
        return self.solve(self.layout(period, cutoff))

    def solve(self, layout: PresolvedData | None) -> Outcome:
        """Refine and solve a model. `None` stands for one that presolve has found infeasible."""
        if layout is None:
            return Outcome(math.inf)
        layout, formulation = self.refined(layout, *REFINEMENTS), self.options.formulation
        check_nonzeros(*tuned_model.estimated_size(layout, formulation), formulation)
        return self.solve_model(layout, partial(self._build, layout), partial(tuned_model.add_resources, layout))

    def _build(self, layout: PresolvedData, integral: bool) -> Variables:
        variables = tuned_model.build(layout, self.options.formulation, self.clock, integral)
        # The LP of a weighted sum is nearly integral, so probing takes longer than all the rest.
        variables.program.probing = self.problem.objective != "weighted-sum" or bool(layout.paired)
        if layout.long_holds or layout.by_recurrence:  # the LP is slow and weak, and annealing mostly has the optimum
            variables.program.branches_early = self.ledger.scheduled(layout.period)
        return variables

    def nonzeros(self, layout: PresolvedData) -> int:
        return tuned_model.estimated_size(self.refined(layout, "pairs"), self.options.formulation)[1]

    def is_paired(self, layout: PresolvedData | None) -> bool:
        return layout is not None and bool(self.refined(layout, "pairs").paired)

    def annealing_rounds(self, layout: PresolvedData | None) -> int:
        """How many take about as long as this model would to start."""
        if layout is None or not self.uses("annealing"):
            return 0
        return rounds_before(self.nonzeros(layout), self.reduction(layout.period))


REFINEMENTS: dict[str, Callable[[PresolvedData, Reduction], PresolvedData]] = {
    "pairs": lambda layout, _: with_pairs(layout),
    "sharing": lambda layout, loop: with_sharing(layout, loop.nodes, loop.paths) if loop.small else layout,
    "cliques": lambda layout, _: replace(layout, cliques=has_weak_rows(layout)),
    "sums": lambda layout, _: tuned_model.with_running_sums(layout),
}
