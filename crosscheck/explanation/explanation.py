"""Why the period is not smaller, and a sensitivity analysis of what more hardware would gain."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from typing import Any

from crosscheck.engines import Setup
from crosscheck.explanation import summary
from crosscheck.explanation.advice import Adviser
from crosscheck.explanation.assumptions import Assumption, costly_assumptions
from crosscheck.explanation.iis import reasons_for
from crosscheck.explanation.reasons import Reason, culprits
from crosscheck.explanation.targets import Target, check_target, without_weights
from crosscheck.explanation.unrolling import Unrolling, unrolling_gain
from rcmsp import Instance, Result, limits
from rcmsp.errors import option, shown
from rcmsp.operation import resources_of
from rcmsp.provenance import provenance_of, transformed
from rcmsp.question import Question
from rcmsp.registers import MaxRegisters, register_limits
from rcmsp.runtime.clock import Clock
from rcmsp.search.advice import sufficient_limits
from rcmsp.search.budgets import ADVICE_SECONDS
from rcmsp.search.problem import Problem

SUGGESTION_SECONDS = 10  # for each suggestion, which needs no proof
MOST_IDLE = 8  # resources that a summary names


@dataclass(frozen=True)
class Explanation:
    """The answer of `explain`, whose `reasons` say why `failing_period` has no schedule.

    `gains` maps each used resource to the least period with one more unit of it, or to `None` where
    no period works or none was proved least. `proved` is false if a time limit left anything open.
    `register_gains` is the same for each limited register file. `enough` says what a failed limit would need.
    `assumptions` are those that hold the period up, and other advice on the source. `causes` say why dependences in
    the reasons stand, `waived` which were dropped on the user's word, and `target` whether a pragma's period is met.
    """

    summary: str
    least_period: int | None
    failing_period: int | None
    reasons: tuple[Reason, ...]
    gains: Mapping[str, int | None]
    proved: bool
    register_gains: Mapping[str, int | None] = field(default_factory=dict)
    enough: str = ""
    unrolling: Unrolling | None = None
    assumptions: tuple[Assumption, ...] = ()
    causes: tuple[str, ...] = ()
    waived: tuple[str, ...] = ()
    target: Target | None = None

    def to_dict(self) -> dict[str, Any]:
        return {"format": 1, **asdict(self)}

    def __str__(self) -> str:
        return self.text()

    def __repr__(self) -> str:
        return f"<Explanation: {self.summary}>"

    def text(self, *, full: bool = False) -> str:
        """Render the explanation in about twenty lines, or with `full` name every reason, operation and dependence."""
        most = None if full else summary.FEW
        lines = [self.summary, *([self.target.text] if self.target else [])]
        for reason in self.reasons[:most]:
            lines += [reason.text] if full else summary.in_brief(reason)
            if where := summary.source_lines(reason.origins):
                lines.append(f"  That is in {where}.")
        lines += [*self.causes[:most], *self.waived, *(assumption.text for assumption in self.assumptions)]
        if self.enough:
            lines.append(self.enough)
        gains = {shown(name): period for name, period in self.gains.items()}
        gains |= {f"register file {shown(file)}": period for file, period in self.register_gains.items()}
        idle = [name for name, period in gains.items() if period == self.least_period and period is not None]
        others = sorted(((name, p) for name, p in gains.items() if name not in idle), key=lambda pair: not pair[1])
        for name, period in others[:most]:
            lines.append(f"One more unit of {name} gives {f'period {period}' if period else 'no proved period'}.")
        if idle and not full and len(idle) > MOST_IDLE:
            lines.append(f"One more unit gains nothing for {len(idle)} {'other ' if others else ''}resources.")
        elif idle:
            lines.append(f"One more unit gains nothing for {', '.join(idle)}.")
        if self.unrolling:
            lines.append(self.unrolling.text)
        is_complete = max(len(self.reasons), len(others)) <= summary.FEW and all(map(summary.is_short, self.reasons))
        if not full and not is_complete:
            lines.append(f"This is a summary; {option('full', True)} shows the rest.")
        return "\n".join(lines)


def explain(
    loop: Instance,
    period: int | None = None,
    *,
    max_stages: int | None = None,
    max_registers: MaxRegisters = None,
    time_limit: float | None = 60,
    workers: int = 1,
) -> Explanation:
    """Why the least period is not smaller, or why `period` fails.

    The time limit holds for each of the three steps: finding the period, the reason, and the gains.
    """
    problem = Problem(loop, Question("cmax", period, False, max_stages, max_registers))
    setup = Setup(time_limit=time_limit, workers=workers)
    question = Question("weighted-sum", None, False, max_stages, max_registers)
    loop, provenance = transformed(loop, without_weights), provenance_of(loop)
    least = setup.solve(loop, question)
    headline, failing, proved = _summarise(problem, least)
    if period is not None:
        asked = setup.solve(loop, replace(question, period=period))
        states = {"infeasible": "has no schedule", "unknown": "was not decided in time"}
        state = states.get(asked.status, "has a schedule")
        headline, proved = f"Period {period} {state}. {_headline(least)}", proved and asked.proved
        failing = period if asked.status == "infeasible" else None
    reasons, enough, clock = [], "", Clock(time_limit)
    if failing:
        # Without any period, the failing one is the ceiling, and the advice is for a free period.
        advised = failing if period or least.period_bound else None
        enough = _sufficient_limits(loop, replace(question, period=advised), setup, clock)
        reasons = reasons_for(loop, replace(question, period=failing), setup, clock)
    origins = {operation.name: operation.origin for operation in loop.operations}
    reasons = [
        replace(reason, origins=tuple(dict.fromkeys(filter(None, map(origins.get, culprits(reason))))))
        for reason in reasons
    ]
    clock = Clock(time_limit)

    def try_out(other: Instance) -> Result:
        return replace(setup, time_limit=min(clock.left() / 2, SUGGESTION_SECONDS)).solve(other, question)

    assumptions: tuple[Assumption, ...] = ()
    if least.period and provenance.reread:
        assumptions = tuple(Adviser(loop, least.period, try_out, Clock(clock.left() / 2)).advice())
    if least.period and not assumptions and any(d.assumed for d in loop.dependences) and not _is_source_at_hand(loop):
        assumptions = tuple(costly_assumptions(loop, least.period, try_out))
    larger = _with_one_more(loop, question)
    gains: dict[tuple[str, str], Result] = {}
    for key, (other_loop, other_question) in larger.items():
        share = clock.left() / min(2, len(larger) - len(gains))
        gains[key] = replace(setup, time_limit=share).solve(other_loop, other_question)
    proved &= all(result.proved for result in gains.values())
    proved &= all(reason.irreducible and reason.confirmed_by for reason in reasons if reason.kind == "conflict")
    unrolling = None
    if least.status == "optimal" and least.period:
        unrolling = unrolling_gain(problem, least.period, try_out)
    by_resource, by_file = (
        {name: _least(result) for (own, name), result in gains.items() if own == kind} for kind in ("resource", "file")
    )
    orders = [(d.source, d.target) for reason in reasons for d in reason.dependences if d.kind == "order"]
    return Explanation(
        headline,
        _least(least),
        failing,
        tuple(reasons),
        by_resource,
        proved,
        by_file,
        enough,
        unrolling,
        assumptions=assumptions,
        causes=tuple(dict.fromkeys(filter(None, map(provenance.causes.get, orders)))),
        waived=provenance.waived,
        target=check_target(loop, question, setup, least.period),
    )


def _sufficient_limits(loop: Instance, question: Question, setup: Setup, clock: Clock) -> str:
    def solve(other_loop: Instance, other_question: Question) -> Result:
        return replace(setup, time_limit=min(clock.left(), ADVICE_SECONDS)).solve(other_loop, other_question)

    return " ".join(f"{text[0].upper()}{text[1:]}." for text in sufficient_limits(Problem(loop, question), solve))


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
        text = f"{_headline(least)} Even period {problem.ceiling}, beyond which slots only idle, fails."
        return text, problem.ceiling, True
    if least.period_bound == 1:
        return f"{_headline(least)} No period is smaller.", None, least.proved
    return f"{_headline(least)} Period {least.period_bound - 1} fails.", least.period_bound - 1, least.proved


def _with_one_more(loop: Instance, question: Question) -> dict[tuple[str, str], tuple[Instance, Question]]:
    """The loop and question with one more unit of each used resource, and of each limited register file."""
    held = {name for operation in loop.operations for name in resources_of(operation)}
    larger = {}
    for name, capacity in loop.resources.items():
        if name in held:
            resources = {**loop.resources, name: min(capacity + 1, limits.NUMBER)}
            larger["resource", name] = replace(loop, resources=resources), question
    sizes = register_limits(loop, question.max_registers)
    for file, size in sizes.items():
        larger["file", file] = loop, replace(question, max_registers=sizes | {file: min(size + 1, limits.NUMBER)})
    return larger


def _is_source_at_hand(loop: Instance) -> bool:
    """Whether the loop's source can still be read. It may be gone, as for a loop that was pickled elsewhere."""
    reread = provenance_of(loop).reread
    return reread is not None and reread([]) is not None
