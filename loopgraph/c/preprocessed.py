"""A scanner of the preprocessor's output, which follows its line markers and picks out the pragmas and macros."""

import re
from bisect import bisect
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import PurePosixPath
from typing import NamedTuple

from loopgraph.llvm.debuginfo import SourcePosition

_MARKER = re.compile(r'# (\d+) "((?:[^"\\]|\\.)*)"((?: \d)*)')
_PRAGMA = re.compile(r"\s*#\s*pragma\b\s*(.*)")
_ESCAPE = re.compile(rb"\\([0-7]{3}|.)")
_TOKEN = re.compile(r""""(?:[^"\\]|\\.)*"|(?<![0-9a-fA-F])'(?:[^'\\]|\\.)*'|\w+|\S""")
_OPENS_NO_CODE = re.compile(r'.*(?:\b(?:namespace|struct|class|union)\b[^()]*|\bextern "C[+]*")')
_ATTRIBUTE = re.compile(r"(?:__attribute__|alignas) (?:\( )+[^()]*(?:\([^()]*\) )*(?:\) ?)+")
_MOST_TOKENS = 200  # of a statement that are kept
_SYSTEM_HEADER = "3"  # among the flags of a line marker


@dataclass(frozen=True)
class Pragma:
    """One pragma with its place in the source.

    `row` is its line in the preprocessed text, and `macros` counts the definitions before it. Once it is
    compiled, `scopes` are the nodes of the blocks around it, from the inside out, and `numbers` its options' values.
    """

    text: str
    position: SourcePosition
    row: int = -1
    macros: int = 0
    scopes: tuple[str, ...] = ()
    numbers: tuple[tuple[str, int], ...] = ()


class InsertionPoint(NamedTuple):
    """Where code can stand for a pragma: before a row, after which the line marker `resumption` restores the place."""

    row: int
    resumption: str
    in_function: bool
    before_lone_statement: bool  # such as the body of a loop without braces


class ScannedRow(NamedTuple):
    """One row of the preprocessor's output with its place in the source. A line marker has the next row's place."""

    text: str
    file: str
    quoted_file: str  # as its line marker spells it
    line: int
    is_system: bool
    marker_flags: str | None = None  # None unless it is a line marker
    pragma: str | None = None  # the words after `#pragma`


def scan(preprocessed: str) -> Iterator[ScannedRow]:
    """Follow the line markers of the preprocessor's output, and pick out its pragmas."""
    file, quoted, line, is_system = "", "", 1, False
    for text in preprocessed.split("\n"):
        if marker := _MARKER.fullmatch(text):
            line, quoted = int(marker[1]), marker[2]
            file, is_system = _file_name(quoted), _SYSTEM_HEADER in marker[3]
            yield ScannedRow(text, file, quoted, line, is_system, marker_flags=marker[3])
        else:
            pragma = _PRAGMA.fullmatch(text)
            yield ScannedRow(text, file, quoted, line, is_system, pragma=pragma[1].rstrip() if pragma else None)
            line += 1


class Preprocessed:
    """The output of `clang -E -dD`, which can be edited row by row.

    A pragma stays in the text for clang if `keeps` says so, and else moves to `pragmas`. One that `shares` accepts is
    listed there either way.
    """

    def __init__(self, text: str, keeps: Callable[[str], bool], shares: Callable[[str], bool]) -> None:
        self.rows = text.split("\n")
        self.pragmas: list[Pragma] = []
        self.macros: list[str] = []
        self.own_files: set[str] = set()  # those that are no system headers
        self._places: dict[tuple[str, int], list[int]] = {}
        self._code: list[int] = []  # the rows of those files
        self._line_markers: dict[int, str] = {}  # for each of their rows with a pragma or a macro
        widths: Counter[tuple[str, int]] = Counter()
        for number, (row, file, quoted, line, system, marker_flags, pragma) in enumerate(scan(text)):
            if marker_flags is not None:
                widths = Counter() if marker_flags else widths
                continue
            if row.lstrip().startswith("#") and not system:
                self._line_markers[number] = f'# {line} "{quoted}"'
            if row.startswith(("#define ", "#undef ")):
                self.macros.append(row)
                self.rows[number] = ""
            elif pragma is not None and not system and (shares(pragma) or not keeps(pragma)):
                position = SourcePosition(file, line, widths[file, line])
                self.pragmas.append(Pragma(" ".join(pragma.split()), position, number, len(self.macros)))
                self.rows[number] = row if keeps(pragma) else ""
            elif row.strip() and not system and pragma is None:
                # A `_Pragma` breaks its line in two. The second part is indented, so that columns keep their order.
                self.rows[number] = " " * widths[file, line] + row
                widths[file, line] = len(self.rows[number].encode(errors="surrogateescape"))
                self.own_files.add(file)
                self._code.append(number)
                self._places.setdefault((file, line), []).append(number)

    @property
    def text(self) -> str:
        return "\n".join(self.rows)

    def source_line(self, file: str, line: int) -> str:
        return " ".join(self.rows[number] for number in self._places.get((file, line), ()))

    def is_blank_between(self, first: SourcePosition, last: SourcePosition) -> bool:
        """Whether at most a label stands between two positions of a file."""
        text = ""
        for line in range(first.line, last.line + 1):
            for number in self._places.get((first.file, line), ()):
                row = self.rows[number].encode(errors="surrogateescape")
                begin, end = first.column if line == first.line else 0, last.column - 1 if line == last.line else None
                text += row[begin:end].decode(errors="replace")
        return bool(re.fullmatch(r"\s*(?:\w+\s*:\s*)?", text))

    def insert(self, position: SourcePosition, code: str) -> None:
        """Insert code at a position. Later columns of that line move, so insert from right to left."""
        for number in self._places.get((position.file, position.line), ()):
            row = self.rows[number].encode(errors="surrogateescape")
            if position.column <= len(row):
                edited = row[: position.column - 1] + code.encode() + row[position.column - 1 :]
                self.rows[number] = edited.decode(errors="surrogateescape")
                return

    @cached_property
    def _states(self) -> list[tuple[bool, str]]:
        """The scanner's state after each row of code: whether it is within a function, and the open statement."""
        states, are_code, statement = [], [False], list[str]()
        for number in self._code:
            for token in _TOKEN.findall(self.rows[number]):
                if token == "{":
                    head = _ATTRIBUTE.sub("", " ".join(statement))
                    are_code.append(not _OPENS_NO_CODE.fullmatch(head))
                elif token == "}" and len(are_code) > 1:
                    are_code.pop()
                statement = [] if token in "{;}" else [*statement[-_MOST_TOKENS:], token]
            states.append((are_code[-1], " ".join(statement)))
        return states

    def insertion_point(self, pragma: Pragma) -> InsertionPoint:
        """Where code can stand for a pragma: before adjacent pragmas, since clang's must be followed by their loop."""
        following = bisect(self._code, pragma.row)
        in_function, begun = self._states[following - 1] if following else (False, "")
        between = range(self._code[following - 1] + 1 if following else 0, pragma.row)
        row = next((k for k in between if k in self._line_markers and self.rows[k] and in_function), pragma.row)
        is_lone = bool(begun) and not re.fullmatch(r"(?:(?:case .*|\w+) : ?)+", begun)
        return InsertionPoint(row, self._line_markers[row], in_function, is_lone)


def _file_name(quoted: str) -> str:
    def unescaped(match: re.Match[bytes]) -> bytes:
        return bytes([int(match[1], 8)]) if match[1].isdigit() else {b"n": b"\n", b"t": b"\t"}.get(match[1], match[1])

    path = _ESCAPE.sub(unescaped, quoted.encode(errors="surrogateescape")).decode(errors="replace")
    return PurePosixPath(path).name
