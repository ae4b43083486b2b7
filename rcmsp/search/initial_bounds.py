"""The lower bounds that every search starts from: MII = max(ResMII, RecMII), and the feasible-set bound."""

from rcmsp.runtime.method_profile import credited_to
from rcmsp.search import bounds
from rcmsp.search.ledger import Ledger
from rcmsp.search.longest_paths import PositiveCycle


def apply_mii(ledger: Ledger, plain: bool) -> bool:
    """Enter MII and the bound of a stage limit in the ledger. Return False if they alone answer the question."""
    problem = ledger.problem
    with ledger.credits.turn("resources"):
        if culprit := bounds.oversized_demand(problem) or ("" if plain else bounds.too_many_operands(problem)):
            ledger.refute_all(culprit)
            return False
        least = bounds.least_by_resources(problem)
    with ledger.credits.turn("recurrences"):
        try:
            least, cycle = bounds.least_by_recurrences(problem, least)
        except PositiveCycle as timeless:
            ledger.refute_all(bounds.describe_cycle(problem, timeless))
            return False
    with credited_to("recurrences" if cycle else "resources"):
        ledger.refute_below(least)
    if problem.period is not None and problem.period < least:
        reason = bounds.describe_cycle(problem, cycle) if cycle else "the resources are too few"
        ledger.message = f"the period must be at least {least}: {reason}"
        return False
    if not plain and problem.max_stages is not None:
        with ledger.credits.turn("longest-paths"):
            ledger.refute_below(bounds.least_by_stages(problem, least))
    if problem.period is not None and problem.period < ledger.least:
        ledger.message = f"the period must be at least {ledger.least}: a chain of dependences needs more stages"
        return False
    return True


def apply_feasible_set_bound(ledger: Ledger) -> None:
    if ledger.cover:
        with credited_to("feasible-sets"):
            ledger.refute_below(ledger.cover.bound)
