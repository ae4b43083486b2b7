"""Closing the gap at a period that has a schedule, one round of effort at a time."""

from functools import partial
from itertools import count

from cpmod import budgets
from cpmod.deductions.counting import delay_bound
from cpmod.deductions.lags import ImpliedLags
from cpmod.feasibility import PeriodSolver
from cpmod.model.solver import Verdict
from cpmod.objectives.end import lower_end
from cpmod.objectives.priced import PricedSum
from cpmod.objectives.registers import lower_registers
from cpmod.objectives.targets import climb
from cpmod.objectives.total import lower_sum


def optimise(solver: PeriodSolver) -> None:
    """Until the period is closed."""
    ledger = solver.ledger
    if solver.finder.run_passes(budgets.passes(solver.size, 0), ledger.closed):
        return
    assert solver.lags is not None, "counting refuted a period that has a schedule"
    if solver.options.counting:
        ledger.raise_bound(solver.period, _counted_bound(solver, solver.lags))
        if solver.problem.objective in ("cmax", "stages") and not solver.options.long_holds:
            climb(solver, partial(_by_windows, solver))
    one_round = partial(lower_registers if solver.problem.objective == "registers" else lower_end, solver)
    if solver.problem.objective == "weighted-sum":
        one_round = partial(lower_sum, solver, PricedSum(solver))
    for effort in count():
        # Those of the first round ran above, and they know nothing of registers.
        passes = budgets.passes(solver.size, effort) if effort and not solver.problem.counts_registers else 0
        if solver.finder.run_passes(passes, ledger.closed):
            return
        one_round(effort)


def _counted_bound(solver: PeriodSolver, lags: ImpliedLags) -> int:
    reduced, first = solver.reduced, list(map(int, lags.first))
    if solver.problem.objective == "registers":
        return sum(-(-cycles // solver.period) for cycles in lags.least_register_cycles().values())
    if solver.problem.objective in ("cmax", "stages"):
        return solver.problem.value_at_end(solver.period, lags.least_end())
    _, weights, _ = reduced.weighted_sum
    delays = delay_bound(reduced.tables, reduced.capacities, first, weights)
    return solver.problem.value(solver.period, reduced.expand(first)) + delays


def _by_windows(solver: PeriodSolver, target: int) -> Verdict:
    lags = solver.windows(solver.problem.caps(), solver.problem.latest_end(solver.period, target), counted=False)
    return Verdict.UNDECIDED if lags else Verdict.REFUTED
