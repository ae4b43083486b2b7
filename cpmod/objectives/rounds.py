"""Closing the gap at a period that has a schedule, one round of effort at a time."""

from collections.abc import Callable
from functools import partial
from itertools import count, takewhile

from cpmod import budgets
from cpmod.deductions.counting import delay_bound
from cpmod.feasibility import PeriodSolver
from cpmod.lanes import side_by_side
from cpmod.objectives.end import End
from cpmod.objectives.registers import Registers
from cpmod.objectives.targets import Objective
from cpmod.objectives.total import Total

OBJECTIVES: dict[str, Callable[[PeriodSolver], Objective]] = {
    "cmax": End,
    "stages": End,
    "weighted-sum": Total,
    "registers": Registers,
}


def optimise(solver: PeriodSolver) -> None:
    """Until the period is closed."""
    ledger, done = solver.ledger, partial(solver.ledger.closed, solver.period)
    if solver.options.counting and solver.large:  # counting then costs less than the list passes, and often ends them
        ledger.raise_bound(solver.period, _counted_bound(solver))
    if solver.finder.run_passes(budgets.passes(solver.size, 0), ledger.closed):
        return
    if solver.options.counting:
        ledger.raise_bound(solver.period, _counted_bound(solver))
    if done():
        return
    objective = OBJECTIVES[solver.problem.objective](solver)
    for effort in takewhile(lambda _: not done(), count()):
        if solver.has_lanes(effort):
            prover, *finders = (OBJECTIVES[solver.problem.objective](lane) for lane in solver.lanes())
            lanes = [partial(_bound_and_prove, prover), *(partial(_find, finder) for finder in finders)]
            side_by_side(lanes, ledger.clock, done, effort, once=False)
        for step in (objective.bound, partial(_find, objective), objective.prove):
            if not done():
                step(effort)


def _bound_and_prove(objective: Objective, effort: int) -> None:
    objective.bound(effort)
    objective.prove(effort)


def _find(objective: Objective, effort: int) -> None:
    """The list passes of the first round have run, and they know nothing of registers."""
    solver = objective.solver
    passes = budgets.later_passes(solver.size, effort) if effort and not solver.problem.counts_registers else 0
    if not solver.finder.run_passes(passes, solver.ledger.closed):
        objective.find(effort)


def _counted_bound(solver: PeriodSolver) -> int:
    lags = solver.lags
    assert lags is not None, "counting refuted a period that has a schedule"
    reduced, first = solver.reduced, list(map(int, lags.first))
    if solver.problem.objective == "registers":
        return sum(-(-cycles // solver.period) for cycles in lags.least_register_cycles().values())
    if solver.problem.objective in ("cmax", "stages"):
        return solver.problem.value_at_end(solver.period, lags.least_end())
    _, weights, _ = solver.split_sum
    delays = delay_bound(reduced.tables, reduced.capacities, first, weights)
    return solver.problem.value(solver.period, reduced.expand(first)) + delays
