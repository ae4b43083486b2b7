"""The incumbent and the proved bounds of one engine. The status follows from them, so no engine declares one."""

import logging
import math
import threading
from collections.abc import Callable, Sequence
from functools import cached_property

from rcmsp.errors import EngineError
from rcmsp.result import Result, Status
from rcmsp.runtime.clock import Clock
from rcmsp.runtime.method_profile import MethodCredits, credited_to, current_method, log
from rcmsp.schedule import Schedule
from rcmsp.search import budgets
from rcmsp.search.bounds import operand_bounds
from rcmsp.search.period_ranges import StrongComponents
from rcmsp.search.problem import Problem
from rcmsp.search.resource_flows import compacted
from rcmsp.search.serial import low_pressure_order, serial_schedule
from rcmsp.search.set_covering import FeasibleSetBound, covering_bound
from rcmsp.search.unit_pools import Picks

Progress = Callable[[Result], None]
MODEL_SIZE = ("variables", "constraints")  # the statistics of the largest model; all others are sums


class Ledger:
    """One engine's best schedule, its refuted periods and its bounds, each with the method that gave it."""

    def __init__(self, problem: Problem, engine: str, clock: Clock, progress: Progress | None = None) -> None:
        self.problem, self.engine, self.clock, self._progress = problem, engine, clock, progress
        self.period: float = math.inf  # of the best schedule
        self.value: float = math.inf
        self.start: list[int] | None = None
        self.picks: Picks = {}
        self.least = 1  # the least period not refuted
        self.is_infeasible = False  # no period has a schedule
        self.message = ""
        self.statistics: dict[str, float] = {}
        self.credits = MethodCredits(f"{problem.loop.name} {engine}")
        self._refuted: dict[int, str] = {}  # each with the method that refuted it, as below
        self.finder = ""  # the method that found the best schedule
        self._least_by = ""
        self._bound_by: dict[int, str] = {}
        self._bounds: dict[int, int] = {}
        self._has_announced_period = False
        self._verified: tuple[Schedule, dict[str, int] | None] | None = None  # the best one, with its register needs
        self._lock = threading.RLock()  # an engine may work in several threads

    @cached_property
    def cover(self) -> FeasibleSetBound | None:
        with self.credits.turn("feasible-sets"):
            return covering_bound(self.problem, self.clock)

    @cached_property
    def components(self) -> StrongComponents:
        return StrongComponents(self.problem, self.least)

    @cached_property
    def order(self) -> list[int]:
        return low_pressure_order(self.problem)

    @cached_property
    def serial(self) -> tuple[int, list[int], Picks] | None:
        return serial_schedule(self.problem, self.order)

    def offer(self, period: int, start: Sequence[int], picks: Picks | None = None) -> None:
        """Compact a schedule's period, and keep it if that is smaller, or the same with a smaller value."""
        if period <= self.period and self.is_above_least(period) and not self.problem.plain:
            period, start = self.compacted(period, start, picks or {})
        value = self.problem.value(period, start)
        with self._lock:
            if (period, value) < (self.period, self.value):
                self.period, self.value, self.start, self.picks = period, value, list(start), dict(picks or {})
                self.finder, self._verified = current_method(), None
                self._gained("schedule", "schedule of period %d with %s %d", period, self.problem.objective, value)

    def compacted(self, period: int, start: Sequence[int], picks: Picks) -> tuple[int, Sequence[int]]:
        seconds = max(budgets.COMPACTION_SECONDS, budgets.COMPACTION_SHARE * (self.clock.limit - self.clock.elapsed()))
        return compacted(self.problem, period, start, picks, self.least, seconds)

    def fall_back(self) -> None:
        """Offer the serial schedule. This ignores the clock, so that any time limit gets a schedule."""
        with self.credits.turn("serial"):
            if self.serial is None:
                return
            least_period, start, picks = self.serial
            period = self.problem.period or least_period
            if least_period <= period and self.problem.within_limits(period, start):
                self.offer(period, start, picks)

    def refute(self, period: int) -> None:
        """Record a proof that this period has no schedule."""
        self._refuted.setdefault(period, current_method())
        self.refute_below(self.least)

    def refute_range(self, low: int, high: int) -> None:
        """Record a refutation of one period, or of all from the least open one up to `high`."""
        assert low == high or low <= self.least
        if low == high:
            self.refute(high)
        else:
            self.refute_below(high + 1)

    def refute_below(self, period: int) -> None:
        with self._lock:
            before, self.least = self.least, max(self.least, period)
            while self.least in self._refuted:
                self.least += 1
            if self.least > before or not self._least_by:
                self._least_by = self._refuted.get(self.least - 1, current_method())
                with credited_to(self._least_by):
                    self._gained("bound", "no period below %d", self.least)

    def refute_all(self, message: str) -> None:
        self.is_infeasible, self.message = True, f"no period can work: {message}"
        self._least_by = current_method() or self._least_by

    def refuted(self, period: int) -> bool:
        return self.is_infeasible or period < self.least or period in self._refuted

    def refuter(self, period: int) -> str:
        return self._refuted.get(period, self._least_by)

    def is_above_least(self, period: int) -> bool:
        """Whether the question leaves the period free, and a shorter one than this is not refuted."""
        return self.problem.period is None and period > self.least

    def raise_bound(self, period: int, bound: int) -> None:
        """Record a proof that no schedule of this period has a smaller value."""
        with self._lock:
            if bound > self.bound(period):
                self._bounds[period], self._bound_by[period] = bound, current_method()
                self._gained("bound", "%s at least %d at period %d", self.problem.objective, bound, period)
            elif bound == self.bound(period) and self.problem.plain:
                # A plain model is told no bound, so it has proved this one again by itself.
                self._bound_by.setdefault(period, current_method())

    def bound(self, period: int) -> int:
        if period not in self._bounds:
            if self.problem.objective == "registers":
                first = sum(need for need, _ in operand_bounds(self.problem).values())
            else:
                first = self.problem.value(period, self.problem.graph.earliest(period))
            self._bounds.setdefault(period, first)
        return self._bounds[period]

    def leaders(self, period: int) -> set[str]:
        """The methods behind the best schedule and the best bound."""
        return {self.finder, self._bound_by.get(period, "")}

    def scheduled(self, period: int) -> bool:
        """Whether a schedule of this period, or a better one, is known."""
        return self.period <= period

    def closed(self, period: int) -> bool:
        """Whether nothing is left to prove at this period."""
        return self.refuted(period) or (self.period == period and self.value <= self.bound(period))

    def count(self, **amounts: float) -> None:
        with self._lock:
            for key, amount in amounts.items():
                self.statistics[key] = self.statistics.get(key, 0) + amount

    def count_model(self, variables: int, constraints: int) -> None:
        """Note a call of the solver. The size reported is that of the largest model."""
        with self._lock:
            self.count(solver_calls=1)
            if variables >= self.statistics.get("variables", 0):
                self.statistics.update(variables=variables, constraints=constraints)
            self._announce()

    @property
    def watched(self) -> bool:
        return self._progress is not None or log.isEnabledFor(logging.INFO)

    def _gained(self, kind: str, what: str, *numbers: object) -> None:
        self.credits.gain(kind, self.clock.elapsed(), what, *numbers)
        self._announce()

    def _announce(self) -> None:
        proves_period = self.problem.period is None and self.least == self.period and not self._has_announced_period
        self._has_announced_period |= proves_period
        is_slow = "solver_calls" in self.statistics or self.clock.elapsed() > budgets.QUIET_SECONDS
        if self._progress and (proves_period or is_slow):
            self._progress(self.result())

    def result(self) -> Result:
        """Return the answer so far, after passing its schedule through the verifier."""
        problem, fixed = self.problem, self.problem.period
        period, status = fixed, self._status()
        bound = schedule = needs = None
        if self.start is not None:
            period = int(self.period)
            schedule, needs = self._verified = self._verified or self._verify(period, self.start)
            if self.refuted(period) or self.bound(period) > self.value:
                raise EngineError(f"{self.engine} ruled out its own schedule of period {period}, value {self.value}")
        if period is not None and not self.refuted(period):
            bound = self.bound(period)
        first_bound = "operands" if problem.objective == "registers" else "longest-paths"
        proved = status in ("optimal", "infeasible")
        return Result(
            status=status,
            engine=self.engine,
            objective=problem.objective,
            acyclic=problem.acyclic,
            period=None if problem.acyclic else period,
            period_bound=None if problem.acyclic or self.is_infeasible else self.least,
            value=int(self.value) if schedule else None,
            bound=bound,
            proved_by=("solver" if "solver_calls" in self.statistics else "bounds") if proved else None,
            stages=schedule.stages if schedule else None,
            registers=sum(needs.values()) if needs else None,
            max_stages=problem.max_stages,
            max_registers=problem.question.max_registers,
            start=dict(schedule.start) if schedule else None,
            seconds=self.clock.elapsed(),
            message="" if status == "optimal" else self.message,
            statistics=dict(self.statistics),
            choice=dict(schedule.choice) if schedule else {},
            register_files=dict(needs) if needs and problem.loop.registers else {},
            start_in_cycle=dict(schedule.start_in_cycle) if schedule else {},
            unrolled=problem.loop.unrolled,
            found_by=self.finder or None,
            period_proved_by=self._period_proved_by(status),
            bound_proved_by=None if period is None or bound is None else self._bound_by.get(period, first_bound),
        )

    def _verify(self, period: int, start: Sequence[int]) -> tuple[Schedule, dict[str, int] | None]:
        problem = self.problem
        schedule = problem.schedule(period, start, self.picks)
        if wrong := problem.violations(schedule):
            raise EngineError(f"{self.engine} made an invalid schedule: {'; '.join(wrong[:3])}")
        return schedule, schedule.register_needs(problem.loop) if problem.loop.kinds_known else None

    def _period_proved_by(self, status: Status) -> str | None:
        """The method behind `period_bound`, or the one that refuted a fixed period."""
        if self.problem.period is not None and status == "infeasible":
            return self.refuter(self.problem.period)
        return None if self.problem.acyclic else self._least_by or None

    def _status(self) -> Status:
        fixed = self.problem.period
        if self.start is None:
            return "infeasible" if self.is_infeasible or (fixed is not None and self.refuted(fixed)) else "unknown"
        period_proved = fixed is not None or self.least == self.period
        return "optimal" if period_proved and self.closed(int(self.period)) else "feasible"
