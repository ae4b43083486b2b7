"""All that is known of one machine loop."""

from dataclasses import dataclass
from functools import cached_property

from rcmsp.frontend.llvm.reader import FoundLoop
from rcmsp.frontend.programs.body import Namer
from rcmsp.instance import Instance
from rcmsp.machinecode import mir
from rcmsp.machinecode.aarch64.registers import FLAGS, GENERAL, VECTOR, file_of
from rcmsp.machinecode.cores.core import Core
from rcmsp.machinecode.hints import Hints
from rcmsp.machinecode.items import Names, items_of
from rcmsp.machinecode.linear import Induction
from rcmsp.machinecode.loops import MachineLoop
from rcmsp.machinecode.model import Model
from rcmsp.machinecode.overlaps import Context, Overlaps, overlaps_of
from rcmsp.machinecode.trip_bounds import TripBounds


@dataclass(frozen=True)
class Analysis:
    """One machine loop with its induction variables and its dependences through memory.

    `found` is the loop of the IR that it was made from. Its properties raise `Unsupported` with the cause.
    `supposes_ivdep` is for advice, which tries the pragma on a loop that lacks it.
    """

    name: str
    loop: MachineLoop
    found: FoundLoop
    core: Core
    hints: Hints
    trip_bounds: TripBounds
    context: Context
    supposes_ivdep: bool = False

    @property
    def forbidden_by(self) -> str:
        """The text of a pragma, or nothing."""
        return self.hints.forbidding(self.found)

    @property
    def line(self) -> int | None:
        return self.found.start[1] if self.found.start else None

    @cached_property
    def induction(self) -> Induction:
        return Induction(self.loop)

    @cached_property
    def overlaps(self) -> Overlaps:
        has_ivdep = self.supposes_ivdep or self.hints.has_ivdep(self.found)
        context = self.context._replace(ivdep=self.hints.forward_flows(self.found) if has_ivdep else None)
        return overlaps_of(self.loop, self.induction, self.found, context)

    @cached_property
    def most_trips(self) -> int | None:
        """An upper bound on the trip count, if the IR gives a small one."""
        return self.trip_bounds.most_trips(self.found)

    def instance(self) -> Instance:
        """clang's instructions, as if each value could have a register of its own."""
        items = items_of(self.loop, self.induction, Names())
        model = Model(items, 1, self.core, self.induction, self.overlaps, in_place=False)
        distinct, names, origins, last = Namer(), [], [], self.found.start
        for item in items:
            location = mir.location_of(self.loop.machine_ir.get(item.position, ""))
            last = self.found.module.location(location) or last
            origins.append(f"{last[0]}:{last[1]}" if last else "")
            names.append(distinct(item.instruction.mnemonic + (f":{last[1]}" if last else "")))
        written = {register for item in items for register in item.written} - {FLAGS}
        free = self.loop.writable - (self.loop.live_at(self.loop.header) - written)
        return model.instance(
            names,
            written,
            origins=origins,
            name=self.name,
            description=f"The machine loop of {self.found.function_name} on {self.core.name}",
            registers={file: sum(file_of(register) == file for register in free) for file in (GENERAL, VECTOR)},
            unrolled=self.found.unrolled,
        )
