"""A reader of LLVM's final machine IR, for what the assembly does not say: live-in registers and memory operands."""

import re
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

from loopgraph.llvm.syntax import NAME
from pipeliner.aarch64.registers import FLAGS, FRAME_POINTER, LINK_REGISTER, STACK_POINTER, number_of

_DOCUMENT = re.compile(r"^---.*?^\.\.\.$", re.MULTILINE | re.DOTALL)
_BODY = "\nbody:             |\n"
_LABEL = re.compile(r"  bb\.(\d+)(?:\.(.*?))?(?: \((.*)\))?:")
_OPCODE = re.compile(r"(?:[^=\"]* = )?(?:[a-z][\w-]* )*([A-Z]\w*)")
_WITHOUT_CODE = re.compile(r"DBG_\w+|KILL|IMPLICIT_DEF|CFI_INSTRUCTION|\w+_LABEL|FAKE_USE|MEMBARRIER")
_INLINE_ASSEMBLY = re.compile(r'INLINEASM\w* &("[^"]*"|[^,]*), ')
_BLANK = re.compile(r'"(?: |\\0[9A])*"')
_NAMED = {"nzcv": FLAGS, "fp": FRAME_POINTER, "lr": LINK_REGISTER, "sp": STACK_POINTER, "wsp": STACK_POINTER}
_PIECE = re.compile(r'"[^"]*"|`[^`]*`|[(<{]|[)>}]|, ')
_ACCESS = re.compile(r"\((?:[\w\"-]+ )*?(load store|load|store) ")
_ORDERED = re.compile(r"\((?:[\w\"-]+ )*?(volatile|unordered|monotonic|acquire|release|acq_rel|seq_cst) ")
_SIZE = re.compile(r" \((?:<(\d+) x )?s(\d+)>?\)")
_POINTER = re.compile(rf" (?:from|into|on) (?:%ir\.({NAME})|(@{NAME})|`ptr (.*?)`)(?: ([+-]) (\d+))?")
_OWN_MEMORY = re.compile(r" (?:from|into) (?:constant-pool|got|jump-table|%stack\.(\d+))\b")


class MemoryOperand(NamedTuple):
    """What LLVM knows of an access.

    `pointer` is a value of the IR. The program cannot point to what `is_private`, such as a spilled register.
    """

    writes: bool
    size: int | None
    pointer: str | None
    offset: int
    is_ordered: bool  # volatile or atomic
    is_private: bool
    scopes: str
    type_tag: str


@dataclass
class MirBlock:
    """A basic block of LLVM's machine IR.

    `name` is that of its block in the IR. `code` has a line for each instruction of the assembly.
    """

    name: str
    successors: list[int] = field(default_factory=list)
    live_in: frozenset[int] = frozenset()
    code: list[str] = field(default_factory=list)
    has_barrier: bool = False
    sets_up_frame: bool = False
    destroys_frame: bool = False


class MirFunction:
    """A function of LLVM's machine IR, parsed lazily."""

    def __init__(self, document: str) -> None:
        self._head, _, self._body = document.partition(_BODY)

    def saved_at(self, number: int) -> frozenset[int]:
        """The callee-saved registers that lie on the stack whenever this block runs, despite any shrink-wrapping."""
        starts = [each for block in self.blocks.values() if block.destroys_frame for each in block.successors]
        without_frame, waiting = set[int](), [next(iter(self.blocks)), *starts]
        while waiting:
            if (each := waiting.pop()) not in without_frame:
                without_frame.add(each)
                waiting += [] if self.blocks[each].sets_up_frame else self.blocks[each].successors
        if number in without_frame:
            return frozenset()
        return registers_in(" ".join(re.findall(r"callee-saved-register: '(\$\w+)'", self._head)))

    @cached_property
    def _spill_slots(self) -> list[str]:
        return re.findall(r"- \{ id: (\d+), name: '', type: spill-slot", self._head)

    @cached_property
    def blocks(self) -> dict[int, MirBlock]:
        blocks, block = {}, MirBlock("")
        for line in self._body.split("\n"):
            text = line.strip()
            if label := _LABEL.fullmatch(line):
                unnamed = re.search(r"%ir-block\.(\d+)", label[3] or "")
                block = blocks[int(label[1])] = MirBlock(label[2] or (unnamed[1] if unnamed else ""))
            elif text.startswith("successors:"):
                block.successors = list(map(int, re.findall(r"%bb\.(\d+)", text)))
            elif text.startswith("liveins:"):
                block.live_in = registers_in(text)
            elif statement := _INLINE_ASSEMBLY.match(text):
                block.code += [] if _BLANK.fullmatch(statement[1]) else [text.replace(statement[1], '""', 1)]
            elif opcode := _OPCODE.match(text):
                block.sets_up_frame |= bool(re.search(r"\bframe-setup ST", text))
                block.destroys_frame |= bool(re.search(r"\bframe-destroy LD", text))
                block.has_barrier |= opcode[1] == "MEMBARRIER"
                if not _WITHOUT_CODE.fullmatch(opcode[1]):
                    block.code.append(text)
        return blocks

    def memory_operands(self, line: str) -> list[MemoryOperand]:
        return [self._memory_operand(text) for text in _split(line.partition(" :: ")[2])]

    def _memory_operand(self, text: str) -> MemoryOperand:
        access, size, pointer, own = (each.search(text) for each in (_ACCESS, _SIZE, _POINTER, _OWN_MEMORY))
        value, offset = None, 0
        if pointer:
            value = f"%{pointer[1]}" if pointer[1] else pointer[2] or pointer[3]
            offset = int(pointer[4] + pointer[5]) if pointer[4] else 0
        bits = int(size[1] or 1) * int(size[2]) if size else None
        return MemoryOperand(
            not access or "store" in access[1],
            bits and -(-bits // 8),
            value,
            offset,
            bool(_ORDERED.match(text)),
            bool(own and (own[1] is None or own[1] in self._spill_slots)),
            "".join(re.findall(r", !(?:alias\.scope|noalias) !\d+", text)),
            "".join(re.findall(r", !tbaa (!\d+)", text)),
        )


class MirModule:
    """A file of machine IR: the IR after LLVM's last passes on that, and its functions in their order."""

    def __init__(self, text: str) -> None:
        first, *documents = _DOCUMENT.findall(text) or [""]
        self.ir = "\n".join(line.removeprefix("  ") for line in first.split("\n")[1:-1])
        self.functions = list(map(MirFunction, documents))


def registers_in(text: str) -> frozenset[int]:
    names = re.findall(r"\$(\w+)", text)
    parts = (part for name in names for part in re.findall(r"(?:^|_)([wxbhsdqz])(\d+)", name))
    return frozenset([*(number_of(*part) for part in parts), *(_NAMED[name] for name in names if name in _NAMED)])


def read_and_written(line: str) -> tuple[frozenset[int], frozenset[int]]:
    """The uses and the definitions of an instruction. Implicit operands other than the flags only tell of liveness."""
    results, _, operands = line.partition(" :: ")[0].rpartition(" = ")
    sets_flags = re.search(r"implicit-def (?:\w+ )*\$nzcv", operands)
    operands = re.sub(
        r"(?:implicit-def |undef |implicit (?!(?:\w+ )*\$nzcv))(?:\w+ )*\$\w+|\"[^\"]*\"|@\S+", "", operands
    )
    return registers_in(operands), registers_in(results + " $nzcv" * bool(sets_flags))


def is_inline_assembly(line: str) -> bool:
    return line.startswith("INLINEASM")


def declared_by(statement: str) -> tuple[frozenset[int], frozenset[int]] | None:
    """The registers that inline assembly may read and write, or None if it is volatile or may touch memory."""
    if not re.match(r'INLINEASM &"", \d+ /\* attdialect \*/', statement):
        return None
    written = r"(?:implicit-)?def (?:[\w-]+ )*\$\w+"
    return registers_in(re.sub(written, "", statement)), registers_in(" ".join(re.findall(written, statement)))


def location_of(line: str) -> str:
    return "".join(re.findall(r"debug-location (!\d+)", line))


def _split(text: str) -> list[str]:
    """Split a text at the commas outside brackets and quotes."""
    pieces, depth, begin = [], 0, 0
    for piece in _PIECE.finditer(text):
        depth += (piece[0] in "(<{") - (piece[0] in ")>}")
        if piece[0] == ", " and not depth:
            pieces.append(text[begin : piece.start()])
            begin = piece.end()
    return list(filter(None, [*pieces, text[begin:]]))
