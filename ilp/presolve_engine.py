"""The base of the tuned engine: it chooses the presolved model for each question, refines it and has it solved."""

import math
from dataclasses import dataclass, field, replace
from functools import partial

from ilp import budgets
from ilp.backends.solvers import IlpOutcome
from ilp.options import IlpMethod, IlpOptions
from ilp.plain import PlainIlpEngine
from ilp.shortcuts import tuned_model
from ilp.shortcuts.annealing import AnnealingHeuristic
from ilp.shortcuts.lifetime_lp import RegisterLp, within_caps
from ilp.shortcuts.presolve import PresolvedData, PresolvedLoop
from ilp.shortcuts.tuned_model import REFINEMENTS
from ilp.size import check_nonzeros
from ilp.variables import StartVariables
from metaheuristics.budgets import annealing_moves
from metaheuristics.tabu import TabuSearch
from rcmsp.runtime.lru_cache import LruCache
from rcmsp.search.ledger import Ledger


@dataclass
class StepState:
    """What the steps of one solve remember between their calls."""

    effort: int = 0  # of the current attempt to decide a period
    feasibility_data: PresolvedData | None = None  # of that attempt, unless presolve has refuted the period
    abandoned: set[int] = field(default_factory=set)  # the periods at which the solver stopped without an answer
    energetic_done: set[int] = field(default_factory=set)  # the periods that have had all-pairs energetic reasoning
    aggregate_done: set[int] = field(default_factory=set)  # the periods whose aggregate relaxation has been solved
    relaxes_registers: bool = True  # until the model without register limits has a schedule, and so bounds nothing


class PresolveEngine(PlainIlpEngine):
    """The part of the tuned engine that its steps work on: presolved models, heuristics and the steps' state."""

    def __init__(self, ledger: Ledger, options: IlpOptions) -> None:
        super().__init__(ledger, options)
        self._presolved: PresolvedLoop | None = None
        self._annealers, self._capped = LruCache[AnnealingHeuristic](), LruCache[PresolvedData | None]()
        self.state, self.tabu = StepState(), TabuSearch(ledger, options.solver.seed)

    def uses(self, method: IlpMethod) -> bool:
        return method not in self.options.without

    def presolved(self, period: int) -> PresolvedLoop:
        if self._presolved is None or self._presolved.period != period:
            self._presolved = PresolvedLoop(self.problem, period, self.clock)
        return self._presolved

    def annealer(self, period: int) -> AnnealingHeuristic:
        seed = self.options.solver.seed
        return self._annealers.get(period, lambda: AnnealingHeuristic(self.presolved(period), self.ledger, seed))

    def _any_stages(self, period: int) -> bool:
        """Whether the loop is presolved and its stages are unlimited, so that each recurrence may move by periods."""
        return self.presolved(period).small and not self.problem.acyclic and self.problem.max_stages is None

    def limits_lifetimes(self, period: int) -> bool:
        """Whether the LP of lifetimes may bound the registers and narrow the windows at this period."""
        usable = self.uses(IlpMethod.LIFETIME_LP) and self._any_stages(period) and bool(self.problem.values)
        return usable and RegisterLp.is_within_limits(self.problem, period)

    def model_data(self, period: int, cutoff: int | None) -> PresolvedData | None:
        """The data for the schedules whose value is at most `cutoff`, or `None` if presolve shows there are none."""
        if self.problem.objective != "registers" or cutoff is None or not self._any_stages(period):
            return self.presolved(period).within(self.ledger.cover, self.ledger.bound(period), cutoff)
        capped = PresolvedLoop(self.problem, period, self.clock, self.problem.caps(cutoff))
        data = capped.by_recurrence(self.ledger.cover)
        return None if data is None else replace(data, counts_registers=True, cutoff=cutoff)

    def improvement_data(self, period: int) -> PresolvedData | None:
        """The data for the schedules that beat the incumbent, or `None` if presolve shows there are none."""
        return self.model_data(period, int(self.ledger.value) - 1)

    def feasibility_data(self, period: int) -> PresolvedData | None:
        """The data of a model without an objective, or `None` if presolve refutes the period."""
        problem, presolved, cover = self.problem, self.presolved(period), self.ledger.cover
        if not self._any_stages(period):
            return presolved.within(cover, None, None)
        if (caps := problem.caps()) and self.limits_lifetimes(period):
            return self._capped.get(period, lambda: within_caps(self.ledger, period, caps))
        if problem.register_limits:
            return PresolvedLoop(problem, period, self.clock, problem.caps()).by_recurrence(cover)
        return presolved.by_recurrence(cover)

    def refined(self, data: PresolvedData, *methods: IlpMethod) -> PresolvedData:
        """Apply refinements. All concern the rows of slots, so none applies beside feasible sets or disjunctions."""
        for method in methods:
            if self.uses(method) and not self.options.formulation.feasible_sets and not data.disjunctive:
                data = REFINEMENTS[method](data, self.presolved(data.period))
        return data

    def solve_up_to(self, period: int, cutoff: int | None) -> IlpOutcome:
        return self.solve(self.model_data(period, cutoff))

    def solve(self, data: PresolvedData | None) -> IlpOutcome:
        """Refine and solve a model. `None` stands for one that presolve has found infeasible."""
        if data is None:
            return IlpOutcome(math.inf)
        data, formulation = self.refined(data, *REFINEMENTS), self.options.formulation
        check_nonzeros(*tuned_model.estimated_size(data, formulation), formulation)
        return self.solve_model(data, partial(self._build, data), partial(tuned_model.add_resources, data))

    def _build(self, data: PresolvedData, integral: bool) -> StartVariables:
        variables = tuned_model.build(data, self.options.formulation, self.clock, integral)
        # The LP of a weighted sum is nearly integral, so probing takes longer than all the rest.
        variables.program.probing = self.problem.objective != "weighted-sum" or bool(data.disjunctive)
        if data.running_sums or data.by_recurrence:  # the LP is slow and weak, and annealing mostly has the optimum
            variables.program.branches_early = self.ledger.scheduled(data.period)
        return variables

    def nonzeros(self, data: PresolvedData) -> int:
        return tuned_model.estimated_size(self.refined(data, IlpMethod.DISJUNCTIVE), self.options.formulation)[1]

    def is_disjunctive(self, data: PresolvedData | None) -> bool:
        return data is not None and bool(self.refined(data, IlpMethod.DISJUNCTIVE).disjunctive)

    def annealing_rounds(self, data: PresolvedData | None) -> int:
        """The number of annealing rounds that take about as long as building this model and its first LP."""
        if data is None or not self.uses(IlpMethod.ANNEALING):
            return 0
        nonzeros, nodes = self.nonzeros(data), len(self.presolved(data.period).nodes)
        if nonzeros < budgets.ANNEALED_FROM:
            return 0
        rate = budgets.REGISTER_MOVES_PER_NONZERO if self.problem.counts_registers else budgets.MOVES_PER_NONZERO
        efforts = range(1, budgets.MOST_ANNEALING_ROUNDS)
        return 1 + sum(annealing_moves(nodes, effort) <= rate * nonzeros for effort in efforts)
