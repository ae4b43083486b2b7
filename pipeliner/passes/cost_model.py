"""The simulated time of the original loop and of the pipelined code, each as an affine function of the trip count."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from pipeliner.aarch64.cores.core import Core
from pipeliner.aarch64.cores.simulator import Executed, Simulator, cycles_per_trip
from pipeliner.loop import MachineLoop
from pipeliner.passes.expansion import PipelinedCode
from pipeliner.passes.items import BodyItem


class Scenario(NamedTuple):
    """A model of the core, and a path through one iteration of the original loop."""

    core: Core
    trace: Sequence[Executed]


class LoopTime(NamedTuple):
    """The cycles of the shortest run, and those of each further iteration in the steady state."""

    shortest: float
    further: float


def scenarios_of(loop: MachineLoop, core: Core) -> list[Scenario]:
    """Every trace on the nominal model of the core, and then every trace on the pessimistic one."""
    return [Scenario(model, trace) for model in (core, core.pessimistic) for trace in loop.traces]


def original_time(scenario: Scenario) -> LoopTime:
    return LoopTime(Simulator(scenario.core).run(scenario.trace), cycles_per_trip(scenario.core, scenario.trace))


def pipelined_time(code: PipelinedCode, core: Core) -> LoopTime:
    """A guarded instruction counts as executed, whichever way its guard goes."""
    *kernel, back_edge = _trace(code.kernel)
    shortest = Simulator(core).run(_trace(code.items))
    return LoopTime(shortest, cycles_per_trip(core, [*kernel, back_edge._replace(taken=True)]))


def _trace(items: Iterable[BodyItem]) -> list[Executed]:
    return [Executed(each) for item in items for each in (item.guard, item.instruction) if each]
