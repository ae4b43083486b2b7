"""Best-first search for one loop's fastest code, over unroll factors, stage counts and optional passes."""

import heapq
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice, product

from pipeliner.aarch64.cores.core import Core
from pipeliner.loop import Line, MachineLoop, Unsupported
from pipeliner.options import CompileOptions
from pipeliner.passes.cost_model import CostModel
from pipeliner.passes.doubtful_pairing import with_doubtful_pairs
from pipeliner.passes.expansion import Expansion, OffsetOutOfRange, PipelinedCode
from pipeliner.passes.kernel_body import MOST_STAGES, AnalysedLoop, KernelBody, kernel_body
from pipeliner.passes.register_allocation import allocated
from pipeliner.passes.scheduling import SchedulingProblem
from pipeliner.results import Cause, CompiledLoop
from rcmsp import Result

UNROLL_FACTORS = (1, 2, 3, 4)
OPTIONAL_PASSES = ((True, False), (True, True), (False, False))  # strength reduction, and access splitting
MOST_UNROLLED = 130  # instructions in an unrolled body
WORTHWHILE = 0.96  # of the original loop's cycles
PROMISING = 0.99  # of the best cost so far, for a lower bound that is worth a search
MOST_HEURISTIC_SCHEDULES, MOST_EXACT_SOLVES = 8, 2
MOST_SCHEDULED_PAIRS = 40_000  # of instructions, in all bodies of a loop: the heuristic's work is quadratic
CHANCE_OF_PAIRING = 0.25  # the weight of cycles that only the optimistic reading of a core saves


@dataclass(frozen=True)
class Plan:
    """Pipelined code on physical registers, with its simulated times."""

    expansion: Expansion
    code: PipelinedCode
    least_period: int  # a proved lower bound for its body
    cycles: float  # for one iteration of the original loop
    cost: float  # the cycles of a usual run, with a charge for code size
    deletes_loop: bool
    bytes: int  # with the original loop, if that stays

    @property
    def is_proved(self) -> bool:
        return self.expansion.period == self.least_period

    def reported(self, report: CompiledLoop) -> CompiledLoop:
        """The report on the original loop, with this plan's figures."""
        return replace(
            report,
            cycles=self.cycles / report.o2_iterations,
            bytes=self.bytes,
            iterations=self.expansion.body.unroll_factor * report.o2_iterations,
            period=self.expansion.period,
            proved=self.is_proved,
            stages=self.expansion.stages,
        )


class Planner:
    """Candidates are tried by their lower bounds. Each gets a heuristic schedule, and the best get the exact solver."""

    def __init__(self, loop: MachineLoop, core: Core, options: CompileOptions) -> None:
        self._loop, self._options = loop, options
        self._analysed = AnalysedLoop(loop, core, options.splits_vector_loads)
        self.costs = CostModel(self._analysed, options.max_growth)
        self._best: Plan | None = None
        self._cause = Cause.GAINS_NOTHING

    def plan(self) -> Plan:
        """Return the cheapest code that is worthwhile, or raise `Unsupported` with the cause."""
        if self.costs.is_too_short:
            raise Unsupported(f"it runs at most {self.costs.trips} time(s) in a row")
        tried, solves = list(islice(self._heuristic_attempts(), MOST_HEURISTIC_SCHEDULES)), 0
        if any(
            not fits or (result.period or math.inf) * WORTHWHILE > each.least_period for each, result, fits in tried
        ):
            self._try_without_renaming()
        seconds, is_deterministic = self._options.seconds, self._options.is_deterministic
        for problem, result, fits in tried if seconds != 0 else ():
            is_open = _is_affordable(problem.body) and (not fits or result.period != result.period_bound)
            if is_deterministic and fits and self._best and self._best.expansion.body is not problem.body:
                continue  # so little work often proves a period, but seldom beats the heuristic
            if solves < MOST_EXACT_SOLVES and is_open and self.costs.bound(problem, result.period_bound) < self._cutoff:
                solves += 1
                self._consider(problem, problem.solve(seconds, is_deterministic, within_registers=not fits))
        if self._best is None:
            too_large = self._best_first(each for each in self._problems if not self.costs.may_fit(each))
            is_size = self._cause is Cause.GAINS_NOTHING and next(too_large, None)
            raise Unsupported(Cause.TOO_LARGE if is_size else self._cause)
        if _is_affordable(self._best.expansion.body) and (pairing := with_doubtful_pairs(self._best.expansion)):
            saving = CHANCE_OF_PAIRING * pairing.cycles_saved / pairing.expansion.period
            self._offer(pairing.expansion, self._best.least_period, tolerance=saving)
        return self._best

    def _heuristic_attempts(self) -> Iterator[tuple[SchedulingProblem, Result, bool]]:
        """Schedule the candidates best first, and yield each with its result and whether its registers suffice.

        To save time, a candidate is expected to miss its bound by as much as a twin that differs in strength reduction.
        """
        gaps: dict[tuple[int, int, bool], int] = {}
        pairs = 0
        for problem in self._best_first(filter(self.costs.may_fit, self._problems)):
            kind = problem.body.unroll_factor, problem.stages, any(item.piece for item in problem.body.work)
            if self.costs.bound(problem, problem.least_period + gaps.get(kind, 0)) < self._cutoff:
                result = problem.solve_heuristically()
                if (fits := self._consider(problem, result)) and result.period:
                    gaps[kind] = result.period - problem.least_period
                yield problem, result, fits
                if (pairs := pairs + len(problem.body.items) ** 2) > MOST_SCHEDULED_PAIRS:
                    return

    def _try_without_renaming(self) -> None:
        """Reorder the loop on its own registers, which beats renaming where very few are free."""
        body = kernel_body(self._analysed, 1, reduces_strength=False, splits=False, renames=False)
        if body is None or not body.work or not any(each.body.temporaries for each in self._problems):
            return
        for problem in self._best_first(filter(self.costs.may_fit, [SchedulingProblem(body, 1)])):
            self._consider(problem, problem.solve_heuristically())

    def least_cost(self) -> float:
        """An estimate from below of the cost of any plan, without scheduling."""
        if self.costs.is_too_short:
            return self.costs.original_cost
        best = next(self._best_first(filter(self.costs.may_fit, self._problems)), None)
        return self.costs.bound(best) if best else self.costs.original_cost

    def _best_first(self, problems: Iterable[SchedulingProblem]) -> Iterator[SchedulingProblem]:
        """Yield the problems below the cutoff by their bounds. Only the queue's head gets its next, dearer bound."""
        waiting = [(0.0, k, problem, problem.bounds()) for k, problem in enumerate(problems)]
        while waiting and waiting[0][0] < self._cutoff:
            _, k, problem, bounds = heapq.heappop(waiting)
            if period := next(bounds, None):
                heapq.heappush(waiting, (self.costs.bound(problem, period), k, problem, bounds))
            else:
                yield problem

    @cached_property
    def _problems(self) -> list[SchedulingProblem]:
        problems, is_straight_line = [], sum(not isinstance(part, Line) for part in self._loop.parts) == 1
        for factor, passes in product(UNROLL_FACTORS, OPTIONAL_PASSES):
            if factor > 1 and factor * len(self._loop.code_by_position) > MOST_UNROLLED:
                break
            if self.costs.peeled(factor) and not is_straight_line:
                continue
            body = kernel_body(self._analysed, factor, *passes)
            most_stages = min(MOST_STAGES, (self.costs.trips - self.costs.left_over) // factor)
            if body and body.work and most_stages:
                loosest = SchedulingProblem(body, most_stages)
                problems += [SchedulingProblem(body, stages, loosest) for stages in range(1, most_stages)]
                problems.append(loosest)
        return problems

    @property
    def _incumbent_cost(self) -> float:
        return self._best.cost if self._best else self.costs.original_cost

    @property
    def _cutoff(self) -> float:
        return PROMISING * self._incumbent_cost

    def _consider(self, problem: SchedulingProblem, result: Result) -> bool:
        """Make a schedule the incumbent if its code is cheaper. Returns False only if register allocation fails."""
        expansion, best = problem.expansion(result), self._best
        is_bound_of_best = best and best.expansion.body is problem.body and best.expansion.stages <= problem.stages
        if best and is_bound_of_best:
            self._best = replace(best, least_period=max(best.least_period, result.period_bound or 0))
        if expansion is None:  # only the limit on registers can leave a body without any schedule
            self._cause = Cause.LACKS_REGISTERS if self._cause is Cause.GAINS_NOTHING else self._cause
            return True
        return self._offer(expansion, result.period_bound or 0)

    def _offer(self, expansion: Expansion, least_period: int, tolerance: float = 0) -> bool:
        """Weigh a schedule's code against the incumbent, whose cost it may exceed by a share of `tolerance`."""
        try:
            code = self._allocated(expansion, 1)
        except OffsetOutOfRange:
            return True
        if code is None:
            self._cause = Cause.LACKS_REGISTERS if self._cause is Cause.GAINS_NOTHING else self._cause
            return False
        new_times, factor = self.costs.times_of(code), expansion.body.unroll_factor
        total = self.costs.mean_cycles(new_times, factor, expansion.stages)
        break_even = self.costs.break_even(expansion, new_times)
        cost = self.costs.charged(total, code.bytes)
        is_better = cost < (1 + tolerance) * self._incumbent_cost and total <= WORTHWHILE * self.costs.original_cost
        if break_even and is_better and (code := self._allocated(expansion, break_even)):
            if self.costs.fits(code.bytes):
                cycles = self.costs.nominal_cycles(new_times, factor, expansion.stages)
                self._best = Plan(
                    expansion,
                    code,
                    least_period,
                    cycles,
                    cost,
                    self.costs.deletes_loop,
                    self.costs.total_bytes(code.bytes),
                )
            else:
                self._cause = Cause.TOO_LARGE
        return True

    def _allocated(self, expansion: Expansion, least_kernel_iterations: int) -> PipelinedCode | None:
        """Allocate registers with none, half or all of the live-through registers spilled, whichever succeeds first."""
        live, spillable = expansion.live_after, expansion.body.live_through
        amounts = sorted({0, len(spillable) // 2, len(spillable)})
        attempts = (expansion.code(least_kernel_iterations, spillable[:amount]) for amount in amounts)
        return next(filter(None, (allocated(code, live, self._loop.writable) for code in attempts)), None)


def _is_affordable(body: KernelBody) -> bool:
    """Whether a body is small enough to be scheduled more than once."""
    return len(body.items) ** 2 <= MOST_SCHEDULED_PAIRS
