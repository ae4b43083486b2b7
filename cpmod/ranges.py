"""The step that decides a range of periods at once, by the model of `cpsat/variable.py`."""

from cpmod.opening import Opening
from cpmod.work import PER_DETERMINISTIC_SECOND
from rcmsp.search.budgets import GROWTH
from rcmsp.search.paths import PositiveCycle
from rcmsp.search.units import Picks

FIRST_SEARCH = 0.1  # CP-SAT's deterministic seconds at effort 0
MOST_WORKERS = 8  # without presolve, CP-SAT 9.15 has called a feasible model infeasible with ten


def decide_range(engine: Opening, low: int, high: int, effort: int) -> bool:
    """Offer a schedule with a period from `low` to `high`, or refute them all.

    Either the two are equal, or `low` is the least open period. False if the model takes longer to build than this
    effort may search.
    """
    from cpmod.cpsat.solver import BARE, NO_LP, Verdict, run
    from cpmod.cpsat.variable import variable_model

    ledger, options, search = engine.ledger, engine.options, FIRST_SEARCH * GROWTH**effort
    if engine.size.of_model() > PER_DETERMINISTIC_SECOND * search:
        return False
    try:
        model = variable_model(ledger.components.frame(low, high), ledger.clock, effort)
    except PositiveCycle:
        ledger.refute_below(high + 1)
        return True

    def found(values: list[int], picks: Picks) -> None:
        *times, period = values
        ledger.offer(period, ledger.components.schedule(period, times), picks)

    threads = {"random_seed": options.seed + effort, "num_workers": min(options.workers, MOST_WORKERS)}
    if run(model, ledger, found, search, **BARE, **NO_LP, **threads).verdict is Verdict.REFUTED:
        ledger.refute_range(low, high)
    return True
