"""The data dependence graph of a body on a core, and from it an instance with issue slots and units as resources."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from loopgraph.analysis.dependence_tests import least_distance
from pipeliner.aarch64.cores.core import Core, roles_read
from pipeliner.aarch64.cores.tables import ALONE, EITHER, FIRST, SECOND, Timing
from pipeliner.aarch64.instructions import BASE, CONDITION, VALUE
from pipeliner.aarch64.registers import FLAGS, file_of_letter
from pipeliner.loop import Overlaps
from pipeliner.passes.induction_variables import InductionAnalysis
from pipeliner.passes.items import NEW, BodyItem
from rcmsp.instance import Dependence, Instance
from rcmsp.operation import Operation, Value

ISSUE, FIRST_SLOT, SECOND_SLOT = "issue", "first slot", "second slot"


class MachineEdge(NamedTuple):
    """A dependence between two indices into a body. `register` is set for a flow dependence."""

    first: int
    second: int
    latency: int
    distance: int
    register: int | None = None
    assumed: str = ""
    may_alias: bool = False


@dataclass(frozen=True)
class DependenceGraph:
    """The register, memory and control dependences of `items`, which are `unroll_factor` iterations of a loop.

    With `reuses_registers`, a register holds one value at a time, which adds anti- and output dependences. If it
    `is_optimistic`, an instruction takes either slot where the core's sources leave that open.
    """

    items: Sequence[BodyItem]
    unroll_factor: int
    core: Core
    induction: InductionAnalysis
    overlaps: Overlaps
    reuses_registers: bool = True
    is_optimistic: bool = False

    @cached_property
    def timings(self) -> list[Timing]:
        self.core.learn(item.instruction for item in self.items)
        return [self._timing(item) for item in self.items]

    def _timing(self, item: BodyItem) -> Timing:
        timing = self.core.timing(item.instruction)
        if self.is_optimistic and timing.may_be_second:
            timing = timing._replace(slot=EITHER)
        is_back_edge = item is self.items[-1] and item.is_exit and item.position == NEW
        if is_back_edge:  # it is taken, so nothing follows in its cycle
            return timing._replace(slot=SECOND if timing.slot in (EITHER, SECOND) else ALONE)
        if item.guard:  # its branch takes the first slot
            later = int(timing.slot != EITHER)
            return timing._replace(slot=ALONE, cycles=timing.cycles + later, latency=timing.latency + later)
        return timing._replace(slot=ALONE) if timing.cycles > 1 and not self.core.pairs_at_end(timing) else timing

    def issue_gap(self, first: int, second: int) -> int:
        """The least cycles between the issue of two instructions that must keep their order."""
        one, other = self.timings[first], self.timings[second]
        return one.cycles - (one.slot in (EITHER, FIRST) and other.slot in (EITHER, SECOND))

    @cached_property
    def edges(self) -> list[MachineEdge]:
        strongest: dict[tuple[int, int, int, int | None], MachineEdge] = {}
        for edge in (*self._of_registers(), *self._of_memory(), *self._of_exits()):
            key = edge.first, edge.second, edge.distance, edge.register
            if (edge.first != edge.second or edge.register is not None) and (
                key not in strongest or (edge.latency, not edge.assumed) > (strongest[key].latency, False)
            ):
                strongest[key] = edge
        return list(strongest.values())

    def _of_registers(self) -> Iterator[MachineEdge]:
        writers: dict[int, list[int]] = defaultdict(list)
        for k, item in enumerate(self.items):
            for register in item.written:
                writers[register].append(k)
        for k, item in enumerate(self.items):
            roles = roles_read(item.instruction) + [(FLAGS, CONDITION)] * bool(item.guard)
            for register in writers.keys() & {*item.read, *item.written}:
                before = max((w for w in writers[register] if w < k), default=writers[register][-1])
                after = min((w for w in writers[register] if w >= k), default=writers[register][0])
                if register in item.read:
                    in_roles = [role for read, role in roles if read == register]
                    latencies = [self._latency(before, register, k, role) for role in in_roles]
                    yield MachineEdge(
                        before, k, max([self.issue_gap(before, k), *latencies]), int(before >= k), register
                    )
                if not self.reuses_registers and register != FLAGS:
                    continue
                if register in item.read:
                    yield MachineEdge(k, after, self.issue_gap(k, after), int(after < k))
                if register in item.written:
                    yield MachineEdge(
                        before, k, max(self.issue_gap(before, k), int(register != FLAGS)), int(before >= k)
                    )

    def _latency(self, producer: int, register: int, reader: int, role: str = VALUE) -> int:
        operands = self.items[producer].instruction.operands
        is_base = any(each.register == register and each.writes and each.role == BASE for each in operands)
        return self.core.latency(self.timings[producer], is_base, self.timings[reader], role)

    def _of_memory(self) -> Iterator[MachineEdge]:
        accesses = [(k, item) for k, item in enumerate(self.items) if item.is_access]
        for k, first in accesses:
            for j, second in accesses:
                overlap = self.overlaps.get((first.position, second.position))
                if overlap is None or j == k:
                    continue
                least = max(int(j < k), -(-(overlap.distance - second.copy + first.copy) // self.unroll_factor))
                distance, is_certain = self._nearest(first, second, least)
                if distance is not None:
                    latency = max(self.issue_gap(k, j), first.instruction.stores and second.instruction.loads)
                    edge = MachineEdge(k, j, int(latency), distance)
                    yield edge if is_certain else edge._replace(assumed=overlap.assumed, may_alias=overlap.may_alias)

    def _nearest(self, first: BodyItem, second: BodyItem, least: int) -> tuple[int | None, bool]:
        """The least dependence distance in bodies, from `least` on, between two accesses, and whether it is exact."""
        if not first.address or not second.address or first.address.terms != second.address.terms:
            return least, False
        step, offset = self.induction.step_of(first.address), second.address.constant - first.address.constant
        sizes = first.instruction.access_bytes, second.instruction.access_bytes
        if step is None:  # their common part is the same within one iteration only
            are_apart = not least and first.copy == second.copy and not -sizes[1] < offset < sizes[0]
            return least + are_apart, False
        stride = step * self.unroll_factor
        return least_distance(offset + (second.copy - first.copy) * step, (stride, stride), sizes, least), True

    def _of_exits(self) -> Iterator[MachineEdge]:
        """The control dependences: neither an access nor another exit moves across an exit."""
        exits = [k for k, item in enumerate(self.items) if item.is_exit and item.position != NEW]
        for k, item in enumerate(self.items):
            if exits and (item.is_access or k in exits):
                before = max((each for each in exits if each < k), default=exits[-1])
                after = min((each for each in exits if each > k), default=exits[0])
                yield MachineEdge(before, k, self.issue_gap(before, k), int(before >= k))
                yield MachineEdge(k, after, self.issue_gap(k, after), int(after <= k))

    def _operation(self, k: int, name: str, counted: Collection[int], origin: str) -> Operation:
        timing, item = self.timings[k], self.items[k]
        shares_last = timing.slot != ALONE
        uses = {ISSUE: [self.core.tables.width] * (timing.cycles - shares_last) + [1] * shares_last}
        if timing.slot in (FIRST, SECOND):
            uses[FIRST_SLOT if timing.slot == FIRST else SECOND_SLOT] = [1] * timing.cycles
        uses |= {unit: [amount] * length for unit, amount, length in timing.holds}
        written = (each for each in item.instruction.operands if each.writes and each.register in counted)
        results = {_result(item, each.register): Value(file_of_letter(each.letter)) for each in written}
        return Operation(name, uses, timing.latency, results=results, origin=origin)

    def instance(
        self,
        names: Sequence[str],
        counted: Collection[int],
        more: Sequence[MachineEdge] = (),
        origins: Sequence[str] = (),
        **details: object,
    ) -> Instance:
        """The scheduling instance. Only the values in the `counted` registers add to the register pressure."""
        operations = [self._operation(k, name, counted, origins[k] if origins else "") for k, name in enumerate(names)]
        capacities = {ISSUE: self.core.tables.width, FIRST_SLOT: 1, SECOND_SLOT: 1, **self.core.units}
        resources = {unit: capacities[unit] for operation in operations for unit in operation.uses}
        dependences = []
        for first, second, latency, distance, register, assumed, may_alias in (*self.edges, *more):
            value = _result(self.items[first], register) if register is not None and register in counted else None
            ends = names[first], names[second], latency, distance
            dependences.append(Dependence(*ends, "data" if value else "order", value, assumed, may_alias))
        return Instance(resources, operations, dict.fromkeys(dependences), **details)  # type: ignore[arg-type]


def _result(item: BodyItem, register: int) -> str:
    return f"result {item.written.index(register) + 1}"
