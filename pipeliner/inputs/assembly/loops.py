"""The innermost loops of a file of assembly, and a `MachineLoop` for each that is legal to reorder."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import networkx as nx

from loopgraph.graph.body import Namer
from pipeliner.aarch64 import abi, mnemonics, registers
from pipeliner.aarch64.cores.core import Core
from pipeliner.aarch64.instructions import Instruction
from pipeliner.inputs.assembly.assembler import preprocessed
from pipeliner.inputs.assembly.dependences import overlaps_of
from pipeliner.inputs.assembly.listing import OPAQUE, ROOT, Listing
from pipeliner.inputs.assembly.liveness import live_registers
from pipeliner.inputs.assembly.points_to import PointsTo
from pipeliner.inputs.control_flow import LoopRegion
from pipeliner.loop import MOST_INSTRUCTIONS, Detour, Line, MachineLoop, Unsupported
from pipeliner.options import Assumptions, Warn
from pipeliner.passes.as_written import instance_as_written
from rcmsp import InputError, Instance
from rcmsp.errors import option

MOST_STEPS_BEFORE = 500  # of a preheader: its symbolic values can grow with each instruction
_UNWINDING = re.compile(r"\t\.cfi_(?:def_cfa|def_cfa_register|register|return_column) (.*)")
_NEVER_FREE = frozenset([abi.PLATFORM_REGISTER, registers.FRAME_POINTER, registers.STACK_POINTER, registers.FLAGS])


class Source:
    """One file of assembly, expanded, with the analyses that its loops share."""

    def __init__(self, path: Path, cflags: Sequence[str], assumptions: Assumptions, warn: Warn) -> None:
        self.path, self.assumptions = path, assumptions
        text, self.assembler = preprocessed(path, cflags, warn)
        self.listing = Listing(self.assembler.expanded(text))
        if not self.listing.origins:
            warn(f"it has no instruction once it is expanded; a condition in it may need a macro in {option('cflags')}")

    @cached_property
    def live(self) -> dict[int, frozenset[int]]:
        return live_registers(self.listing, self.assumptions.live_out)

    @cached_property
    def dominators(self) -> dict[int, int]:
        return nx.immediate_dominators(self.listing.graph, ROOT)

    @cached_property
    def loops(self) -> list["SourceLoop"]:
        """The loops in the order of the file, each named by its function and its line."""
        listing, distinct, loops = self.listing, Namer(), []
        for header, members in sorted(self._innermost(set(listing.graph) - {ROOT})):
            entry = listing.entry_before(header)
            functions = [self.path.stem] if entry is None else listing.functions[entry]
            name = distinct(f"{functions[0]}:{listing.origins[header][1]}")
            loops.append(SourceLoop(self, name, functions, header, {k: listing.code[k] for k in sorted(members)}))
        return loops

    def _innermost(self, positions: set[int]) -> Iterator[tuple[int, set[int]]]:
        """The leaves of the loop nesting forest, by strongly connected components, each with its first entry."""
        for members in nx.strongly_connected_components(self.listing.flow.subgraph(positions)):
            if len(members) > 1:
                entries = self.entries(members)
                yield from list(self._innermost(members - entries)) or [(min(entries), members)]

    def entries(self, members: set[int]) -> set[int]:
        return {k for k in members if not members.issuperset(self.listing.graph.pred[k])}

    def place_of(self, position: int) -> str:
        """The line of an instruction for a message. That of anything else is the line of the next instruction."""
        origins = self.listing.origins
        file, line = origins[min((k for k in origins if k >= position), default=max(origins))]
        return f"line {line}" + (f" of {file}" if file != self.path.name else "")


@dataclass(frozen=True)
class SourceLoop:
    """One innermost loop. `functions` are the names of the entry before it."""

    source: Source
    name: str
    functions: list[str]
    header: int
    code: dict[int, Instruction]

    @property
    def line(self) -> int:
        return self.source.listing.origins[self.header][1]

    @property
    def labels(self) -> list[str]:
        return [label for label, position in self.source.listing.labels.items() if position in self.code]

    @cached_property
    def _function(self) -> set[int]:
        """The code from the entry before this loop to the next one, and all that direct branches connect with it."""
        listing = self.source.listing
        edges = [
            *listing.following.items(),
            *(each for each in listing.targets.items() if listing.code[each[0]].is_branch),
        ]
        connected = nx.node_connected_component(
            nx.Graph([each for each in edges if each[0] in listing.graph]), self.header
        )
        later = (k for k in listing.functions if k > self.header)
        text = range(listing.entry_before(self.header) or 0, min(later, default=len(listing.lines)))
        return connected | listing.instructions.intersection(text)

    @cached_property
    def _points_to(self) -> PointsTo:
        leading_here = nx.ancestors(self.source.listing.graph, self.header) | {self.header}
        return PointsTo(self.source.listing, leading_here - {ROOT})

    @cached_property
    def machine_loop(self) -> MachineLoop:
        """The loop for the passes. Raises `Unsupported` with the line and the cause."""
        source, listing, reserved = self.source, self.source.listing, self.source.assumptions.reserved
        for position, cause in self._obstacles():
            raise Unsupported(f"{source.place_of(position)}: {cause}")
        edges = listing.following, listing.targets
        region = LoopRegion(self.code, self.header, *edges, lambda position: source.live[position] | reserved)
        parts = [part for part in region.parts() if not (isinstance(part, Line) and part.instruction.is_padding)]
        live_in = region.live_at(self.header)
        unwinding = (_UNWINDING.match(line) for line in listing.lines[min(self._function) : max(self._function)])
        in_unwind_rules = {registers.named(word) for found in unwinding if found for word in found[1].split(", ")}
        # A callee-saved register is dead only where the function has saved it. Else an unwinder may read it any time.
        free = abi.ALL_REGISTERS - _NEVER_FREE - reserved - (abi.CALLEE_SAVED & live_in) - in_unwind_rules
        writable = free.union(*(each.written for each in self.code.values())) - {registers.FLAGS}
        loop = MachineLoop(parts, self.code, region.traces(parts), live_in, writable, {}, self._preheader(), True)
        return self.with_overlaps(loop, source.assumptions.restrict)

    def with_overlaps(self, loop: MachineLoop, restrict: bool) -> MachineLoop:
        return replace(loop, overlaps=overlaps_of(loop, self._points_to.origins, restrict, self.source.place_of))

    def instance(self, core: Core) -> Instance:
        """The loop as a scheduling problem."""
        try:
            loop, origins = self.machine_loop, self.source.listing.origins
            description = f"The loop of {self.functions[0]} on {core.name}"
            return instance_as_written(loop, core, self.name, description, origins[self.header], origins.get)
        except Unsupported as reason:
            raise InputError(f"cannot be modelled: {reason.cause}", f"loop {self.name}") from None

    def _obstacles(self) -> Iterator[tuple[int, str]]:
        """Each reason for which the loop must stay as it is, with its position."""
        listing = self.source.listing
        for position, each in self.code.items():
            if each.mnemonic in mnemonics.CALLS or (each.is_branch and listing.may_leave_file(position)):
                yield position, "it calls a function"
            elif each is OPAQUE:
                statement = " ".join(listing.lines[position].split())
                yield position, f"it has `{statement}` just before, whose registers are not known"
            elif not each.known and not each.is_padding:
                yield position, f"its instruction {each.mnemonic} is not one that can be scheduled"
            elif registers.STACK_POINTER in each.written:
                yield position, "it changes the stack frame"
            elif each.is_literal_load and not listing.is_read_only(each.target):
                yield position, "it loads a literal that is not in a read-only section of this file"
            for between in range(position + 1, k if (k := listing.following.get(position, 0)) in self.code else 0):
                if listing.lines[between].startswith("\t.cfi_"):
                    yield between, "it has an unwind directive, which must stay in place"
        for position in sorted(self.source.entries(set(self.code)) - {self.header}):
            yield position, "it has a second entry"
        for position in sorted(self._function):
            each = listing.code[position]
            if position in listing.layout_dependent:
                yield position, "its function computes with the address of this instruction, so no code may move"
            elif each.is_scalable or each.reads_float_status:
                yield position, "its function uses SVE or the floating-point status, which are not modelled"
        if any(f"\t.variant_pcs\t{name}" in listing.lines for name in self.functions):
            yield self.header, "its function does not follow the base procedure call standard"
        if len(self.code) > MOST_INSTRUCTIONS:
            yield self.header, f"its {len(self.code)} instructions are above the limit of {MOST_INSTRUCTIONS}"

    def _preheader(self) -> list[Line | Detour]:
        """The dominators of the header with the detours between them, back to the last unknown instruction."""
        listing, graph = self.source.listing, self.source.listing.graph
        steps: list[Line | Detour] = []
        position, entering = self.header, graph.pred[self.header].keys() - self.code.keys()
        while (dominator := self.source.dominators[position]) != ROOT and len(steps) < MOST_STEPS_BEFORE:
            between: set[int] = set()
            while entering := entering - between - {dominator}:
                between |= entering
                entering = {k for each in entering for k in graph.pred[each]}
            lines = [Line(k, listing.code[k]) for k in (dominator, *sorted(between))]
            lines = [line for line in lines if line.instruction.mnemonic not in mnemonics.HINTS]
            if not all(line.instruction.known for line in lines):
                break
            steps += [Detour(tuple(line for line in lines if line.position in between))] if between else []
            steps += [line for line in lines if line.position == dominator]
            position, entering = dominator, set(graph.pred[dominator])
        return steps[::-1]
