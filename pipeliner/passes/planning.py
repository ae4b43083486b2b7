"""Best-first search for one loop's fastest code, over unroll factors, stage counts and optional passes."""

import heapq
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice, product
from statistics import fmean

from pipeliner.aarch64 import INSTRUCTION_BYTES
from pipeliner.aarch64.cores.core import Core
from pipeliner.loop import Line, MachineLoop, Unsupported
from pipeliner.options import CompileOptions
from pipeliner.passes.cost_model import LoopTime, original_time, pipelined_time
from pipeliner.passes.doubtful_pairing import with_doubtful_pairs
from pipeliner.passes.expansion import Expansion, OffsetOutOfRange, PipelinedCode
from pipeliner.passes.kernel_body import MOST_STAGES, AnalysedLoop, KernelBody, kernel_body
from pipeliner.passes.register_allocation import allocated
from pipeliner.passes.scheduling import SchedulingProblem
from pipeliner.passes.trip_count import constant_trips
from pipeliner.results import Cause, CompiledLoop
from rcmsp import Result

UNROLL_FACTORS = (1, 2, 3, 4)
OPTIONAL_PASSES = ((True, False), (True, True), (False, False))  # strength reduction, and access splitting
MOST_UNROLLED = 130  # instructions in an unrolled body
USUAL_ITERATIONS = 512  # of the source, in a loop whose trip count is not known
FEWEST_TRIPS = 4  # below this, the guard and the set-up would be most of the run
WORTHWHILE = 0.96  # of the original loop's cycles
COST_OF_DOUBLING = 0.01  # the share of its cycles that a loop must save for each further copy of its code
SURROUNDING_CODE = 24  # instructions that count with a loop's own, so that a tiny loop may be unrolled
FETCH_CYCLES = 0.15  # in each run, for each instruction of one further copy: a short run cannot amortise them
FILLING = 0.25  # of a period: the least that a prologue and an epilogue usually lose to stalls
PROMISING = 0.99  # of the best cost so far, for a lower bound that is worth a search
USUAL_OVERHEAD = 8  # instructions for the guard, the set-up and the final values
OVERHEAD_WITHOUT_GUARD = 2
MOST_HEURISTIC_SCHEDULES, MOST_EXACT_SOLVES = 8, 2
MOST_SCHEDULED_PAIRS = 40_000  # of instructions, in all bodies of a loop: the heuristic's work is quadratic
CHANCE_OF_PAIRING = 0.25  # the weight of cycles that only the optimistic reading of a core saves
MOST_BREAK_EVEN = 16  # kernel iterations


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
        self._count = self._analysed.count
        self._replaces_loop = bool(self._count and self._count.replaces_loop)
        self._deletes_loop = self._replaces_loop or (loop.is_replaceable and not self._count)  # an exit ends the kernel
        self._constant_trips = constant_trips(loop, self._count) if self._count else None
        self._trips = self._constant_trips or max(USUAL_ITERATIONS // loop.unrolled, 2 * MOST_STAGES)
        if not self._constant_trips and (most_trips := loop.trip_bound()) is not None:
            self._trips = max(min(self._trips, most_trips), 1)
        core.learn(loop.code_by_position.values())
        self._scenarios = list(product((core, core.pessimistic), loop.traces))
        self._original = [original_time(trace, model) for model, trace in self._scenarios]
        self.original_cost = fmean(time.shortest + (self._trips - 1) * time.further for time in self._original)
        self.original_cycles = self._nominal_cycles(self._original, 1, 1)
        self._best: Plan | None = None
        self._cause = Cause.GAINS_NOTHING

    def plan(self) -> Plan:
        """Return the cheapest code that is worthwhile, or raise `Unsupported` with the cause."""
        if self._is_too_short:
            raise Unsupported(f"it runs at most {self._trips} time(s) in a row")
        tried, solves = list(islice(self._heuristic_attempts(), MOST_HEURISTIC_SCHEDULES)), 0
        if any(not fits or result.period != problem.least_period for problem, result, fits in tried):
            self._try_without_renaming()
        seconds, is_deterministic = self._options.seconds, self._options.is_deterministic
        for problem, result, fits in tried if seconds != 0 else ():
            is_open = _is_affordable(problem.body) and (not fits or result.period != result.period_bound)
            if solves < MOST_EXACT_SOLVES and is_open and self._cost_bound(problem, result.period_bound) < self._cutoff:
                solves += 1
                self._consider(problem, problem.solve(seconds, is_deterministic, within_registers=not fits))
        if self._best is None:
            too_large = self._best_first(each for each in self._problems if not self._may_fit(each))
            is_size = self._cause is Cause.GAINS_NOTHING and next(too_large, None)
            raise Unsupported(Cause.TOO_LARGE if is_size else self._cause)
        if _is_affordable(self._best.expansion.body) and (pairing := with_doubtful_pairs(self._best.expansion)):
            saving = CHANCE_OF_PAIRING * pairing.cycles_saved / pairing.expansion.period
            self._offer(pairing.expansion, self._best.least_period, tolerance=saving)
        return self._best

    def _heuristic_attempts(self) -> Iterator[tuple[SchedulingProblem, Result, bool]]:
        """Schedule the candidates best first, and yield each with its result and whether its registers suffice.

        To save time, a candidate is expected to miss its bound by as much as a twin that differs in strength reduction.
        Once a further stage has left the gap as it was, so are those with still more stages.
        """
        gaps: dict[tuple[int, bool], dict[int, int]] = defaultdict(dict)  # by the kind of body, and then by stages
        pairs = 0
        for problem in self._best_first(filter(self._may_fit, self._problems)):
            known = gaps[problem.body.unroll_factor, any(item.piece for item in problem.body.work)]
            settled = (gap for stages, gap in known.items() if stages < problem.stages and known.get(stages - 1) == gap)
            expected = problem.least_period + known.get(problem.stages, next(settled, 0))
            if self._cost_bound(problem, expected) < self._cutoff:
                result = problem.solve_heuristically()
                if (fits := self._consider(problem, result)) and result.period:
                    known[problem.stages] = result.period - problem.least_period
                yield problem, result, fits
                if (pairs := pairs + len(problem.body.items) ** 2) > MOST_SCHEDULED_PAIRS:
                    return

    def _try_without_renaming(self) -> None:
        """Reorder the loop on its own registers, which beats renaming where very few are free."""
        body = kernel_body(self._analysed, 1, reduces_strength=False, splits=False, renames=False)
        is_new = body and body.work and any(each.body.temporaries for each in self._problems)
        for problem in self._best_first(filter(self._may_fit, [SchedulingProblem(body, 1)] if body and is_new else [])):
            self._consider(problem, problem.solve_heuristically())

    def least_cost(self) -> float:
        """An estimate from below of the cost of any plan, without scheduling."""
        if self._is_too_short:
            return self.original_cost
        best = next(self._best_first(filter(self._may_fit, self._problems)), None)
        return self._cost_bound(best) if best else self.original_cost

    @property
    def _is_too_short(self) -> bool:
        return self._trips < FEWEST_TRIPS and not self._replaces_loop

    def _best_first(self, problems: Iterable[SchedulingProblem]) -> Iterator[SchedulingProblem]:
        """Yield the problems below the cutoff by their bounds. Only the queue's head gets its next, dearer bound."""
        waiting = [(0.0, k, problem, problem.bounds()) for k, problem in enumerate(problems)]
        while waiting and waiting[0][0] < self._cutoff:
            _, k, problem, bounds = heapq.heappop(waiting)
            if period := next(bounds, None):
                heapq.heappush(waiting, (self._cost_bound(problem, period), k, problem, bounds))
            else:
                yield problem

    @cached_property
    def _problems(self) -> list[SchedulingProblem]:
        problems, is_straight_line = [], sum(not isinstance(part, Line) for part in self._loop.parts) == 1
        for factor, passes in product(UNROLL_FACTORS, OPTIONAL_PASSES):
            if factor > 1 and factor * len(self._loop.code_by_position) > MOST_UNROLLED:
                break
            if self._peeled(factor) and not is_straight_line:
                continue
            body = kernel_body(self._analysed, factor, *passes)
            most_stages = min(MOST_STAGES, (self._trips - self._left_over) // factor)
            if body and body.work and most_stages:
                loosest = SchedulingProblem(body, most_stages)
                problems += [SchedulingProblem(body, stages, loosest) for stages in range(1, most_stages)]
                problems.append(loosest)
        return problems

    def _peeled(self, factor: int) -> int:
        """The iterations that the epilogue runs as written, since no original loop is left for the remainder."""
        return self._trips % factor if self._replaces_loop else 0

    def _may_fit(self, problem: SchedulingProblem) -> bool:
        return self._fits(self._estimated_bytes(problem))

    def _fits(self, new_bytes: int) -> bool:
        return self._total_bytes(new_bytes) <= self._options.max_growth * self._loop.bytes

    def _total_bytes(self, new_bytes: int) -> int:
        return new_bytes if self._deletes_loop else self._loop.bytes + new_bytes

    def _charged(self, cycles: float, new_bytes: int) -> float:
        """The cost of code: its cycles, with a charge for how much the loop grows.

        The charge is convex: the one further copy that two stages need is cheap, and many copies are not.
        """
        added = max(self._total_bytes(new_bytes) - self._loop.bytes, 0) / INSTRUCTION_BYTES
        size = len(self._loop.code_by_position)
        return cycles * (1 + COST_OF_DOUBLING * added / (size + SURROUNDING_CODE)) + FETCH_CYCLES * added**2 / size

    @property
    def _overhead(self) -> int:
        return OVERHEAD_WITHOUT_GUARD if self._replaces_loop else USUAL_OVERHEAD

    def _estimated_bytes(self, problem: SchedulingProblem) -> int:
        body = problem.body
        peeled = self._peeled(body.unroll_factor) * self._loop.bytes
        return (problem.stages * len(body.work) + len(body.control) + self._overhead) * INSTRUCTION_BYTES + peeled

    @property
    def _left_over(self) -> int:
        """The iterations that must remain for the original loop."""
        return int(bool(self._count and not self._count.runs_last_iteration and not self._replaces_loop))

    def _nominal_cycles(self, times: list[LoopTime], factor: int, stages: int) -> float:
        """The cycles of an iteration on the nominal model of the core, in the mean over the loop's traces.

        They are those of the steady state, or the mean of the whole run where new code replaces the loop.
        """
        nominal = times[: len(self._loop.traces)]
        if self._replaces_loop:
            return fmean(self._usual_cycles(time, time, factor, stages) for time in nominal) / self._trips
        return fmean(time.further for time in nominal) / factor

    def _usual_cycles(self, new: LoopTime, original: LoopTime, factor: int, stages: int) -> float:
        """The cycles of a usual run. Without a constant trip count, the remainder has its mean length."""
        iterations = self._trips - self._left_over
        remainder = iterations % factor if self._constant_trips else (factor - 1) / 2 if self._count else 0
        return (
            new.shortest
            + ((iterations - remainder) / factor - stages) * new.further
            + (remainder - self._peeled(factor) + self._left_over) * original.further
        )

    def _cost_bound(self, problem: SchedulingProblem, period: int | None = None) -> float:
        """The estimated cost of code that meets a lower bound on its period."""
        body, stages, period = problem.body, problem.stages, period or problem.least_period
        # A stall hides the cost of the taken branch, but a kernel that is bound by its issue slots has none.
        further = max(period, problem.issue_bound + fmean(model.tables.taken_branch for model, _ in self._scenarios))
        new = LoopTime((stages + FILLING * (stages > 1)) * period + self._overhead / 2, further)
        total = fmean(self._usual_cycles(new, original, body.unroll_factor, stages) for original in self._original)
        peeled = self._peeled(body.unroll_factor) * self._original[0].further
        return self._charged(total + peeled, self._estimated_bytes(problem))

    @property
    def _incumbent_cost(self) -> float:
        return self._best.cost if self._best else self.original_cost

    @property
    def _cutoff(self) -> float:
        return PROMISING * self._incumbent_cost

    def _consider(self, problem: SchedulingProblem, result: Result) -> bool:
        """Make a schedule the incumbent if its code is cheaper. Returns False only if register allocation fails."""
        expansion, best = problem.expansion(result), self._best
        is_bound_of_best = best and best.expansion.body is problem.body and best.expansion.stages <= problem.stages
        if best and is_bound_of_best and result.max_registers is None:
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
        new_times = [pipelined_time(code, model) for model, _ in self._scenarios]
        times = list(zip(new_times, self._original, strict=True))
        factor, break_even = expansion.body.unroll_factor, self._break_even(expansion, times)
        total = fmean(self._usual_cycles(new, original, factor, expansion.stages) for new, original in times)
        cost = self._charged(total, code.bytes)
        is_better = cost < (1 + tolerance) * self._incumbent_cost and total <= WORTHWHILE * self.original_cost
        if break_even and is_better and (code := self._allocated(expansion, break_even)):
            if self._fits(code.bytes):
                cycles = self._nominal_cycles(new_times, factor, expansion.stages)
                self._best = Plan(
                    expansion, code, least_period, cycles, cost, self._deletes_loop, self._total_bytes(code.bytes)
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

    def _break_even(self, expansion: Expansion, times: list[tuple[LoopTime, LoopTime]]) -> int | None:
        """The break-even number of kernel iterations over all scenarios, or None if the new code never wins."""
        factor, least = expansion.body.unroll_factor, expansion.least_iterations
        if self._replaces_loop:  # there is one trip count, and the cost is that of its run
            return 1
        if any(new.further > original.further * factor for new, original in times):
            return None
        for more in range(MOST_BREAK_EVEN if self._count else 1):
            iterations = least + more * factor
            if iterations + self._left_over <= self._trips and all(
                new.shortest + more * new.further <= original.shortest + (iterations - 1) * original.further
                for new, original in times
            ):
                return more + 1
        return None


def _is_affordable(body: KernelBody) -> bool:
    """Whether a body is small enough to be scheduled more than once."""
    return len(body.items) ** 2 <= MOST_SCHEDULED_PAIRS
