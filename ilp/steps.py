"""The steps of `strategy.py`. Each writes what it finds into the engine's ledger."""

import math
from collections.abc import Sequence
from dataclasses import replace

from ilp import budgets
from ilp.modelling import Modeller
from ilp.options import IlpMethod
from ilp.plain import PlainEngine
from ilp.shortcuts.conflicts import Conflicts, has_weak_rows
from ilp.shortcuts.greedy import Lists
from ilp.shortcuts.lifetimes import LifetimeProgram, search_shares
from ilp.shortcuts.reduction import PresolvedData
from ilp.shortcuts.sharing import partition
from ilp.variable import VariableModel
from rcmsp.search.budgets import GROWTH
from rcmsp.search.cover import Cover
from rcmsp.search.galloping import galloping
from rcmsp.search.paths import PositiveCycle


def schedule_by_lists(engine: Modeller, period: int) -> None:
    found = Lists(engine.reduction(period)).by_longest_tail() if engine.reduction(period).small else None
    if found and engine.problem.within_limits(period, found[0]):
        engine.ledger.offer(period, *found)


def refute_by_counting(engine: Modeller, period: int) -> None:
    if engine.reduction(period).small and not engine.reduction(period).count():
        engine.ledger.refute(period)


def refute_by_pairs(engine: Modeller, period: int) -> None:
    """Count the work between all pairs of nodes: once for each period, and not in its first round."""
    state = engine.state
    if state.effort and period not in state.energetic_done and _is_worth_pairs(engine, state.feasibility_model):
        if not engine.reduction(period).count_pairs(engine.ledger.cover):
            engine.ledger.refute(period)
        state.energetic_done.add(period)


def _is_worth_pairs(engine: Modeller, layout: PresolvedData | None) -> bool:
    if layout is None or engine.problem.counts_registers:
        return False
    reduction = engine.reduction(layout.period)
    is_small = reduction.small and len(reduction.nodes) <= budgets.PAIRWISE_NODES
    return is_small and not engine.is_paired(layout) and engine.nonzeros(layout) >= budgets.PAIRWISE_FROM


def refute_by_pattern(engine: Modeller, period: int) -> None:
    """Count the operations by kind and slot: once for each period, and only for the least that is open."""
    layout = engine.state.feasibility_model
    is_due = not engine.ledger.is_above_least(period) and period not in engine.state.aggregate_done
    if layout and is_due and not engine.problem.acyclic and has_weak_rows(layout):
        if engine.run_solver(Conflicts(layout, engine.clock).pattern()).bound == math.inf:
            engine.ledger.refute(period)
        engine.state.aggregate_done.add(period)


def anneal_for_any(engine: Modeller, period: int) -> None:
    if engine.state.effort < engine.annealing_rounds(engine.state.feasibility_model):
        engine.warm_start(period).find(engine.state.effort)


def solve_for_any(engine: Modeller, period: int) -> None:
    """After the rounds of annealing, a solver gets all the time that is left, once for each period."""
    ledger, effort, layout = engine.ledger, engine.state.effort, engine.state.feasibility_model
    if effort < engine.annealing_rounds(layout):
        return
    if ledger.is_above_least(period) and effort < engine.annealing_rounds(engine.any_schedule(ledger.least)):
        return  # a solver would spend the time here that the least period needs
    outcome = engine.solve(layout)
    if outcome.bound == math.inf:
        ledger.refute(period)
    elif not outcome.solved:
        engine.give_up(outcome)  # if only time ran out, this raises, and the period may be tried again
        engine.state.abandoned.add(period)


def search_by_tabu(engine: Modeller, period: int) -> None:
    if engine.problem.has_long_holds:
        engine.tabu.take_turn()


def count_end(engine: Modeller, period: int, cover: Cover | None = None) -> None:
    if engine.problem.objective in ("cmax", "stages"):
        end = engine.reduction(period).least_end(cover)
        engine.ledger.raise_bound(period, engine.problem.value_at_end(period, end))


def count_along_paths(engine: Modeller, period: int) -> None:
    """Narrow the windows, and raise the bound on Cmax or the stages for as long as counting refutes it."""
    ledger, reduction = engine.ledger, engine.reduction(period)
    if not reduction.small or len(reduction.nodes) < budgets.COUNTED_FROM:
        return
    reduction.count()
    reduction.count_ends(ledger.cover)
    count_end(engine, period, ledger.cover)
    if ledger.closed(period) or not _is_worth_pairs(engine, engine.any_better(period)):
        return
    reduction.count_pairs(ledger.cover)
    reduction.count_ends(ledger.cover)
    count_end(engine, period, ledger.cover)
    while engine.problem.objective in ("cmax", "stages") and not ledger.closed(period):
        bound = ledger.bound(period)
        _refute_bound(engine, period, bound)
        if ledger.bound(period) == bound:
            return


def _refute_bound(engine: Modeller, period: int, bound: int) -> None:
    """By empty windows, by the sets that can share a slot, or by the work before the end."""
    reduction, layout = engine.reduction(period), engine.layout(period, bound)
    program = partition(layout, reduction) if layout and engine.uses(IlpMethod.SET_PARTITIONING) else None
    is_refuted = layout is None or (program is not None and engine.run_solver(program).bound == math.inf)
    if is_refuted or not reduction.may_end_by(engine.problem.latest_end(period, bound), engine.ledger.cover):
        engine.ledger.raise_bound(period, bound + 1)


def widen_end(engine: Modeller, period: int) -> None:
    """Narrow windows make a small model with a tight relaxation, so begin at the bound and widen."""
    ledger, effort, stride = engine.ledger, 0, _first_stride(engine, period)
    for width in galloping(standing=0):
        target = min(ledger.bound(period) + width * stride, int(ledger.value)) - 1
        while not ledger.closed(period) and effort < engine.annealing_rounds(engine.layout(period, target)):
            engine.warm_start(period).squeeze(effort)
            effort += 1
        target, bound = min(target, int(ledger.value) - 1), ledger.bound(period)
        if engine.state.relaxes_registers and not ledger.closed(period):
            _bound_without_registers(engine, period, target)
        if ledger.closed(period) or (ledger.bound(period) == bound and not engine.improve(period, target)):
            return


def _first_stride(engine: Modeller, period: int) -> int:
    """A model hardly changes from cycle to cycle if it has rows between pairs, or windows that are wide already."""
    if engine.problem.objective != "cmax":
        return 1
    if engine.is_paired(engine.any_better(period)):
        return 1 + period // budgets.PAIRED_STEPS
    if not (layout := engine.layout(period, engine.ledger.bound(period))):
        return 1
    steps = 1 if engine.refined(layout, IlpMethod.RUNNING_SUMS).long_holds else budgets.WIDENING_STEPS
    return 1 + sum(map(len, layout.windows.values())) // len(layout.windows) // steps


def _bound_without_registers(engine: Modeller, period: int, target: int) -> None:
    """Without the rows of the lifetimes a model is far smaller, and its bound holds for the whole."""
    layout = engine.layout(period, target)
    if layout and layout.caps:
        outcome = engine.solve(replace(layout, caps=None))
        engine.ledger.raise_bound(period, int(max(0, min(outcome.bound, target + 1))))
        engine.state.relaxes_registers = not outcome.solved


def anneal_sum(engine: Modeller, period: int) -> None:
    rounds = engine.annealing_rounds(engine.any_better(period))
    if rounds:
        engine.warm_start(period).shorten()
    for effort in range(min(rounds, budgets.SUM_ANNEALING_ROUNDS)):
        engine.warm_start(period).lower_sum(effort)


def climb_sum(engine: Modeller, period: int) -> None:
    """Rows between pairs relax badly, so they need the narrow windows of a target near the bound."""
    ledger, goes_on = engine.ledger, engine.is_paired(engine.any_better(period))
    while goes_on:
        target = ledger.bound(period) + 1 + ledger.bound(period) // budgets.PAIRED_STEPS
        goes_on = target < ledger.value and engine.improve(period, target)


def lower_registers(engine: Modeller, period: int) -> None:
    if not engine.limits_lifetimes(period):
        return
    least = LifetimeProgram(engine.problem, period, engine.clock).least_needs()
    engine.ledger.raise_bound(period, sum(least))
    for effort in range(min(engine.annealing_rounds(engine.any_better(period)), budgets.REGISTER_ANNEALING_ROUNDS)):
        engine.warm_start(period).take_registers(effort)
    search_shares(engine.ledger, period, least, refutes=lambda layout: engine.solve(layout).bound == math.inf)


def decide_range(engine: PlainEngine, low: int, high: int, effort: int) -> None:
    """Offer a schedule with a period from `low` to `high`, or refute them all."""
    ledger, problem = engine.ledger, engine.problem
    try:
        model = VariableModel(ledger.components.frame(low, high), ledger.clock)
    except PositiveCycle:
        ledger.refute_below(high + 1)
        return

    def found(values: Sequence[float]) -> int:
        period, times, picks = model.read(values)
        start = ledger.components.schedule(period, times)
        if not problem.violations(problem.schedule(period, start, picks)):  # a tolerance may have let it pass
            ledger.offer(period, start, picks)
        return 0

    seconds = math.inf
    if effort < engine.most_effort and engine.options.solver.is_highs:  # unlike a time limit, this repeats exactly
        model.program.most_nodes = budgets.FIRST_RANGE_NODES * GROWTH**effort
    elif effort < engine.most_effort:
        seconds = budgets.FIRST_RANGE_SECONDS * GROWTH**effort
    model.program.branches_early = True
    with ledger.clock.at_most(seconds):
        outcome = engine.run_solver(model.program, found)
        ledger.message = outcome.doubt or ledger.message
        if outcome.bound == math.inf:
            ledger.refute_range(low, high)
    ledger.clock.check()
