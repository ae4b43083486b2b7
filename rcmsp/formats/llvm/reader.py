"""The innermost loops of a file, each named by its function and line."""

from collections.abc import Callable, Sequence
from functools import cache, partial
from pathlib import Path

from rcmsp.errors import InputError, located
from rcmsp.formats.llvm.bodies import BodyBuilder, Lines
from rcmsp.formats.llvm.flow import Loop, innermost_loops
from rcmsp.formats.llvm.module import Module
from rcmsp.formats.llvm.objects import Objects
from rcmsp.formats.llvm.syntax import plain
from rcmsp.formats.llvm.toolchain import to_ir
from rcmsp.formats.programs.body import Body, Namer
from rcmsp.formats.text import stem

_NO_LOOP = (
    "holds no loop. An optimising compiler drops static functions that nothing calls, and loops whose result it "
    "can compute or that nothing uses"
)


def bodies(path: Path, cflags: Sequence[str]) -> dict[str, Callable[[], Body]]:
    text, written = to_ir(path, cflags)
    module = Module(text, stem(path) + path.suffix, written)
    distinct = Namer()
    found: dict[str, Callable[[], Body]] = {}
    for function in module.functions:
        objects, written_lines = Objects(module, function), cache(partial(module.written_lines, function))
        loops = [(_start(module, loop, written_lines()), loop) for loop in innermost_loops(function)]
        for start, loop in sorted(loops, key=lambda pair: pair[0][1] if pair[0] else 0):
            name = distinct(f"{plain(function.name)}:{start[1] if start else plain(loop.header)}")
            found[name] = partial(_body, name, module, loop, objects, start, written_lines())
    if not found:
        raise InputError(_NO_LOOP)
    return found


def _start(module: Module, loop: Loop, written: Lines) -> tuple[str, int] | None:
    """Where its `for` or `while` stands, or else its first instruction."""
    header = loop.function.blocks[loop.header]
    nodes = [node for b in loop.latches for node in module.members(loop.branch(b).attachments.get("llvm.loop", ""))]
    nodes += [each.attachments.get("dbg", "") for each in [*header, *map(loop.branch, loop.latches)]]
    return next(filter(None, map(module.location, nodes)), written.get(header[0]))


def _body(
    name: str, module: Module, loop: Loop, objects: Objects, start: tuple[str, int] | None, written: Lines
) -> Body:
    with located(f"loop {name}"):
        loop.check()
        lines, last = {}, start
        for instruction in loop.instructions:  # one that the optimiser made has no line, and takes the one before
            last = module.location(instruction.attachments.get("dbg", "")) or written.get(instruction) or last
            if last:
                lines[instruction] = last
        where = f" at {start[0]}:{start[1]}" if start else ""
        return BodyBuilder(module, loop, objects, lines).body(name, f"The loop of {plain(loop.function.name)}{where}")
