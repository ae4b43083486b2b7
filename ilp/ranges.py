"""The step that decides a range of periods at once, by the model of `variable.py`."""

import math
from collections.abc import Sequence

from ilp import budgets
from ilp.plain import PlainEngine
from ilp.variable import VariableModel
from rcmsp.search.budgets import GROWTH
from rcmsp.search.paths import PositiveCycle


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

    solver, seconds = engine.options.solver, math.inf
    if effort < engine.most_effort and solver.counts_nodes:
        model.program.most_nodes = budgets.FIRST_RANGE_NODES * GROWTH**effort
    elif effort < engine.most_effort:
        seconds = budgets.FIRST_RANGE_SECONDS * GROWTH**effort
    model.program.branches_early = True
    ledger.count_model(len(model.program.variables), len(model.program.constraints))
    with ledger.clock.at_most(seconds):
        outcome = solver.run(model.program, found)
        ledger.count(**outcome.effort)
        ledger.message = outcome.doubt or ledger.message
        if outcome.bound == math.inf:
            ledger.refute_range(low, high)
    ledger.clock.check()
