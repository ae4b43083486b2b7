"""Calls of CP-SAT: presets of its parameters, guards against its crashes, and a strict reading of its status."""

from __future__ import annotations

import math
from collections.abc import Callable
from enum import Enum, auto
from functools import partial
from typing import Any, NamedTuple

from cpmod.cpsat.base import BaseModel, cp_model
from rcmsp.runtime.clock import Clock
from rcmsp.runtime.method_profile import credited_to, current_method
from rcmsp.runtime.threads import interruptibly
from rcmsp.search.ledger import Ledger
from rcmsp.search.unit_pools import Picks

OnSolution = Callable[[list[int], Picks], object]
LARGEST_EXACT_FLOAT = 2**53 - 1
# Presolve and probing cost more than they save on models that are reduced already.
NO_PRESOLVE: dict[str, Any] = {"cp_model_presolve": False, "cp_model_probing_level": 0, "symmetry_level": 0}
LIGHT_PRESOLVE = {"cp_model_presolve": True, "max_presolve_iterations": 1, "symmetry_level": 2}
NO_LP = {"linearization_level": 0}
LAZY_LP = {"linearization_level": 1}
WHOLE_LP = {"linearization_level": 2, "add_lp_constraints_lazily": False, "root_lp_iterations": 100_000}


class Verdict(Enum):
    """The answer to whether a schedule exists."""

    FOUND = auto()
    REFUTED = auto()
    UNDECIDED = auto()


class SatOutcome(NamedTuple):
    """The outcome of one call of CP-SAT.

    `complete` is set when the search ended: the model is infeasible, or its last solution is optimal.
    """

    complete: bool
    solved: bool
    bound: int | None = None  # a lower bound on the objective, less its constant
    work: float = 0  # in deterministic seconds

    @property
    def verdict(self) -> Verdict:
        if self.solved:
            return Verdict.FOUND
        return Verdict.REFUTED if self.complete else Verdict.UNDECIDED


def _reporter(model: BaseModel, found: OnSolution) -> cp_model.CpSolverSolutionCallback:
    method = current_method()  # CP-SAT may call back from threads of its own

    class Reporter(cp_model.CpSolverSolutionCallback):
        """The callback that passes on each solution while CP-SAT runs."""

        def on_solution_callback(self) -> None:
            with credited_to(method):
                found(*read_solution(model, self.value))

    return Reporter()


def read_solution(model: BaseModel, value: Callable[[Any], int]) -> tuple[list[int], Picks]:
    picks = {i: [value(literal) for literal in literals].index(1) for i, literals in model.picked.items()}
    return [value(start) for start in model.start], picks


def decide(relaxation: BaseModel, ledger: Ledger, work: float, **parameters: Any) -> Verdict:
    """Decide a relaxation, whose solutions are no schedules, within `work` deterministic seconds."""
    return run(relaxation, ledger, lambda *_: None, work, num_workers=1, **NO_PRESOLVE, **parameters).verdict


def new_solver(clock: Clock, **parameters: Any) -> cp_model.CpSolver:
    solver = cp_model.CpSolver()
    for name, value in parameters.items():
        setattr(solver.parameters, name, value)
    solver.parameters.max_time_in_seconds = clock.left()
    solver.parameters.absolute_gap_limit = 0
    # CP-SAT 9.15's local searches crash the process on interval models that were not presolved.
    solver.parameters.use_feasibility_jump = False
    solver.parameters.num_violation_ls = 0
    solver.parameters.ignore_subsolvers.extend(["ls*", "fj*"])
    solver.parameters.catch_sigint_signal = False  # CP-SAT would swallow Ctrl-C and report a mere time-out
    return solver


def solve_safely(solver: cp_model.CpSolver, model: cp_model.CpModel, clock: Clock, reporter: Any = None) -> Any:
    """Solve, and return the status. Ctrl-C stops the search, and so does the clock, which a worker may end early."""
    solve = partial(solver.solve, model, reporter)
    try:
        return interruptibly(solve, solver.stop_search, outdated=lambda: not clock.left())
    except IndexError:  # CP-SAT 9.15's presolve throws this on a few models in which it has found symmetries
        if not solver.parameters.symmetry_level:
            raise
        solver.parameters.symmetry_level, solver.parameters.max_time_in_seconds = 0, clock.left()
        return solve_safely(solver, model, clock, reporter)


def search_effort(solver: cp_model.CpSolver) -> dict[str, int]:
    return {"conflicts": solver.num_conflicts, "branches": solver.num_branches}


def run(model: BaseModel, ledger: Ledger, found: OnSolution, work: float = math.inf, **parameters: Any) -> SatOutcome:
    """Solve within the clock and `work`, CP-SAT's deterministic seconds, and pass solutions to `found`."""
    ledger.clock.check()
    ledger.count_model(len(model.cp.proto.variables), len(model.cp.proto.constraints))
    solver = new_solver(ledger.clock, max_deterministic_time=work, **model.parameters, **parameters)
    status = solve_safely(solver, model.cp, ledger.clock, _reporter(model, found) if ledger.watched else None)
    if status == cp_model.MODEL_INVALID:
        raise RuntimeError(f"CP-SAT rejected the model: {solver.solution_info() or model.cp.validate()}")
    ledger.count(**search_effort(solver))
    solved = status in (cp_model.OPTIMAL, cp_model.FEASIBLE)
    if solved:
        found(*read_solution(model, solver.value))
    bound = None
    if model.cp.has_objective() and status != cp_model.INFEASIBLE:
        bound = solver.response_proto.inner_objective_lower_bound if solved else _exact(solver.best_objective_bound)
    return SatOutcome(status in (cp_model.OPTIMAL, cp_model.INFEASIBLE), solved, bound, solver.deterministic_time)


def solve_period(model: BaseModel, period: int, ledger: Ledger, **parameters: Any) -> None:
    """Minimise over a model of the whole loop at one period, and record its schedules and what it proves."""
    outcome = run(model, ledger, partial(ledger.offer, period), **parameters)
    if outcome.verdict is Verdict.REFUTED:
        ledger.refute(period)
    elif outcome.bound is not None:
        ledger.raise_bound(period, outcome.bound)


def _exact(bound: float) -> int:
    """What a floating-point bound proves: above 2^53 it may have been rounded up.

    Stopped before its search, CP-SAT leaves the bound at 0, which no objective here falls below.
    """
    return int(min(max(0, bound), LARGEST_EXACT_FLOAT))
