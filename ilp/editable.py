"""A published formulation as an object that a user can change and solve."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from ilp.backends.compat import Expression, linear, sum_of
from ilp.backends.parameters import check_parameters
from ilp.backends.program import EditedProgram
from ilp.backends.solvers import IlpOutcome, MipSolver, integer_bound
from ilp.engine import RangeIlpEngine
from ilp.formulations import Formulation, named
from ilp.model_data import published
from ilp.options import IlpOptions
from ilp.variable_period import VariablePeriodIlp
from ilp.variables import StartVariables
from ilp.writer import explicit_model
from rcmsp import InputError, Result, Schedule
from rcmsp.errors import warn_of_input
from rcmsp.limits import checked_seed, checked_workers
from rcmsp.runtime.clock import TIME_IS_UP, Clock, OutOfTime
from rcmsp.search.ledger import Ledger
from rcmsp.search.proof_scope import FixedPeriodScope, SolverAnswer, VariablePeriodScope
from rcmsp.search.unit_pools import Picks
from rcmsp.search.warm_start import COMPLETION_SECONDS, NO_SOLUTION, NOT_COMPLETED, checked_start

ROW_TOLERANCE = 1e-4  # by which a solver's values may miss a row


def _violates_a_row(program: EditedProgram, values: Sequence[float]) -> bool:
    """Whether some values violate a row. Tiny coefficients, which a solver would overlook, shrink the tolerance."""
    for row in program.constraints:
        excess = row.constant + sum(value * values[program.column[each.name]] for each, value in row.items())
        scale = min(1, max((abs(value) for _, value in row.items()), default=1) or 1)
        if abs(excess) > ROW_TOLERANCE * scale and excess * row.sense <= 0:
            return True
    return False


def _solutions(solver: MipSolver, program: EditedProgram) -> tuple[list[Sequence[float]], IlpOutcome]:
    """Solve a program, and collect the solutions that are known of it, beginning with its MIP start."""
    found: list[Sequence[float]] = [] if program.mip_start is None else [program.mip_start]

    def keep(values: Sequence[float]) -> int:
        found.append(list(values))
        return 0

    try:
        return found, solver.run(program, keep)
    except OutOfTime:
        return found, IlpOutcome(-math.inf)


class EditableModel:
    """A formulation at one period, or the model with a variable period. docs/models.md describes it.

    `problem` is PuLP's `LpProblem`. `start`, `slot`, `in_slot` and `choice` hold its expressions and variables by
    the names of the operations. With a variable period there are no slots.
    """

    def __init__(self, scope: FixedPeriodScope | VariablePeriodScope, formulation: Formulation) -> None:
        self._scope, self.horizon, names = scope, scope.horizon, scope.problem.names
        self._variables: StartVariables | VariablePeriodIlp
        if isinstance(scope, VariablePeriodScope):
            self._variables = VariablePeriodIlp(scope.period_range, Clock(), editable=True)
            self.period = self._variables.period.value
            self._variables.program.objective = linear([(self.period, 1)])
            self.start = dict(zip(names, self._variables.start, strict=False))
        else:
            data = published(scope.problem, scope.period, horizon=scope.horizon)
            variables = self._variables = explicit_model(data, formulation)
            self.period, self.start = scope.period, {name: variables.start(i) for i, name in enumerate(names)}
            slots = range(data.slots)
            self.in_slot = {name: [sum_of(variables.in_slot(i, t)) for t in slots] for i, name in enumerate(names)}
            self.slot = {
                name: linear((binary, time % scope.period) for time, binary in enumerate(variables.binaries[i]))
                for i, name in enumerate(names)
            }
        self.problem, self.objective = self._variables.program.to_pulp(), self._variables.program.objective
        self.choice = {names[i]: binaries for i, binaries in self._variables.picked.items()}
        self._built = self._shape(EditedProgram(self.problem, Clock()))

    @staticmethod
    def _shape(program: EditedProgram) -> tuple[int, object]:
        """A hash of the rows and bounds, and the terms of the objective, which show what the user has changed."""

        def terms(expression: Expression) -> tuple[object, ...]:
            return expression.constant, *((variable.name, value) for variable, value in expression.items() if value)

        rows = tuple((row.sense, *terms(row)) for row in program.constraints)
        bounds = tuple((each.name, each.lowBound, each.upBound, each.isInteger()) for each in program.variables)
        return hash(repr((rows, bounds))), set(terms(program.objective))

    def _edits(self, program: EditedProgram) -> tuple[bool, bool]:
        """Whether the user has changed the rows or bounds, and whether the objective."""
        rows, objective = self._shape(program)
        return rows != self._built[0], objective != self._built[1]

    def solve(
        self,
        solver: str = "highs",
        time_limit: float | None = 60,
        workers: int = 1,
        seed: int = 0,
        *,
        parameters: Mapping[str, Any] | None = None,
        start: Schedule | Result | None = None,
    ) -> Result:
        """Solve the model as it stands, and verify the schedule.

        `parameters` are HiGHS's options, or keywords of PuLP's class for another solver. `start` is a schedule that
        becomes the MIP start.
        """
        check_parameters(parameters or {})
        backend = MipSolver(solver, checked_workers(workers), checked_seed(seed), parameters or {})
        backend.check()
        program = EditedProgram(self.problem, Clock(time_limit))
        if program.unbounded:
            raise InputError(f"give the objective's variable {program.unbounded[0]} a lower and an upper bound")
        scope, is_steered = self._scope, parameters or start is not None
        if isinstance(scope, VariablePeriodScope) and not (is_steered or scope.is_chosen or any(self._edits(program))):
            # An unchanged model is built again for each range of a bisection, within far narrower windows.
            ledger = Ledger(scope.problem, scope.engine, program.clock)
            engine = RangeIlpEngine(ledger, IlpOptions(named("fds"), backend, variable_period=True))
            return scope.result(scope.least_period(engine), False, False)
        if start is not None and not program.has_empty_domain:
            program.mip_start = self._completed(checked_start(start, self._scope.problem), program.clock)
        found, outcome = ([], IlpOutcome(math.inf)) if program.has_empty_domain else _solutions(backend, program)
        if not outcome.doubt and not program.clock.left():
            outcome = replace(outcome, doubt=TIME_IS_UP)
        if found and _violates_a_row(program, found[-1]):
            doubt = "the solver's values violate a row; scale its coefficients"
            found, outcome = [], IlpOutcome(-math.inf, doubt=doubt)
        if found and outcome.bound == math.inf:
            outcome = IlpOutcome(-math.inf, doubt="the solver calls the model infeasible, though it has a solution")
        best = min(reversed(found), key=lambda values: program.costs() @ values, default=None)
        return self._result(EditedProgram(self.problem, program.clock), best, outcome)

    def _completed(self, start: Schedule, clock: Clock) -> Sequence[float] | None:
        """Extend a schedule to values for all variables, by solving with HiGHS while its starts are fixed."""
        program = EditedProgram(self.problem, Clock(max(clock.left(), COMPLETION_SECONDS)))
        fixed = [self.start[name] == time for name, time in start.start.items()]
        fixed += [self.choice[name][k] == 1 for name, k in start.choice.items() if name in self.choice]
        if isinstance(self._scope, VariablePeriodScope) and start.period:
            fixed.append(self.period == start.period)
        # PuLP lists no variable that is in no row, such as the start of an operation without constraints.
        known = [row for row in fixed if all(variable.name in program.column for variable, _ in row.items())]
        program.constraints = [*program.constraints, *known]
        found, outcome = _solutions(MipSolver(parameters={"mip_max_improving_sols": 1}), program)
        if not found:
            warn_of_input(f"{NO_SOLUTION}, so it is not used" if outcome.bound == math.inf else NOT_COMPLETED)
        return found[-1] if found else None

    def result(self) -> Result:
        """The verified schedule that the variables hold after your own `problem.solve(...)`.

        PuLP's status is not taken for a proof, since it reads "optimal" at a time limit or within a gap too.
        """
        program = EditedProgram(self.problem, Clock())
        if all(variable.varValue is None for variable in program.variables):
            raise InputError("the variables hold no solution; solve the problem first")
        values = [variable.varValue or 0.0 for variable in program.variables]
        if _violates_a_row(program, values):
            raise InputError("the variables hold no solution: a row of the problem is violated")
        for variable in program.variables:
            if variable.varValue is not None and not variable.valid(ROW_TOLERANCE):
                raise InputError(f"the variables hold no solution: {variable.name} is outside its domain")
        return self._result(program, values, IlpOutcome(-math.inf, doubt="only solve() takes the solver's proof"))

    def _schedule(self, values: Sequence[float]) -> tuple[list[int], Picks]:
        """Read the starts and picks of a solution. A variable period is appended to the starts."""
        if isinstance(self._variables, VariablePeriodIlp):
            period, start, picks = self._variables.read(values)
            return [*start, period], picks
        return self._variables.data.complete(self._variables.read(values)), self._variables.read_picks(values)

    def _result(self, program: EditedProgram, values: Sequence[float] | None, outcome: IlpOutcome) -> Result:
        solution = SolverAnswer(None, {}, outcome.bound == math.inf, program.clock.elapsed(), message=outcome.doubt)
        size = {"variables": len(program.variables), "constraints": len(program.constraints)}
        solution = replace(solution, statistics={"solver_calls": 1, **size, **outcome.effort})
        if values is not None:
            own = self._variables.program.variables
            ours = [values[program.column[each.name]] if each.name in program.column else 0.0 for each in own]
            value = program.constant + float(program.costs() @ values)
            bound = None
            if program.has_integer_values:  # else a bound could not be rounded to a proof
                value = round(value)
                bound = None if math.isinf(outcome.bound) else int(program.constant + integer_bound(outcome.bound))
            elif not outcome.doubt:
                solution = replace(solution, message="an objective that is not whole is only minimised to a tolerance")
            start, picks = self._schedule(ours)
            solution = replace(solution, start=start, picks=picks, custom_value=program.sign * value)
            solution = replace(solution, bound=bound, is_closed=bound is not None and bound >= value)
        return self._scope.result(solution, *self._edits(program))
