"""The plain CP-SAT model in the user's hands: as an object to change and solve, or exported to a file."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from cpmod.cpsat.base import cp_model
from cpmod.cpsat.input import ModelInput
from cpmod.cpsat.intervals import IntervalModel
from cpmod.cpsat.parameters import set_parameters
from cpmod.cpsat.plain import add_formulation, plain_model
from cpmod.cpsat.solver import LARGEST_EXACT_FLOAT, new_solver, read_solution, search_effort, solve_safely
from cpmod.cpsat.variable import VariablePeriodCpModel, variable_model
from cpmod.engine import PlainCpEngine
from cpmod.options import CpOptions
from rcmsp import InputError, Result, Schedule
from rcmsp.errors import warn_of_input
from rcmsp.formats.text import atomic_write
from rcmsp.limits import checked_seed, checked_workers
from rcmsp.runtime.clock import Clock
from rcmsp.search.bounds import fixed_period
from rcmsp.search.ledger import Ledger
from rcmsp.search.problem import Problem
from rcmsp.search.proof_scope import FixedPeriodScope, SolverAnswer, VariablePeriodScope
from rcmsp.search.warm_start import COMPLETION_SECONDS, NO_SOLUTION, NOT_COMPLETED, checked_start

# A second solve, which confirms the user's, may take these seconds and this multiple of the first one's time.
CONFIRMATION_SECONDS, CONFIRMATION_FACTOR = 10, 5
BISECTION_CONFLICTS = 100  # for each step of CP-SAT's own bisection on the period


class EditableModel:
    """The wrapped-interval model of one period, or with the period as a variable. docs/models.md describes it.

    `cp` is OR-Tools' `CpModel`. `start`, `slot` and `choice` hold its variables by the names of the operations.
    """

    def __init__(self, scope: FixedPeriodScope | VariablePeriodScope) -> None:
        self._scope, self.horizon, names = scope, scope.horizon, scope.problem.names
        self._model: IntervalModel | VariablePeriodCpModel
        if isinstance(scope, VariablePeriodScope):
            self._model = variable_model(scope.period_range, Clock(), editable=True)
            self.period = self.objective = self._model.period
            self._model.cp.minimize(self.period)
        else:
            whole = ModelInput.of(scope.problem, scope.period)
            self._model, self.period = IntervalModel(replace(whole, last=[scope.horizon] * len(names))), scope.period
            self.objective = add_formulation(self._model, scope.problem, Clock())
        self.cp = self._model.cp
        self.start = dict(zip(names, self._model.start, strict=False))
        self.slot = {name: self._model.slot(i) for i, name in enumerate(names)}
        self.choice = {names[i]: literals for i, literals in self._model.picked.items()}
        self._built = self._constraints_text(), self._objective_text()

    def _constraints_text(self) -> list[str]:
        proto = self.cp.proto
        return [str(part) for part in [*proto.variables, *proto.constraints, *proto.assumptions]]

    def _objective_text(self) -> str:
        """The objective as text. Merely reading an absent field of the proto would create it."""
        proto = self.cp.proto
        if proto.has_floating_point_objective():
            return str(proto.floating_point_objective)
        return str(proto.objective) if proto.has_objective() else ""

    def solve(
        self,
        time_limit: float | None = 60,
        workers: int = 1,
        seed: int = 0,
        *,
        parameters: Mapping[str, Any] | None = None,
        start: Schedule | Result | None = None,
    ) -> Result:
        """Solve the model as it stands, and verify the schedule.

        `parameters` are fields of CP-SAT's `SatParameters`. `start` is a schedule that becomes the solution hint.
        """
        clock = Clock(time_limit)
        workers, seed, scope = checked_workers(workers), checked_seed(seed), self._scope
        is_unsteered = not parameters and start is None
        if isinstance(scope, VariablePeriodScope) and is_unsteered and not scope.is_chosen and not any(self._edits()):
            options = CpOptions(workers, seed, variable_period=True)
            return self._result(scope.least_period(PlainCpEngine(Ledger(scope.problem, scope.engine, clock), options)))
        model, first = (self.cp, None) if start is None else self._hinted(checked_start(start, scope.problem), clock)
        solver = new_solver(clock, num_workers=workers, random_seed=seed)
        if isinstance(scope, VariablePeriodScope):
            solver.parameters.binary_search_num_conflicts = BISECTION_CONFLICTS
        doubt = set_parameters(solver, parameters or {})
        solve_safely(solver, model, clock)
        found = self._solution(solver)
        if first and found.start is None and not found.is_closed:  # the limit came before the solver took the hint
            found = replace(found, start=first.start, picks=first.picks, custom_value=first.custom_value)
        if doubt:
            found = replace(found, is_closed=False, bound=None, message=doubt)
        return self._result(found if start is None else replace(found, seconds=clock.elapsed()))

    def _hinted(self, start: Schedule, clock: Clock) -> tuple[cp_model.CpModel, SolverAnswer | None]:
        """A clone with the schedule as its hint, and the solution that completes the hint, if there is one.

        CP-SAT takes a hint as its first solution only if that has a value for every variable.
        """
        values = [(self.start[name], time) for name, time in start.start.items()]
        values += [(self.choice[name][k], 1) for name, k in start.choice.items() if name in self.choice]
        if isinstance(self._scope, VariablePeriodScope) and start.period:
            values.append((self.period, start.period))
        hinted, fixed = self.cp.clone(), self.cp.clone()
        for model in (hinted, fixed):
            model.clear_hints()
        for variable, value in values:
            fixed.add(variable == value)
        brief = Clock(max(clock.left(), COMPLETION_SECONDS))
        solver = new_solver(brief, num_workers=1, stop_after_first_solution=True)
        solve_safely(solver, fixed, brief)
        first = self._solution(solver)
        if first.start is None:
            warn_of_input(f"{NO_SOLUTION}, so it only guides the search" if first.is_closed else NOT_COMPLETED)
            for variable, value in values:
                hinted.add_hint(variable, value)
            return hinted, None
        for index, value in enumerate(solver.response_proto.solution):
            hinted.add_hint(hinted.get_int_var_from_proto_index(index), value)
        return hinted, first

    def result(self, solver: cp_model.CpSolver) -> Result:
        """The verified result of your own call of a solver on `cp`.

        CP-SAT's response does not say which model it answers. So its solution counts only if it satisfies `cp` as
        that stands now, and its proof only if a second solve confirms it.
        """
        try:
            response = solver.response_proto
        except RuntimeError:
            raise InputError("the solver has not solved the model yet") from None
        found = self._undecided(solver)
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

    def _solved_again(self, model: cp_model.CpModel, first: cp_model.CpSolver, **parameters: bool) -> SolverAnswer:
        clock = Clock(CONFIRMATION_SECONDS + CONFIRMATION_FACTOR * first.wall_time)
        solver = new_solver(clock, num_workers=first.parameters.num_workers, **parameters)
        solve_safely(solver, model, clock)
        return self._solution(solver)

    def _undecided(self, solver: cp_model.CpSolver) -> SolverAnswer:
        """An answer with only a solver's time and statistics. A model that the solver has rejected raises an error."""
        if solver.response_proto.status == cp_model.MODEL_INVALID:
            raise InputError(f"CP-SAT rejected the model: {solver.solution_info() or self.cp.validate()}")
        size = {"variables": len(self.cp.proto.variables), "constraints": len(self.cp.proto.constraints)}
        statistics = {"solver_calls": 1, **size, **search_effort(solver)}
        return SolverAnswer(None, {}, False, solver.wall_time, statistics=statistics)

    def _solution(self, solver: cp_model.CpSolver) -> SolverAnswer:
        """The answer of a solver that we have run ourselves, on `cp` or on a hinted clone of it."""
        answer, response = self._undecided(solver), solver.response_proto
        if response.status not in (cp_model.OPTIMAL, cp_model.FEASIBLE):
            return replace(answer, is_closed=response.status == cp_model.INFEASIBLE)
        start, picks = read_solution(self._model, solver.value)
        value = solver.objective_value
        # CP-SAT also says "optimal" of a floating-point objective that it has rounded.
        is_closed = response.status == cp_model.OPTIMAL and solver.best_objective_bound == value
        is_closed = is_closed and not self.cp.proto.has_floating_point_objective()
        is_closed = is_closed and abs(value) <= LARGEST_EXACT_FLOAT
        bound = response.inner_objective_lower_bound if self._objective_text() == self._built[1] else None
        return replace(answer, start=start, picks=picks, is_closed=is_closed, bound=bound, custom_value=value)

    def _edits(self) -> tuple[bool, bool]:
        """Whether the user has changed the constraints, and whether the objective."""
        return self._constraints_text() != self._built[0], self._objective_text() != self._built[1]

    def _result(self, solution: SolverAnswer) -> Result:
        return self._scope.result(solution, *self._edits())


def write_model(problem: Problem, path: Path) -> None:
    """Export the plain model of the problem's one period as a CP-SAT proto."""
    if path.suffix not in (".pb", ".pbtxt", ".txt"):
        raise InputError("a CP-SAT proto needs the extension .pb, .pbtxt or .txt", file=str(path))
    model = plain_model(problem, fixed_period(problem), Clock())
    for i, start in enumerate(model.start):
        start.name = f"start_{i}"
    with atomic_write(path) as scratch:
        if not model.cp.export_to_file(str(scratch)):
            raise OSError("check that its folder exists and may be written")
