"""The ILP engine as the period search sees it. `strategy.py` lists the steps that it runs in each phase."""

from ilp import budgets
from ilp.options import IlpMethod, IlpOptions
from ilp.plain import PlainIlpEngine
from ilp.presolve_engine import PresolveEngine
from ilp.strategy import RANGE_STEP, STEPS
from rcmsp.search.engine import Phase
from rcmsp.search.ledger import Ledger


class RangeIlpEngine(PlainIlpEngine):
    """The plain engine, extended to decide ranges of periods by the ILP with a variable period."""

    most_effort = budgets.MOST_ANNEALING_ROUNDS

    def __init__(self, ledger: Ledger, options: IlpOptions) -> None:
        super().__init__(ledger, options)
        self.only_ranges = options.variable_period
        self.range_step = None if IlpMethod.VARIABLE_PERIOD in options.without else RANGE_STEP


class TunedIlpEngine(PresolveEngine, RangeIlpEngine):
    """The default engine, which runs the steps of the strategy on models of the presolved loop."""

    def take_steps(self, phase: Phase, period: int) -> None:
        for step in STEPS:
            applies = step.phase is phase and self.problem.objective in step.objectives and self.uses(step.method)
            if applies and not self.ledger.closed(period):
                with self.ledger.credits.turn(step.method.value):
                    step.run(self, period)

    def guess(self, period: int) -> None:
        self.take_steps(Phase.GUESS, period)

    def screen(self, period: int) -> None:
        self.take_steps(Phase.SCREEN, period)

    def decide(self, period: int, effort: int) -> None:
        if self.problem.has_long_holds and self.decide_range(period, period, effort):
            return
        if period not in self.state.abandoned:
            self.screen(period)
            self.state.effort = effort
            self.state.feasibility_data = None if self.ledger.refuted(period) else self.feasibility_data(period)
            self.take_steps(Phase.DECIDE, period)

    def optimise(self, period: int) -> None:
        self.decide_fully(period)
        if self.ledger.scheduled(period):
            self.take_steps(Phase.BOUND, period)
            self.take_steps(Phase.OPTIMISE, period)
