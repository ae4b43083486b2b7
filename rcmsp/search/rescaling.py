"""Time scaling: a loop whose times share a divisor g is solved in a coarser unit, where time-indexing is cheap.

**At one period.** Let d divide g and λ. Round each start of a schedule down to a multiple of d. All arcs still hold,
each cycle holds what the last cycle of its run of d held before, and no objective grows. So the loop with all times
divided by d has the same optimum at the period λ / d.

**For the least period** of a monotone loop. The orders of a schedule of period λ are difference constraints, as in
`resource_flows.py`. In continuous time they hold down to their maximum cycle ratio g p / h. A simple cycle leaves each
operation once, so its latency g p is at most the ceiling. Stretching all starts keeps a schedule of a monotone loop
valid. So λ has a schedule just if the greatest such ratio up to λ has one, and that is a question about the loop in
the unit g / h, at the whole period p. A stage limit is a strict inequality, which this argument does not cover.

**For the objective** at a period λ above that ratio c, the coarse optimum is a bound too. The orders of a best schedule
hold at c, where each earliest start is the length a − bc ≥ 0 of a simple path. So b is at most the ceiling over c, and
at λ that start is at most b (λ − c) earlier. The orders of the lifetimes keep the register needs as they are.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction

from rcmsp.instance import Instance, latency_of
from rcmsp.operation import Uses
from rcmsp.rows import Block, row_of
from rcmsp.runtime.lru_cache import LruCache
from rcmsp.runtime.method_profile import credited_to
from rcmsp.search import budgets
from rcmsp.search.engine import Engine, MakeEngine, Phase
from rcmsp.search.initial_bounds import apply_feasible_set_bound, apply_mii
from rcmsp.search.ledger import Ledger
from rcmsp.search.problem import Problem
from rcmsp.search.reservation_tables import mean_hold
from rcmsp.search.unit_pools import Picks


def in_coarsest_unit(make_engine: MakeEngine, ledger: Ledger) -> Engine:
    engine, problem = make_engine(ledger), ledger.problem
    if problem.plain or not problem.has_long_holds or (unit := common_divisor(problem)) == 1:
        return engine
    return _RescalingEngine(engine, make_engine, unit)


def common_divisor(problem: Problem) -> int:
    """The greatest common divisor of all times. An arc that breaks a chain of delays is one cycle long in any unit."""
    if len(problem.arcs) > len(problem.dependences):
        return 1
    loop = problem.loop
    rows = {row.blocks for op in loop.operations for table in (op.uses, *op.choices) for row in table.values()}
    times = [time for blocks in rows for block in blocks for time in (block.offset, block.cycles)]
    return math.gcd(*times, *(op.duration for op in loop.operations), *map(latency_of, loop.dependences))


def rescaled(loop: Instance, factor: Fraction) -> Instance:
    """Multiply all times of a loop by a factor that leaves them whole."""

    def times(time: int) -> int:
        return time * factor.numerator // factor.denominator

    def block(each: Block) -> Block:
        return Block(times(each.offset), times(each.cycles), each.amount)

    def table(uses: Uses) -> Uses:
        return {resource: row_of(tuple(map(block, row.blocks))) for resource, row in uses.items()}

    operations = tuple(
        replace(op, uses=table(op.uses), choices=tuple(map(table, op.choices)), duration=times(op.duration))
        for op in loop.operations
    )
    dependences = tuple(replace(d, latency=times(latency_of(d))) for d in loop.dependences)
    return replace(loop, operations=operations, dependences=dependences)


class _CoarseLedger(Ledger):
    """The ledger of one period in a coarser unit. It passes each schedule and proof on to that of the loop itself."""

    def __init__(self, fine: Ledger, factor: Fraction, period: Fraction) -> None:
        """Take `period` in the loop's own unit. Schedules stretch to the next whole period, or to the fixed one."""
        loop, question = fine.problem.loop, fine.problem.question
        question = question if fine.problem.acyclic else replace(question, period=int(period * factor))
        super().__init__(Problem(rescaled(loop, factor), question, pools_choices=False), fine.engine, fine.clock)
        self._fine, self.credits, self._fine_period = fine, fine.credits, fine.problem.period or math.ceil(period)
        self._stretch = self._fine_period / period / factor
        self._factor = factor
        self._earlier = fine.problem.ceiling // period * (self._fine_period - period)  # than in this unit, at most
        self._passes_bounds = False

    def pass_bounds_on(self, period: int) -> None:
        """Start to pass bounds on. That is sound only at the fine period and at the greatest ratio below it."""
        self._passes_bounds = True
        if period in self._bound_by:
            with credited_to(self._bound_by[period]):
                self.raise_bound(period, self.bound(period))

    def offer(self, period: int, start: Sequence[int], picks: Picks | None = None) -> None:
        super().offer(period, start, picks)
        self._fine.offer(self._fine_period, [math.floor(time * self._stretch) for time in start], picks)

    def raise_bound(self, period: int, bound: int) -> None:
        super().raise_bound(period, bound)
        if not self._passes_bounds:
            return
        starts = {"cmax": 1, "weighted-sum": sum(self.problem.weights)}.get(self.problem.objective)
        if starts is not None:
            self._fine.raise_bound(self._fine_period, math.ceil(bound / self._factor - starts * self._earlier))
        elif self.problem.objective == "registers" or not self._earlier:
            self._fine.raise_bound(self._fine_period, bound)

    def count_model(self, variables: int, constraints: int) -> None:
        self._fine.count_model(variables, constraints)

    def count(self, **amounts: float) -> None:
        self._fine.count(**amounts)

    @property
    def watched(self) -> bool:
        return self._fine.watched

    def _gained(self, kind: str, what: str, *numbers: object) -> None:
        """Log nothing, since the log speaks of the loop's own unit."""


class _RescalingEngine(Engine):
    """An engine that leaves each period to another of the same kind, on the loop in the coarsest unit for it."""

    def __init__(self, fine: Engine, make_engine: MakeEngine, unit: int) -> None:
        super().__init__(fine.ledger)
        self._fine, self._make_engine, self._unit, self._coarse = fine, make_engine, unit, LruCache[Engine]()
        self.most_effort, self.only_ranges = fine.most_effort, fine.only_ranges

    def guess(self, period: int) -> None:
        self._fine.guess(period)

    def screen(self, period: int) -> None:
        self._fine.screen(period)

    def decide_range(self, low: int, high: int, effort: int) -> bool:
        return self._fine.decide_range(low, high, effort)

    def take_steps(self, phase: Phase, period: int) -> None:
        self._fine.take_steps(phase, period)

    def _divisor(self, period: int) -> int:
        return self._unit if self.problem.acyclic else math.gcd(period, self._unit)

    def _engine(self, factor: Fraction, period: Fraction) -> tuple[Engine, int]:
        """Get the engine of a coarser unit and its period, at which the first bounds and a guess have been tried."""

        def opened() -> Engine:
            ledger = _CoarseLedger(self.ledger, factor, period)
            engine, own = self._make_engine(ledger), ledger.problem.period or 0
            if apply_mii(ledger, plain=False):
                engine.guess(own)
                apply_feasible_set_bound(ledger)
            return engine

        engine = self._coarse.get((factor, period), opened)
        return engine, engine.problem.period or 0

    def decide(self, period: int, effort: int) -> None:
        ratios = self._ratios(period)
        if ratios is None and self._divisor(period) == 1:
            return self._fine.decide(period, effort)
        if ratios is None:
            return self._decide(Fraction(1, self._divisor(period)), Fraction(period), period, effort)
        if not ratios:  # its greatest ratio is refuted already
            with credited_to(self.ledger.refuter(self.ledger.least - 1)):
                self.ledger.refute_below(period + 1)
        for ratio in ratios:
            covered = period if ratio == ratios[-1] else math.floor(ratio * self._unit)
            self._decide(Fraction(ratio.denominator, self._unit), ratio * self._unit, covered, effort)
            if not self.ledger.refuted(covered):
                return

    def _decide(self, factor: Fraction, period: Fraction, covered: int, effort: int) -> None:
        """Decide a period in a coarser unit. A refutation there is one of the `covered` period."""
        engine, own = self._engine(factor, period)
        if not engine.ledger.refuted(own) and not engine.ledger.scheduled(own):
            engine.decide(own, effort)
        if not engine.ledger.refuted(own):
            self.ledger.message = engine.ledger.message
            return
        with credited_to(engine.ledger.refuter(own)):
            self.ledger.refute(covered)
            if self.problem.monotone:
                self.ledger.refute_below(covered)

    def _ratios(self, period: int) -> list[Fraction] | None:
        """The cycle ratios to try for a period, in units of g, or `None` where they are of no use.

        The last is the greatest that there is up to the period. Simpler ones go first while their holds are short.
        """
        problem, unit, refuted = self.problem, self._unit, self.ledger.least - 1
        if not problem.monotone or problem.max_stages or problem.acyclic or problem.ceiling >= unit * refuted:
            return None
        ratios = [Fraction(refuted, unit)]
        for distance in range(1, problem.ceiling // refuted + 1):
            ratio = Fraction(min(period * distance, problem.ceiling) // unit, distance)
            if ratio > ratios[-1]:
                ratios.append(ratio)
        return [ratio for ratio in ratios[1:] if ratio == ratios[-1] or self._has_short_holds(ratio)]

    def _has_short_holds(self, ratio: Fraction) -> bool:
        return 0 < mean_hold(self.problem.tables) * ratio.denominator < budgets.LONG_HOLD * self._unit

    def optimise(self, period: int) -> None:
        ledger, divisor = self.ledger, self._divisor(period)
        self.decide_fully(period)
        if ledger.period != period:
            return
        ratio = max(self._ratios(period) or (), default=None)
        if ratio and ratio * self._unit < period and self._has_short_holds(ratio):
            with self.clock.at_most((1 - budgets.OBJECTIVE_SHARE) * self.clock.left()):
                self._optimise(*self._engine(Fraction(ratio.denominator, self._unit), ratio * self._unit))
        if ledger.closed(period):
            return
        if divisor == 1:
            return self._fine.optimise(period)
        engine, own = self._engine(Fraction(1, divisor), Fraction(period))
        assert ledger.start is not None
        with credited_to(ledger.finder):
            engine.ledger.offer(own, [time // divisor for time in ledger.start], ledger.picks)
        self._optimise(engine, own)

    def _optimise(self, engine: Engine, period: int) -> None:
        assert isinstance(engine.ledger, _CoarseLedger)
        engine.ledger.pass_bounds_on(period)
        if not engine.ledger.closed(period):
            engine.optimise(period)
        self.ledger.message = engine.ledger.message
