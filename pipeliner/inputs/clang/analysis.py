"""From a loop of clang's assembly and the IR loop that it came from to a `MachineLoop`."""

from dataclasses import dataclass
from functools import cached_property, partial

from loopgraph.analysis.innermost_loops import InnermostLoop
from pipeliner.aarch64.cores.core import Core
from pipeliner.inputs.clang import mir
from pipeliner.inputs.clang.alias_analysis import AliasFacts, overlaps_of
from pipeliner.inputs.clang.loop_pragmas import LoopPragmas
from pipeliner.inputs.clang.loops import AsmLoop
from pipeliner.inputs.clang.trip_bounds import TripBounds
from pipeliner.loop import Line, MachineLoop
from pipeliner.passes.as_written import instance_as_written
from rcmsp.instance import Instance


@dataclass(frozen=True)
class ClangLoop:
    """One loop as the assembly has it and as it was `found` in the IR.

    `supposes_ivdep` is for advice, which tries the pragma on a loop that lacks it.
    """

    name: str
    asm: AsmLoop
    found: InnermostLoop
    pragmas: LoopPragmas
    trip_bounds: TripBounds
    alias_facts: AliasFacts
    supposes_ivdep: bool = False

    @property
    def forbidden_by(self) -> str:
        """The text of a pragma that forbids pipelining, if the loop has one."""
        return self.pragmas.forbidding(self.found)

    @property
    def line(self) -> int | None:
        return self.found.start[1] if self.found.start else None

    @cached_property
    def machine_loop(self) -> MachineLoop:
        """The loop for the passes. Raises `Unsupported` with the cause."""
        asm, parts = self.asm, self.asm.parts
        has_ivdep = self.supposes_ivdep or self.pragmas.has_ivdep(self.found)
        facts = self.alias_facts._replace(ivdep=self.pragmas.forward_flows(self.found) if has_ivdep else None)
        return MachineLoop(
            parts=parts,
            code_by_position=asm.code_by_position,
            traces=asm.region.traces(parts),
            live_in=asm.live_at(asm.header),
            writable=asm.writable,
            overlaps=overlaps_of(asm, self.found, facts),
            preheader=[Line(*line) for block in asm.blocks_before for line in block.code],
            unrolled=self.found.unrolled,
            trip_bound=partial(self.trip_bounds.most_trips, self.found),
        )

    def instance(self, core: Core) -> Instance:
        """The loop as a scheduling problem. Raises `Unsupported` with the cause."""

        def source_line(position: int) -> tuple[str, int] | None:
            return self.found.module.location(mir.location_of(self.asm.machine_ir.get(position, "")))

        description = f"The machine loop of {self.found.function_name} on {core.name}"
        return instance_as_written(self.machine_loop, core, self.name, description, self.found.start, source_line)
