"""A machine loop as an instance for `solve` and `explain`: if-converted, but with no other pass applied."""

from collections.abc import Callable

from loopgraph.graph.body import Namer
from pipeliner.aarch64.cores.core import Core
from pipeliner.aarch64.registers import FLAGS, GENERAL, VECTOR, file_of
from pipeliner.loop import MachineLoop
from pipeliner.passes.dependence_graph import DependenceGraph
from pipeliner.passes.if_conversion import if_converted
from pipeliner.passes.induction_variables import InductionAnalysis
from pipeliner.passes.items import BodyItem, VirtualRegisters
from pipeliner.passes.trip_count import trip_count_of
from rcmsp import Instance

SourceLine = tuple[str, int] | None  # a file and a line in it, if they are known


def instance_as_written(
    loop: MachineLoop, core: Core, name: str, description: str, start: SourceLine, line_of: Callable[[int], SourceLine]
) -> Instance:
    """Model each value as having a register of its own, so that registers cause no anti- or output dependences.

    A counted exit has no control dependences, since its iteration is known before the loop begins.
    An operation is named by its mnemonic and its source line: that of its position, or else that of the one before.
    """
    induction = InductionAnalysis(loop.parts)
    items = if_converted(loop, induction, VirtualRegisters())
    distinct, names, origins, last = Namer(), [], [], start
    for item in items:
        last = line_of(item.position) or last
        origins.append(f"{last[0]}:{last[1]}" if last else "")
        names.append(distinct(item.instruction.mnemonic + (f":{last[1]}" if last else "")))
    if count := trip_count_of(loop, induction):
        items = [BodyItem(item.instruction) if item.position == count.exit.position else item for item in items]
    written = {register for item in items for register in item.written} - {FLAGS}
    free = loop.writable - (loop.live_in - written)
    return DependenceGraph(items, 1, core, induction, loop.overlaps, reuses_registers=False).instance(
        names,
        written,
        origins=origins,
        name=name,
        description=description,
        registers={file: sum(file_of(register) == file for register in free) for file in (GENERAL, VECTOR)},
        unrolled=loop.unrolled,
    )
