"""The CP-SAT engine: intervals wrapped modulo the period.

The names in `__all__` are public. Submodules are internal.
"""

from collections.abc import Callable, Iterable
from functools import partial
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

from cpmod.engine import HeuristicEngine, PlainCpEngine, TunedCpEngine
from cpmod.options import CpOptions
from cpmod.strategy import NAMES as METHODS
from rcmsp import Instance, Result
from rcmsp.limits import checked_methods, checked_seed, checked_workers
from rcmsp.question import Question
from rcmsp.registers import MaxRegisters
from rcmsp.runtime.clock import Clock
from rcmsp.search.ledger import Ledger
from rcmsp.search.period_search import answer
from rcmsp.search.problem import Problem

if TYPE_CHECKING:
    from cpmod.editable import EditableModel

__all__ = ["METHODS", "export", "heuristic", "model", "solve"]


def solve(
    loop: Instance,
    period: int | None = None,
    objective: str = "cmax",
    time_limit: float | None = 60,
    workers: int = 1,
    plain: bool = False,
    *,
    acyclic: bool | None = None,
    max_stages: int | None = None,
    max_registers: MaxRegisters = None,
    seed: int = 0,
    progress: Callable[[Result], None] | None = None,
    without: Iterable[str] = (),
    variable_period: bool = False,
) -> Result:
    """Find the least period, unless one is given, and the best schedule of that period.

    `objective` is `cmax`, `weighted-sum`, `registers` or `stages`. `plain` solves the bare interval model, without
    reduction, heuristics or cuts. `progress` gets each better result on the way. `without` switches off some of the
    `METHODS`. With `variable_period`, only the model in which the period is a variable seeks the least one.
    See docs/library.md.
    """
    clock = Clock(time_limit)
    off = checked_methods(without, METHODS, variable_period)
    options = CpOptions(checked_workers(workers), checked_seed(seed), off, bool(variable_period))
    problem = Problem(loop, Question(objective, period, acyclic, max_stages, max_registers), plain)
    engine = PlainCpEngine if plain else TunedCpEngine
    return answer(partial(engine, options=options), Ledger(problem, "cp", clock, progress))


def heuristic(
    loop: Instance,
    period: int | None = None,
    objective: str = "cmax",
    time_limit: float | None = 60,
    *,
    acyclic: bool | None = None,
    max_stages: int | None = None,
    max_registers: MaxRegisters = None,
    seed: int = 0,
    progress: Callable[[Result], None] | None = None,
) -> Result:
    """Iterative modulo scheduling and list scheduling, without a solver. Only meeting a bound makes it `optimal`."""
    clock = Clock(time_limit)
    problem = Problem(loop, Question(objective, period, acyclic, max_stages, max_registers))
    ledger = Ledger(problem, "heuristic", clock, progress)
    return answer(partial(HeuristicEngine, seed=checked_seed(seed)), ledger)


def model(
    loop: Instance,
    period: int | None = None,
    objective: str = "cmax",
    *,
    acyclic: bool | None = None,
    max_stages: int | None = None,
    max_registers: MaxRegisters = None,
    horizon: int | None = None,
) -> "EditableModel":
    """The plain model of one period, to be changed and solved. No operation starts after `horizon`.

    Without a period it is the model in which that is the variable `period`, which is minimised. See docs/models.md.
    """
    from cpmod.editable import EditableModel
    from rcmsp.search.proof_scope import scope_of

    question = Question(objective, period, acyclic, max_stages, max_registers)
    return EditableModel(scope_of(loop, question, "cp", horizon))


def export(
    loop: Instance,
    path: str | PathLike[str],
    period: int | None = None,
    objective: str = "cmax",
    *,
    acyclic: bool | None = None,
    max_stages: int | None = None,
    max_registers: MaxRegisters = None,
) -> None:
    """Write the plain model of one period as a CP-SAT proto: binary for `.pb`, text for `.pbtxt` or `.txt`."""
    from cpmod.editable import write_model

    write_model(Problem(loop, Question(objective, period, acyclic, max_stages, max_registers), plain=True), Path(path))
