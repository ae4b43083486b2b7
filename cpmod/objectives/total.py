"""Lowering the weighted sum."""

import math

import numpy as np

from cpmod import budgets
from cpmod.deductions.lags import ImpliedLags
from cpmod.deductions.reduced import FAR, Matrix
from cpmod.feasibility import PeriodSolver
from cpmod.model import goals
from cpmod.model.input import ModelInput
from cpmod.model.intervals import Model
from cpmod.model.solver import Verdict
from cpmod.objectives.priced import PricedSum
from cpmod.objectives.targets import nothing_is_better, record
from cpmod.portfolio import Goal


def lower_sum(solver: PeriodSolver, priced: PricedSum, effort: int) -> None:
    ledger, caps = solver.ledger, solver.problem.caps()
    constant, weights, followers = solver.weighted_sum

    def goal(model: Model) -> None:
        total = goals.weighted_sum(model, weights, followers)
        model.cp.minimize(total)
        model.cp.add(total <= priced.most())

    def better() -> ImpliedLags | None:
        lags = solver.windows(caps)
        if lags and lags.limit(_affordable(lags, weights, priced.most())) and priced.narrow(lags):
            return lags
        nothing_is_better(solver)
        return None

    lags = solver.windows(caps)
    assert lags
    searching = solver.options.heuristics and solver.size > budgets.NEARBY_FROM
    if effort == 0 and (searching or solver.options.long_holds):
        _shorten(solver, lags)
    if solver.relaxes(effort) and (narrow := better()):
        priced.bound(narrow, effort)
        if solver.options.heuristics and solver.relaxation_is_exact and not ledger.closed(solver.period):
            priced.round(lags, effort)
    if searching and not ledger.closed(solver.period):
        if effort or solver.size > budgets.SUM_ANNEALED_AT_ONCE:
            solver.finder.anneal_sum(lags, effort)
        if effort or not (solver.relaxes(effort) and solver.relaxation_is_exact):
            _search_nearby(solver, lags, effort, goal)
    if ledger.closed(solver.period) or not (lags := better()):
        return
    # A swap of twins could delay a follower, which the lags do not see.
    given = solver.model_input(lags, caps, weights, twins=not followers)
    if given is None:
        nothing_is_better(solver)
        return
    if solver.relaxes(effort) and solver.relaxation_is_exact:
        priced.branch(lags, effort)
        effort -= 1
    if not ledger.closed(solver.period) and effort >= 0:
        record(solver, solver.portfolio.solve(given, effort, solver.offer, caps, goal), constant=constant)


def _shorten(solver: PeriodSolver, lags: ImpliedLags) -> None:
    """A schedule found for feasibility alone may sprawl over many stages; a short one has a small sum too."""
    problem, start = solver.problem, solver.ledger.start
    assert start
    least, slack = lags.least_end(), budgets.first_slack(solver.period)
    length = problem.timing(solver.period, start).value(problem.loop, "cmax")
    while least + slack < length and solver.trial(0, problem.caps(), least + slack) is not Verdict.FOUND:
        slack *= 2


def _search_nearby(solver: PeriodSolver, lags: ImpliedLags, effort: int, goal: Goal) -> None:
    """Solve again and again within narrow windows around the best schedule. That finds schedules, never proofs."""
    ledger, reach = solver.ledger, budgets.nearby_cycles(effort)
    before = math.inf
    while ledger.start and ledger.value < before * (1 - budgets.nearby_least_gain(effort)):
        before = ledger.value
        times = np.array(solver.reduced.times_in(ledger.start), dtype=np.float64)
        first = np.maximum(lags.first, times - 2 * reach)
        given = ModelInput.within(solver.reduced, first, np.maximum(first, times + reach), lags.lag)
        solver.portfolio.explore(given, effort, solver.offer, solver.problem.caps(), goal)


def _affordable(lags: ImpliedLags, weights: list[int], budget: int) -> Matrix:
    """The latest start of each node at which it and the nodes that it pushes stay within the budget.

    It bisects for all nodes at once, and only where floats are exact.
    """
    low, high, factors = lags.first.copy(), lags.last, np.array(weights, dtype=np.float64)
    while budget < FAR and (low < high).any():
        middle = np.ceil((low + high) / 2)
        fits = np.maximum(lags.first, middle[:, None] + lags.lag) @ factors <= budget
        low = np.where(fits, middle, low)
        high = np.where(fits, high, np.maximum(low, middle - 1))
    return high
