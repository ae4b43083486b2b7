"""Exponential search and bisection on the period, between the lower bound and the best schedule.

Short periods are tried by galloping from the bound, since most loops need little more. Long ones are bisected, down to
a *stride* of about a hundredth of the period. Within the last stride the search descends from the best schedule, which
the ledger has compacted to its own least period. So the number of tries does not depend on the unit of time.
"""

import math
from itertools import count

from rcmsp.search import budgets
from rcmsp.search.engine import Engine, Phase
from rcmsp.search.galloping import galloping
from rcmsp.search.ledger import Ledger


def refute_beyond_ceiling(ledger: Ledger) -> None:
    ledger.refute_all(f"none up to {ledger.problem.ceiling} does, and longer ones only add idle slots")


def guess_upward(engine: Engine) -> None:
    """Get any schedule early: guess at doubling distances from the bound, then bisect back."""
    ledger = engine.ledger
    failed = ledger.least - 1
    for distance in galloping():
        period = ledger.least + distance * budgets.stride(ledger.least)
        last = distance > 0 and (period >= 2 * ledger.problem.ceiling or not ledger.clock.left())
        if last:  # here no iteration need meet another
            period = max(ledger.least, 2 * ledger.problem.ceiling)
        if not ledger.scheduled(period):
            engine.guess(period)
        # Under a limit most guesses fail, however long the period.
        if ledger.start is None and (last or ledger.problem.register_limits or ledger.problem.max_stages):
            ledger.fall_back()
        if ledger.scheduled(period) or last:
            break
        failed = period
    while ledger.start is not None and ledger.period - failed > budgets.stride(ledger.least):
        ledger.clock.check()
        period = (failed + int(ledger.period)) // 2
        engine.guess(period)
        if not ledger.scheduled(period):
            failed = period


def screen(engine: Engine) -> None:
    """Before any search, skip the periods that the engine's cheap deductions refute."""
    ledger, monotone = engine.ledger, engine.problem.monotone
    passed = min(ledger.period, engine.problem.ceiling)  # the least period known to pass
    for screened in count():
        # Rather than climb all the way on a loop that may have no schedule, let the search try the ceiling.
        suspect = screened == budgets.REFUTATIONS_BEFORE_CEILING and ledger.start is None and not monotone
        if suspect and not engine.problem.register_limits:
            return
        if passed - ledger.least < (budgets.stride(ledger.least) if screened else 1):
            return
        if not monotone and screened >= budgets.climbed_periods(ledger.least, effort=1):
            return
        ledger.clock.check()
        period = (ledger.least + int(passed)) // 2 if monotone and screened else ledger.least  # most loops pass at once
        engine.screen(period)
        if not ledger.refuted(period):
            passed = period
        elif monotone:
            ledger.refute_below(period)


def bisect_in_rounds(engine: Engine, efforts: list[int]) -> None:
    """Raise the lower bound and lower the upper one in a round for each effort, which then leaves the list."""
    ledger = engine.ledger
    while efforts and ledger.least < ledger.period and not ledger.is_infeasible:
        undecided = _raise_lower_bound(engine, efforts[0])
        if ledger.least > engine.problem.ceiling:
            refute_beyond_ceiling(ledger)
        if ledger.least < ledger.period < math.inf and not engine.only_ranges:
            engine.take_steps(Phase.SHORTEN, ledger.least)
        _lower_upper_bound(engine, efforts[0], undecided)
        _bisect_below(engine, efforts[0], undecided)
        del efforts[0]


def _raise_lower_bound(engine: Engine, effort: int) -> float:
    """Gallop while refutations come, but no further than a bisection would go. Return the least undecided period.

    A long period is bisected at once, and only until a period stays undecided, so that a better schedule comes next.
    Where a refuted period says nothing of the smaller ones, the first few are climbed one by one, since the engine has
    more methods for a single period. After them each step is a range.
    """
    ledger, problem = engine.ledger, engine.problem
    covers_smaller = problem.monotone or engine.only_ranges
    climbed = 1 if covers_smaller else budgets.climbed_periods(ledger.least, effort)
    has_ranges = covers_smaller or effort < engine.most_effort  # the last round must leave no period out
    stride, undecided = budgets.stride(ledger.least), math.inf
    for tries, distance in enumerate(galloping(standing=climbed)):
        least, top = ledger.least, int(min(ledger.period, undecided, problem.ceiling + 1))
        if least >= top or (stride > 1 and top == undecided):
            break
        if not has_ranges or not distance or (not covers_smaller and top - least <= climbed):
            period = least
        elif stride > 1 and ledger.start is not None:
            period = top - 1 if top - least < stride else (least + top - 1) // 2
        else:
            period = min(least + distance * stride, (least + top - 1) // 2)
        # Without a register limit any schedule also works with all iterations apart, and so at the ceiling.
        ceiling_decides = covers_smaller or not problem.register_limits
        if tries == budgets.REFUTATIONS_BEFORE_CEILING and ledger.start is None and ceiling_decides:
            if _decide(engine, problem.ceiling, effort) and ledger.refuted(problem.ceiling):
                ledger.refute_below(problem.ceiling)
        elif covers_smaller or period == least:
            undecided = undecided if _decide(engine, period, effort) else period
        else:
            ledger.clock.check()
            has_ranges = engine.decide_range(least, period, effort)
            if has_ranges and ledger.least <= period < ledger.period:
                undecided = period
    return undecided


def _lower_upper_bound(engine: Engine, effort: int, undecided: float) -> None:
    """Bisect between an undecided period and the best schedule, and descend within the last stride."""
    ledger, stride = engine.ledger, budgets.stride(engine.ledger.least)
    while not ledger.is_infeasible and (top := min(ledger.period, engine.problem.ceiling + 1)) - undecided > 1:
        period = int(top - 1 if top - undecided <= stride else (undecided + top) // 2)
        _decide(engine, period, effort)
        if not ledger.scheduled(period):
            undecided = period


def _bisect_below(engine: Engine, effort: int, undecided: float) -> None:
    """Raise the least open period towards an undecided one, to within a stride."""
    ledger, stride = engine.ledger, budgets.stride(engine.ledger.least)
    while not ledger.is_infeasible and undecided < ledger.period and undecided - ledger.least > stride:
        period = (ledger.least + int(undecided)) // 2
        if engine.problem.monotone:
            _decide(engine, period, effort)
        else:
            engine.decide_range(ledger.least, period, effort)
        if not ledger.refuted(period):
            undecided = period


def _decide(engine: Engine, period: int, effort: int) -> bool:
    ledger = engine.ledger
    ledger.clock.check()
    if engine.only_ranges and not ledger.refuted(period):
        engine.decide_range(ledger.least, period, effort)
    elif not ledger.refuted(period):
        engine.decide(period, effort)
    if ledger.refuted(period) and engine.problem.monotone:
        ledger.refute_below(period)
    return ledger.refuted(period) or ledger.scheduled(period)
