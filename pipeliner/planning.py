"""The search for one loop's best code: which body, in how many stages, and from how many trips on."""

import heapq
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import islice, product
from statistics import fmean
from typing import NamedTuple

from pipeliner import costs
from pipeliner.allocation import allocated
from pipeliner.bodies import MOST_STAGES, Body, body_of
from pipeliner.counting import count_of, known_trips
from pipeliner.expansion import Code, Expansion, OutOfReach
from pipeliner.solving import Problem
from rcmsp import Result
from rcmsp.machinecode.aarch64 import INSTRUCTION_BYTES
from rcmsp.machinecode.analysis import Analysis
from rcmsp.machinecode.loops import Unsupported

COPIES = (1, 2, 3, 4)
MOST_UNROLLED = 130  # instructions in a body of several copies
USUAL_ITERATIONS = 512  # of the source, in a loop whose count is not known
FEWEST_TRIPS = 4  # below this, a prologue and an epilogue would be most of the run
WORTHWHILE = 0.96  # of the plain loop's cycles, in every case
COST_OF_AN_INSTRUCTION = 0.0008  # as a share of the loop's cycles: 100 more instructions must save 8%
PROMISING = 0.99  # of the best cost so far, for a bound that is worth a search
USUAL_OVERHEAD = 8  # instructions of a guard, of setting up and of ending
MOST_GUESSES, MOST_SOLVES = 8, 2
MOST_LEAST_PASSES = 16
GAINS_NOTHING, TOO_LARGE = "it gains nothing", "its code would grow past the limit"


class Limits(NamedTuple):
    """The most that a loop's code may grow, as a factor, and the time for each solve."""

    growth: float
    seconds: float | None


@dataclass(frozen=True)
class Plan:
    """Code with registers. `cycles` are those of one trip of the plain loop in the steady state.

    `total` is the time of a usual run, and `cost` that with a charge for its size.
    """

    expansion: Expansion
    code: Code
    least_period: int
    cycles: float
    total: float
    cost: float


class Planner:
    """Best-first search over the bodies. Each gets a heuristic schedule, and the most promising get the solver."""

    def __init__(self, analysis: Analysis, limits: Limits) -> None:
        self.analysis, self._limits, self._loop = analysis, limits, analysis.loop
        self._count = count_of(self._loop, analysis.induction)
        self._known_trips = known_trips(self._loop, self._count) if self._count else None
        self.trips = self._known_trips or max(USUAL_ITERATIONS // analysis.found.unrolled, 2 * MOST_STAGES)
        if not self._known_trips and analysis.most_trips is not None:
            self.trips = max(min(self.trips, analysis.most_trips), 1)
        analysis.core.learn(self._loop.code.values())
        self._cases = costs.cases_of(self._loop, analysis.core)
        self._plain = [costs.time_of_plain(self._loop, case) for case in self._cases]
        self.plain_total = fmean(time.shortest + (self.trips - 1) * time.further for time in self._plain)
        self.plain_cycles = fmean(time.further for time in self._plain[: len(self._plain) // 2])
        self._best: Plan | None = None
        self._cause = GAINS_NOTHING

    def plan(self) -> Plan:
        """Raises `Unsupported` with the cause."""
        if self.trips < FEWEST_TRIPS:
            raise Unsupported(f"it runs at most {self.trips} time(s) in a row")
        open_problems: list[tuple[Problem, Result, bool]] = []
        for problem in islice(self._best_first(filter(self._may_fit, self._problems)), MOST_GUESSES):
            result = problem.guess()
            open_problems.append((problem, result, self._consider(problem, result)))
        solves = 0
        for problem, result, fits in open_problems:
            is_open = not fits or result.period != result.period_bound
            if solves < MOST_SOLVES and is_open and self._hope(problem, result.period_bound) < self._to_beat:
                solves += 1
                self._consider(problem, problem.solve(self._limits.seconds, within_registers=not fits))
        if self._best is None:
            too_large = self._best_first(each for each in self._problems if not self._may_fit(each))
            raise Unsupported(TOO_LARGE if next(too_large, None) else self._cause)
        return self._best

    def least_cost(self) -> float:
        """What the bounds of the bodies allow."""
        if self.trips < FEWEST_TRIPS:
            return self.plain_total
        best = next(self._best_first(filter(self._may_fit, self._problems)), None)
        return self._hope(best) if best else self.plain_total

    def _best_first(self, problems: Iterable[Problem]) -> Iterator[Problem]:
        """Those that are still promising, by their bounds. A dearer bound is worked out only for the one in front."""
        waiting = [(0.0, k, problem, problem.bounds()) for k, problem in enumerate(problems)]
        while waiting and waiting[0][0] < self._to_beat:
            _, k, problem, bounds = heapq.heappop(waiting)
            if period := next(bounds, None):
                heapq.heappush(waiting, (self._hope(problem, period), k, problem, bounds))
            else:
                yield problem

    @cached_property
    def _problems(self) -> list[Problem]:
        problems = []
        for copies, (pointers, narrow) in product(COPIES, ((True, False), (True, True), (False, False))):
            if copies > 1 and copies * len(self._loop.code) > MOST_UNROLLED:
                break
            body = body_of(self.analysis, self._count, copies, pointers, narrow)
            most_stages = min(MOST_STAGES, (self.trips - self._left_over) // copies)
            if body and body.work and most_stages > (copies == 1):
                loosest = Problem(body, most_stages)
                problems += [Problem(body, stages, loosest) for stages in range(1 + (copies == 1), most_stages)]
                problems.append(loosest)
        return problems

    def _may_fit(self, problem: Problem) -> bool:
        return self._fits(self._instructions(problem.body, problem.stages) * INSTRUCTION_BYTES)

    @property
    def _left_over(self) -> int:
        """The iterations that must remain for the plain loop."""
        return int(bool(self._count and not self._count.retest))

    def _fits(self, more_bytes: int) -> bool:
        return self._loop.bytes + more_bytes <= self._limits.growth * self._loop.bytes

    def _instructions(self, body: Body, stages: int) -> int:
        return stages * len(body.work) + len(body.control) + USUAL_OVERHEAD

    def _total(self, new: costs.Time, plain: costs.Time, copies: int, stages: int) -> float:
        """Where the count is not known, the plain loop gets the mean of what may be left."""
        iterations = self.trips - self._left_over
        left = iterations % copies if self._known_trips else (copies - 1) / 2 if self._count else 0
        return (
            new.shortest
            + ((iterations - left) / copies - stages) * new.further
            + (left + self._left_over) * plain.further
        )

    def _hope(self, problem: Problem, period: int | None = None) -> float:
        """The cost of code that meets the bound on its period."""
        body, period = problem.body, period or problem.least_period
        new = costs.Time((problem.stages + 0.5) * period + USUAL_OVERHEAD / 2, period)
        total = fmean(self._total(new, plain, body.copies, problem.stages) for plain in self._plain)
        return total * (1 + COST_OF_AN_INSTRUCTION * self._instructions(body, problem.stages))

    @property
    def _to_beat(self) -> float:
        return PROMISING * (self._best.cost if self._best else self.plain_total)

    def _consider(self, problem: Problem, result: Result) -> bool:
        """Whether the schedule fits the registers."""
        expansion = problem.expansion(result)
        if expansion is None or expansion.least_iterations == 1:
            return True
        try:
            code = self._allocated(expansion, 1)
        except OutOfReach:
            return True
        if code is None:
            self._cause = "it needs more registers than are free" if self._cause == GAINS_NOTHING else self._cause
            return False
        times = [(costs.time_of_new(code, case), plain) for case, plain in zip(self._cases, self._plain, strict=True)]
        copies, passes = expansion.body.copies, self._least_passes(expansion, times)
        total = fmean(self._total(new, plain, copies, expansion.stages) for new, plain in times)
        cost = total * (1 + COST_OF_AN_INSTRUCTION * code.bytes / INSTRUCTION_BYTES)
        is_better = (
            cost < (self._best.cost if self._best else self.plain_total) and total <= WORTHWHILE * self.plain_total
        )
        if passes and is_better and (code := self._allocated(expansion, passes)):
            if self._fits(code.bytes):
                cycles = fmean(new.further for new, _ in times[: len(times) // 2]) / copies
                self._best = Plan(expansion, code, result.period_bound or 0, cycles, total, cost)
            else:
                self._cause = TOO_LARGE
        return True

    def _allocated(self, expansion: Expansion, passes: int) -> Code | None:
        live = self._loop.live_at(self._loop.header) if self._count else ()
        idle = expansion.body.idle
        attempts = (expansion.code(passes, idle[:parked]) for parked in sorted({0, len(idle) // 2, len(idle)}))
        return next(filter(None, (allocated(code, live, self._loop.writable) for code in attempts)), None)

    def _least_passes(self, expansion: Expansion, times: list[tuple[costs.Time, costs.Time]]) -> int | None:
        """From which the new code is no slower in any case."""
        copies, least = expansion.body.copies, expansion.least_iterations
        if any(new.further > plain.further * copies for new, plain in times):
            return None
        for more in range(MOST_LEAST_PASSES if self._count else 1):
            iterations = least + more * copies
            if iterations + self._left_over <= self.trips and all(
                new.shortest + more * new.further <= plain.shortest + (iterations - 1) * plain.further
                for new, plain in times
            ):
                return more + 1
        return None
