"""A compatibility layer over everything that differs between PuLP 3.3 and PuLP 4."""

import warnings
from collections.abc import Iterable
from typing import Any, TypeAlias

import pulp

Variable: TypeAlias = Any
Expression: TypeAlias = Any
Constraint: TypeAlias = Any
PULP_4 = not hasattr(pulp, "LpStatus")


def new_variable(problem: Any, name: str, upper: int | None, category: str = "Continuous") -> Variable:
    """Create a variable with the lower bound 0. In PuLP 4 it belongs to a problem; 3.3.0 lacks that call."""
    return getattr(problem, "add_variable", pulp.LpVariable)(name, 0, upper, category)


def linear(terms: Iterable[tuple[Variable, int]], constant: int = 0) -> Expression:
    """Σ coefficient × variable + constant. No variable may come twice: PuLP 3 would keep only the last."""
    if PULP_4:
        return pulp.LpAffineExpression.from_list(list(terms), constant)
    return pulp.LpAffineExpression(terms, constant)


def sum_of(variables: Iterable[Variable]) -> Expression:
    return linear((variable, 1) for variable in variables)


def rows_of(problem: Any) -> list[Constraint]:
    return list(problem.constraints() if callable(problem.constraints) else problem.constraints.values())


def without_unused_variables(problem: Any) -> Any:
    """PuLP 3 keeps the variables of a replaced objective, and writes bounds for them that CBC rejects."""
    return problem if PULP_4 else problem.copy()


def cbc(**options: Any) -> Any:
    """PuLP 3 ships a CBC of its own; PuLP 4 finds that of the cbcbox package, or one on the PATH."""
    if not PULP_4:
        with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
            shipped = pulp.PULP_CBC_CMD(**options)
        if shipped.available():
            return shipped
    return pulp.COIN_CMD(**options)


def solve(problem: Any, solver: Any) -> tuple[bool, bool]:
    """Solve a problem. Return whether the solver claims to have finished its search, and whether it has a solution."""
    if PULP_4:
        statistics = problem.solve(solver)
        finished = statistics.status in (pulp.LpSolveStatus.Optimal, pulp.LpSolveStatus.Infeasible)
        return finished, bool(statistics.has_solution)
    problem.solve(solver)  # its status is "Optimal" at a time limit too, if there is an incumbent
    if problem.status == pulp.LpStatusInfeasible:
        return True, False
    optimal = problem.sol_status == pulp.LpSolutionOptimal
    return optimal, optimal or problem.sol_status == pulp.LpSolutionIntegerFeasible
