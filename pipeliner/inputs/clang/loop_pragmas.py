"""The pragmas that say what may be done to a loop, bound to the loops that clang compiles after them.

Loops from one macro share a position, and files may share a name. So clang compiles the preprocessed text once more,
without optimising, with each row of it as a line of its own. That tells which loop of which function follows a pragma.
"""

import re
from collections import defaultdict
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

from loopgraph.analysis.innermost_loops import InnermostLoop
from loopgraph.c.pragmas import forbids_pipelining, is_ivdep, needs_machine, steers_vectoriser
from loopgraph.c.preprocessed import scan
from loopgraph.llvm.module import IrFunction, IrModule
from pipeliner.inputs.clang.forward_dependences import ForwardFlows, forward_flows
from pipeliner.inputs.driver import DriverJob
from rcmsp.errors import option

_BEFORE_LOOP = re.compile(r"\s*(?:\w+\s*:\s*)?(?=(?:for|while|do)\b)")


class _SourceLoop(NamedTuple):
    """A loop of the unoptimised IR, with its `llvm.loop` node, the last line of its source and its pragmas."""

    function: IrFunction
    node: str
    last_line: int
    pragmas: list[str]


class LoopPragmas:
    """The pragmas of one file, from the job that compiles its source and the preprocessor's output of that."""

    def __init__(self, job: DriverJob, preprocessed: str, warn: Callable[[str], object]) -> None:
        self.steers_vectors = False  # whether any pragma does
        self._job, self._preprocessed, self._warn = job, preprocessed, warn
        self._rows: list[str] = []  # with line markers that make a row's number its line
        self._places: dict[int, tuple[str, int]] = {}  # the file and line of each row
        self._pragmas: dict[tuple[int, int], list[str]] = {}  # by the row and column of the loop that follows them
        if "pragma" in preprocessed:
            self._scan()

    def _scan(self) -> None:
        waiting: list[str] = []
        for row, (text, file, quoted, line, _, marker_flags, pragma) in enumerate(scan(self._preprocessed), 1):
            if marker_flags is not None:
                self._rows.append(f'# {row + 1} "{quoted}"{marker_flags}')
                continue
            self._rows.append(text)
            self._places[row] = file, line
            if pragma is not None:
                self.steers_vectors |= steers_vectoriser(pragma)
                waiting += [pragma] if forbids_pipelining(pragma) or is_ivdep(pragma) else []
                if needs_machine(pragma):
                    self._ignore(row, pragma, f" with {option('cpu', ...)}")
            elif waiting and text.strip():
                if before := _BEFORE_LOOP.match(text):
                    self._pragmas[row, len(before[0].encode(errors="surrogateescape")) + 1] = waiting
                else:
                    self._ignore(row, waiting[0], ", since no loop follows it")
                waiting = []

    def _ignore(self, row: int, pragma: str, why: str) -> None:
        file, line = self._places[row]
        self._warn(f"line {line} of {file}: `#pragma {pragma}` is ignored{why}")

    @cached_property
    def _module(self) -> IrModule:
        if not self._rows:
            self._scan()
        return IrModule(self._job.on_preprocessed("\n".join(self._rows)).unoptimised_ir(), "")

    @cached_property
    def _loops(self) -> dict[tuple[str, int], list[_SourceLoop]]:
        """The loops by their function's symbol and their first line, which optimised code still shows."""
        debug, rows = self._module.debug, dict[tuple[str, int], int]()
        loops: dict[tuple[str, int], list[_SourceLoop]] = defaultdict(list)
        for function in self._module.functions:
            nodes = (block[-1].attachments.get("llvm.loop") for block in function.blocks.values())
            for node in dict.fromkeys(filter(None, nodes)):
                positions = [each for each in map(debug.position, debug.members(node)) if each]
                if positions and all(each.line in self._places for each in positions):
                    first, (_, last_line) = positions[0], self._places[positions[-1].line]
                    key = first.function, self._places[first.line][1]
                    texts = self._pragmas.get((first.line, first.column), [])
                    loops[key].append(_SourceLoop(function, node, last_line, texts))
                    rows[key] = first.line
        for key, alike in loops.items():
            declared = [text for loop in alike for text in loop.pragmas if is_ivdep(text)]
            if declared and not all(any(map(is_ivdep, loop.pragmas)) for loop in alike):
                self._ignore(rows[key], declared[0], f", since {len(alike)} loops of its function begin on that line")
        return loops

    def _sources_of(self, found: InnermostLoop) -> list[_SourceLoop]:
        """The loops of the source that an optimised loop may have come from."""
        first = found.positions[:1] if self._preprocessed else []
        return self._loops.get((first[0].function, first[0].line), []) if first else []

    def forbidding(self, found: InnermostLoop) -> str:
        """The text of a pragma that forbids pipelining or unrolling this loop, if it has one."""
        sources = self._sources_of(found) if self._pragmas else []
        return next((text for loop in sources for text in loop.pragmas if forbids_pipelining(text)), "")

    def has_ivdep(self, found: InnermostLoop) -> bool:
        sources = self._sources_of(found) if self._pragmas else []
        return bool(sources) and all(any(map(is_ivdep, loop.pragmas)) for loop in sources)

    def forward_flows(self, found: InnermostLoop) -> ForwardFlows | None:
        """The flow dependences that `ivdep` would leave in place, or None if it could say nothing of this loop."""
        sources = self._sources_of(found)
        if not sources or not _stays_within(found, min(loop.last_line for loop in sources)):
            return None
        return forward_flows(self._module, [(loop.function, loop.node) for loop in sources])


def _stays_within(found: InnermostLoop, last_line: int) -> bool:
    """Whether the loop has only branches and accesses of its own source. LLVM may merge it with another loop."""
    debug, first = found.module.debug, found.positions[0]
    effects = (each.attachments for each in found.loop.instructions if each.opcode in ("br", "switch", "load", "store"))
    nodes = {found.loop.branch(block).attachments.get("llvm.loop") for block in found.loop.latches}
    frames = filter(None, (debug.positions(attached.get("dbg", "")) for attached in effects))
    in_source = (
        any(at.function == first.function and first.line <= at.line <= last_line for at in positions)
        for positions in frames
    )
    return len(nodes) == 1 and None not in nodes and all(in_source)
