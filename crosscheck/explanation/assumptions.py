"""What-if analysis of the dependences that are only assumed, in a loop whose source is not at hand."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

from rcmsp import Dependence, Instance, Result
from rcmsp.instance import latency_of

MOST_SHOWN = 3


@dataclass(frozen=True)
class Assumption:
    """A piece of advice: without the dependences that stand for `claims`, `period` has a schedule.

    `restrict` says that they are all between different pointers. `advice` lists the edits of the source that were tried
    to get this period; it is empty where the dependences were only taken out of the graph.
    """

    claims: tuple[str, ...]
    restrict: bool
    period: int
    text: str
    advice: tuple[str, ...] = ()


def costly_assumptions(loop: Instance, least: int, solve: Callable[[Instance], Result]) -> Iterator[Assumption]:
    """Drop the may-alias dependences, and then all assumed ones, and yield each step that lowers the period."""
    for restrict in (True, False):
        dropped = {d for d in loop.dependences if d.assumed and d.may_alias == restrict}
        if not dropped:
            continue
        loop = replace(loop, dependences=tuple(d for d in loop.dependences if d not in dropped))
        result = solve(loop)
        if result.period is None or result.start is None or result.period >= least:
            continue
        claims = _violated_claims(dropped, result)
        if claims:
            least = result.period
            without = "Without these dependences" if restrict else "Without any assumed dependence"
            yield Assumption(claims, restrict, least, f"{assumed_that(claims)} {without} the period would be {least}.")


def _violated_claims(dropped: set[Dependence], result: Result) -> tuple[str, ...]:
    """The claims whose dependences the faster schedule violates. The others need not change."""
    start, period = result.start or {}, result.period or 0
    late = (d for d in dropped if start[d.source] + latency_of(d) > start[d.target] + d.distance * period)
    return tuple(sorted({d.assumed for d in late}))


def assumed_that(claims: tuple[str, ...]) -> str:
    listed = "; ".join(claims[:MOST_SHOWN]) + (f"; and {len(claims) - MOST_SHOWN} more" if claims[MOST_SHOWN:] else "")
    return f"It is only assumed that {listed}."
