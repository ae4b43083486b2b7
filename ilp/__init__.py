"""The ILP engine: the five integer programming formulations of modulo scheduling in Ayala's paper.

The names in `__all__` are public. Submodules are internal.
"""

from collections.abc import Callable, Iterable
from functools import partial
from math import inf
from os import PathLike
from pathlib import Path

from ilp.backends.solvers import MipSolver
from ilp.editable import EditableModel
from ilp.engine import RangeIlpEngine, TunedIlpEngine
from ilp.formulations import named
from ilp.options import IlpMethod, IlpOptions
from ilp.relaxation import Relaxation, solve_relaxation
from ilp.strategy import METHODS
from ilp.writer import write_model
from rcmsp import Instance, Result
from rcmsp.limits import checked_methods, checked_seed, checked_workers, whole
from rcmsp.question import Question
from rcmsp.registers import MaxRegisters
from rcmsp.runtime.clock import Clock
from rcmsp.search.ledger import Ledger
from rcmsp.search.period_search import answer
from rcmsp.search.problem import Problem
from rcmsp.search.proof_scope import scope_of

__all__ = ["METHODS", "Relaxation", "export", "model", "relax", "solve", "solve_lp"]


def solve(
    loop: Instance,
    formulation: str = "fds",
    solver: str = "highs",
    period: int | None = None,
    objective: str = "cmax",
    time_limit: float | None = 60,
    workers: int = 1,
    plain: bool = False,
    *,
    acyclic: bool | None = None,
    max_stages: int | None = None,
    max_registers: MaxRegisters = None,
    disaggregated: bool = False,
    seed: int = 0,
    progress: Callable[[Result], None] | None = None,
    without: Iterable[str] = (),
    variable_period: bool = False,
) -> Result:
    """Find the least period, unless one is given, and the best schedule of that period.

    `formulation` is `fd`, `fds`, `fdi`, `fdd` or `me`; `solver` is `highs`, `cbc` or the name of a PuLP solver.
    `plain` solves the model as published, without reductions or a heuristic. `without` switches off some of the
    `METHODS`. With `variable_period`, only the model in which the period is a variable seeks the least one.
    See docs/library.md.
    """
    clock = Clock(time_limit)
    backend = MipSolver(solver, checked_workers(workers), checked_seed(seed))
    off = frozenset(map(IlpMethod, checked_methods(without, METHODS, variable_period)))
    options = IlpOptions(named(formulation, disaggregated), backend, off, variable_period=bool(variable_period))
    options.solver.check()
    problem = Problem(loop, Question(objective, period, acyclic, max_stages, max_registers), plain)
    engine = partial(RangeIlpEngine if plain else TunedIlpEngine, options=options)
    return answer(engine, Ledger(problem, formulation, clock, progress))


def relax(
    loop: Instance,
    period: int | None = None,
    formulation: str = "fds",
    objective: str = "cmax",
    solver: str = "highs",
    *,
    acyclic: bool | None = None,
    max_stages: int | None = None,
    max_registers: MaxRegisters = None,
    disaggregated: bool = False,
) -> float | None:
    """Compute the LP bound of a published formulation, or `None` if the LP is infeasible. There is no time limit."""
    question = Question(objective, period, acyclic, max_stages, max_registers)
    relaxation = solve_relaxation(loop, question, named(formulation, disaggregated), MipSolver(solver), Clock(), inf)
    return relaxation.bound


def solve_lp(
    loop: Instance,
    period: int | None = None,
    formulation: str = "fds",
    objective: str = "cmax",
    solver: str = "highs",
    *,
    acyclic: bool | None = None,
    max_stages: int | None = None,
    max_registers: MaxRegisters = None,
    disaggregated: bool = False,
    time_limit: float | None = None,
    max_iterations: int | None = None,
) -> Relaxation:
    """Solve the LP relaxation, with limits and statistics. Column generation that stops early still gives a bound."""
    clock, question = Clock(time_limit), Question(objective, period, acyclic, max_stages, max_registers)
    iterations = inf if max_iterations is None else whole(max_iterations, "max_iterations", 1)
    return solve_relaxation(loop, question, named(formulation, disaggregated), MipSolver(solver), clock, iterations)


def model(
    loop: Instance,
    period: int | None = None,
    formulation: str = "fds",
    objective: str = "cmax",
    *,
    acyclic: bool | None = None,
    max_stages: int | None = None,
    max_registers: MaxRegisters = None,
    disaggregated: bool = False,
    horizon: int | None = None,
) -> EditableModel:
    """Build the published model of one period, to be changed and solved. No operation starts after `horizon`.

    Without a period it is the disjunctive ILP, in which the variable `period` is minimised. See docs/models.md.
    """
    question = Question(objective, period, acyclic, max_stages, max_registers)
    return EditableModel(scope_of(loop, question, formulation, horizon), named(formulation, disaggregated))


def export(
    loop: Instance,
    path: str | PathLike[str],
    period: int | None = None,
    formulation: str = "fds",
    objective: str = "cmax",
    *,
    acyclic: bool | None = None,
    max_stages: int | None = None,
    max_registers: MaxRegisters = None,
    disaggregated: bool = False,
) -> None:
    """Write the published model of one period as an `.lp` or `.mps` file."""
    problem = Problem(loop, Question(objective, period, acyclic, max_stages, max_registers), plain=True)
    write_model(problem, named(formulation, disaggregated), Path(path))
