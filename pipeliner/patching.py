"""New code as lines of the listing, before the plain loop, which stays as it is."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from pipeliner.bodies import KERNEL
from pipeliner.checker import Claim, Hint
from pipeliner.expansion import PLAIN, Code
from rcmsp.machinecode import listing
from rcmsp.machinecode.aarch64 import registers
from rcmsp.machinecode.aarch64.instructions import Instruction, decode
from rcmsp.machinecode.analysis import Analysis
from rcmsp.machinecode.items import NEW, Item
from rcmsp.machinecode.loops import MachineLoop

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


def patch_of(loop: MachineLoop, code: Code, comment: str) -> Patch:
    return _Writer(loop).written(code, comment)


def patched(function: listing.Function, patches: Sequence[Patch]) -> list[str]:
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

    def __init__(self, function: listing.Function) -> None:
        self._function, lines = function, enumerate(function.lines[function.begin : function.end], function.begin)
        self._directives = {position: found for position, line in lines if (found := _LOCATION.match(line))}

    def at(self, position: int, is_statement: bool = True) -> str:
        """The directive that gives another instruction the source line of the one at this position, if it has any."""
        found = self._directives.get(max((each for each in self._directives if each < position), default=-1))
        return f"{found[1]} is_stmt {int(is_statement)}{found[2] or ''}" if found else ""

    def restoring(self, position: int) -> list[str]:
        """What gives clang's code from this position on the state that it had."""
        earlier = reversed(self._function.lines[:position]) if self._directives else ()
        stated = next((line for line in earlier if line.startswith("\t.loc\t") and " is_stmt " in line), "")
        return list(filter(None, [self.at(position, " is_stmt 0" not in stated)]))


class _Writer:
    """The new code stands where the frame is as it is in the loop, so the tables for unwinding hold for it too."""

    def __init__(self, loop: MachineLoop) -> None:
        self._loop, self._lines = loop, loop.function.lines
        self._stem = loop.header.label.replace(".LBB", ".Lpipelined")
        blocks = loop.function.blocks
        first = blocks.index(loop.header)
        while first and blocks[first - 1].number in loop.blocks:
            first -= 1
        self._first, self._patch = blocks[first], Patch(blocks[first].top, self._stem)
        self._sources, self._last_source = _SourceLines(loop.function), ""

    def written(self, code: Code, comment: str) -> Patch:
        header, lines = self._loop.header, self._patch.lines
        lines.append(f"{self._stem}: // {comment}")
        self._write(code.guard + code.prologue)
        lines += [line for line in self._lines[self._first.top : self._first.line] if ".p2align" in line]
        lines.append(f"{self._stem}_{KERNEL}:")
        self._write(code.kernel + code.epilogue)
        if code.guard and self._first is not header:
            lines.append(_line(decode(f"b {header.label}")))
        lines += self._sources.restoring(self._patch.before)
        self._redirect()
        return self._patch

    def _write(self, items: list[Item]) -> None:
        lines = self._patch.lines
        for item in items:
            # What we have added only counts and addresses, so it belongs to the loop's own line.
            source = self._sources.at(max(self._loop.code) if item.position == NEW else item.position)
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

    def _goal(self, branch: Item) -> str:
        target = next((each.target for each in self._loop.exits if each.position == branch.position), None)
        if target is None:
            return {KERNEL: f"{self._stem}_{KERNEL}", PLAIN: self._loop.header.label}[branch.instruction.target]
        if target.label:
            return target.label
        label = f"{self._stem}_exit{target.number}"
        self._patch.labels[label] = target.line
        return label

    def _redirect(self) -> None:
        for block in self._loop.function.blocks:
            for position, each in [] if block.number in self._loop.blocks else block.code:
                if each.is_branch and each.target == self._loop.header.label:
                    is_next = each.mnemonic == "b" and block.end == self._patch.before
                    self._patch.changed[position] = "" if is_next else _line(each.aimed_at(self._stem))


def _line(instruction: Instruction) -> str:
    return "\t" + str(instruction).replace(" ", "\t", 1)


def claim_of(analysis: Analysis, patch: Patch, copies: int, iterations: int) -> Claim:
    loop, function = analysis.loop, analysis.loop.function

    def may_meet(first: int, second: int, distance: int) -> bool:
        overlap = analysis.overlaps.get((first, second))
        return overlap is not None and distance >= overlap.distance

    places: list[listing.Block] = [loop.header, *(each.target for each in loop.exits)]
    return Claim(
        dict(enumerate(function.lines[function.begin : function.end], function.begin)),
        {position for block in loop.blocks.values() for position in range(block.line, block.end)},
        loop.header.line,
        patch.lines,
        patch.before,
        patch.labels,
        patch.hints,
        copies,
        iterations,
        {block.line: _names(loop.live_at(block)) for block in places},
        _names(loop.writable),
        may_meet,
        [position for block in loop.approach for position, _ in block.code],
    )


def _names(numbers: Iterable[int]) -> set[str]:
    letters = {registers.GENERAL: "x", registers.VECTOR: "v"}
    return {"nzcv" if k == registers.FLAGS else registers.name_of(k, letters[registers.file_of(k)]) for k in numbers}
