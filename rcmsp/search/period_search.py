"""The driver of every engine: a search for the least period (initiation interval), and then for the objective."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

from rcmsp.errors import ModelTooLarge
from rcmsp.instance import Instance
from rcmsp.question import Question
from rcmsp.result import Result
from rcmsp.runtime.clock import TIME_IS_UP, Clock, OutOfTime
from rcmsp.runtime.method_profile import credited_to
from rcmsp.search import budgets
from rcmsp.search.advice import known_to_be_enough, sufficient_limits
from rcmsp.search.bisection import bisect_in_rounds, guess_upward, refute_beyond_ceiling, screen
from rcmsp.search.engine import Engine, MakeEngine, Phase
from rcmsp.search.initial_bounds import apply_feasible_set_bound, apply_mii
from rcmsp.search.ledger import Ledger
from rcmsp.search.problem import Problem
from rcmsp.search.register_sufficiency import decide_order
from rcmsp.search.rescaling import in_coarsest_unit


def answer(make_engine: MakeEngine, ledger: Ledger) -> Result:
    """Run the search, and after a failed limit add advice on what would be enough."""
    problem, make_engine = ledger.problem, partial(in_coarsest_unit, make_engine)
    result = search(make_engine(ledger), problem.plain, make_engine)
    if result.status == "unknown" and problem.register_limits:
        return replace(result, message="; ".join([result.message, *known_to_be_enough(problem)]))
    if result.status != "infeasible":
        return result
    seconds = max(budgets.ADVICE_SECONDS, result.seconds)

    def solve(loop: Instance, question: Question) -> Result:
        clock = Clock(min(seconds, ledger.clock.left()))
        return search(make_engine(Ledger(Problem(loop, question, problem.plain), ledger.engine, clock)), problem.plain)

    message = "; ".join(filter(None, [result.message, *sufficient_limits(problem, solve)]))
    return replace(result, message=message, seconds=ledger.clock.elapsed())


def search(engine: Engine, plain: bool, make_engine: MakeEngine | None = None) -> Result:
    """Answer the engine's problem. `plain` climbs period by period from the usual bound, without shortcuts."""
    ledger = engine.ledger
    try:
        if apply_mii(ledger, plain):
            if ledger.problem.period is not None:
                _solve_fixed(engine, ledger.problem.period, plain, make_engine)
            elif engine.only_ranges:  # the model with a variable period descends from the serial schedule
                ledger.fall_back()
                _bisect_and_optimise(engine, make_engine)
            elif plain:
                _climb(engine)
            else:
                _solve_free(engine, make_engine)
            if plain and not ledger.message and not ledger.result().proved:
                raise OutOfTime  # CP-SAT may stop a little before the clock does
    except OutOfTime:
        ledger.message = TIME_IS_UP
        if ledger.start is not None:
            _shorten_last_schedule(ledger, ledger.start)
            engine.take_steps(Phase.BOUND, int(ledger.period))
    except ModelTooLarge as refusal:
        ledger.message = str(refusal)
    ledger.credits.sum_up()
    return ledger.result()


def _shorten_last_schedule(ledger: Ledger, start: Sequence[int]) -> None:
    """Try the same starts at shorter periods after a time-out, and compact the schedule of a plain model too.

    At shorter periods the starts meet in other orders, which compaction does not look at.
    """
    problem, period, picks = ledger.problem, int(ledger.period), ledger.picks
    if not ledger.is_above_least(period):
        return
    with credited_to(ledger.finder):
        if problem.plain:
            period, start = ledger.compacted(period, start, picks)
            ledger.offer(period, start, picks)
        tries = budgets.RETRIED_ARCS // (len(start) + len(problem.arcs))
        for shorter in range(max(ledger.least, period - tries), period):
            if not problem.violations(problem.schedule(shorter, start, picks)):
                ledger.offer(shorter, start, picks)
                return _shorten_last_schedule(ledger, ledger.start or start)


def _solve_fixed(engine: Engine, period: int, plain: bool, make_engine: MakeEngine | None) -> None:
    ledger = engine.ledger
    if not plain:
        engine.guess(period)
        if not ledger.scheduled(period):
            ledger.fall_back()
        if not ledger.scheduled(period):
            apply_feasible_set_bound(ledger)
    if not ledger.closed(period):
        _optimise(engine, period, make_engine)
    if not plain and ledger.refuted(period) and ledger.problem.monotone:
        ledger.refute_below(period)


def _optimise(engine: Engine, period: int, make_engine: MakeEngine | None) -> None:
    """Close a period. Symmetry breaking holds at one period only, so it waits until no other will be tried."""
    ledger = engine.ledger
    if make_engine and not ledger.is_above_least(period):
        engine.take_steps(Phase.SYMMETRY, period)
        if ledger.problem is not engine.problem:
            engine = make_engine(ledger)
    if not ledger.closed(period):
        engine.optimise(period)


def _climb(engine: Engine) -> None:
    """Search linearly upward from MII. If that is slow, larger periods get their turn, for a schedule."""
    ledger = engine.ledger
    with ledger.clock.at_most(budgets.PLAIN_SHARE * ledger.clock.left()):
        _climb_until_scheduled(engine)
    if ledger.is_infeasible or math.isinf(ledger.clock.left()):
        return
    if ledger.start is None:
        with suppress(ModelTooLarge):
            _gallop_upward(engine)
    _optimise_best(engine, None)
    if ledger.least < ledger.period:
        _climb_until_scheduled(engine)


def _climb_until_scheduled(engine: Engine) -> None:
    ledger = engine.ledger
    while ledger.least <= ledger.problem.ceiling:
        period = ledger.least
        if not ledger.closed(period):
            engine.optimise(period)
        if not ledger.refuted(period):
            return
    refute_beyond_ceiling(ledger)


def _gallop_upward(engine: Engine) -> None:
    """Take doubling steps above an undecided period until one has a schedule, and then bisect back."""
    ledger = engine.ledger
    failed, step = ledger.least, math.ceil(budgets.PLAIN_STRIDE * ledger.least)
    while failed + 1 < min(ledger.period, ledger.problem.ceiling + 1):
        ledger.clock.check()
        if ledger.start is None:
            period, step = min(failed + step, ledger.problem.ceiling), 2 * step
        else:
            period = (failed + int(ledger.period)) // 2
        with ledger.clock.at_most(budgets.PLAIN_SHARE * ledger.clock.left()):
            engine.optimise(period)
        if not ledger.scheduled(period):
            failed = period


def _solve_free(engine: Engine, make_engine: MakeEngine | None) -> None:
    """Search for the least period with all shortcuts: a first schedule, then cheap bounds, then bisection."""
    ledger = engine.ledger
    guess_upward(engine)
    if ledger.start is None and ledger.problem.register_limits and make_engine:
        with ledger.clock.keeping(1 - budgets.ORDER_SHARE), ledger.credits.turn("orders"), suppress(ModelTooLarge):
            decide_order(ledger, make_engine)
        if ledger.is_infeasible:
            return
    if ledger.least < ledger.period:  # else the feasible-set bound cannot be higher
        apply_feasible_set_bound(ledger)
        screen(engine)
    _bisect_and_optimise(engine, make_engine)


def _bisect_and_optimise(engine: Engine, make_engine: MakeEngine | None) -> None:
    ledger = engine.ledger
    efforts = list(range(engine.most_effort + 1))
    with ledger.clock.keeping(budgets.OBJECTIVE_SHARE if ledger.start is not None else 0):
        bisect_in_rounds(engine, efforts)
    optimised = _optimise_best(engine, make_engine)
    bisect_in_rounds(engine, efforts)  # with any time that the objective has left
    if ledger.period != optimised:
        _optimise_best(engine, make_engine)


def _optimise_best(engine: Engine, make_engine: MakeEngine | None) -> float:
    """Optimise the objective at the incumbent's period, if there is an incumbent, and return that period."""
    ledger = engine.ledger
    if ledger.start is not None and not ledger.closed(int(ledger.period)):
        _optimise(engine, int(ledger.period), make_engine)
    return ledger.period
