"""Closing the gap at a period that has a schedule, one round of effort at a time."""

import math
from collections import defaultdict
from collections.abc import Callable
from functools import partial
from itertools import count

import numpy as np

from cpmod import budgets
from cpmod.deductions.counting import delay_bound
from cpmod.deductions.lags import ImpliedLags
from cpmod.deductions.reduced import FAR, Matrix
from cpmod.feasibility import PeriodSolver
from cpmod.model import goals
from cpmod.model.input import ModelInput
from cpmod.model.intervals import Model
from cpmod.model.solver import Outcome, Verdict
from cpmod.portfolio import Goal
from rcmsp.search.annealing.local_search import best_shift
from rcmsp.search.galloping import galloping
from rcmsp.search.problem import Caps


def optimise(solver: PeriodSolver, rounds: int | None = None) -> None:
    """Until the period is closed, or for so many rounds."""
    ledger = solver.ledger
    if solver.run_passes(budgets.passes(solver.size, 0), ledger.closed):
        return
    assert solver.lags is not None, "counting refuted a period that has a schedule"
    if solver.options.counting:
        ledger.raise_bound(solver.period, _counted_bound(solver, solver.lags))
        if solver.problem.objective in ("cmax", "stages") and not solver.options.long_holds:
            _climb(solver, partial(_by_windows, solver))
    one_round = {"cmax": _lower_end, "stages": _lower_end, "weighted-sum": _lower_sum, "registers": _lower_registers}
    for effort in count() if rounds is None else range(rounds):
        # Those of the first round ran above, and they know nothing of registers.
        passes = budgets.passes(solver.size, effort) if effort and not solver.problem.counts_registers else 0
        if solver.run_passes(passes, ledger.closed):
            return
        one_round[solver.problem.objective](solver, effort)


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


def _gap(solver: PeriodSolver) -> int:
    return int(solver.ledger.value) - solver.ledger.bound(solver.period)


def _climb(solver: PeriodSolver, trial: Callable[[int], Verdict]) -> None:
    """Try targets from the bound upward, where windows are narrowest, in growing steps, until one is undecided."""
    ledger = solver.ledger
    for distance in galloping(standing=2):
        if _gap(solver) <= 0:
            return
        target = ledger.bound(solver.period) + min(distance, (_gap(solver) - 1) // 2)
        verdict = trial(target)
        if verdict is Verdict.UNDECIDED:
            return
        if verdict is Verdict.REFUTED:
            ledger.raise_bound(solver.period, target + 1)
        else:
            assert ledger.value <= target, "a schedule for a target does not meet it"


def _nothing_is_better(solver: PeriodSolver) -> None:
    solver.ledger.raise_bound(solver.period, int(solver.ledger.value))


def _record(solver: PeriodSolver, outcome: Outcome, most: float = math.inf, constant: int = 0) -> None:
    """The outcome of minimising over the schedules that beat the best one, and have a value up to `most`."""
    unsearched = int(min(solver.ledger.value, most + 1))
    if outcome.complete:
        solver.ledger.raise_bound(solver.period, unsearched)
    elif outcome.bound is not None:
        bound = solver.problem.value_at_end(solver.period, constant + outcome.bound)
        solver.ledger.raise_bound(solver.period, min(unsearched, bound))


def _lower_registers(solver: PeriodSolver, effort: int) -> None:
    caps = solver.problem.caps
    _shrink_files(solver, effort)
    _climb(solver, lambda target: solver.trial(effort, caps(target)))
    while _gap(solver) > 1:
        verdict = solver.trial(effort, caps(int(solver.ledger.value) - 1))
        if verdict is Verdict.UNDECIDED:
            return
        if verdict is Verdict.REFUTED:
            _nothing_is_better(solver)


def _shrink_files(solver: PeriodSolver, effort: int) -> None:
    """Take registers from one file at a time, while local search still finds a schedule."""
    problem, ledger = solver.problem, solver.ledger
    for file in range(len(problem.files)):
        step = max(1, _gap(solver) // 2)
        while step and _gap(solver):
            assert ledger.start
            needs = list(problem.timing(solver.period, ledger.start).register_needs(problem.loop).values())
            needs[file] -= step
            caps, found = Caps(tuple(needs)), False
            if needs[file] >= 0 and problem.max_stages is None and not problem.acyclic:
                found = solver.annealed_freely(caps, effort)
            elif needs[file] >= 0 and (lags := solver.windows(caps)):
                found = solver.annealed(lags, caps, effort)
            if not found:
                step = _retreat(step)


def _retreat(step: int) -> int:
    return 0 if step == 1 else max(1, step // budgets.SQUEEZE_RETREAT)


def _lower_end(solver: PeriodSolver, effort: int) -> None:
    """Cmax, or the stage count."""
    ledger, caps = solver.ledger, solver.problem.caps()
    end_of = partial(solver.problem.latest_end, solver.period)
    if solver.options.long_holds:  # a target that moves cycle by cycle would hardly change the model
        reach = solver.problem.value_at_end(solver.period, solver.period)
        while _gap(solver) and _descend(
            solver, effort, min(ledger.bound(solver.period) + reach, int(ledger.value) - 1)
        ):
            reach *= 2
        if effort and _gap(solver):
            _descend(solver, effort - 1, int(ledger.value) - 1)
        return
    if caps is None and solver.packed_sets and solver.options.heuristics:
        _reorder(solver, effort)
    if caps is None and solver.size > budgets.LARGE_MODEL_NODES and solver.options.heuristics:
        _pull_forward(solver, effort)
    _squeeze(solver, effort)
    _climb(solver, lambda target: solver.trial(effort, caps, end_of(target), annealing=False))
    if _gap(solver) > 1 and not (caps and solver.size > budgets.DESCENT_REGISTER_NODES):  # a gap of 1 was just tried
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
    _record(solver, outcome, most)
    return outcome.complete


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


def _least_end(lags: ImpliedLags, earliest: int, latest: int) -> Goal:
    return lambda model: model.cp.minimize(goals.cmax(model, map(int, lags.tails), earliest, latest))


def _squeeze(solver: PeriodSolver, effort: int) -> None:
    """Press the best schedule into a shorter time and repair it, in smaller steps after a failure."""
    ledger, caps, step = solver.ledger, solver.problem.caps(), _gap(solver)
    while step and solver.anneals(effort):
        target = int(ledger.value) - step
        lags = solver.windows(caps, solver.problem.latest_end(solver.period, target), counted=False)
        if lags is None:
            ledger.raise_bound(solver.period, target + 1)
            step = (_gap(solver) + 1) // 2
        elif not solver.annealed(lags, caps, effort):
            step = _retreat(step)
        step = min(step, _gap(solver))


def _lower_sum(solver: PeriodSolver, effort: int) -> None:
    ledger, caps = solver.ledger, solver.problem.caps()
    constant, weights, followers = solver.reduced.weighted_sum

    def most_allowed() -> int:
        return int(ledger.value) - 1 - constant

    def goal(model: Model) -> None:
        total = goals.weighted_sum(model, weights, followers)
        model.cp.minimize(total)
        model.cp.add(total <= most_allowed())

    lags, given = solver.windows(caps), None
    if lags and solver.options.heuristics and solver.size > budgets.NEARBY_FROM:
        if effort == 0:
            _shorten(solver, lags)
        if effort or solver.size > budgets.SUM_ANNEALED_AT_ONCE:
            solver.anneal_sum(lags, effort)
        _search_nearby(solver, lags, effort, goal)
    if lags and lags.limit(_affordable(lags, weights, most_allowed())):
        # A swap of twins could delay a follower, which the lags do not see.
        given = solver.model_input(lags, caps, weights, twins=not followers)
    if given is None:
        _nothing_is_better(solver)
    else:
        _record(solver, solver.portfolio.solve(given, effort, solver.offer, caps, goal), constant=constant)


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
