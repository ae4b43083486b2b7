"""The plain CP-SAT model as an object that a user can change and solve."""

from __future__ import annotations

from dataclasses import replace

from cpmod.cpsat.input import ModelInput
from cpmod.cpsat.intervals import Model
from cpmod.cpsat.plain import add_whole_loop
from cpmod.cpsat.sat import cp_model
from cpmod.cpsat.solver import LARGEST_EXACT_FLOAT, new_solver, read_solution, solve_safely
from cpmod.cpsat.variable import VariableModel, variable_model
from cpmod.deductions.folded import FoldedLoop
from cpmod.engine import PlainEngine
from cpmod.options import Options
from rcmsp import InputError, Result
from rcmsp.limits import checked_seed, checked_workers
from rcmsp.runtime.clock import Clock
from rcmsp.search.edited import Scope, Solution
from rcmsp.search.edited_period import PeriodScope
from rcmsp.search.ledger import Ledger

# A second solve, which confirms the user's, may take these seconds and this multiple of the first one's time.
CONFIRMATION_SECONDS, CONFIRMATION_FACTOR = 10, 5
BISECTION_CONFLICTS = 100  # for each step of CP-SAT's own bisection on the period


class EditableModel:
    """The wrapped-interval model of one period, or with the period as a variable. docs/models.md describes it.

    `cp` is OR-Tools' `CpModel`. `start`, `slot` and `choice` hold its variables by the names of the operations.
    """

    def __init__(self, scope: Scope | PeriodScope) -> None:
        self._scope, self.horizon, names = scope, scope.horizon, scope.problem.names
        self._model: Model | VariableModel
        if isinstance(scope, PeriodScope):
            self._model = variable_model(scope.frame, Clock(), editable=True)
            self.period = self.objective = self._model.period
            self._model.cp.minimize(self.period)
        else:
            whole = ModelInput.whole(FoldedLoop(scope.problem, scope.period))
            self._model, self.period = Model(replace(whole, last=[scope.horizon] * len(names))), scope.period
            self.objective = add_whole_loop(self._model, scope.problem, Clock())
        self.cp = self._model.cp
        self.start = dict(zip(names, self._model.start, strict=False))
        self.slot = {name: self._model.slot(i) for i, name in enumerate(names)}
        self.choice = {names[i]: literals for i, literals in self._model.picked.items()}
        self._built = self._rules(), self._goal()

    def _rules(self) -> list[str]:
        return [
            str(part) for part in [*self.cp.proto.variables, *self.cp.proto.constraints, *self.cp.proto.assumptions]
        ]

    def _goal(self) -> str:
        """The objective as text. Merely reading an absent field of the proto would create it."""
        proto = self.cp.proto
        if proto.has_floating_point_objective():
            return str(proto.floating_point_objective)
        return str(proto.objective) if proto.has_objective() else ""

    def solve(self, time_limit: float | None = 60, workers: int = 1, seed: int = 0) -> Result:
        """Solve the model as it stands, and verify the schedule."""
        clock = Clock(time_limit)
        workers, seed, scope = checked_workers(workers), checked_seed(seed), self._scope
        if isinstance(scope, PeriodScope) and (self._rules(), self._goal()) == self._built and not scope.is_chosen:
            options = Options(workers, seed, variable_period=True)
            return self._result(scope.least_period(PlainEngine(Ledger(scope.problem, scope.engine, clock), options)))
        solver = new_solver(clock, num_workers=workers, random_seed=seed)
        if isinstance(scope, PeriodScope):
            solver.parameters.binary_search_num_conflicts = BISECTION_CONFLICTS
        solve_safely(solver, self.cp, clock)
        return self._result(self._solution(solver))

    def result(self, solver: cp_model.CpSolver) -> Result:
        """The verified result of your own call of a solver on `cp`.

        CP-SAT's response does not say which model it answers. So its solution counts only if it satisfies `cp` as
        that stands now, and its proof only if a second solve confirms it.
        """
        try:
            response = solver.response_proto
        except RuntimeError:
            raise InputError("the solver has not solved the model yet") from None
        self._check_validity(solver)
        found = Solution(None, {}, False, solver.wall_time)
        hinted = self.cp.clone()
        hinted.clear_hints()
        if response.status in (cp_model.OPTIMAL, cp_model.FEASIBLE):
            for index, value in enumerate(list(response.solution)[: len(hinted.proto.variables)]):
                hinted.add_hint(hinted.get_int_var_from_proto_index(index), value)
            fixed = self._solved_again(hinted, solver, fix_variables_to_their_hinted_value=True)
            if fixed.start is None:
                return self._result(replace(found, message="the solver's solution does not satisfy this model"))
            found = replace(found, start=fixed.start, picks=fixed.picks, custom_value=fixed.custom_value)
        if response.status in (cp_model.OPTIMAL, cp_model.INFEASIBLE):
            again = self._solved_again(hinted, solver)
            if again.is_closed and again.custom_value == found.custom_value:
                return self._result(replace(found, is_closed=True, bound=again.bound))
            found = replace(found, message="a second solve of this model does not confirm the solver's proof")
        return self._result(found)

    def _solved_again(self, model: cp_model.CpModel, first: cp_model.CpSolver, **parameters: bool) -> Solution:
        clock = Clock(CONFIRMATION_SECONDS + CONFIRMATION_FACTOR * first.wall_time)
        solver = new_solver(clock, num_workers=first.parameters.num_workers, **parameters)
        solve_safely(solver, model, clock)
        return self._solution(solver)

    def _check_validity(self, solver: cp_model.CpSolver) -> None:
        if solver.response_proto.status == cp_model.MODEL_INVALID:
            raise InputError(f"CP-SAT rejected the model: {solver.solution_info() or self.cp.validate()}")

    def _solution(self, solver: cp_model.CpSolver) -> Solution:
        """The answer of a solver that we have run ourselves, on `cp` or on a hinted clone of it."""
        self._check_validity(solver)
        response = solver.response_proto
        if response.status not in (cp_model.OPTIMAL, cp_model.FEASIBLE):
            return Solution(None, {}, response.status == cp_model.INFEASIBLE, solver.wall_time)
        start, picks = read_solution(self._model, solver.value)
        # CP-SAT also says "optimal" of a floating-point objective that it has rounded.
        is_closed = response.status == cp_model.OPTIMAL and solver.best_objective_bound == solver.objective_value
        is_closed = is_closed and not self.cp.proto.has_floating_point_objective()
        is_closed = is_closed and abs(solver.objective_value) <= LARGEST_EXACT_FLOAT
        bound = response.inner_objective_lower_bound if self._goal() == self._built[1] else None
        return Solution(start, picks, is_closed, solver.wall_time, bound, solver.objective_value)

    def _result(self, solution: Solution) -> Result:
        return self._scope.result(solution, self._rules() != self._built[0], self._goal() != self._built[1])
