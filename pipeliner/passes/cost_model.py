"""The simulated time of the original loop and of the pipelined code, each as an affine function of the trip count."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from pipeliner.aarch64.cores.core import Core
from pipeliner.aarch64.cores.simulator import Executed, Simulator, cycles_per_trip
from pipeliner.passes.expansion import PipelinedCode
from pipeliner.passes.items import BodyItem


class LoopTime(NamedTuple):
    """The cycles of the shortest run, and those of each further iteration in the steady state."""

    shortest: float
    further: float


def original_time(trace: Sequence[Executed], core: Core) -> LoopTime:
    return LoopTime(Simulator(core).run(trace), cycles_per_trip(core, trace))


def pipelined_time(code: PipelinedCode, core: Core) -> LoopTime:
    """A guarded instruction counts as executed, whichever way its guard goes."""
    *kernel, back_edge = _trace(code.kernel)
    shortest = Simulator(core).run(_trace(code.items))
    return LoopTime(shortest, cycles_per_trip(core, [*kernel, back_edge._replace(taken=True)]))


def _trace(items: Iterable[BodyItem]) -> list[Executed]:
    return [Executed(each) for item in items for each in (item.guard, item.instruction) if each]
