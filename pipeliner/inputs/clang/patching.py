"""Writing pipelined code into clang's assembly, before the original loop, with its labels and debug lines."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

from pipeliner.aarch64 import emit, registers
from pipeliner.aarch64.instructions import Instruction
from pipeliner.checker import Hint, Obligation
from pipeliner.inputs.clang import listing
from pipeliner.inputs.clang.analysis import ClangLoop
from pipeliner.passes.expansion import ORIGINAL, Expansion, PipelinedCode
from pipeliner.passes.items import NEW, BodyItem
from pipeliner.passes.kernel_body import KERNEL

_LOCATION = re.compile(r"(\t\.loc\t\d+ \d+ \d+)(?:[^/]*( discriminator \d+))?")


@dataclass
class Patch:
    """The new code for one loop, as a change to its function's lines.

    `lines` begin with `label`, and go `before` a position. `changed` has the branches that now enter there,
    and `labels` are the other labels that it adds.
    """

    before: int
    label: str
    lines: list[str] = field(default_factory=list)
    hints: dict[int, Hint] = field(default_factory=dict)
    changed: dict[int, str] = field(default_factory=dict)
    labels: dict[str, int] = field(default_factory=dict)


def patch_of(loop: ClangLoop, code: PipelinedCode, comment: str) -> Patch:
    return _Writer(loop).written(code, comment)


def patched(function: listing.AsmFunction, patches: Sequence[Patch]) -> list[str]:
    result = dict(enumerate(function.lines[function.begin : function.end], function.begin))
    for patch in patches:
        result |= patch.changed
    for label, position in {label: at for patch in patches for label, at in patch.labels.items()}.items():
        result[position] = f"{label}:\n{result[position]}"
    # New code may stand before the directive that declares the source file of one of its instructions.
    files = [position for position, line in result.items() if patches and line.startswith("\t.file\t")]
    result[function.begin] = "\n".join([*(result.pop(position) for position in files), result[function.begin]])
    for patch in patches:
        result[patch.before] = "\n".join([*patch.lines, result[patch.before]])
    return list(result.values())


class _SourceLines:
    """The `.loc` directives of a function. Each holds until the next, and `is_stmt` until another one states it."""

    def __init__(self, function: listing.AsmFunction) -> None:
        self._function, lines = function, enumerate(function.lines[function.begin : function.end], function.begin)
        self._directives = {position: found for position, line in lines if (found := _LOCATION.match(line))}

    def at(self, position: int, is_statement: bool = True) -> str:
        """The directive that gives another instruction the source line of the one at this position, if it has any."""
        found = self._directives.get(max((each for each in self._directives if each < position), default=-1))
        return f"{found[1]} is_stmt {int(is_statement)}{found[2] or ''}" if found else ""

    def restoring(self, position: int) -> list[str]:
        """The directive that gives clang's code from this position on the line-table state that it had."""
        earlier = reversed(self._function.lines[:position]) if self._directives else ()
        stated = next((line for line in earlier if line.startswith("\t.loc\t") and " is_stmt " in line), "")
        return list(filter(None, [self.at(position, " is_stmt 0" not in stated)]))


class _Writer:
    """The writer of one patch. The code stands where the frame is as in the loop, so the unwind tables still hold."""

    def __init__(self, analysis: ClangLoop) -> None:
        loop, self._exits = analysis.asm, analysis.machine_loop.exits
        self._loop, self._lines = loop, loop.function.lines
        self._stem = loop.header.label.replace(".LBB", ".Lpipelined")
        blocks = loop.function.blocks
        first = blocks.index(loop.header)
        while first and blocks[first - 1].number in loop.blocks:
            first -= 1
        self._first, self._patch = blocks[first], Patch(blocks[first].top, self._stem)
        self._sources, self._last_source = _SourceLines(loop.function), ""

    def written(self, code: PipelinedCode, comment: str) -> Patch:
        header, lines = self._loop.header, self._patch.lines
        lines.append(f"{self._stem}: // {comment}")
        self._write(code.guard + code.prologue)
        lines += [line for line in self._lines[self._first.top : self._first.line] if ".p2align" in line]
        lines.append(f"{self._stem}_{KERNEL}:")
        self._write(code.kernel + code.epilogue)
        if code.guard and self._first is not header:
            lines.append(_line(emit.jump(header.label)))
        lines += self._sources.restoring(self._patch.before)
        self._redirect()
        return self._patch

    def _write(self, items: list[BodyItem]) -> None:
        lines = self._patch.lines
        for item in items:
            # What we have added only counts and addresses, so it belongs to the loop's own line.
            source = self._sources.at(max(self._loop.code_by_position) if item.position == NEW else item.position)
            lines += [source] if source != self._last_source else []
            self._last_source = source
            over = f"{self._stem}_{len(lines)}"
            if item.guard:
                lines.append(_line(item.guard.aimed_at(over)))
            if item.position >= 0 and (item.is_access or item.is_exit):
                self._patch.hints[len(lines)] = Hint(item.position, item.copy, item.piece)
            lines.append(_line(item.instruction.aimed_at(self._goal(item)) if item.is_exit else item.instruction))
            if item.guard:
                lines.append(f"{over}:")

    def _goal(self, branch: BodyItem) -> str:
        position = next((each.target for each in self._exits if each.position == branch.position), None)
        if position is None:
            return {KERNEL: f"{self._stem}_{KERNEL}", ORIGINAL: self._loop.header.label}[branch.instruction.target]
        target = next(block for block in self._loop.function.blocks if block.line == position)
        if target.label:
            return target.label
        label = f"{self._stem}_exit{target.number}"
        self._patch.labels[label] = target.line
        return label

    def _redirect(self) -> None:
        for block in self._loop.function.blocks:
            for position, each in [] if block.number in self._loop.blocks else block.code:
                if each.is_branch and each.target == self._loop.header.label:
                    is_next = each.is_jump and block.end == self._patch.before
                    self._patch.changed[position] = "" if is_next else _line(each.aimed_at(self._stem))


def _line(instruction: Instruction) -> str:
    return "\t" + str(instruction).replace(" ", "\t", 1)


def obligation_of(analysis: ClangLoop, patch: Patch, expansion: Expansion) -> Obligation:
    """What the checker must prove of a patch, and what it may take on trust."""
    loop, asm, function = analysis.machine_loop, analysis.asm, analysis.asm.function
    live = {asm.header.line: loop.live_in} | {each.target: each.live_out for each in loop.exits}
    return Obligation(
        old=dict(enumerate(function.lines[function.begin : function.end], function.begin)),
        loop={position for block in asm.blocks.values() for position in range(block.line, block.end)},
        header=asm.header.line,
        new=patch.lines,
        before=patch.before,
        labels=patch.labels,
        hints=patch.hints,
        unroll_factor=expansion.body.unroll_factor,
        iterations=expansion.least_iterations,
        live={position: set(map(registers.whole_name, numbers)) for position, numbers in live.items()},
        writable=set(map(registers.whole_name, loop.writable)),
        may_meet=loop.may_meet,
        preheader=[position for block in asm.blocks_before for position, _ in block.code],
    )
