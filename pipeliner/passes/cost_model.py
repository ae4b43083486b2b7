"""The cost of the original loop and of pipelined code. Simulated time is an affine function of the trip count."""

from collections.abc import Iterable, Sequence
from itertools import product
from statistics import fmean
from typing import NamedTuple

from pipeliner.aarch64 import INSTRUCTION_BYTES
from pipeliner.aarch64.cores.core import Core
from pipeliner.aarch64.cores.simulator import Executed, Simulator, cycles_per_trip
from pipeliner.passes.expansion import Expansion, PipelinedCode
from pipeliner.passes.items import BodyItem
from pipeliner.passes.kernel_body import MOST_STAGES, AnalysedLoop
from pipeliner.passes.scheduling import SchedulingProblem
from pipeliner.passes.trip_count import constant_trips

USUAL_ITERATIONS = 512  # of the source, in a loop whose trip count is not known
FEWEST_TRIPS = 4  # below this, the guard and the set-up would be most of the run
COST_OF_DOUBLING = 0.01  # the share of its cycles that a loop must save for each further copy of its code
SURROUNDING_CODE = 24  # instructions that count with a loop's own, so that a tiny loop may be unrolled
FETCH_CYCLES = 0.15  # in each run, for each instruction of one further copy: a short run cannot amortise them
FILLING = 0.25  # of a period: the least that a prologue and an epilogue usually lose to stalls
USUAL_OVERHEAD = 8  # instructions for the guard, the set-up and the final values
OVERHEAD_WITHOUT_GUARD = 2
MOST_BREAK_EVEN = 16  # kernel iterations


class LoopTime(NamedTuple):
    """The cycles of the shortest run, and those of each further iteration in the steady state."""

    shortest: float
    further: float


def original_time(trace: Sequence[Executed], core: Core) -> LoopTime:
    return LoopTime(Simulator(core).run(trace), cycles_per_trip(core, trace))


def pipelined_time(code: PipelinedCode, core: Core) -> LoopTime:
    """A guarded instruction counts as executed, whichever way its guard goes."""
    *kernel, back_edge = _trace(code.kernel)
    shortest = Simulator(core).run(_trace(code.items))
    return LoopTime(shortest, cycles_per_trip(core, [*kernel, back_edge._replace(taken=True)]))


def _trace(items: Iterable[BodyItem]) -> list[Executed]:
    return [Executed(each) for item in items for each in (item.guard, item.instruction) if each]


class CostModel:
    """The cost of code for one loop: the cycles of a usual run in the mean over all scenarios, and a charge for size.

    A scenario is a reading of the core's model with one trace through the loop.
    """

    def __init__(self, analysed: AnalysedLoop, max_growth: float) -> None:
        loop, core = analysed.loop, analysed.core
        self._loop, self._max_growth = loop, max_growth
        self._count = analysed.count
        self._replaces_loop = bool(self._count and self._count.replaces_loop)
        self.deletes_loop = self._replaces_loop or (loop.is_replaceable and not self._count)  # an exit ends the kernel
        self._constant_trips = constant_trips(loop, self._count) if self._count else None
        self.trips = self._constant_trips or max(USUAL_ITERATIONS // loop.unrolled, 2 * MOST_STAGES)
        if not self._constant_trips and (most_trips := loop.trip_bound()) is not None:
            self.trips = max(min(self.trips, most_trips), 1)
        core.learn(loop.code_by_position.values())
        self._scenarios = list(product((core, core.pessimistic), loop.traces))
        self._original = [original_time(trace, model) for model, trace in self._scenarios]
        self.original_cost = fmean(time.shortest + (self.trips - 1) * time.further for time in self._original)
        self.original_cycles = self.nominal_cycles(self._original, 1, 1)

    def times_of(self, code: PipelinedCode) -> list[LoopTime]:
        return [pipelined_time(code, model) for model, _ in self._scenarios]

    def mean_cycles(self, times: list[LoopTime], factor: int, stages: int) -> float:
        """The cycles of a usual run of new code that has these times in the scenarios."""
        pairs = zip(times, self._original, strict=True)
        return fmean(self._usual_cycles(new, original, factor, stages) for new, original in pairs)

    @property
    def is_too_short(self) -> bool:
        return self.trips < FEWEST_TRIPS and not self._replaces_loop

    @property
    def left_over(self) -> int:
        """The iterations that must remain for the original loop."""
        return int(bool(self._count and not self._count.runs_last_iteration and not self._replaces_loop))

    def peeled(self, factor: int) -> int:
        """The iterations that the epilogue runs as written, since no original loop is left for the remainder."""
        return self.trips % factor if self._replaces_loop else 0

    @property
    def _overhead(self) -> int:
        return OVERHEAD_WITHOUT_GUARD if self._replaces_loop else USUAL_OVERHEAD

    def _estimated_bytes(self, problem: SchedulingProblem) -> int:
        body = problem.body
        peeled = self.peeled(body.unroll_factor) * self._loop.bytes
        return (problem.stages * len(body.work) + len(body.control) + self._overhead) * INSTRUCTION_BYTES + peeled

    def may_fit(self, problem: SchedulingProblem) -> bool:
        return self.fits(self._estimated_bytes(problem))

    def fits(self, new_bytes: int) -> bool:
        return self.total_bytes(new_bytes) <= self._max_growth * self._loop.bytes

    def total_bytes(self, new_bytes: int) -> int:
        return new_bytes if self.deletes_loop else self._loop.bytes + new_bytes

    def charged(self, cycles: float, new_bytes: int) -> float:
        """The cost of code: its cycles, with a charge for how much the loop grows.

        The charge is convex: the one further copy that two stages need is cheap, and many copies are not.
        """
        added = max(self.total_bytes(new_bytes) - self._loop.bytes, 0) / INSTRUCTION_BYTES
        size = len(self._loop.code_by_position)
        return cycles * (1 + COST_OF_DOUBLING * added / (size + SURROUNDING_CODE)) + FETCH_CYCLES * added**2 / size

    def _usual_cycles(self, new: LoopTime, original: LoopTime, factor: int, stages: int) -> float:
        """The cycles of a usual run. Without a constant trip count, the remainder has its mean length."""
        iterations = self.trips - self.left_over
        remainder = iterations % factor if self._constant_trips else (factor - 1) / 2 if self._count else 0
        return (
            new.shortest
            + ((iterations - remainder) / factor - stages) * new.further
            + (remainder - self.peeled(factor) + self.left_over) * original.further
        )

    def nominal_cycles(self, times: list[LoopTime], factor: int, stages: int) -> float:
        """The cycles of an iteration on the nominal model of the core, in the mean over the loop's traces.

        They are those of the steady state, or the mean of the whole run where new code replaces the loop.
        """
        nominal = times[: len(self._loop.traces)]
        if self._replaces_loop:
            return fmean(self._usual_cycles(time, time, factor, stages) for time in nominal) / self.trips
        return fmean(time.further for time in nominal) / factor

    def bound(self, problem: SchedulingProblem, period: int | None = None) -> float:
        """The estimated cost of code that meets a lower bound on its period."""
        body, stages, period = problem.body, problem.stages, period or problem.least_period
        # A stall hides the cost of the taken branch, but a kernel that is bound by its issue slots has none.
        further = max(period, problem.issue_bound + fmean(model.tables.taken_branch for model, _ in self._scenarios))
        new = LoopTime((stages + FILLING * (stages > 1)) * period + self._overhead / 2, further)
        total = self.mean_cycles([new] * len(self._original), body.unroll_factor, stages)
        peeled = self.peeled(body.unroll_factor) * self._original[0].further
        return self.charged(total + peeled, self._estimated_bytes(problem))

    def break_even(self, expansion: Expansion, new_times: list[LoopTime]) -> int | None:
        """The break-even number of kernel iterations over all scenarios, or None if the new code never wins."""
        factor, least = expansion.body.unroll_factor, expansion.least_iterations
        if self._replaces_loop:  # there is one trip count, and the cost is that of its run
            return 1
        times = list(zip(new_times, self._original, strict=True))
        if any(new.further > original.further * factor for new, original in times):
            return None
        for more in range(MOST_BREAK_EVEN if self._count else 1):
            iterations = least + more * factor
            if iterations + self.left_over <= self.trips and all(
                new.shortest + more * new.further <= original.shortest + (iterations - 1) * original.further
                for new, original in times
            ):
                return more + 1
        return None
