"""What the solution of a plain model proves once a user has changed that model.

The safe horizon holds for the loop's own constraints. A new constraint or objective may need later starts, so a
solver's "optimal" or "infeasible" then covers only the schedules within the horizon.
"""

from collections.abc import Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass, field, replace

from rcmsp.errors import InputError
from rcmsp.instance import Instance
from rcmsp.limits import whole
from rcmsp.question import Question
from rcmsp.result import Result, Status
from rcmsp.runtime.clock import Clock
from rcmsp.search.bounds import fixed_period
from rcmsp.search.horizon import latest_starts
from rcmsp.search.ledger import Ledger
from rcmsp.search.problem import Problem
from rcmsp.search.units import Picks

CUSTOM = "custom"  # the objective of a result whose model was given another one


@dataclass(frozen=True)
class Solution:
    """A solver's word on a model. `is_closed` says that it proved the schedule best, or that there is none."""

    start: Sequence[int] | None
    picks: Picks
    is_closed: bool
    seconds: float
    bound: int | None = None  # on the objective, within the horizon
    custom_value: float | None = None
    message: str = ""
    statistics: Mapping[str, float] = field(default_factory=dict)  # the model's size and the solver's effort


class Scope:
    """The question behind a model: a problem, its period, and the last cycle in which an operation may start."""

    def __init__(self, loop: Instance, question: Question, engine: str, horizon: int | None) -> None:
        # The model outlives this call, and its results must not follow later changes to the caller's objects.
        problem = Problem(deepcopy(loop), deepcopy(question), plain=True)
        self.problem, self.engine, self.period = problem, engine, fixed_period(problem)
        self._is_chosen = horizon is not None
        self.horizon = max(latest_starts(problem, self.period))
        if horizon is not None:
            self.horizon = whole(horizon, "horizon", 0)
        elif not problem.acyclic:  # as in the paper, it ends a stage
            self.horizon = (self.horizon // self.period + 1) * self.period - 1
        if problem.max_stages is not None:
            self.horizon = min(self.horizon, problem.max_stages * self.period - 1)
        if problem.acyclic:  # so that nothing within the horizon wraps
            self.period = problem.period = max(self.period, self.horizon + 1 + problem.ceiling)

    def result(self, solution: Solution, has_new_rules: bool, has_new_objective: bool) -> Result:
        """Its schedule has passed the verifier, which knows the loop's constraints and not the user's."""
        problem, ledger = self.problem, Ledger(self.problem, self.engine, Clock())
        # A horizon that the user chose is one more constraint of the question, and so is a stage limit.
        ends_at_stage_limit = problem.max_stages is not None and self.horizon == problem.max_stages * self.period - 1
        covers_all = self._is_chosen or ends_at_stage_limit or not (has_new_rules or has_new_objective)
        if solution.start is not None:
            if wrong := problem.violations(problem.schedule(self.period, solution.start, solution.picks)):
                raise InputError(f"the model's solution is no schedule of the loop: {'; '.join(wrong[:3])}")
            ledger.offer(self.period, solution.start, solution.picks)
        found = replace(ledger.result(), seconds=solution.seconds, period_bound=None, period_proved_by=None)
        found = replace(found, statistics=dict(solution.statistics))
        status: Status
        if found.value is None:
            status = "infeasible" if solution.is_closed and (covers_all or not has_new_rules) else "unknown"
            found = replace(found, bound=None, bound_proved_by=None)
        elif has_new_objective:
            assert solution.custom_value is not None
            status = "optimal" if solution.is_closed and covers_all else "feasible"
            value = round(solution.custom_value)
            found = replace(found, objective=CUSTOM, value=value, bound=value if status == "optimal" else None)
            found = replace(
                found, statistics={**found.statistics, "objective": solution.custom_value}, bound_proved_by=None
            )
        elif (solution.bound or 0) > ledger.value:
            # The objective's variable is only an upper bound on the schedule's value, and a new row has lifted it.
            status, found = "feasible", replace(found, bound=None, bound_proved_by=None)
            cause = f"the model's objective is at least {solution.bound}, but its schedule has the value {found.value}"
            solution = replace(solution, is_closed=False, message=cause)
        else:
            bound, best = solution.bound or 0, int(ledger.value)
            if not covers_all:
                bound = min(bound, self._least_value_beyond_horizon())
            if bound >= (found.bound or 0):
                found = replace(found, bound=min(bound, best), bound_proved_by="model")
            status = "optimal" if found.bound == found.value else "feasible"
        is_proved = status in ("optimal", "infeasible")
        return replace(
            found,
            status=status,
            proved_by="solver" if is_proved else None,
            found_by=None if found.start is None else "model",
            period_proved_by="model" if status == "infeasible" else None,
            message=self._message(solution, is_proved),
        )

    def _least_value_beyond_horizon(self) -> int:
        """No schedule with a start after the horizon has a lower value."""
        problem, late = self.problem, self.horizon + 1
        if problem.objective in ("cmax", "stages"):
            return problem.value_at_end(self.period, late + min(problem.durations))
        if problem.objective == "weighted-sum":  # all start at their earliest, but for one
            earliest = problem.graph.earliest(self.period)
            delays = (weight * max(0, late - time) for weight, time in zip(problem.weights, earliest, strict=True))
            return problem.value(self.period, earliest) + int(min(delays))
        return 0

    def _message(self, solution: Solution, is_proved: bool) -> str:
        within = f"among the schedules that start every operation by cycle {self.horizon}"
        if is_proved:
            return within if self._is_chosen else ""
        if not solution.is_closed:
            return solution.message or "the solver stopped without a proof"
        claim = "there is none" if solution.start is None else "it is the best"
        return f"{claim} {within}; the changed model may need later starts, so state its horizon with horizon="
