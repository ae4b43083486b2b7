"""A mixed-integer program under construction in PuLP, which can also hand its matrix to HiGHS in one piece."""

import math
import operator
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pulp

from ilp.backends import compat
from ilp.backends.compat import Constraint, Expression, Variable, linear, new_variable, sum_of
from rcmsp.errors import InputError, shown
from rcmsp.runtime.clock import Clock
from rcmsp.runtime.highs import new_highs


def total(parts: Iterable[Expression]) -> Expression:
    return pulp.lpSum(parts)


class IntegerProgram:
    """A mixed-integer minimisation problem, or with `integral` false its LP relaxation.

    The objective's constant stays outside the solver, as an exact integer. `cutoff` and all bounds are without it.
    """

    def __init__(self, clock: Clock, integral: bool = True) -> None:
        self.clock, self.integral = clock, integral
        self.variables: list[Variable] = []
        self.column: dict[str, int] = {}
        self.constraints: list[Constraint] = []
        self.objective: Expression = linear([])
        self.constant = 0
        self.cutoff: int | None = None  # greater values of the objective are not wanted
        self.objective_range = 0
        self.probing = True  # whether HiGHS's presolve tries both values of each binary
        self.branches_early = False  # whether HiGHS skips primal heuristics, strong branching and most cuts
        self.most_nodes: int | None = None  # of the branch-and-bound tree; only HiGHS heeds it
        self.mip_start: Sequence[float] | None = None  # a value for each variable
        self.largest_coefficient = 1
        self._problem = pulp.LpProblem("rcmsp", pulp.LpMinimize)
        self._lowers: list[float] = []
        self._uppers: list[float] = []
        self._integers: list[int] = []

    def variable(self, name: str, upper: int | None, integer: bool = True) -> Variable:
        """Add a variable with the bounds 0 and `upper`."""
        integer = integer and self.integral
        if integer:
            self._integers.append(len(self.variables))
        self.column[name] = len(self.variables)
        self._lowers.append(0)
        self._uppers.append(math.inf if upper is None else upper)
        self.variables.append(new_variable(self._problem, name, upper, "Integer" if integer else "Continuous"))
        return self.variables[-1]

    def exactly_one(self, prefix: str, count: int) -> list[Variable]:
        """Add `count` binaries, and the row that they sum to 1."""
        binaries = [self.variable(f"{prefix}_{k}", 1) for k in range(count)]
        self.add(sum_of(binaries) == 1)
        return binaries

    def chosen(self, binaries: Iterable[Variable], values: Sequence[float]) -> int:
        """The position of the binary that is 1 in a solution, or 0 if there are no binaries."""
        shares = [values[self.column[binary.name]] for binary in binaries]
        return shares.index(max(shares)) if shares else 0

    def add(self, constraint: Constraint) -> int:
        """Add a row, and return its number."""
        self.clock.check()
        self.constraints.append(constraint)
        return len(self.constraints) - 1

    def note_coefficient(self, coefficient: int) -> None:
        self.largest_coefficient = max(self.largest_coefficient, coefficient)

    def to_pulp(self) -> Any:
        """Finish the model and return it as a PuLP problem. This may be called only once.

        A variable fixed at 0 stands in for empty rows and objectives, which file formats cannot hold.
        """
        zero = new_variable(self._problem, "zero", 0)
        has_costs = any(coefficient for _, coefficient in self.objective.items())
        self._problem.setObjective(self.objective + (0 if has_costs else zero))
        for row in self.constraints:
            self.clock.check()
            if not any(coefficient for _, coefficient in row.items()):
                row = {-1: zero <= -row.constant, 0: zero == -row.constant, 1: zero >= -row.constant}[row.sense]
            self._problem.addConstraint(row)
        return self._problem

    def costs(self) -> Any:
        costs = np.zeros(len(self.variables))
        for variable, coefficient in self.objective.items():
            costs[self.column[variable.name]] = coefficient
        return costs

    def to_highs(self) -> Any:
        """Load the model into a new HiGHS object."""
        highs, size, column = new_highs(), len(self.variables), self.column
        values: list[float] = []
        starts, columns, lower, upper = [], [], [], []
        for row in self.constraints:
            self.clock.check()
            starts.append(len(values))
            for variable, coefficient in row.items():
                if coefficient:
                    columns.append(column[variable.name])
                    values.append(coefficient)
            lower.append(-math.inf if row.sense == pulp.LpConstraintLE else -row.constant)
            upper.append(math.inf if row.sense == pulp.LpConstraintGE else -row.constant)
        statuses = [
            highs.addCols(size, self.costs(), self._lowers, self._uppers, 0, [], [], []),
            highs.addRows(len(starts), lower, upper, len(values), starts, columns, values),
            highs.changeColsIntegrality(len(self._integers), self._integers, np.ones(len(self._integers), np.uint8)),
        ]
        assert all(status.name != "kError" for status in statuses), "HiGHS rejected the model"
        return highs


class EditedProgram(IntegerProgram):
    """A finished PuLP problem that a user may have changed. A maximum is sought as the minimum of its negative."""

    def __init__(self, problem: Any, clock: Clock) -> None:
        super().__init__(clock)
        self._problem, self.variables, self.constraints = problem, list(problem.variables()), compat.rows_of(problem)
        self.column = {variable.name: k for k, variable in enumerate(self.variables)}
        if len(self.column) < len(self.variables):  # the solvers' files and our matrix know a variable by its name
            [(name, times)] = Counter(variable.name for variable in self.variables).most_common(1)
            raise InputError(f"{times} variables are named {shown(name)}; give each a name of its own")
        if getattr(problem, "sos1", None) or getattr(problem, "sos2", None):
            raise InputError("special ordered sets do not reach the solvers; write them as rows with binaries")
        self._lowers = [-math.inf if each.lowBound is None else each.lowBound for each in self.variables]
        self._uppers = [math.inf if each.upBound is None else each.upBound for each in self.variables]
        self._integers = [k for k, variable in enumerate(self.variables) if variable.isInteger()]
        self.sign = -1 if problem.sense == pulp.LpMaximize else 1
        self.objective = self.sign * total([] if problem.objective is None else [problem.objective])
        self.constant = self.objective.constant
        costs = self.costs()
        priced = [int(k) for k in np.flatnonzero(costs) if self._lowers[k] or self._uppers[k]]
        self.unbounded = [self.variables[k].name for k in priced if math.isinf(self._uppers[k] - self._lowers[k])]
        self.has_integer_values = set(priced) <= set(self._integers) and not any(costs % 1) and not self.constant % 1
        if not self.unbounded:
            self.objective_range = math.ceil(sum(abs(costs[k]) * (self._uppers[k] - self._lowers[k]) for k in priced))
        for row in self.constraints:
            sizes = [abs(value) for _, value in row.items() if value] or [1]
            self.note_coefficient(math.ceil(max(*sizes, 1 / min(sizes))))  # a tiny one is as hard as its reciprocal
        self.has_empty_domain = any(map(operator.gt, self._lowers, self._uppers))

    def to_pulp(self) -> Any:
        return compat.without_unused_variables(self._problem)
