"""Time scaling: each refutation is sought in the coarsest unit of time that loses no schedule."""

import math
from collections import deque
from typing import Any

from crosscheck.certification import budgets
from crosscheck.certification.budgets import Deadline, GaveUp
from crosscheck.certification.portfolio import Goal, Placement, Portfolio, Proof
from crosscheck.certification.resource_bounds import ResourceMultipliers
from rcmsp.checking.certificate.facts import Facts
from rcmsp.checking.certificate.time_scaling import in_units, stretched


class Counterexample(Exception):
    """A schedule exists where the claim says that there is none."""

    def __init__(self, schedule: dict[str, Any]) -> None:
        self.schedule = schedule


def refutation(multipliers: ResourceMultipliers, claimed: list[int] | None, goal: Goal) -> Proof:
    """Prove that a period has no schedule, or none up to a cutoff. Raise `Counterexample` if it has one."""
    facts, period, cutoff = multipliers.facts, goal.period, goal.cutoff
    durations = facts.durations if cutoff is not None and facts.objective == "cmax" else []
    common_unit = _common_unit(facts)
    unit = math.gcd(common_unit, period or 0, *durations) or 1
    stretching = _Stretching(facts, period, common_unit).run if facts.monotone and period and cutoff is None else None
    if unit == 1:
        outcome = Portfolio(multipliers, claimed, goal, stretching).outcome()
    else:
        coarse, coarse_period, coarse_cutoff = in_units(facts, period, cutoff, unit)
        multipliers = ResourceMultipliers(coarse, multipliers.deadline)
        claimed = claimed and [time // unit for time in claimed]
        coarse_goal = Goal(coarse_period, coarse_cutoff, goal.file_limits)
        outcome = Portfolio(multipliers, claimed, coarse_goal, stretching).outcome()
        if isinstance(outcome, dict) and "stretch" not in outcome:
            outcome = _in_unit(outcome, unit, multipliers)
    if isinstance(outcome, dict):
        return outcome
    start = [time * unit for time in outcome.start]
    value, operations = facts.value_of(period, start, outcome.choice), facts.loop.operations
    if cutoff is not None and value > cutoff:
        raise GaveUp("the LP lost its precision")
    starts = {operation.name: time for operation, time in zip(operations, start, strict=True)}
    choices = {operation.name: k for operation, k in zip(operations, outcome.choice, strict=True) if operation.choices}
    raise Counterexample({"period": period, "start": starts, "choice": choices, "value": value})


def _common_unit(facts: Facts) -> int:
    """The greatest common divisor of all latencies and of the times in all tables; 0 if there are none."""
    times = (time for table in facts.tables() for hold in table for time in (hold.offset, hold.end))
    return math.gcd(*(arc.latency for arc in facts.arcs), *times)


def _in_unit(proof: Proof, unit: int, multipliers: ResourceMultipliers) -> Proof:
    redundant = multipliers.redundant_resources
    return proof | {"unit": unit} | ({"points": redundant} if redundant else {})


class _Stretching:
    """A portfolio method for a period just below a multiple of a simple fraction of the loop's unit.

    It rescales time to that fraction, lengthens one operation by one new unit, and tries to refute the period, rounded
    up, in that relaxation. Operations are tried in turn, the heaviest first.
    """

    def __init__(self, facts: Facts, period: int, unit: int) -> None:
        self._facts, self._period, self._unit = facts, period, unit
        factors = range(1, min(unit, budgets.MOST_STRETCH_FACTOR + 1))
        factor = next((f for f in factors if (period + 1) * f // unit > period * f // unit), None)
        by_tables = {tuple(options.values()): i for i, options in enumerate(facts.options) if any(options.values())}
        heaviest = sorted(by_tables, key=lambda tables: -min(sum(hold.amount for hold in table) for table in tables))
        self._untried = deque([by_tables[tables], factor] for tables in heaviest if factor)

    def run(self, deadline: Deadline) -> Proof:
        """Give each operation an equal share of the time, and try it again only if that was too short."""
        while self._untried:
            deadline.check()
            entry = self._untried.popleft()
            coarse, period = stretched(self._facts, self._period, None, self._unit, entry)
            share = deadline.share(1 / (1 + len(self._untried)))
            try:
                multipliers = ResourceMultipliers(coarse, share)
                outcome = Portfolio(multipliers, None, Goal(period)).outcome()
            except GaveUp:
                self._untried.extend([] if share.left() else [entry])
                continue
            if not isinstance(outcome, Placement):
                return _in_unit(outcome, self._unit, multipliers) | {"stretch": entry}
        raise GaveUp("no lengthened operation rules out the period")
