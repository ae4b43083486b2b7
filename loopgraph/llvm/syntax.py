"""The tokeniser of textual LLVM IR, and the parser of one instruction.

llvmlite verifies the IR, but shows neither flags nor debug locations. So they are read from its text.
"""

import re
from functools import cached_property
from itertools import groupby
from typing import NamedTuple

NAME = r'(?:"[^"]*"|[-\w$.]+)'
_INTEGER_CASTS = ("trunc", "zext", "sext")
_FLOAT_CASTS = ("fptrunc", "fpext", "fptoui", "fptosi", "uitofp", "sitofp")
_POINTER_CASTS = ("ptrtoint", "ptrtoaddr", "inttoptr", "addrspacecast")
CASTS = frozenset([*_INTEGER_CASTS, *_FLOAT_CASTS, *_POINTER_CASTS, "bitcast"])
_TOKEN = re.compile(r'[%@!#]?"[^"]*"|[%@!#]?[-+\w$.]+|\S')
_HEAD = re.compile(rf"\s*(?:(%{NAME}) = )?(?:(?:tail|musttail|notail) )?(\w+)")
_ATTACHMENT = re.compile(r", !([\w.]+) (!\d+)")
_TYPE = re.compile(r"i\d+|ptr|void|half|bfloat|float|double|fp128|x86_\w+|ppc_fp128|label|metadata|token|[%<[{].*")
_CLOSERS = {"(": ")", "[": "]", "{": "}", "<": ">"}


def words(text: str) -> list[str]:
    """Split text into tokens, where all within a pair of brackets is one."""
    found, depth, begin = [], 0, 0
    for match in _TOKEN.finditer(text):
        token = match[0]
        if not depth:
            begin = match.start()
        depth += (token in _CLOSERS) - (token in _CLOSERS.values())
        if not depth:
            found.append(text[begin : match.end()])
    return found


def parts(text: str) -> list[list[str]]:
    """Split text at its commas, and each part into words."""
    return [list(part) for is_comma, part in groupby(words(text), lambda word: word == ",") if not is_comma]


def bare_name(name: str) -> str:
    """An identifier of the IR without its sigil, quotes and escapes."""
    text = name.lstrip("%@").strip('"').encode()
    return re.sub(rb"\\(\\|[0-9A-F]{2})", _unescaped, text).decode(errors="replace")


def _unescaped(match: re.Match[bytes]) -> bytes:
    return b"\\" if match[1] == b"\\" else bytes([int(match[1], 16)])


class IrOperand(NamedTuple):
    """A typed operand of an instruction. `value` is a name, a number, or the text of a constant expression."""

    type: str
    value: str
    attributes: tuple[str, ...] = ()


def type_in(part: list[str]) -> str:
    return next((word for word in part if _TYPE.fullmatch(word)), "")


def operand(part: list[str]) -> IrOperand:
    if part[-1].startswith("("):
        keywords = [k for k, word in enumerate(part) if word == "getelementptr" or word in CASTS]
        return IrOperand(type_in(part), " ".join(part[keywords[0] if keywords else -2 :]))
    return IrOperand(type_in(part), part[-1], tuple(part[:-1]))


class IrInstruction:
    """One instruction of the IR.

    Most instructions lie outside loops, so operands are parsed on demand. `name` is empty without a result.
    """

    def __init__(self, text: str, block: str = "") -> None:
        head = _HEAD.match(text)
        assert head, text
        self.name, self.opcode, self.block = head[1] or "", head[2], block
        self.line, self.text = text, text[head.end() :]

    @classmethod
    def of_constant(cls, value: str) -> "IrInstruction | None":
        """A constant expression, as the instruction that computes it."""
        *head, last = words(value)
        if head and (head[0] == "getelementptr" or head[0] in CASTS):
            return cls(" ".join([*(word for word in head if word.isalpha() and word != "inrange"), last[1:-1]]))
        return None

    def moved_to(self, block: str) -> "IrInstruction":
        return IrInstruction(f"{self.opcode}{self.text}", block)

    @cached_property
    def attachments(self) -> dict[str, str]:
        return dict(_ATTACHMENT.findall(self.text))

    @cached_property
    def parts(self) -> list[list[str]]:
        """The comma-separated parts, without the metadata and the alignment that follow the operands."""
        listed = parts(self.text)
        return listed[:1] + [part for part in listed[1:] if not part[0].startswith("!") and part[0] != "align"]

    @cached_property
    def flags(self) -> frozenset[str]:
        return frozenset(self.parts[0]) if self.parts else frozenset()

    @cached_property
    def type(self) -> str:
        """The type of a load's or a cast's result, of a stored value, or of the operands of arithmetic."""
        if self.opcode in CASTS:
            return type_in(self.parts[0][self.parts[0].index("to") :])
        return type_in(self.parts[-1 if self.opcode == "select" else 0]) if self.parts else ""

    @cached_property
    def _argument_list(self) -> int:
        """The index of a call's argument list, which follows a name or the constraints of inline assembly."""
        part = [word for part in self.parts for word in part]
        pairs = [k for k in range(1, len(part)) if part[k][0] == "(" and part[k - 1][0] in '@%"(']
        return pairs[-1] if pairs else max(k for k, word in enumerate(part) if word[0] == "(")

    @cached_property
    def callee(self) -> str:
        if self.opcode != "call":
            return ""
        return "asm" if "asm" in self.flags else self.parts[0][self._argument_list - 1]

    @cached_property
    def operands(self) -> list[IrOperand]:
        """The operands: for a call its arguments, and for a phi the incoming values."""
        if self.opcode == "call":
            arguments = [word for part in self.parts for word in part][self._argument_list]
            return [operand(part) for part in parts(arguments[1:-1])]
        if self.opcode == "phi":
            return [IrOperand(self.type, value) for value, _ in self.incoming]
        if self.opcode in CASTS:
            return [operand(self.parts[0][: self.parts[0].index("to")])]
        listed = self.parts[1:] if self.opcode in ("load", "getelementptr", "alloca") else self.parts
        return [operand(_before_ordering(part)) for part in listed if part[0] != "label" and self.opcode != "fence"]

    @cached_property
    def incoming(self) -> list[tuple[str, str]]:
        """The incoming values of a phi, each with the block that it comes from."""
        pairs = (parts(part[-1][1:-1]) for part in self.parts)
        return [(" ".join(value), block[0]) for value, block in pairs]

    @cached_property
    def reads(self) -> list[str]:
        """The SSA values that the instruction uses: results of other instructions, and arguments of the function."""
        return [value for value in [self.callee, *(each.value for each in self.operands)] if value.startswith("%")]

    @cached_property
    def successors(self) -> list[str]:
        return list(dict.fromkeys(re.findall(rf"\blabel (%{NAME})", self.text)))


def _before_ordering(part: list[str]) -> list[str]:
    """Cut off the scope and the ordering with which an atomic instruction ends."""
    ends = ("syncscope", "unordered", "monotonic", "acquire", "release", "acq_rel", "seq_cst")
    return next((part[:k] for k, word in enumerate(part) if k and word in ends), part)
