"""Modulo scheduling of a kernel body by the CP engine, within a limit on stages."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import cpmod
from cpmod.engine import solve_within_work
from pipeliner.aarch64.cores.simulator import least_cycles
from pipeliner.passes.dependence_graph import MachineEdge
from pipeliner.passes.expansion import Expansion
from pipeliner.passes.kernel_body import KernelBody
from rcmsp import Instance, Result, recurrence_bound, resource_bound
from rcmsp.question import Question


class SchedulingProblem:
    """A body in at most so many stages. The back edge is an operation, relative to which the stages are counted.

    `relaxation` is the same body in more stages. `is_optimistic` is as in `DependenceGraph`.
    """

    def __init__(
        self, body: KernelBody, stages: int, relaxation: "SchedulingProblem | None" = None, is_optimistic: bool = False
    ) -> None:
        self._is_optimistic = is_optimistic
        self.body, self.stages, self._relaxation = body, stages, relaxation
        self._names = [f"{item.instruction.mnemonic} {k}" for k, item in enumerate(body.items)]

    @cached_property
    def instance(self) -> Instance:
        graph = replace(self.body.graph, is_optimistic=True) if self._is_optimistic else self.body.graph
        branch = len(self.body.items) - 1
        stage_limits = []
        for k in range(branch):
            stages = self.stages if k < len(self.body.work) else 1
            stage_limits.append(MachineEdge(branch, k, 1, 1))
            stage_limits.append(MachineEdge(k, branch, graph.issue_gap(k, branch), stages - 1))
        return graph.instance(self._names, self.body.temporaries, stage_limits, registers=self.body.free_registers)

    @cached_property
    def least_period(self) -> int:
        """MII, the greater of ResMII and RecMII, or the bound from the issue slots if that is greater."""
        return max(resource_bound(self.instance), recurrence_bound(self.instance), self.issue_bound)

    @cached_property
    def issue_bound(self) -> int:
        """ResMII does not see that an instruction which issues alone takes the first slot too."""
        core, code = self.body.analysed.core.pessimistic, [item.instruction for item in self.body.items]
        core.learn(code)
        doubtful = sum(core.timing(each).may_be_second for each in code) if self._is_optimistic else 0
        return math.ceil(least_cycles(core, code)) - doubtful

    def bounds(self) -> Iterator[int]:
        """Lower bounds on the period, from the cheapest to `least_period`."""
        yield self.issue_bound
        if self._relaxation:
            yield self._relaxation.least_period
        yield self.least_period

    def solve_heuristically(self) -> Result:
        """Run iterative modulo scheduling, without a time limit, so that the result is deterministic."""
        return cpmod.heuristic(self.instance, time_limit=None)

    def solve(self, seconds: float | None, is_deterministic: bool, within_registers: bool) -> Result:
        """Run the exact solver. If it `is_deterministic`, the seconds are nominal ones, counted from its steps."""
        limits = self.body.free_registers if within_registers else None
        if is_deterministic and seconds is not None:
            return solve_within_work(self.instance, Question("stages", max_registers=limits), seconds)
        return cpmod.solve(self.instance, objective="stages", time_limit=seconds, max_registers=limits)

    def expansion(self, result: Result) -> Expansion | None:
        if result.schedule is None or result.schedule.period is None:
            return None
        return Expansion(self.body, result.schedule.period, [result.schedule.start[name] for name in self._names])
