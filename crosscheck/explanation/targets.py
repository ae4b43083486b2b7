"""Whether a loop meets the period that its source asks for, as with `#pragma HLS pipeline II=2`."""

from dataclasses import dataclass, replace

from crosscheck.engines import Setup
from crosscheck.explanation import summary
from crosscheck.explanation.iis import reasons_for
from rcmsp import Instance
from rcmsp.provenance import provenance_of
from rcmsp.question import Question
from rcmsp.runtime.clock import Clock


@dataclass(frozen=True)
class Target:
    """The period that a pragma asks for. `met` is `None` if the time ran out; `why` says why it is not met."""

    period: int
    met: bool | None
    why: tuple[str, ...] = ()

    @property
    def text(self) -> str:
        state = {True: "is met", False: "is not met", None: "was not decided in time"}[self.met]
        return f"II={self.period} of the pipeline pragma {state}."


def without_weights(loop: Instance) -> Instance:
    """The loop with all weights 0. Any schedule then has the least weighted sum, so no time goes into an objective."""
    return replace(loop, operations=tuple(replace(operation, weight=0) for operation in loop.operations))


def check_target(loop: Instance, asked: Question, setup: Setup, found: int | None) -> Target | None:
    """Decide whether the pragma's period has a schedule. `found` is a period that is known to have one."""
    period = provenance_of(loop).target
    if period is None or asked.acyclic:
        return None
    if period == found:
        return Target(period, True)
    loop, question = without_weights(loop), replace(asked, objective="weighted-sum", period=period, acyclic=False)
    result = setup.solve(loop, question)
    if result.status != "infeasible":
        return Target(period, True if result.start else None)
    reasons = reasons_for(loop, question, setup, Clock(setup.time_limit))
    return Target(period, False, tuple(line for reason in reasons[: summary.FEW] for line in summary.in_brief(reason)))
