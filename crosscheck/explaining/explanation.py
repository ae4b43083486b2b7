"""Why the period is not smaller, and what more hardware would gain."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from typing import Any

from crosscheck.engines import Setup
from crosscheck.explaining.conflict import find_conflict
from crosscheck.explaining.reasons import Reason, counted_reasons
from rcmsp import Instance, Result, limits
from rcmsp.errors import shown
from rcmsp.question import Question
from rcmsp.search.clock import Clock
from rcmsp.search.problem import Problem


@dataclass(frozen=True)
class Explanation:
    """`reasons` say why `failing_period` has no schedule.

    `gains` maps each used resource to the least period with one more unit of it, or to `None` where
    no period works or none was proved least. `proved` is false if a time limit left anything open.
    """

    summary: str
    least_period: int | None
    failing_period: int | None
    reasons: tuple[Reason, ...]
    gains: Mapping[str, int | None]
    proved: bool

    def to_dict(self) -> dict[str, Any]:
        return {"format": 1, **asdict(self)}

    def __str__(self) -> str:
        lines = [self.summary, *(reason.text for reason in self.reasons)]
        idle = [name for name, period in self.gains.items() if period == self.least_period and period is not None]
        for name, period in self.gains.items():
            if name not in idle:
                outcome = f"gives period {period}" if period else "gives no proved period"
                lines.append(f"One more unit of {shown(name)} {outcome}.")
        if idle:
            lines.append(f"One more unit gains nothing for {', '.join(map(shown, idle))}.")
        return "\n".join(lines)


def explain(
    loop: Instance,
    period: int | None = None,
    *,
    max_stages: int | None = None,
    max_registers: int | None = None,
    time_limit: float | None = 60,
    workers: int = 1,
) -> Explanation:
    """Why the least period is not smaller, or why `period` fails.

    The time limit holds for each of the three steps: finding the period, the reason, and the gains.
    """
    problem = Problem(loop, Question("cmax", period, False, max_stages, max_registers))
    setup, question = (
        Setup(time_limit=time_limit, workers=workers),
        Question("weighted-sum", None, False, max_stages, max_registers),
    )
    # Without weights any schedule is optimal, so no time goes into an objective.
    loop = replace(loop, operations=tuple(replace(operation, weight=0) for operation in loop.operations))
    least = setup.solve(loop, question)
    summary, failing, proved = _summarise(problem, least)
    if period is not None:
        asked = setup.solve(loop, replace(question, period=period))
        state = {"infeasible": "has no schedule", "unknown": "was not decided in time"}.get(
            asked.status, "has a schedule"
        )
        summary, proved = f"Period {period} {state}. {_headline(least)}", proved and asked.proved
        failing = period if asked.status == "infeasible" else None
    reasons, clock = [], Clock(time_limit)
    if failing:
        reasons = counted_reasons(problem, failing, clock)
        reasons = reasons or [find_conflict(loop, replace(question, period=failing), setup, clock)]
    gains = _gains(loop, question, setup)
    proved &= all(result.proved for result in gains.values())
    proved &= all(reason.irreducible and reason.confirmed_by for reason in reasons if reason.kind == "conflict")
    return Explanation(
        summary, _least(least), failing, tuple(reasons), {k: _least(r) for k, r in gains.items()}, proved
    )


def _least(result: Result) -> int | None:
    return result.period if result.status == "optimal" else None


def _headline(least: Result) -> str:
    if least.status == "infeasible":
        return "No period has a schedule."
    if least.status == "optimal":
        return f"The least period is {least.period}."
    best = f", and {least.period} has a schedule" if least.period else ""
    return f"Time ran out: the least period is at least {least.period_bound}{best}."


def _summarise(problem: Problem, least: Result) -> tuple[str, int | None, bool]:
    if least.period_bound is None:
        return (
            f"{_headline(least)} Even period {problem.ceiling}, beyond which slots only idle, fails.",
            problem.ceiling,
            True,
        )
    if least.period_bound == 1:
        return f"{_headline(least)} No period is smaller.", None, least.proved
    return f"{_headline(least)} Period {least.period_bound - 1} fails.", least.period_bound - 1, least.proved


def _gains(loop: Instance, question: Question, setup: Setup) -> dict[str, Result]:
    clock = Clock(setup.time_limit)
    gains: dict[str, Result] = {}
    held = {name for operation in loop.operations for name in operation.uses}
    used = [name for name in loop.resources if name in held]
    for name in used:
        larger = replace(loop, resources={**loop.resources, name: min(loop.resources[name] + 1, limits.NUMBER)})
        share = clock.left() / min(2, len(used) - len(gains))
        gains[name] = replace(setup, time_limit=share).solve(larger, question)
    return gains
