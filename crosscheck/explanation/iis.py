"""An irreducible infeasible subsystem (IIS) of dependences and resource uses, by a deletion filter.

The CP engine is the oracle, and the ILP engine confirms the result. A `Reason` calls the IIS a conflict.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TypeVar

from crosscheck.engines import Setup
from crosscheck.explanation.reasons import Reason, as_paths, listed, violated_bounds
from rcmsp import Dependence, EngineError, Instance, Operation
from rcmsp.errors import shown
from rcmsp.operation import resources_of
from rcmsp.question import Question
from rcmsp.registers import register_limits
from rcmsp.runtime.clock import Clock
from rcmsp.search.problem import Problem

T = TypeVar("T")
Use = tuple[str, str]  # operation, resource
CONFIRMATION_SHARE = 0.25  # of the time limit, kept for the ILP engine
TRIAL_SHARE = 0.25  # of the time left, so that one hard trial does not end the search


def deletion_filter(items: Sequence[T], suffices: Callable[[list[T]], bool]) -> list[T]:
    """Shrink the items to a minimal list that suffices, by dropping ever shorter runs, as in delta debugging."""
    kept, size = list(items), max(1, len(items) // 2)
    while True:
        position = 0
        while position < len(kept):
            rest = kept[:position] + kept[position + size :]
            if suffices(rest):
                kept = rest
            else:
                position += size
        if size == 1:
            return kept
        size = max(1, min(size, len(kept)) // 2)


def _subsystem(loop: Instance, dependences: Sequence[Dependence], uses: Sequence[Use]) -> Instance:
    """The loop with only these constraints. Without weights any schedule is optimal, so only feasibility is asked."""
    held = set(uses)
    named = {name for d in dependences for name in (d.source, d.target)} | {name for name, _ in uses}
    operations = []
    for op in (op for op in loop.operations if op.name in named):
        own, *choices = (
            {key: row for key, row in table.items() if (op.name, key) in held} for table in (op.uses, *op.choices)
        )
        operations.append(replace(op, uses=own, choices=tuple(choices), weight=0))
    return replace(loop, operations=tuple(operations or [Operation("none", weight=0)]), dependences=tuple(dependences))


def find_iis(loop: Instance, question: Question, setup: Setup, clock: Clock) -> Reason:
    """Find an IIS of an infeasible question. Dropping a constraint never removes a schedule, so one pass is enough."""
    decided = True

    def refuted(dependences: Sequence[Dependence], uses: Sequence[Use]) -> bool:
        nonlocal decided
        seconds = clock.left() - (setup.time_limit or 0) * CONFIRMATION_SHARE
        status = "unknown"
        if seconds > 0:
            trial = replace(setup, time_limit=seconds * TRIAL_SHARE)
            status = trial.solve(_subsystem(loop, dependences, uses), question).status
        decided &= status != "unknown"
        return status == "infeasible"

    every = [(operation.name, resource) for operation in loop.operations for resource in resources_of(operation)]
    resources = deletion_filter(
        list(loop.resources), lambda some: refuted(loop.dependences, [u for u in every if u[1] in some])
    )
    uses = [use for use in every if use[1] in resources]
    # The slackest dependences go first, which leaves the tight, short cycles.
    ordered = sorted(loop.dependences, key=lambda d: (-d.distance, d.latency))
    dependences = deletion_filter(ordered, lambda some: refuted(some, uses))
    uses = deletion_filter(uses, lambda some: refuted(dependences, some))
    dependences.sort(key=lambda d: d.distance)

    second = replace(setup, engine="fds", time_limit=clock.left()).solve(_subsystem(loop, dependences, uses), question)
    if second.start is not None:
        raise EngineError(f"cp refuted a part of the loop for which fds has a verified schedule: {dict(second.start)}")
    holders = {key: names for key in resources if (names := tuple(name for name, held in uses if held == key))}
    confirmed = second.status == "infeasible"
    lines = [
        f"resource {shown(key)}, capacity {loop.resources[key]}, held by {listed(names)}"
        for key, names in holders.items()
    ]
    if question.max_stages is not None:
        lines.append(f"at most {question.max_stages} stage(s)")
    for file, limit in register_limits(loop, question.max_registers).items():
        lines.append(f"at most {limit} register(s)" + (f" in {shown(file)}" if loop.registers else ""))
    if loop.clock is not None:
        lines.append(f"a clock period of {loop.clock:g}")
    lines += as_paths(dependences)
    lines.append("No dependence or use can be left out." if decided else "Time ran out: a part may be needless.")
    lines.append("The ILP engine confirms the conflict." if confirmed else "The ILP engine could not confirm it.")
    text = "\n  ".join(["These cannot all be met together (arrows show latencies):", *lines])
    return Reason("conflict", text, holders, tuple(dependences), decided, "fds" if confirmed else None)


def limits_and_verdicts(conflict: Reason) -> list[str]:
    """The lines of a conflict's text that name neither a resource nor a dependence, by their places in it."""
    _, *lines, irreducibility, confirmation = conflict.text.split("\n  ")
    limits = lines[len(conflict.uses) : len(lines) - len(as_paths(conflict.dependences))]
    return [*limits, irreducibility, confirmation]


def reasons_for(loop: Instance, question: Question, setup: Setup, clock: Clock) -> list[Reason]:
    """Explain why the question's period, which is known to fail, has no schedule: by a bound, or else by an IIS."""
    assert question.period
    problem = Problem(loop, replace(question, objective="cmax"))
    return violated_bounds(problem, question.period, clock) or [find_iis(loop, question, setup, clock)]
