"""Closing the gap at a period that has a schedule, one round of effort at a time."""

from functools import partial
from itertools import count, takewhile

from cpmod import budgets
from cpmod.deductions.counting import delay_bound
from cpmod.feasibility import PeriodSolver
from cpmod.lanes import Round, side_by_side
from cpmod.objectives.end import End
from cpmod.objectives.packed import PackedEnd, PackedTotal
from cpmod.objectives.registers import Registers
from cpmod.objectives.targets import Objective
from cpmod.objectives.total import Total


def _objective(solver: PeriodSolver) -> Objective:
    if solver.problem.objective == "weighted-sum":
        return PackedTotal(solver) if PackedTotal.suits(solver) else Total(solver)
    if solver.problem.objective == "registers":
        return Registers(solver)
    return PackedEnd(solver) if solver.dense and solver.partitions else End(solver)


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
    objective = _objective(solver)
    objective.begin()
    if not done() and not solver.has_lanes(0):
        objective.guess()
    for effort in takewhile(lambda _: not done(), count()):
        steps: list[Round] = [objective.bound, partial(_find, objective), objective.prove]
        if solver.has_lanes(effort):
            # Where proofs take longest, they wait for a good schedule, which narrows their windows.
            steps = [*(steps[:-1] if objective.mostly_proving else []), partial(_in_lanes, objective)]
        _take_steps(solver, steps, effort)


def _take_steps(solver: PeriodSolver, steps: list[Round], effort: int) -> None:
    for step in steps:
        if not solver.ledger.closed(solver.period):
            step(effort)


def _in_lanes(objective: Objective, first_effort: int) -> None:
    """Until the period is closed."""
    solver, ledger = objective.solver, objective.ledger
    if objective.shares_proofs:
        lanes = _alike_lanes(solver)
    elif objective.mostly_proving:
        lanes = _proving_lanes(solver, first_effort)
    else:
        lanes = _finding_lanes(solver, first_effort)
    side_by_side(lanes, ledger.clock, partial(ledger.closed, solver.period), first_effort, once=False)


def _alike_lanes(solver: PeriodSolver) -> list[Round]:
    """Each looks for schedules with its own seed, and all work on one proof."""
    objectives = map(_objective, solver.alike_lanes())
    return [partial(_take_steps, solver, [partial(_find, each), each.prove]) for each in objectives]


def _proving_lanes(solver: PeriodSolver, first_effort: int) -> list[Round]:
    """A lane that finds nothing takes the next round of the proof."""
    prover, *finders = map(_objective, solver.lanes())
    unclaimed = count(first_effort)

    def prove(objective: Objective, _: int) -> None:
        _take_steps(solver, [objective.bound, objective.prove], next(unclaimed))

    def find(objective: Objective, effort: int) -> None:
        before = solver.ledger.value
        if effort > first_effort:
            _find(objective, effort)
        if solver.ledger.value == before:
            prove(objective, effort)

    return [partial(prove, prover), *(partial(find, finder) for finder in finders)]


def _finding_lanes(solver: PeriodSolver, first_effort: int) -> list[Round]:
    """Where the relaxation is rounded, its bound is mostly right. So the lane for proofs looks for schedules too."""
    prover, *finders = map(_objective, solver.lanes())
    helper = _objective(solver.lane(len(finders)))

    def prove(effort: int) -> None:
        steps: list[Round] = [prover.bound, prover.prove]
        if solver.finder.rounds(effort) and effort == first_effort:
            steps = [prover.bound, helper.find, prover.prove]
        elif solver.finder.rounds(effort):
            steps = [prover.bound, prover.prove, lambda effort: helper.find(effort - 1)]
        _take_steps(solver, steps, effort)

    def find(objective: Objective, effort: int) -> None:
        if effort == 0:
            objective.guess()
        _find(objective, effort)

    return [prove, *(partial(find, finder) for finder in finders)]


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
