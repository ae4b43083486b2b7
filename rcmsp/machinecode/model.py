"""A body as an ordinary instance: an operation for each item, with the core's slots and units as resources."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from rcmsp.frontend.llvm.distances import least_distance
from rcmsp.instance import Dependence, Instance
from rcmsp.machinecode.aarch64.instructions import BASE, CONDITION, VALUE
from rcmsp.machinecode.aarch64.registers import FLAGS, file_of_letter
from rcmsp.machinecode.cores.core import Core, roles_read
from rcmsp.machinecode.cores.tables import ALONE, EITHER, FIRST, SECOND, Timing
from rcmsp.machinecode.items import NEW, Item
from rcmsp.machinecode.linear import Induction
from rcmsp.machinecode.overlaps import Overlaps
from rcmsp.operation import Operation, Value

ISSUE, FIRST_SLOT, SECOND_SLOT = "issue", "first slot", "second slot"


class Edge(NamedTuple):
    """A dependence between two positions of a body. `register` is set for the flow of a value."""

    first: int
    second: int
    latency: int
    distance: int
    register: int | None = None
    assumed: str = ""


@dataclass(frozen=True)
class Model:
    """The dependences and units of machine instructions on one core, as a scheduling problem.

    `items` are `copies` iterations of a loop. With `in_place`, a register holds one value at a time.
    """

    items: Sequence[Item]
    copies: int
    core: Core
    induction: Induction
    overlaps: Overlaps
    in_place: bool = True

    @cached_property
    def timings(self) -> list[Timing]:
        self.core.learn(item.instruction for item in self.items)
        return [self._timing(item) for item in self.items]

    def _timing(self, item: Item) -> Timing:
        timing = self.core.timing(item.instruction)
        if (
            item is self.items[-1] and item.is_exit and item.position == NEW
        ):  # it is taken, so nothing follows in its cycle
            return timing._replace(slot=SECOND if timing.slot in (EITHER, SECOND) else ALONE)
        if item.guard:  # its branch takes the first slot
            later = int(timing.slot != EITHER)
            return timing._replace(slot=ALONE, cycles=timing.cycles + later, latency=timing.latency + later)
        return timing._replace(slot=ALONE) if timing.cycles > 1 and not self.core.pairs_at_end(timing) else timing

    def gap(self, first: int, second: int) -> int:
        """The least cycles from the issue of one to that of another that must follow it."""
        one, other = self.timings[first], self.timings[second]
        return one.cycles - (one.slot in (EITHER, FIRST) and other.slot in (EITHER, SECOND))

    @cached_property
    def edges(self) -> list[Edge]:
        strongest: dict[tuple[int, int, int, int | None], Edge] = {}
        for edge in (*self._of_registers(), *self._of_memory(), *self._of_exits()):
            key = edge.first, edge.second, edge.distance, edge.register
            if (edge.first != edge.second or edge.register is not None) and (
                key not in strongest or (edge.latency, not edge.assumed) > (strongest[key].latency, False)
            ):
                strongest[key] = edge
        return list(strongest.values())

    def _of_registers(self) -> Iterator[Edge]:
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
                    yield Edge(before, k, max([self.gap(before, k), *latencies]), int(before >= k), register)
                if not self.in_place and register != FLAGS:
                    continue
                if register in item.read:
                    yield Edge(k, after, self.gap(k, after), int(after < k))
                if register in item.written:
                    yield Edge(before, k, max(self.gap(before, k), int(register != FLAGS)), int(before >= k))

    def _latency(self, producer: int, register: int, reader: int, role: str = VALUE) -> int:
        operands = self.items[producer].instruction.operands
        is_base = any(each.register == register and each.writes and each.role == BASE for each in operands)
        return self.core.latency(self.timings[producer], is_base, self.timings[reader], role)

    def _of_memory(self) -> Iterator[Edge]:
        accesses = [(k, item) for k, item in enumerate(self.items) if item.is_access]
        for k, first in accesses:
            for j, second in accesses:
                overlap = self.overlaps.get((first.position, second.position))
                if overlap is None or j == k:
                    continue
                least = max(int(j < k), -(-(overlap.distance - second.copy + first.copy) // self.copies))
                distance, is_certain = self._nearest(first, second, least)
                if distance is not None:
                    latency = max(self.gap(k, j), first.instruction.stores and second.instruction.loads)
                    yield Edge(k, j, int(latency), distance, assumed="" if is_certain else overlap.assumed)

    def _nearest(self, first: Item, second: Item, least: int) -> tuple[int | None, bool]:
        """The number of bodies from `least` on after which the second may meet the first, and whether it must."""
        if not first.address or not second.address or first.address.terms != second.address.terms:
            return least, False
        step, offset = self.induction.step_of(first.address), second.address.constant - first.address.constant
        sizes = first.instruction.access_bytes, second.instruction.access_bytes
        if step is None:  # their common part is the same within one iteration only
            are_apart = not least and first.copy == second.copy and not -sizes[1] < offset < sizes[0]
            return least + are_apart, False
        stride = step * self.copies
        return least_distance(offset + (second.copy - first.copy) * step, (stride, stride), sizes, least), True

    def _of_exits(self) -> Iterator[Edge]:
        """No access passes an exit, nor does another exit."""
        exits = [k for k, item in enumerate(self.items) if item.is_exit and item.position != NEW]
        for k, item in enumerate(self.items):
            if exits and (item.is_access or k in exits):
                before = max((each for each in exits if each < k), default=exits[-1])
                after = min((each for each in exits if each > k), default=exits[0])
                yield Edge(before, k, self.gap(before, k), int(before >= k))
                yield Edge(k, after, self.gap(k, after), int(after <= k))

    def _operation(self, k: int, name: str, counted: Collection[int], origin: str) -> Operation:
        timing, item = self.timings[k], self.items[k]
        shares_last = timing.slot != ALONE
        uses: dict[str, list[int]] = {
            ISSUE: [self.core.tables.width] * (timing.cycles - shares_last) + [1] * shares_last
        }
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
        more: Sequence[Edge] = (),
        origins: Sequence[str] = (),
        **details: object,
    ) -> Instance:
        """The values in the `counted` registers take room in their files."""
        operations = [self._operation(k, name, counted, origins[k] if origins else "") for k, name in enumerate(names)]
        capacities = {ISSUE: self.core.tables.width, FIRST_SLOT: 1, SECOND_SLOT: 1, **self.core.units}
        resources = {unit: capacities[unit] for operation in operations for unit in operation.uses}
        dependences = []
        for first, second, latency, distance, register, assumed in (*self.edges, *more):
            value = _result(self.items[first], register) if register is not None and register in counted else None
            ends = names[first], names[second], latency, distance
            dependences.append(Dependence(*ends, value=value) if value else Dependence(*ends, "order", assumed=assumed))
        return Instance(resources, operations, dict.fromkeys(dependences), **details)  # type: ignore[arg-type]


def _result(item: Item, register: int) -> str:
    return f"result {item.written.index(register) + 1}"
