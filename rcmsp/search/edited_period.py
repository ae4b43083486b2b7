"""What the solution of a model with a variable period proves, also once a user has changed that model.

The ceiling and the safe horizon hold for the loop's own constraints. A new constraint may need a longer period or
later starts, so a solver's "optimal" or "infeasible" then covers only the schedules within both.
"""

from copy import deepcopy
from dataclasses import replace

from rcmsp.errors import InputError
from rcmsp.instance import Instance
from rcmsp.limits import whole
from rcmsp.question import Question
from rcmsp.result import Result
from rcmsp.runtime.clock import TIME_IS_UP, Clock, OutOfTime
from rcmsp.search.bounds import recurrence_bound, resource_bound
from rcmsp.search.edited import CUSTOM, Scope, Solution
from rcmsp.search.engine import Engine
from rcmsp.search.frames import whole_frame
from rcmsp.search.horizon import latest_starts
from rcmsp.search.ledger import Ledger
from rcmsp.search.narrowing import give_up_all, narrow_in_rounds
from rcmsp.search.problem import Problem

PERIOD = "period"  # the objective of its results


class PeriodScope:
    """The question behind such a model: a problem, its range of periods, and the last cycle for a start."""

    def __init__(self, loop: Instance, question: Question, engine: str, horizon: int | None) -> None:
        if question.objective != Question().objective:
            raise InputError(
                f"a model without a period minimises the period; give one to minimise {question.objective}"
            )
        problem = self.problem = Problem(deepcopy(loop), deepcopy(question), plain=True)
        try:
            low = max(resource_bound(loop), recurrence_bound(loop))
        except InputError as error:
            raise InputError(f"the model would be infeasible on its face: {error.cause}") from None
        high = max(low, problem.ceiling)
        self.engine, self.is_chosen = engine, horizon is not None
        self.horizon = max(latest_starts(problem, high, low)) if horizon is None else whole(horizon, "horizon", 0)
        self.frame = whole_frame(problem, low, high, self.horizon)

    def least_period(self, engine: Engine) -> Solution:
        """Solve an unchanged model by an engine that only decides ranges.

        A solver that minimises the period gains about a cycle with each solution. A bisection on the upper end does
        not, and each of its ranges has far narrower windows.
        """
        ledger = engine.ledger
        ledger.refute_below(self.frame.low)
        ledger.fall_back()
        try:
            if self.frame.low > self.problem.ceiling:
                give_up_all(ledger)
            narrow_in_rounds(engine, list(range(engine.most_effort + 1)))
        except OutOfTime:
            ledger.message = TIME_IS_UP
        start = None if ledger.start is None else [*ledger.start, int(ledger.period)]
        is_closed = ledger.hopeless or ledger.least == ledger.period
        found = Solution(start, ledger.picks, is_closed, ledger.clock.elapsed(), ledger.least)
        return replace(found, message=ledger.message, statistics=ledger.statistics)

    def result(self, solution: Solution, has_new_rules: bool, has_new_objective: bool) -> Result:
        """The period is the last of the solution's starts. Its schedule has passed the verifier."""
        problem, frame, ledger = self.problem, self.frame, Ledger(self.problem, self.engine, Clock())
        if solution.start is not None:
            *start, period = solution.start
            if wrong := problem.violations(problem.schedule(period, start, solution.picks)):
                raise InputError(f"the model's solution is no schedule of the loop: {'; '.join(wrong[:3])}")
            ledger.offer(period, start, solution.picks)
        found = replace(ledger.result(), seconds=solution.seconds, bound_proved_by=None, period_proved_by=None)
        found = replace(found, found_by="model" if found.period else None, objective=PERIOD, value=found.period)
        # A horizon that the user chose is one more constraint of the question, and so is a stage limit.
        ends_at_stage_limit = problem.max_stages is not None and self.horizon == problem.max_stages * frame.high - 1
        covers_all_starts = self.is_chosen or ends_at_stage_limit or not has_new_rules
        least = frame.low
        if covers_all_starts and not has_new_objective:
            least = max(least, min(solution.bound or least, found.period or frame.high + 1))
        found = replace(found, period_bound=least, bound=least, statistics=dict(solution.statistics))
        within = f"among the periods up to {frame.high} and the starts up to cycle {self.horizon}"
        proved = replace(found, proved_by="solver", period_proved_by="model", message=within if self.is_chosen else "")
        if found.period is None and solution.is_closed and not has_new_rules:
            return replace(proved, status="infeasible", period_bound=None, bound=None)
        if found.period is not None and has_new_objective:
            assert solution.custom_value is not None
            value, statistics = round(solution.custom_value), {**found.statistics, "objective": solution.custom_value}
            found = replace(found, objective=CUSTOM, value=value, bound=None, statistics=statistics)
        elif found.period == least:
            return replace(proved, status="optimal", bound_proved_by="model")
        message = solution.message or "the solver stopped without a proof"
        if solution.is_closed:
            claim = "there is none" if found.period is None else "it is the best"
            message = f"{claim} {within}; the changed model may need more"
            if found.period is not None and not has_new_objective:
                message += ", so state its horizon with horizon="
        return replace(found, status="unknown" if found.period is None else "feasible", proved_by=None, message=message)


def scope_of(loop: Instance, question: Question, engine: str, horizon: int | None) -> Scope | PeriodScope:
    has_period = question.period is not None or question.about(loop).acyclic
    return (Scope if has_period else PeriodScope)(loop, question, engine, horizon)
