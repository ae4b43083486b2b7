"""The plain ILP engine: it builds a formulation as published, has it solved, and records what that proves."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

from ilp.backends.numerics import HIGHS
from ilp.backends.program import IntegerProgram
from ilp.backends.solvers import IlpOutcome, OnSolution, integer_bound
from ilp.formulations import add_resources, build
from ilp.model_data import ModelData, published
from ilp.options import IlpMethod, IlpOptions
from ilp.pricing.branch_and_price import BranchAndPrice
from ilp.pricing.feasible_sets import FeasibleSets, add_feasible_sets
from ilp.size import check_size
from ilp.variables import StartVariables
from rcmsp.runtime.method_profile import method
from rcmsp.search.engine import Engine
from rcmsp.search.ledger import Ledger


class PlainIlpEngine(Engine):
    """An engine that solves the published formulation at each period, without presolve, heuristics or cuts."""

    def __init__(self, ledger: Ledger, options: IlpOptions) -> None:
        super().__init__(ledger)
        self.options = options

    def optimise(self, period: int) -> None:
        while not self.ledger.closed(period) and self.improve(period):
            pass

    @method(IlpMethod.MODEL.value)
    def improve(self, period: int, target: int | None = None) -> bool:
        """Seek the best schedule up to a target, or below the incumbent. Return whether the value or a bound moved."""
        ledger = self.ledger
        before = ledger.period, ledger.value, ledger.bound(period)
        cutoff = int(ledger.value) - 1 if target is None and ledger.scheduled(period) else target
        outcome = self.solve_up_to(period, cutoff)
        if outcome.bound == math.inf and cutoff is None:
            ledger.refute(period)
            return True
        if outcome.bound > -math.inf:  # it holds for the values up to the cutoff
            ledger.raise_bound(period, int(outcome.bound if cutoff is None else min(outcome.bound, cutoff + 1)))
        if (ledger.period, ledger.value, ledger.bound(period)) != before:
            return True
        self.give_up(outcome)
        return False

    def give_up(self, outcome: IlpOutcome) -> None:
        self.clock.check()
        self.ledger.message = outcome.doubt or "the solver stopped without a proof, at its own limit or tolerance"

    def solve_up_to(self, period: int, cutoff: int | None) -> IlpOutcome:
        data, formulation = published(self.problem, period, cutoff), self.options.formulation
        check_size(data, formulation)
        return self.solve_model(data, partial(build, data, formulation, self.clock), add_resources)

    def solve_model(
        self, data: ModelData, make: Callable[[bool], StartVariables], add_rows: Callable[[StartVariables], None]
    ) -> IlpOutcome:
        """Build and solve one model, and offer its schedules to the ledger. The bound is an integer, or infinite.

        `make` builds it without resource constraints, and `add_rows` adds equation 7 or 12. `make` is told whether the
        variables are integers: they are not for branch and price, which `me` gets where its sets are too many to list.
        """
        ledger, problem, formulation = self.ledger, self.problem, self.options.formulation
        family = FeasibleSets(data, self.clock) if formulation.feasible_sets else None
        if family and family.impossible:
            return IlpOutcome(math.inf)
        sets = family.maximal_sets() if family else None
        pricing = family is not None and sets is None
        variables = make(not pricing)
        program, optimising = variables.program, bool(data.costs or data.counts_registers or data.counts_stages)

        def found(values: Sequence[float]) -> int:
            start, picks = data.complete(variables.read(values)), variables.read_picks(values)
            if doubted and problem.violations(problem.schedule(data.period, start, picks)):
                return program.objective_range + 1
            registers_left_out = problem.register_limits and data.caps is None
            if not registers_left_out or problem.within_limits(data.period, start):
                ledger.offer(data.period, start, picks)
            return problem.value(data.period, start) - program.constant if optimising else 0

        if family is None:
            add_rows(variables)
        elif sets is not None:
            add_feasible_sets(variables, family, sets)
        doubted = (HIGHS if pricing else self.options.solver.limits).doubt_about_rows(program)
        if family and pricing:
            ledger.count_model(len(program.variables), len(program.constraints))
            add_rows(variables)
            outcome = BranchAndPrice(variables, family, found).run(ledger)
            return replace(outcome, bound=program.constant + outcome.bound)
        outcome = self.run_solver(program, found, ledger.watched)
        return replace(outcome, bound=program.constant + integer_bound(outcome.bound))

    def run_solver(self, program: IntegerProgram, found: OnSolution = lambda _: 0, watch: bool = False) -> IlpOutcome:
        """Run the solver on a program, and add its size and effort to the statistics."""
        self.ledger.count_model(len(program.variables), len(program.constraints))
        outcome = self.options.solver.run(program, found, watch)
        self.ledger.count(**outcome.effort)
        return outcome
