"""The steps that the search for the least period has the CP engine take, apart from its portfolio of methods.

They are iterative modulo scheduling for a first schedule, the check of cycle structures, tabu search, the preemptive
one-resource bounds, and CP-SAT on a range of periods. `strategy.py` says when each runs.
"""

from functools import cached_property

from cpmod.cpsat.solver import NO_LP, NO_PRESOLVE, Verdict, run
from cpmod.deductions.fixed_period import FixedPeriodLoop
from cpmod.deductions.preemptive import jackson_bound, mean_busy_time_bound
from cpmod.heuristics.iterative import iterative_schedule
from cpmod.heuristics.register_reuse import Placement, RegisterReuse
from cpmod.options import CpOptions
from cpmod.work import LoopSize
from metaheuristics.tabu import TabuSearch
from rcmsp.runtime.clock import Clock, OutOfTime
from rcmsp.runtime.lru_cache import LruCache
from rcmsp.search.budgets import GROWTH
from rcmsp.search.engine import Engine
from rcmsp.search.ledger import Ledger
from rcmsp.search.longest_paths import PositiveCycle
from rcmsp.search.unit_pools import Picks

FIRST_GUESS_SECONDS = 1  # what a first schedule with long holds may take under any time limit
FIRST_SEARCH = 0.1  # CP-SAT's deterministic seconds at effort 0
SEARCH_PER_HOLD = 1e-4  # more of them, so that a large model gets as far as its first descent
MOST_WORKERS = 8  # without presolve, CP-SAT 9.15 has called a feasible model infeasible with ten


class BaseCpEngine(Engine):
    """The state that the steps work on, and keep from period to period."""

    def __init__(self, ledger: Ledger, options: CpOptions) -> None:
        super().__init__(ledger)
        self.options, self._loops = options, LruCache[FixedPeriodLoop]()
        self.beyond_limits: dict[int, Placement] = {}  # by period: a first schedule that breaks a limit
        self.has_checked_cycles, self.tabu = False, TabuSearch(ledger, options.seed)

    @cached_property
    def size(self) -> LoopSize:
        return LoopSize(self.problem)

    def loop_at(self, period: int) -> FixedPeriodLoop:
        return self._loops.get(period, lambda: FixedPeriodLoop(self.problem, period))

    @cached_property
    def reuse(self) -> RegisterReuse | None:
        """The register assignment of the serial schedule; `None` unless that keeps the limits."""
        serial = self.ledger.serial
        return RegisterReuse(self.problem, *serial[:2]) if serial and self.problem.within_limits(*serial[:2]) else None


def schedule_iteratively(engine: BaseCpEngine, period: int) -> None:
    """Run Rau's iterative modulo scheduling. Until there is a schedule it ignores the clock, unless holds are long.

    Long holds leave gaps that each later search must pass, so the work is quadratic. If the time runs out, the serial
    schedule stands in.
    """
    ledger, whole, clock = engine.ledger, engine.loop_at(period), engine.clock
    if ledger.start is None:
        clock = Clock(max(FIRST_GUESS_SECONDS, clock.left() / 2) if engine.problem.has_long_holds else None)
    try:
        found = None if whole.overlaps_itself else iterative_schedule(whole, clock)
    except OutOfTime:
        if ledger.start is not None:
            raise
        return ledger.fall_back()
    if found:
        _offer(engine, period, found)


def reuse_registers(engine: BaseCpEngine, period: int) -> None:
    """Where the first schedule broke a register limit, schedule again under anti-dependences that keep it."""
    first = engine.beyond_limits.pop(period, None)
    if first and engine.problem.register_limits:
        engine.ledger.fall_back()
        if engine.reuse and (found := engine.reuse.keeping_registers(period, first, engine.clock)):
            _offer(engine, period, found)


def _offer(engine: BaseCpEngine, period: int, found: Placement) -> None:
    if engine.problem.within_limits(period, found[0]):
        engine.ledger.offer(period, *found)
    else:
        engine.beyond_limits = {period: found}


def check_cycle_structures(engine: BaseCpEngine, period: int) -> None:
    """Refute all periods if a cycle structure is infeasible. This runs once, while no period has a schedule."""
    has_maximum_lag = any(latency < 0 and not distance for _, _, latency, distance in engine.problem.arcs)
    if has_maximum_lag and engine.ledger.start is None and not engine.has_checked_cycles:
        from cpmod.cpsat.cycle_structures import has_infeasible_cycle_structure

        engine.has_checked_cycles = True
        if has_infeasible_cycle_structure(engine.ledger, engine.options.seed):
            engine.ledger.refute_below(engine.problem.ceiling + 1)


def search_by_tabu(engine: BaseCpEngine, period: int) -> None:
    if engine.problem.has_long_holds:
        engine.tabu.take_turn()


def bound_by_preemption(engine: BaseCpEngine, period: int) -> None:
    """Bound the objective from below by the preemptive relaxation of each resource."""
    ledger, whole, problem = engine.ledger, engine.loop_at(period), engine.problem
    if problem.objective in ("cmax", "stages"):
        end = jackson_bound(whole.tables, whole.capacities, whole.heads, whole.tails)
        ledger.raise_bound(period, problem.value_at_end(period, end))
    elif problem.objective == "weighted-sum":
        delays = mean_busy_time_bound(whole.tables, whole.capacities, whole.heads, problem.weights)
        ledger.raise_bound(period, problem.value(period, whole.heads) + delays)


def decide_range(engine: BaseCpEngine, low: int, high: int, effort: int) -> None:
    """Offer a schedule with a period from `low` to `high`, or refute them all, by the model with a variable period.

    Either the two are equal, or `low` is the least open period.
    """
    from cpmod.cpsat.variable import variable_model

    ledger, options = engine.ledger, engine.options
    search = (FIRST_SEARCH + SEARCH_PER_HOLD * engine.size.intervals) * GROWTH**effort
    try:
        model = variable_model(ledger.components.period_range(low, high), ledger.clock, effort)
    except PositiveCycle:
        return ledger.refute_below(high + 1)

    def found(values: list[int], picks: Picks) -> None:
        *times, period = values
        ledger.offer(period, ledger.components.schedule(period, times), picks)

    threads = {"random_seed": options.seed + effort, "num_workers": min(options.workers, MOST_WORKERS)}
    if run(model, ledger, found, search, **NO_PRESOLVE, **NO_LP, **threads).verdict is Verdict.REFUTED:
        ledger.refute_range(low, high)
