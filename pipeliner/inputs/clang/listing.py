"""A file of clang's assembly as functions and blocks. Lines are named by their positions, and are never changed."""

import re
from dataclasses import dataclass, field
from functools import cached_property

from pipeliner.aarch64.instructions import Instruction, decode

_BEGIN = re.compile(r"\t\.type\t(.*),@function(?:\s+//.*)?")
_END = re.compile(r"\.Lfunc_end\d+:")
_BLOCK = re.compile(r"(\.LBB\d+_(\d+)):|// %bb\.(\d+):")
_IN_LOOP = re.compile(r"//\s+in Loop: Header=BB\d+_(\d+)")
_HARMLESS = re.compile(r"\s*(//.*)?|\t\.(loc|file|p2align)\s.*|\.Ltmp\d+:.*")
_NOTHING = re.compile(r"\s*(//.*)?")
_ALIGNMENT = "\t.p2align"
_USERS_BEGIN, _USERS_END = "\t//APP", "\t//NO_APP"


@dataclass
class AsmBlock:
    """A basic block. `top` is its first line, which may align it, and `line` is that of its label or comment.

    `loop` is the header of the innermost loop around it. `other` has each line that is no instruction of clang's and
    yet has a meaning. A statement of inline assembly is in `code` if it is one instruction that only computes
    in registers. Any other sets `has_inline_assembly`.
    """

    number: int
    label: str
    top: int
    line: int
    end: int = 0
    loop: int | None = None
    heads_inner_loop: bool = False
    code: list[tuple[int, Instruction]] = field(default_factory=list)
    other: list[str] = field(default_factory=list)
    has_inline_assembly: bool = False


@dataclass(frozen=True)
class AsmFunction:
    """A function of the assembly: the file's lines from `begin` to before `end`."""

    name: str
    lines: list[str]
    begin: int
    end: int

    @property
    def has_loop(self) -> bool:
        return any("Inner Loop Header" in line for line in self.lines[self.begin : self.end])

    @property
    def has_variant_convention(self) -> bool:
        return any(line.startswith("\t.variant_pcs") for line in self.lines[self.begin : self.end])

    @cached_property
    def text(self) -> list[str]:
        """The instructions as text, without the numbers in labels that depend on the rest of the file."""
        return [re.sub(r"(\.L[A-Za-z]+)\d+", r"\1", str(each)) for block in self.blocks for _, each in block.code]

    @cached_property
    def blocks(self) -> list[AsmBlock]:
        blocks: list[AsmBlock] = []
        statement: list[int] | None = None  # the lines of inline assembly so far
        for position in range(self.begin, self.end):
            line = self.lines[position]
            if line in (_USERS_BEGIN, _USERS_END):
                if statement and blocks:
                    _add_statement(blocks[-1], [(k, self.lines[k]) for k in statement])
                statement = [] if line == _USERS_BEGIN else None
            elif statement is not None:
                statement += [] if _NOTHING.fullmatch(line) else [position]
            elif start := _BLOCK.match(line):
                top = position - self.lines[position - 1].startswith(_ALIGNMENT)
                blocks.append(AsmBlock(int(start[2] or start[3]), start[1] or "", top, position))
                _note_loop(blocks[-1], line)
            elif blocks:
                _add(blocks[-1], position, line)
        for block, end in zip(blocks, [*(each.top for each in blocks[1:]), self.end], strict=False):
            block.end = end
        return blocks

    @cached_property
    def by_label(self) -> dict[str, AsmBlock]:
        return {block.label: block for block in self.blocks if block.label}

    def after(self, block: AsmBlock) -> AsmBlock | None:
        return next((each for each in self.blocks if each.top == block.end), None)


def _add_statement(block: AsmBlock, lines: list[tuple[int, str]]) -> None:
    position, line = lines[0]
    only = decode(line)
    is_ordered = only.loads or only.stores or only.is_branch or only.reads_flags
    if len(lines) == 1 and re.match(r"\t[a-z]", line) and only.known and not is_ordered:
        block.code.append((position, only))
    else:
        block.has_inline_assembly = True


def _add(block: AsmBlock, position: int, line: str) -> None:
    if _HARMLESS.fullmatch(line):
        if not block.code:
            _note_loop(block, line)
    elif re.match(r"\t[a-z]", line):
        block.code.append((position, decode(line)))
    else:
        block.other.append(line)


def _note_loop(block: AsmBlock, line: str) -> None:
    if inside := _IN_LOOP.search(line):
        block.loop = int(inside[1])
    elif re.search(r"// =>\s*This (Inner )?Loop Header", line):
        block.loop, block.heads_inner_loop = block.number, "Inner" in line


def functions_of(lines: list[str]) -> list[AsmFunction]:
    functions, name, begin, is_users = [], "", 0, False
    for position, line in enumerate(lines):
        if line in (_USERS_BEGIN, _USERS_END):
            is_users = line == _USERS_BEGIN
        elif not is_users and (declared := _BEGIN.fullmatch(line)) and not declared[1].endswith("$local"):
            name, begin = declared[1], position
        elif not is_users and name and _END.match(line):
            functions.append(AsmFunction(name, lines, begin, position))
            name = ""
    return functions
