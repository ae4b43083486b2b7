"""What a solver's answer proves about an editable model, to which the user may have added constraints or an objective.

The safe horizon, and the ceiling on a variable period, hold for the loop's own constraints. An edited model may need
later starts or a longer period, so a solver's "optimal" or "infeasible" then covers only the schedules within both.
"""

from collections.abc import Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass, field, replace

from rcmsp.errors import InputError
from rcmsp.instance import Instance
from rcmsp.limits import whole
from rcmsp.question import Question
from rcmsp.result import Result
from rcmsp.runtime.clock import TIME_IS_UP, Clock, OutOfTime
from rcmsp.search.bisection import bisect_in_rounds, refute_beyond_ceiling
from rcmsp.search.bounds import fixed_period, recurrence_bound, resource_bound
from rcmsp.search.engine import Engine
from rcmsp.search.horizon import latest_starts
from rcmsp.search.ledger import Ledger
from rcmsp.search.period_ranges import whole_range
from rcmsp.search.problem import Problem
from rcmsp.search.unit_pools import Picks

_HORIZON_HINT = ", so state its horizon with horizon="


@dataclass(frozen=True)
class SolverAnswer:
    """A solver's answer to a model. `is_closed` says that it proved the schedule best, or that there is none."""

    start: Sequence[int] | None
    picks: Picks
    is_closed: bool
    seconds: float
    bound: int | None = None  # on the objective, within the horizon
    custom_value: float | None = None
    message: str = ""
    statistics: Mapping[str, float] = field(default_factory=dict)  # the model's size and the solver's effort


class _ProofScope:
    """The problem behind an editable model, and the horizon within which a solver's proofs hold."""

    horizon: int  # the last cycle in which an operation may start

    def __init__(self, loop: Instance, question: Question, engine: str, horizon: int | None) -> None:
        # The model outlives this call, and its results must not follow later changes to the caller's objects.
        self.problem = Problem(deepcopy(loop), deepcopy(question), plain=True)
        self.engine, self.is_chosen = engine, horizon is not None

    def _horizon_is_constraint(self, period: int) -> bool:
        """Whether the question itself forbids later starts: by a horizon that the user chose, or by a stage limit."""
        stages = self.problem.max_stages
        return self.is_chosen or (stages is not None and self.horizon == stages * period - 1)

    def _verified(self, solution: SolverAnswer, period: int, start: Sequence[int] | None) -> Result:
        """Pass the schedule through the verifier, which knows the loop's constraints and not the user's."""
        problem, ledger = self.problem, Ledger(self.problem, self.engine, Clock())
        if start is not None:
            if wrong := problem.violations(problem.schedule(period, start, solution.picks)):
                raise InputError(f"the model's solution is no schedule of the loop: {'; '.join(wrong[:3])}")
            ledger.offer(period, start, solution.picks)
        found = replace(ledger.result(), seconds=solution.seconds, statistics=dict(solution.statistics))
        return replace(found, found_by=None if start is None else "model", period_bound=None, period_proved_by=None)

    def _with_status(self, found: Result, solution: SolverAnswer, is_proved: bool, within: str, needed: str) -> Result:
        """Set the status and the message. `within` words the scope, and `needed` what may lie beyond it."""
        if is_proved:
            found = replace(found, proved_by="solver", message=within if self.is_chosen else "")
            if found.start is None:
                return replace(found, status="infeasible", period_proved_by="model", period_bound=None, bound=None)
            return replace(found, status="optimal")
        message = solution.message or "the solver stopped without a proof"
        if solution.is_closed:
            claim = "there is none" if found.start is None else "it is the best"
            message = f"{claim} {within}; the changed model may need {needed}"
        return replace(found, status="unknown" if found.start is None else "feasible", proved_by=None, message=message)


def _with_custom_objective(found: Result, solution: SolverAnswer, is_proved: bool) -> Result:
    assert solution.custom_value is not None
    value, statistics = round(solution.custom_value), {**found.statistics, "objective": solution.custom_value}
    bound = value if is_proved else None
    return replace(found, objective="custom", value=value, bound=bound, bound_proved_by=None, statistics=statistics)


class FixedPeriodScope(_ProofScope):
    """The scope of a model with a fixed period, or of an acyclic one."""

    def __init__(self, loop: Instance, question: Question, engine: str, horizon: int | None) -> None:
        super().__init__(loop, question, engine, horizon)
        problem, self.period = self.problem, fixed_period(self.problem)
        self.horizon = max(latest_starts(problem, self.period))
        if horizon is not None:
            self.horizon = whole(horizon, "horizon", 0)
        elif not problem.acyclic:  # as in the paper, it ends a stage
            self.horizon = (self.horizon // self.period + 1) * self.period - 1
        if problem.max_stages is not None:
            self.horizon = min(self.horizon, problem.max_stages * self.period - 1)
        if problem.acyclic:  # so that nothing within the horizon wraps
            self.period = problem.period = max(self.period, self.horizon + 1 + problem.ceiling)

    def result(self, solution: SolverAnswer, has_new_rules: bool, has_new_objective: bool) -> Result:
        found = self._verified(solution, self.period, solution.start)
        covers_all = self._horizon_is_constraint(self.period) or not (has_new_rules or has_new_objective)
        bound, value = solution.bound or 0, found.value
        if value is None:
            is_proved = solution.is_closed and (covers_all or not has_new_rules)
            found = replace(found, bound=None, bound_proved_by=None)
        elif has_new_objective:
            is_proved = solution.is_closed and covers_all
            found = _with_custom_objective(found, solution, is_proved)
        elif bound > value:
            # The objective's variable is only an upper bound on the schedule's value, and a new row has lifted it.
            is_proved, found = False, replace(found, bound=None, bound_proved_by=None)
            cause = f"the model's objective is at least {solution.bound}, but its schedule has the value {value}"
            solution = replace(solution, is_closed=False, message=cause)
        else:
            if not covers_all:
                bound = min(bound, self._least_value_beyond_horizon())
            if bound >= (found.bound or 0):
                found = replace(found, bound=bound, bound_proved_by="model")
            is_proved = found.bound == value
        within = f"among the schedules that start every operation by cycle {self.horizon}"
        return self._with_status(found, solution, is_proved, within, "later starts" + _HORIZON_HINT)

    def _least_value_beyond_horizon(self) -> int:
        """Bound the value of every schedule that has a start after the horizon."""
        problem, late = self.problem, self.horizon + 1
        if problem.objective in ("cmax", "stages"):
            return problem.value_at_end(self.period, late + min(problem.durations))
        if problem.objective == "weighted-sum":  # all start at their earliest, but for one
            earliest = problem.graph.earliest(self.period)
            delays = (weight * max(0, late - time) for weight, time in zip(problem.weights, earliest, strict=True))
            return problem.value(self.period, earliest) + int(min(delays))
        return 0


class VariablePeriodScope(_ProofScope):
    """The scope of a model in which the period is a variable. A solution lists it after the starts."""

    def __init__(self, loop: Instance, question: Question, engine: str, horizon: int | None) -> None:
        if question.objective != Question().objective:
            raise InputError(
                f"a model without a period minimises the period; give one to minimise {question.objective}"
            )
        super().__init__(loop, question, engine, horizon)
        try:
            low = max(resource_bound(loop), recurrence_bound(loop))
        except InputError as error:
            raise InputError(f"the model would be infeasible on its face: {error.cause}") from None
        high = max(low, self.problem.ceiling)
        self.horizon = max(latest_starts(self.problem, high, low)) if horizon is None else whole(horizon, "horizon", 0)
        self.period_range = whole_range(self.problem, low, high, self.horizon)

    def least_period(self, engine: Engine) -> SolverAnswer:
        """Solve an unchanged model by an engine that only decides ranges.

        A solver that minimises the period gains about a cycle with each solution. A bisection on the upper end does
        not, and each of its ranges has far narrower windows.
        """
        ledger = engine.ledger
        ledger.refute_below(self.period_range.low)
        ledger.fall_back()
        try:
            if self.period_range.low > self.problem.ceiling:
                refute_beyond_ceiling(ledger)
            bisect_in_rounds(engine, list(range(engine.most_effort + 1)))
        except OutOfTime:
            ledger.message = TIME_IS_UP
        start = None if ledger.start is None else [*ledger.start, int(ledger.period)]
        is_closed = ledger.is_infeasible or ledger.least == ledger.period
        found = SolverAnswer(start, ledger.picks, is_closed, ledger.clock.elapsed(), ledger.least)
        return replace(found, message=ledger.message, statistics=ledger.statistics)

    def result(self, solution: SolverAnswer, has_new_rules: bool, has_new_objective: bool) -> Result:
        period, start = (0, None) if solution.start is None else (solution.start[-1], solution.start[:-1])
        found, least, high = self._verified(solution, period, start), self.period_range.low, self.period_range.high
        if (self._horizon_is_constraint(high) or not has_new_rules) and not has_new_objective:
            least = max(least, min(solution.bound or least, found.period or high + 1))
        found = replace(found, objective="period", value=found.period, bound=least, period_bound=least)
        found, is_proved, needed = replace(found, bound_proved_by=None), False, "more"
        if found.period is None:
            is_proved = solution.is_closed and not has_new_rules
        elif has_new_objective:
            found = _with_custom_objective(found, solution, is_proved=False)
        elif found.period == least:
            is_proved, found = True, replace(found, bound_proved_by="model", period_proved_by="model")
        else:
            needed += _HORIZON_HINT
        within = f"among the periods up to {high} and the starts up to cycle {self.horizon}"
        return self._with_status(found, solution, is_proved, within, needed)


def scope_of(
    loop: Instance, question: Question, engine: str, horizon: int | None
) -> FixedPeriodScope | VariablePeriodScope:
    has_period = question.period is not None or question.about(loop).acyclic
    return (FixedPeriodScope if has_period else VariablePeriodScope)(loop, question, engine, horizon)
