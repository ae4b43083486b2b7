"""Lowering Cmax or the stage count."""

from collections import defaultdict
from functools import partial

import numpy as np

from cpmod import budgets
from cpmod.deductions.lags import ImpliedLags
from cpmod.feasibility import PeriodSolver
from cpmod.model import goals
from cpmod.model.input import ModelInput
from cpmod.model.solver import Outcome
from cpmod.objectives.targets import climb, gap, record, retreat
from cpmod.portfolio import Goal
from rcmsp.search.annealing.local_search import best_shift


def lower_end(solver: PeriodSolver, effort: int) -> None:
    """Cmax, or the stage count."""
    ledger, caps = solver.ledger, solver.problem.caps()
    end_of = partial(solver.problem.latest_end, solver.period)
    if solver.options.long_holds:  # a target that moves cycle by cycle would hardly change the model
        reach = solver.problem.value_at_end(solver.period, solver.period)
        while gap(solver) and _descend(solver, effort, min(ledger.bound(solver.period) + reach, int(ledger.value) - 1)):
            reach *= 2
        if effort and gap(solver):
            _descend(solver, effort - 1, int(ledger.value) - 1)
        return
    if caps is None and solver.packed_sets and solver.options.heuristics:
        _reorder(solver, effort)
    if caps is None and solver.size > budgets.LARGE_MODEL_NODES and solver.options.heuristics:
        _pull_forward(solver, effort)
    _squeeze(solver, effort)
    climb(solver, lambda target: solver.trial(effort, caps, end_of(target), annealing=False))
    if gap(solver) > 1 and not (caps and solver.size > budgets.DESCENT_REGISTER_NODES):  # a gap of 1 was just tried
        _descend(solver, effort, int(ledger.value) - 1)


def _descend(solver: PeriodSolver, effort: int, most: int) -> bool:
    """Minimise Cmax or the stage count over the values up to `most`. Returns whether the search ended."""
    caps, end_of = solver.problem.caps(), partial(solver.problem.latest_end, solver.period)
    earliest_end, latest_end = end_of(solver.ledger.bound(solver.period) - 1) + 1, end_of(most)
    lags = solver.windows(caps, latest_end)
    given = solver.model_input(lags, caps) if lags else None
    outcome = Outcome(complete=True, solved=False)
    if lags and given:
        goal = _least_end(lags, earliest_end, latest_end)
        outcome = solver.portfolio.descend(given, effort, solver.offer, caps, goal)
    record(solver, outcome, most)
    return outcome.complete


def _least_end(lags: ImpliedLags, earliest: int, latest: int) -> Goal:
    return lambda model: model.cp.minimize(goals.cmax(model, map(int, lags.tails), earliest, latest))


def _squeeze(solver: PeriodSolver, effort: int) -> None:
    """Press the best schedule into a shorter time and repair it, in smaller steps after a failure."""
    ledger, caps, step = solver.ledger, solver.problem.caps(), gap(solver)
    while step and solver.anneals(effort):
        target = int(ledger.value) - step
        lags = solver.windows(caps, solver.problem.latest_end(solver.period, target), counted=False)
        if lags is None:
            ledger.raise_bound(solver.period, target + 1)
            step = (gap(solver) + 1) // 2
        elif not solver.annealed(lags, caps, effort):
            step = retreat(step)
        step = min(step, gap(solver))


def _reorder(solver: PeriodSolver, effort: int) -> None:
    """Local search seldom finds a second dense packing, but the slots of the first can change places."""
    ledger, groups = solver.ledger, defaultdict(list)
    latest_end = solver.problem.latest_end(solver.period, int(ledger.value) - 1)
    if ledger.start and (lags := solver.windows(None, latest_end, counted=False)):
        for node, time in enumerate(solver.reduced.times_in(ledger.start)):
            groups[time % solver.period].append(node)
        given = ModelInput.within(solver.reduced, lags.first, lags.last, lags.lag)
        solver.portfolio.reorder(given, list(groups.values()), effort, solver.offer, _least_end(lags, 0, latest_end))


def _pull_forward(solver: PeriodSolver, effort: int) -> None:
    """Where a few nodes make the rest a stage late, the rest must all give way a little, which annealing cannot do."""
    ledger, reach = solver.ledger, budgets.REPAIR_CYCLES * (1 + effort)
    for slack in (int(share * solver.period) for share in budgets.REPAIR_SLACKS):
        end = solver.problem.latest_end(solver.period, ledger.bound(solver.period)) + slack
        if ledger.start is None or solver.problem.value_at_end(solver.period, end + reach) >= ledger.value:
            return
        if lags := solver.windows(None, end, counted=False):
            times = np.array(solver.reduced.times_in(ledger.start), dtype=np.float64)
            times -= best_shift(times - lags.last, times - lags.first)[0]
            first, last = np.maximum(lags.first, times - reach), np.minimum(lags.last, times + reach)
            stray = first > last
            first[stray], last[stray] = lags.first[stray], lags.last[stray]
            solver.portfolio.repair(ModelInput.within(solver.reduced, first, last, lags.lag), effort, solver.offer)
