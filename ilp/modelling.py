"""Which model the tuned engine builds for a question: its windows, its refinements, and what it is worth."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from ilp import budgets
from ilp.backends.solvers import Outcome
from ilp.formulations import estimated_size
from ilp.layout import Layout
from ilp.plain import Options, PlainEngine
from ilp.shortcuts.conflicts import has_weak_rows
from ilp.shortcuts.lifetimes import LifetimeProgram, within_caps
from ilp.shortcuts.pairs import with_pairs
from ilp.shortcuts.reduction import Reduction
from ilp.shortcuts.sharing import with_sharing
from ilp.shortcuts.warm_start import WarmStart, rounds_before
from rcmsp.runtime.remembering import Recent
from rcmsp.search.ledger import Ledger
from rcmsp.search.tables import holds_of
from rcmsp.search.tabu import TabuSearch


class Round(NamedTuple):
    """One try at deciding a period: its effort, and the model of any schedule, unless its windows are empty."""

    effort: int
    layout: Layout | None


class Modeller(PlainEngine):
    """The part of the tuned engine that its steps work on: the models, and what is remembered between steps."""

    def __init__(self, ledger: Ledger, options: Options) -> None:
        super().__init__(ledger, options)
        self._reduction: Reduction | None = None
        self._warm_starts, self._capped = Recent[WarmStart](), Recent[Layout | None]()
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

    def layout(self, period: int, cutoff: int | None) -> Layout | None:
        if self.problem.objective != "registers" or cutoff is None or not self._any_stages(period):
            return self.reduction(period).within(self.ledger.cover, self.ledger.bound(period), cutoff)
        layout = Reduction(self.problem, period, self.clock, self.problem.caps(cutoff)).by_recurrence(self.ledger.cover)
        return None if layout is None else replace(layout, counts_registers=True, cutoff=cutoff)

    def any_better(self, period: int) -> Layout | None:
        return self.layout(period, int(self.ledger.value) - 1)

    def any_schedule(self, period: int) -> Layout | None:
        problem, reduction, cover = self.problem, self.reduction(period), self.ledger.cover
        if not self._any_stages(period):
            return reduction.within(cover, None, None)
        if (caps := problem.caps()) and self.limits_lifetimes(period):
            return self._capped.get(period, lambda: within_caps(self.ledger, period, caps))
        if problem.register_limits:
            return Reduction(problem, period, self.clock, problem.caps()).by_recurrence(cover)
        return reduction.by_recurrence(cover)

    def refined(self, layout: Layout, *names: str) -> Layout:
        """All refinements concern the rows of slots, which feasible sets and rows between pairs replace."""
        for name in names:
            if self.uses(name) and not self.options.formulation.feasible_sets and not layout.paired:
                layout = REFINEMENTS[name](layout, self.reduction(layout.period))
        return layout

    def solve(self, layout: Layout) -> Outcome:
        return super().solve(self.refined(layout, *REFINEMENTS))

    def nonzeros(self, layout: Layout) -> int:
        return estimated_size(self.refined(layout, "pairs"), self.options.formulation)[1]

    def is_paired(self, layout: Layout | None) -> bool:
        return layout is not None and bool(self.refined(layout, "pairs").paired)

    def annealing_rounds(self, layout: Layout | None) -> int:
        """How many take about as long as this model would to start."""
        if layout is None or not self.uses("annealing"):
            return 0
        return rounds_before(self.nonzeros(layout), self.reduction(layout.period))


def _with_running_sums(layout: Layout, _: Reduction) -> Layout:
    """For long holds that share a resource, so that rows between pairs cannot say it."""
    lengths = (length for table in layout.tables.values() for _, _, length, _ in holds_of(table))
    return replace(layout, long_holds=not layout.choices and max(lengths, default=0) >= budgets.PAIRED_FROM_CYCLES)


REFINEMENTS: dict[str, Callable[[Layout, Reduction], Layout]] = {
    "pairs": lambda layout, _: with_pairs(layout),
    "sharing": lambda layout, loop: with_sharing(layout, loop.nodes, loop.paths) if loop.small else layout,
    "cliques": lambda layout, _: replace(layout, cliques=has_weak_rows(layout)),
    "sums": _with_running_sums,
}
