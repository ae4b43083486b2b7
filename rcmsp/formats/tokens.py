"""The base of the recursive-descent parsers for .dzn and .mlir files, with one token of lookahead."""

import re
from collections.abc import Callable, Iterator
from typing import NamedTuple, NoReturn, TypeVar

from rcmsp import limits
from rcmsp.errors import InputError, shown
from rcmsp.formats.text import fraction, number, position

T = TypeVar("T")


class Token(NamedTuple):
    kind: str
    text: str
    offset: int


class TokenParser:
    """Tokens are the named groups of a pattern, which must match any character. The group `skip` is dropped."""

    def __init__(self, text: str, pattern: re.Pattern[str]) -> None:
        self.text = text
        self._stream = self._scan(pattern)
        self.next = next(self._stream)
        self.end = 0  # just past the last token taken

    def _scan(self, pattern: re.Pattern[str]) -> Iterator[Token]:
        for match in pattern.finditer(self.text):
            if match.lastgroup == "unclosed":
                raise InputError(f"{shown(match[0])} is never closed", position(self.text, match.start()))
            if match.lastgroup != "skip":
                yield Token(match.lastgroup or "", match[0], match.start())
        while True:
            yield Token("end", "", len(self.text))

    def take(self) -> Token:
        token, self.next = self.next, next(self._stream)
        self.end = token.offset + len(token.text)
        return token

    def accept(self, text: str) -> bool:
        return self.next.text == text and bool(self.take())

    def expect(self, text: str) -> None:
        if not self.accept(text):
            self.unexpected(repr(text))

    def of_kind(self, kind: str, what: str) -> Token:
        if self.next.kind != kind:
            self.unexpected(what)
        return self.take()

    def integer(self, what: str, least: int = -limits.NUMBER, most: int = limits.NUMBER) -> int:
        return self._converted(self.of_kind("number", "a whole number"), lambda text: number(text, what, least, most))

    def fraction(self, what: str) -> float:
        return self._converted(self.of_kind("number", "a number"), lambda text: fraction(text, what))

    def _converted(self, token: Token, convert: Callable[[str], T]) -> T:
        try:
            return convert(token.text)
        except InputError as error:
            self.fail(error.cause, token.offset)

    def items(self, closer: str) -> Iterator[int]:
        """Yield the offset of each item of a list, for the caller to parse. Takes the commas and the closer."""
        while not self.accept(closer):
            yield self.next.offset
            self.separator(closer)

    def separator(self, closer: str) -> None:
        if not self.accept(",") and self.next.text != closer:
            self.unexpected(f"',' or {closer!r}")

    def unexpected(self, wanted: str) -> NoReturn:
        found = "the end of the file" if self.next.kind == "end" else shown(self.next.text)
        self.fail(f"expected {wanted}, found {found}", self.next.offset)

    def fail(self, cause: str, offset: int) -> NoReturn:
        raise InputError(cause, position(self.text, offset))
