"""Lowering Cmax or the stage count."""

from functools import partial

from cpmod import budgets
from cpmod.deductions.lags import ImpliedLags
from cpmod.feasibility import PeriodSolver
from cpmod.model import goals
from cpmod.model.solver import Outcome, Verdict
from cpmod.objectives.targets import climb, gap, record, retreat
from cpmod.portfolio import Goal
from rcmsp.search.galloping import galloping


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
    if solver.relaxes(effort) and not solver.dense:
        climb(solver, partial(_by_relaxation, solver, effort))
    if solver.dense and effort == 0:
        climb(solver, partial(_by_sets, solver))
    if solver.finder.rounds(effort):
        _round(solver, effort)
    else:
        _squeeze(solver, effort)
    if solver.dense and effort and _descend(solver, effort, int(ledger.value) - 1):
        return
    climb(solver, lambda target: solver.trial(effort, caps, end_of(target), annealing=False))
    if (
        gap(solver) > 1
        and not (solver.dense and effort)
        and solver.size <= (budgets.DESCENT_REGISTER_NODES if caps else budgets.LARGE_MODEL_NODES)
    ):  # a gap of 1 was just tried
        _descend(solver, effort, int(ledger.value) - 1)


def _by_relaxation(solver: PeriodSolver, effort: int, target: int) -> Verdict:
    lags = solver.windows(solver.problem.caps(), solver.problem.latest_end(solver.period, target))
    refuted = lags is None or solver.relaxation_fails(lags, effort)
    return Verdict.REFUTED if refuted else Verdict.UNDECIDED


def _by_sets(solver: PeriodSolver, target: int) -> Verdict:
    lags = solver.windows(None, solver.problem.latest_end(solver.period, target))
    sets = lags and solver.sets(lags.first, lags.last, lags.lag)
    return Verdict.REFUTED if lags is None or (sets and sets.spare < 0) else Verdict.UNDECIDED


def _descend(solver: PeriodSolver, effort: int, most: int) -> bool:
    """Minimise Cmax or the stage count over the values up to `most`. Returns whether the search ended."""
    caps, end_of = solver.problem.caps(), partial(solver.problem.latest_end, solver.period)
    earliest_end, latest_end = end_of(solver.ledger.bound(solver.period) - 1) + 1, end_of(most)
    lags = solver.windows(caps, latest_end)
    given = solver.model_input(lags, caps) if lags else None
    outcome = Outcome(complete=True, solved=False)
    if lags and given:
        goal = _least_end(lags, earliest_end, latest_end)
        if sets := solver.sets(lags.first, lags.last, lags.lag):
            outcome = solver.portfolio.pack(given, sets, effort + 1, solver.offer, goal)
        else:
            outcome = solver.portfolio.descend(given, effort, solver.offer, caps, goal)
    record(solver, outcome, most)
    return outcome.complete


def _least_end(lags: ImpliedLags, earliest: int, latest: int) -> Goal:
    return lambda model: model.cp.minimize(goals.cmax(model, map(int, lags.tails), earliest, latest))


def _squeeze(solver: PeriodSolver, effort: int) -> None:
    """Press the best schedule into a shorter time and repair it, in smaller steps after a failure."""
    ledger, caps, step = solver.ledger, solver.problem.caps(), gap(solver)
    while step and solver.finder.anneals(effort):
        target = int(ledger.value) - step
        lags = solver.windows(caps, solver.problem.latest_end(solver.period, target), counted=False)
        if lags is None:
            ledger.raise_bound(solver.period, target + 1)
            step = (gap(solver) + 1) // 2
        elif not solver.finder.annealed(lags, caps, effort):
            step = retreat(step)
        step = min(step, gap(solver))


def _round(solver: PeriodSolver, effort: int) -> None:
    """Widen the windows from the bound until the last overloads go, and then narrow them again."""
    ledger, finder, turns = solver.ledger, solver.finder, budgets.rounding_turns(effort)

    def reaches(target: int, turns: int, annealing: bool) -> bool:
        lags = solver.windows(None, solver.problem.latest_end(solver.period, target), counted=False)
        if lags is None:
            return False
        return (annealing and finder.annealed(lags, None, effort)) or finder.rounded(lags, turns)

    finder.rounding.start_from(None)
    for slack in galloping():
        if slack >= gap(solver) - 1 or reaches(ledger.bound(solver.period) + slack, turns, annealing=not slack):
            break
    step = 1
    while gap(solver):
        finder.rounding.start_from(solver.best_times())
        if reaches(int(ledger.value) - min(step, gap(solver)), turns * (3 if step == 1 else 1), annealing=True):
            step *= 2
        elif step == 1:
            return
        else:
            step = 1
