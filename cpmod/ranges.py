"""The step that decides a range of periods at once, by the model of `cpsat/variable.py`."""

from cpmod.opening import Opening
from rcmsp.search.budgets import GROWTH
from rcmsp.search.paths import PositiveCycle
from rcmsp.search.units import Picks

FIRST_SEARCH = 0.1  # CP-SAT's deterministic seconds at effort 0
SEARCH_PER_HOLD = 1e-4  # more of them, so that a large model gets as far as its first descent
MOST_WORKERS = 8  # without presolve, CP-SAT 9.15 has called a feasible model infeasible with ten


def decide_range(engine: Opening, low: int, high: int, effort: int) -> None:
    """Offer a schedule with a period from `low` to `high`, or refute them all.

    Either the two are equal, or `low` is the least open period.
    """
    from cpmod.cpsat.solver import BARE, NO_LP, Verdict, run
    from cpmod.cpsat.variable import variable_model

    ledger, options = engine.ledger, engine.options
    search = (FIRST_SEARCH + SEARCH_PER_HOLD * engine.size.intervals) * GROWTH**effort
    try:
        model = variable_model(ledger.components.frame(low, high), ledger.clock, effort)
    except PositiveCycle:
        ledger.refute_below(high + 1)
        return

    def found(values: list[int], picks: Picks) -> None:
        *times, period = values
        ledger.offer(period, ledger.components.schedule(period, times), picks)

    threads = {"random_seed": options.seed + effort, "num_workers": min(options.workers, MOST_WORKERS)}
    if run(model, ledger, found, search, **BARE, **NO_LP, **threads).verdict is Verdict.REFUTED:
        ledger.refute_range(low, high)
