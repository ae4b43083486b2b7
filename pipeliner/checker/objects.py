"""The check of an assembled ELF object: each branch and each difference of labels must hold its true distance.

New code moves labels apart, and LLVM's assembler truncates a difference that no longer fits, as in a jump table of
bytes. So each such line gets a label of its own, and its bytes are compared with the addresses in the symbol table.
Whatever has a relocation is left to the linker, which checks its range.
"""

import ast
import operator
import re
import struct
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple

# Temporary labels reach no symbol table, so each line and each label that matters gets a symbol with such a prefix.
_PROBE, _ALIAS = "cpmod.probe.", "cpmod.alias."
_DATA_BYTES = {"byte": 1, "hword": 2, "short": 2, "2byte": 2, "word": 4, "long": 4, "4byte": 4}
_DATA = re.compile(rf"\s*\.({'|'.join(_DATA_BYTES)})\s+(.*?)\s*(?://.*)?")
_BRANCH = re.compile(r"\t(bl?|bc?\.\w\w|[ct]bn?z|adr)\t(?:[^/]*, )?(\.L[\w$.]+)\s*(?://.*)?")
_TOKEN = re.compile(r'\d\w*|("[^"]*"|[A-Za-z_.$][\w.$]*)')
_LABEL = re.compile(r"([\w.$]+):")
_DEFINITION = re.compile(r"([\w.$]+)(?::| =)|\t?\.(?:set|equ)\s+([\w.$]+),")
_JUMP_TABLE = ".LJTI"  # its entries of one and two bytes are read without a sign
_OPERATORS: dict[type[ast.operator], Callable[[int, int], int]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: lambda dividend, divisor: int(dividend / divisor),
    ast.LShift: operator.lshift,
    ast.RShift: operator.rshift,
    ast.BitAnd: operator.and_,
    ast.BitOr: operator.or_,
}
_SYMBOL_TABLE, _UNDEFINED, _ABSOLUTE = 2, 0, 0xFFF1  # SHT_SYMTAB, SHN_UNDEF and SHN_ABS
_SECTION_HEADER, _SYMBOL = struct.Struct("<IIQQQQIIQQ"), struct.Struct("<IBBHQQ")
_SECTIONS_APART = 1 << 40


class Truncation(NamedTuple):
    """A line whose bytes do not hold `distance`, the true value of what it says of these labels."""

    position: int
    labels: tuple[str, ...]
    distance: int


class _Symbol(NamedTuple):
    section: int
    offset: int


def with_probes(lines: Sequence[str]) -> str:
    """The assembly with a label on each line that is to be checked. Its lines keep their numbers."""
    probed = {k: line for k, line in enumerate(lines) if _is_probed(line)}
    defined = {found[1] or found[2] for found in map(_DEFINITION.match, lines) if found}
    used = defined.intersection(name for line in probed.values() for name in _TOKEN.findall(line))
    labelled = (f"{_PROBE}{k}:{line}" if k in probed else line for k, line in enumerate(lines))
    return "\n".join([*labelled, *(f".set {_ALIAS}{name}, {name}" for name in sorted(used))])


def truncations(lines: Sequence[str], assembled: bytes) -> Iterator[Truncation]:
    """The lines whose encoded distance is wrong. `assembled` is the object of `with_probes(lines)`."""
    sections, symbols = _read_elf(assembled)
    label = ""
    for position, line in enumerate(lines):
        label = defined[1] if (defined := _LABEL.match(line)) else label
        if not _is_probed(line):
            continue
        here = symbols[f"{_PROBE}{position}"]
        stored = sections[here.section][here.offset : here.offset + 4]
        if data := _DATA.fullmatch(line):
            size, expression = _DATA_BYTES[data[1]], data[2]
            is_signed = size == 4 or not label.startswith(_JUMP_TABLE)
            found = int.from_bytes(stored[:size], "little", signed=is_signed)
        elif branch := _BRANCH.fullmatch(line):
            found, expression = _displacement(branch[1], int.from_bytes(stored, "little")), f"{branch[2]} - ."
        names = tuple(name.strip('"') for name in _TOKEN.findall(expression) if name)
        known = {name: here if name == "." else symbols.get(_ALIAS + name, _Symbol(_UNDEFINED, 0)) for name in names}
        distance = _constant_value(expression, known)
        if distance is not None and distance != found:
            yield Truncation(position, names, distance)


def _is_probed(line: str) -> bool:
    data = _DATA.fullmatch(line)
    if data is None:
        return bool(_BRANCH.fullmatch(line))
    return any(_TOKEN.findall(data[2])) and ("-" in data[2] or not data[2].startswith(".L"))


def _displacement(mnemonic: str, word: int) -> int:
    """The distance in bytes that a branch or an `adr` encodes."""
    lowest, bits = (0, 26) if mnemonic in ("b", "bl") else (5, 14) if mnemonic.startswith("tb") else (5, 19)
    field = word >> lowest & (1 << bits) - 1
    words = field - (field >> bits - 1 << bits)
    return words * 4 + (word >> 29 & 3 if mnemonic == "adr" else 0)


def _constant_value(expression: str, symbols: Mapping[str, _Symbol]) -> int | None:
    """The value in unbounded integers, or None if it depends on where the linker puts the sections."""

    def value(spacing: int) -> int | None:
        def address(token: re.Match[str]) -> str:
            if not token[1]:
                return token[0]
            section, offset = symbols[token[1].strip('"')]
            return str(offset + (0 if section == _ABSOLUTE else section * spacing))

        try:
            return _evaluated(ast.parse(_TOKEN.sub(address, expression), mode="eval").body)
        except (SyntaxError, ZeroDivisionError):  # it names a relocation, as `%pltpcrel(f)` does
            return None

    is_defined = all(each.section != _UNDEFINED for each in symbols.values())
    return value(0) if is_defined and value(0) == value(_SECTIONS_APART) else None


def _evaluated(node: ast.expr) -> int:
    if isinstance(node, ast.Constant) and isinstance(node.value, int):
        return node.value
    if isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.USub):
        return -_evaluated(node.operand)
    if isinstance(node, ast.BinOp) and type(node.op) in _OPERATORS:
        return _OPERATORS[type(node.op)](_evaluated(node.left), _evaluated(node.right))
    raise SyntaxError


def _read_elf(data: bytes) -> tuple[list[memoryview], dict[str, _Symbol]]:
    """The contents of each section, and the symbols by their names."""
    (first,), (count,) = struct.unpack_from("<Q", data, 0x28), struct.unpack_from("<H", data, 0x3C)  # e_shoff, e_shnum
    headers = [_SECTION_HEADER.unpack_from(data, first + k * _SECTION_HEADER.size) for k in range(count)]
    sections = [memoryview(data)[offset : offset + size] for _, _, _, _, offset, size, *_ in headers]
    symbols = {}
    for (_, kind, _, _, _, _, link, *_), content in zip(headers, sections, strict=True):
        names = bytes(sections[link]) if kind == _SYMBOL_TABLE else b""
        for name, _, _, section, offset, _ in _SYMBOL.iter_unpack(content) if names else ():
            symbols[names[name : names.index(b"\0", name)].decode(errors="surrogateescape")] = _Symbol(section, offset)
    return sections, symbols
