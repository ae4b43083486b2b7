"""The Pareto front of period against cost, by an implicit hitting set algorithm.

At each period the cheapest allocation that nothing has ruled out is tried. One that fails is made as large as it can be
while it still fails, so that it rules out many others. The CP engine leads this search, and the ILP engine is then
asked each question on which a point rests.
"""

from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, replace
from fractions import Fraction
from itertools import product
from typing import Any

from crosscheck.engines import Setup
from crosscheck.explanation.targets import without_weights
from crosscheck.exploration.allocations import Allocation, Allocations, with_units
from crosscheck.judge import Check, judge
from crosscheck.runs.campaign import Campaign
from crosscheck.runs.jobs import EngineJob, LogRow
from crosscheck.runs.sources import LoopSource
from rcmsp import EngineError, Instance, Result
from rcmsp.limits import as_fraction
from rcmsp.question import Question
from rcmsp.search.problem import Problem

CMAX_SHARE = 0.1  # of the time limit, for the Cmax of a point, which needs no proof
LONG_PERIOD = 64  # from which a search for the least period of an allocation costs less than a try at each period
Trial = tuple[Allocation, int | None]  # an allocation and a period; `None` asks for the least period


@dataclass(frozen=True)
class ParetoPoint:
    """A point of the front.

    It is `proved` if both engines agree that its allocation works at its period, that none as cheap works at a shorter
    one, and that none cheaper works before the next point.
    """

    period: int
    cost: Fraction
    resources: dict[str, int]
    proved: bool
    cmax: int | None
    cmax_proved: bool


def as_record(point: ParetoPoint, loop: Instance) -> dict[str, Any]:
    """The point as plain data, with the time of an iteration if the loop has a clock."""

    def number(value: Fraction) -> int | float:
        return int(value) if value.denominator == 1 else float(value)

    record = asdict(point) | {"cost": number(point.cost)}
    if loop.clock:
        record |= {"clock": loop.clock, "time": number(as_fraction(loop.clock) * point.period / loop.unrolled)}
    return record


class Explorer:
    """The search for the front of one loop. It solves each trial at most once with each engine."""

    def __init__(
        self, name: str, space: Allocations, limits: Question, setups: Sequence[Setup], campaign: Campaign
    ) -> None:
        self._name, self._space, self._campaign = name, space, campaign
        self._limits = replace(limits, acyclic=False)
        self._setups = setups  # the first leads the search
        self._rows: dict[Trial, dict[Setup, LogRow]] = {}
        self.complete = False  # whether it is proved that the front has no other point

    def front(self) -> list[ParetoPoint]:
        space, richest = self._space, (self._space.most, None)
        first = self._result(richest)
        found: list[tuple[Allocation, int]] = []
        # The trials that rule out anything better: before the first point, and from each point on.
        evidence: list[list[Trial]] = [[richest]]
        if first is not None and first.period is not None:
            ceiling = Problem(space.loop_with(space.most), self._limits).ceiling  # beyond it, slots only idle
            period: int | None = first.period
            while period is not None and period <= max(first.period, ceiling):
                best = space.cost(found[-1][0]) if found else None
                if best == space.cost(space.fewest):
                    break
                failing: list[Allocation] = []
                if (allocation := self._cheapest(period, failing, best)) is not None:
                    found.append((allocation, period))
                    evidence.append([(allocation, period)])
                evidence[-1] += [(each, period) for each in failing]
                period = self._next_period(period, failing, evidence[-1])
        self._ask([trial for trials in evidence for trial in trials], self._setups)
        agreed = [all(map(self._check, trials)) for trials in evidence]
        self.complete = all(agreed)
        return list(self._points(found, agreed))

    def _cheapest(self, period: int, failing: list[Allocation], below: Fraction | None) -> Allocation | None:
        """Find the cheapest allocation that works. An undecided one is passed over as failing, and spoils the proof."""
        while (allocation := self._space.cheapest(period, failing, below)) is not None:
            result = self._result((allocation, period))
            if result and result.start:
                return allocation
            failing.append(self._maximal_infeasible(allocation, period) if result else allocation)
        return None

    def _next_period(self, period: int, failing: list[Allocation], evidence: list[Trial]) -> int | None:
        """The next period at which a cheaper allocation may work, if any. `evidence` gets the trials that show it.

        Each cheaper allocation is below the resource bound, or has no more of anything than one that has failed.
        """
        candidates = [self._space.next_drop(period)]
        for allocation in failing:
            result = self._result((allocation, None)) if period >= LONG_PERIOD else None
            if result is None or (result.period_bound is not None and result.period_bound <= period + 1):
                return period + 1
            evidence.append((allocation, None))
            candidates.append(result.period_bound)  # None if it fails at every period
        return min(filter(None, candidates), default=None)

    def _maximal_infeasible(self, allocation: Allocation, period: int) -> Allocation:
        """Grow a failing allocation: give each resource in turn its most units, if it then still fails."""

        def fails(other: Allocation) -> bool:
            result = self._result((other, period))
            return result is not None and result.status == "infeasible"

        for k, most in enumerate(self._space.most):
            if allocation[k] < most and fails(with_units(allocation, k, most)):
                allocation = with_units(allocation, k, most)
        return allocation

    def _source(self, allocation: Allocation, weighted: bool) -> LoopSource:
        units = ",".join(f"{resource}={count}" for resource, count in self._space.named(allocation).items())
        loop = self._space.loop_with(allocation)
        if weighted:
            return LoopSource(f"{self._name}:{units}", loop)
        return LoopSource(f"{self._name}:{units}:any schedule", without_weights(loop))

    def _ask(self, trials: Sequence[Trial], setups: Sequence[Setup]) -> None:
        """Solve the trials with those setups that have no row for them yet. Any schedule will do."""
        pairs = product(dict.fromkeys(trials), setups)
        wanted = [(trial, setup) for trial, setup in pairs if setup not in self._rows.setdefault(trial, {})]
        question = replace(self._limits, objective="weighted-sum")
        jobs = [
            EngineJob.of(self._source(allocation, False), "solve", replace(question, period=period), setup)
            for (allocation, period), setup in wanted
        ]
        for (trial, setup), row in zip(wanted, self._campaign.run(jobs), strict=True):
            self._rows[trial][setup] = row

    def _result(self, trial: Trial) -> Result | None:
        """A result with a schedule or a refutation, from the first engine that has one."""
        for setup in self._setups:
            self._ask([trial], [setup])
            self._check(trial)
            result = self._rows[trial][setup].result
            if result and result.status != "unknown":
                return result
        return None

    def _check(self, trial: Trial) -> Check:
        rows = list(self._rows[trial].values())
        check = judge([row.answer for row in rows], rows[0].question)
        if check.wrong:
            raise EngineError(f"{rows[0].loop}: {check.reasons[0]}")
        return check

    def _points(self, found: list[tuple[Allocation, int]], agreed: list[bool]) -> Iterator[ParetoPoint]:
        leader, for_cmax = self._setups[0], replace(self._limits, objective="cmax")
        brief = replace(leader, time_limit=leader.time_limit and CMAX_SHARE * leader.time_limit)
        questions = [(self._source(each, True), replace(for_cmax, period=period)) for each, period in found]
        rows = self._campaign.solve(questions, [brief])
        for k, ((allocation, period), row) in enumerate(zip(found, rows, strict=True)):
            solved = [row, *self._rows[allocation, period].values()]
            schedules = [each.result.schedule for each in solved if each.result and not each.faults]
            loop = self._space.loop_with(allocation)
            cmax = min((schedule.value(loop, "cmax") for schedule in schedules if schedule), default=None)
            # What rules out a shorter period at this cost is the proof of the point before.
            proved = agreed[k] and agreed[k + 1]
            cost, units = self._space.cost(allocation), self._space.named(allocation)
            yield ParetoPoint(period, cost, units, proved, cmax, row.answer.proved)
