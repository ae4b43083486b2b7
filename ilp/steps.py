"""The steps of `strategy.py`: heuristics, bounds and solver calls. Each writes what it finds into the ledger."""

import math
from collections.abc import Sequence
from dataclasses import replace

from ilp import budgets
from ilp.options import IlpMethod
from ilp.plain import PlainIlpEngine
from ilp.presolve_engine import PresolveEngine
from ilp.shortcuts.cliques import ConflictGraph, has_weak_rows
from ilp.shortcuts.lifetime_lp import RegisterLp, search_register_splits
from ilp.shortcuts.list_scheduling import ListScheduler
from ilp.shortcuts.presolve import PresolvedData
from ilp.shortcuts.set_partitioning import partitioning_relaxation
from ilp.variable_period import VariablePeriodIlp
from rcmsp.search.budgets import GROWTH
from rcmsp.search.galloping import galloping
from rcmsp.search.longest_paths import PositiveCycle
from rcmsp.search.set_covering import FeasibleSetBound


def list_schedule(engine: PresolveEngine, period: int) -> None:
    found = ListScheduler(engine.presolved(period)).by_longest_tail() if engine.presolved(period).small else None
    if found and engine.problem.within_limits(period, found[0]):
        engine.ledger.offer(period, *found)


def refute_by_energy(engine: PresolveEngine, period: int) -> None:
    if engine.presolved(period).small and not engine.presolved(period).tighten_recurrence():
        engine.ledger.refute(period)


def refute_by_all_pairs_energy(engine: PresolveEngine, period: int) -> None:
    """Try energetic reasoning between all pairs of nodes: once for each period, but not in its first attempt."""
    state = engine.state
    if state.effort and period not in state.energetic_done and _is_worth_all_pairs(engine, state.feasibility_data):
        if not engine.presolved(period).tighten_all_pairs(engine.ledger.cover):
            engine.ledger.refute(period)
        state.energetic_done.add(period)


def _is_worth_all_pairs(engine: PresolveEngine, data: PresolvedData | None) -> bool:
    if data is None or engine.problem.counts_registers:
        return False
    presolved = engine.presolved(data.period)
    is_small = presolved.small and len(presolved.nodes) <= budgets.ALL_PAIRS_NODES
    return is_small and not engine.is_disjunctive(data) and engine.nonzeros(data) >= budgets.ALL_PAIRS_FROM


def refute_by_aggregation(engine: PresolveEngine, period: int) -> None:
    """Solve the aggregate relaxation of the conflict graph: once for each period, and only for the least open one."""
    data = engine.state.feasibility_data
    is_due = not engine.ledger.is_above_least(period) and period not in engine.state.aggregate_done
    if data and is_due and not engine.problem.acyclic and has_weak_rows(data):
        if engine.run_solver(ConflictGraph(data, engine.clock).aggregate_relaxation()).bound == math.inf:
            engine.ledger.refute(period)
        engine.state.aggregate_done.add(period)


def anneal_for_feasibility(engine: PresolveEngine, period: int) -> None:
    if engine.state.effort < engine.annealing_rounds(engine.state.feasibility_data):
        engine.annealer(period).find(engine.state.effort)


def solve_for_feasibility(engine: PresolveEngine, period: int) -> None:
    """After the rounds of annealing, give the solver all the time that is left, once for each period."""
    ledger, effort, data = engine.ledger, engine.state.effort, engine.state.feasibility_data
    if effort < engine.annealing_rounds(data):
        return
    if ledger.is_above_least(period) and effort < engine.annealing_rounds(engine.feasibility_data(ledger.least)):
        return  # a solver would spend the time here that the least period needs
    outcome = engine.solve(data)
    if outcome.bound == math.inf:
        ledger.refute(period)
    elif not outcome.solved:
        engine.give_up(outcome)  # if only time ran out, this raises, and the period may be tried again
        engine.state.abandoned.add(period)


def search_by_tabu(engine: PresolveEngine, period: int) -> None:
    if engine.problem.has_long_holds:
        engine.tabu.take_turn()


def bound_end_by_energy(engine: PresolveEngine, period: int, cover: FeasibleSetBound | None = None) -> None:
    if engine.problem.objective in ("cmax", "stages"):
        end = engine.presolved(period).least_end(cover)
        engine.ledger.raise_bound(period, engine.problem.value_at_end(period, end))


def tighten_by_energy(engine: PresolveEngine, period: int) -> None:
    """Narrow the windows by energetic reasoning, and raise the bound on Cmax or the stages while it is refuted."""
    ledger, presolved = engine.ledger, engine.presolved(period)
    if not presolved.small or len(presolved.nodes) < budgets.ENERGETIC_FROM:
        return
    presolved.tighten_recurrence()
    presolved.tighten_windows(ledger.cover)
    bound_end_by_energy(engine, period, ledger.cover)
    if ledger.closed(period) or not _is_worth_all_pairs(engine, engine.improvement_data(period)):
        return
    presolved.tighten_all_pairs(ledger.cover)
    presolved.tighten_windows(ledger.cover)
    bound_end_by_energy(engine, period, ledger.cover)
    while engine.problem.objective in ("cmax", "stages") and not ledger.closed(period):
        if not _is_refuted(engine, period, ledger.bound(period)):
            return
        ledger.raise_bound(period, ledger.bound(period) + 1)


def _is_refuted(engine: PresolveEngine, period: int, bound: int) -> bool:
    """Whether presolve, set partitioning or energetic reasoning refutes a value: a step of destructive improvement."""
    presolved, data = engine.presolved(period), engine.model_data(period, bound)
    program = partitioning_relaxation(data, presolved) if data and engine.uses(IlpMethod.SET_PARTITIONING) else None
    is_infeasible = data is None or (program is not None and engine.run_solver(program).bound == math.inf)
    return is_infeasible or not presolved.may_end_by(engine.problem.latest_end(period, bound), engine.ledger.cover)


def search_end_upward(engine: PresolveEngine, period: int) -> None:
    """Minimise Cmax or the stages by galloping upward from the lower bound.

    A target near the bound gives narrow windows, and so a small model with a tight relaxation.
    """
    ledger, effort, stride = engine.ledger, 0, _first_stride(engine, period)
    for width in galloping(standing=0):
        target = min(ledger.bound(period) + width * stride, int(ledger.value)) - 1
        while not ledger.closed(period) and effort < engine.annealing_rounds(engine.model_data(period, target)):
            engine.annealer(period).descend_makespan(effort)
            effort += 1
        target, bound = min(target, int(ledger.value) - 1), ledger.bound(period)
        if engine.state.relaxes_registers and not ledger.closed(period):
            _bound_without_registers(engine, period, target)
        if ledger.closed(period) or (ledger.bound(period) == bound and not engine.improve(period, target)):
            return


def _first_stride(engine: PresolveEngine, period: int) -> int:
    """The first step above the bound. It is long where a model hardly changes from one cycle to the next.

    That is so with disjunctive constraints, and with windows that are wide already.
    """
    if engine.problem.objective != "cmax":
        return 1
    if engine.is_disjunctive(engine.improvement_data(period)):
        return 1 + period // budgets.DISJUNCTIVE_STEPS
    if not (data := engine.model_data(period, engine.ledger.bound(period))):
        return 1
    steps = 1 if engine.refined(data, IlpMethod.RUNNING_SUMS).running_sums else budgets.WIDENING_STEPS
    return 1 + sum(map(len, data.windows.values())) // len(data.windows) // steps


def _bound_without_registers(engine: PresolveEngine, period: int, target: int) -> None:
    """Relax the register limits. The model is then far smaller, and its bound holds for the full one."""
    data = engine.model_data(period, target)
    if data and data.caps:
        outcome = engine.solve(replace(data, caps=None))
        engine.ledger.raise_bound(period, int(max(0, min(outcome.bound, target + 1))))
        engine.state.relaxes_registers = not outcome.solved


def anneal_sum(engine: PresolveEngine, period: int) -> None:
    rounds = engine.annealing_rounds(engine.improvement_data(period))
    if rounds:
        engine.annealer(period).shorten()
    for effort in range(min(rounds, budgets.SUM_ANNEALING_ROUNDS)):
        engine.annealer(period).lower_sum(effort)


def search_sum_upward(engine: PresolveEngine, period: int) -> None:
    """Raise a target from the bound on the weighted sum: a disjunctive model relaxes badly in wide windows."""
    ledger, goes_on = engine.ledger, engine.is_disjunctive(engine.improvement_data(period))
    while goes_on:
        target = ledger.bound(period) + 1 + ledger.bound(period) // budgets.DISJUNCTIVE_STEPS
        goes_on = target < ledger.value and engine.improve(period, target)


def minimise_registers(engine: PresolveEngine, period: int) -> None:
    """Bound the registers by the LP of lifetimes, lower them by annealing, and close the gap split by split."""
    if not engine.limits_lifetimes(period):
        return
    least = RegisterLp(engine.problem, period, engine.clock).least_needs()
    engine.ledger.raise_bound(period, sum(least))
    rounds = engine.annealing_rounds(engine.improvement_data(period))
    for effort in range(min(rounds, budgets.REGISTER_ANNEALING_ROUNDS)):
        engine.annealer(period).lower_registers(effort)
    search_register_splits(engine.ledger, period, least, refutes=lambda data: engine.solve(data).bound == math.inf)


def decide_range(engine: PlainIlpEngine, low: int, high: int, effort: int) -> None:
    """Offer a schedule with a period from `low` to `high`, or refute them all."""
    ledger, problem = engine.ledger, engine.problem
    try:
        model = VariablePeriodIlp(ledger.components.period_range(low, high), ledger.clock)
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
