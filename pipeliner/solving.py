"""A body's schedule, from the engine."""

from collections.abc import Iterator
from functools import cached_property

import cpmod
from pipeliner.bodies import Body
from pipeliner.expansion import Expansion
from rcmsp import Instance, Result, recurrence_bound, resource_bound
from rcmsp.machinecode.aarch64.registers import FIRST_VIRTUAL, GENERAL, VECTOR, file_of, file_of_letter
from rcmsp.machinecode.model import Edge

SPARE_REGISTERS = 1  # in each file: live ranges round a loop may need more registers than are ever live at once


class Problem:
    """A body in at most so many stages. The kernel's branch is an operation, which marks where a pass ends.

    `looser` is the same body in more stages.
    """

    def __init__(self, body: Body, stages: int, looser: "Problem | None" = None) -> None:
        self.body, self.stages, self._looser = body, stages, looser
        self._names = [f"{item.instruction.mnemonic} {k}" for k, item in enumerate(body.items)]

    @cached_property
    def instance(self) -> Instance:
        model, branch = self.body.model, len(self.body.items) - 1
        ends = []
        for k in range(branch):
            stages = self.stages if k < len(self.body.work) else 1
            ends += [Edge(branch, k, 1, 1), Edge(k, branch, model.gap(k, branch), stages - 1)]
        return model.instance(self._names, self.body.temporaries, ends, registers=self._free_registers)

    @cached_property
    def _free_registers(self) -> dict[str, int]:
        body, loop = self.body, self.body.analysis.loop
        named = {each.register: each.letter for item in body.items for each in item.instruction.operands}
        held = [file_of_letter(named[k]) for k in named.keys() - body.temporaries if k >= FIRST_VIRTUAL]
        free = [file_of(k) for k in (*(loop.writable - body.at_ends - named.keys()), *body.idle)]
        return {file: max(free.count(file) - held.count(file) - SPARE_REGISTERS, 0) for file in (GENERAL, VECTOR)}

    @cached_property
    def least_period(self) -> int:
        return max(resource_bound(self.instance), recurrence_bound(self.instance))

    def bounds(self) -> Iterator[int]:
        """Lower bounds on the period, from the cheapest to `least_period`."""
        yield -(-len(self.body.items) // self.body.analysis.core.tables.width)
        if self._looser:
            yield self._looser.least_period
        yield self.least_period

    def guess(self) -> Result:
        """Without a solver, and the same on every run."""
        return cpmod.heuristic(self.instance, time_limit=None)

    def solve(self, seconds: float | None, within_registers: bool) -> Result:
        limits = self._free_registers if within_registers else None
        return cpmod.solve(self.instance, objective="stages", time_limit=seconds, max_registers=limits)

    def expansion(self, result: Result) -> Expansion | None:
        if result.schedule is None or result.schedule.period is None:
            return None
        return Expansion(self.body, result.schedule.period, [result.schedule.start[name] for name in self._names])
