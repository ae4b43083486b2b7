"""Which model the tuned engine builds for a question: its windows, its refinements, and what it is worth."""

import math
from dataclasses import dataclass, field, replace
from functools import partial

from ilp import budgets
from ilp.backends.solvers import Outcome
from ilp.options import IlpMethod, Options
from ilp.plain import PlainEngine
from ilp.shortcuts import tuned_model
from ilp.shortcuts.lifetimes import LifetimeProgram, within_caps
from ilp.shortcuts.reduction import PresolvedData, Reduction
from ilp.shortcuts.tuned_model import REFINEMENTS
from ilp.shortcuts.warm_start import WarmStart
from ilp.size import check_nonzeros
from ilp.variables import Variables
from rcmsp.runtime.remembering import Recent
from rcmsp.search.budgets import annealing_moves
from rcmsp.search.ledger import Ledger
from rcmsp.search.tabu import TabuSearch


@dataclass
class StepState:
    """What the steps of one solve remember between their calls."""

    effort: int = 0  # of the current attempt to decide a period
    feasibility_model: PresolvedData | None = None  # of that attempt, unless presolve has refuted the period
    abandoned: set[int] = field(default_factory=set)  # the periods at which the solver stopped without an answer
    energetic_done: set[int] = field(default_factory=set)  # the periods that have had all-pairs energetic reasoning
    aggregate_done: set[int] = field(default_factory=set)  # the periods whose aggregate relaxation has been solved
    relaxes_registers: bool = True  # until the model without register limits has a schedule, and so bounds nothing


class Modeller(PlainEngine):
    """The part of the tuned engine that its steps work on: the models, and what is remembered between steps."""

    def __init__(self, ledger: Ledger, options: Options) -> None:
        super().__init__(ledger, options)
        self._reduction: Reduction | None = None
        self._warm_starts, self._capped = Recent[WarmStart](), Recent[PresolvedData | None]()
        self.state, self.tabu = StepState(), TabuSearch(ledger, options.solver.seed)

    def uses(self, method: IlpMethod) -> bool:
        return method not in self.options.without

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
        usable = self.uses(IlpMethod.LIFETIME_LP) and self._any_stages(period) and bool(self.problem.values)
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

    def refined(self, layout: PresolvedData, *methods: IlpMethod) -> PresolvedData:
        """All refinements concern the rows of slots, which feasible sets and rows between pairs replace."""
        for method in methods:
            if self.uses(method) and not self.options.formulation.feasible_sets and not layout.paired:
                layout = REFINEMENTS[method](layout, self.reduction(layout.period))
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
        return tuned_model.estimated_size(self.refined(layout, IlpMethod.DISJUNCTIVE), self.options.formulation)[1]

    def is_paired(self, layout: PresolvedData | None) -> bool:
        return layout is not None and bool(self.refined(layout, IlpMethod.DISJUNCTIVE).paired)

    def annealing_rounds(self, layout: PresolvedData | None) -> int:
        """How many take about as long as this model would to start."""
        if layout is None or not self.uses(IlpMethod.ANNEALING):
            return 0
        nonzeros, nodes = self.nonzeros(layout), len(self.reduction(layout.period).nodes)
        if nonzeros < budgets.ANNEALED_FROM:
            return 0
        rate = budgets.REGISTER_MOVES_PER_NONZERO if self.problem.counts_registers else budgets.MOVES_PER_NONZERO
        efforts = range(1, budgets.MOST_ANNEALING_ROUNDS)
        return 1 + sum(annealing_moves(nodes, effort) <= rate * nonzeros for effort in efforts)
