"""Lowering the register need."""

from cpmod.model.solver import Verdict
from cpmod.objectives.targets import Objective, climb, fall, gap
from rcmsp.search.annealing.squeezing import retreat
from rcmsp.search.problem import Caps


class Registers(Objective):
    def find(self, effort: int) -> None:
        """Take registers from one file at a time, while local search still finds a schedule."""
        solver, problem = self.solver, self.solver.problem
        for file in range(len(problem.files)):
            step = max(1, gap(solver) // 2)
            while step and gap(solver) > 0:
                assert self.ledger.start
                needs = list(problem.timing(solver.period, self.ledger.start).register_needs(problem.loop).values())
                needs[file] -= step
                if needs[file] < 0 or not solver.find(effort, Caps(tuple(needs))):
                    step = retreat(step)

    def prove(self, effort: int) -> None:
        def trial(target: int) -> Verdict:
            return self.solver.trial(effort, self.solver.problem.caps(target))

        climb(self.solver, trial)
        fall(self.solver, trial)
