"""The ILP engine with its shortcuts, as the period search sees it. `strategy.py` says what it runs."""

from ilp.modelling import Modeller, Round
from ilp.strategy import STEPS
from rcmsp.search.engine import Phase


class TunedEngine(Modeller):
    """The default engine. It takes the steps of the strategy, on models over the reduced loop."""

    def take_steps(self, phase: Phase, period: int) -> None:
        for step in STEPS:
            applies = step.phase is phase and self.problem.objective in step.objectives and self.uses(step.name)
            if applies and not self.ledger.closed(period):
                with self.ledger.credits.turn(step.name):
                    step.run(self, period)

    def guess(self, period: int) -> None:
        self.take_steps(Phase.GUESS, period)

    def screen(self, period: int) -> None:
        self.take_steps(Phase.SCREEN, period)

    def decide(self, period: int, effort: int) -> None:
        if self.problem.has_long_holds and self.decide_range(period, period, effort):
            return
        if period not in self.given_up:
            self.screen(period)
            self.round = Round(effort, None if self.ledger.refuted(period) else self.any_schedule(period))
            self.take_steps(Phase.DECIDE, period)

    def optimise(self, period: int) -> None:
        self.decide_fully(period)
        if self.ledger.scheduled(period):
            self.take_steps(Phase.BOUND, period)
            self.take_steps(Phase.OPTIMISE, period)
