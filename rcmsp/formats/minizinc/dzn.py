"""A recursive-descent parser for .dzn files: numbers, sets, and arrays in each of MiniZinc's literal spellings."""

import re
from functools import partial

from rcmsp.formats.minizinc.models import FIELDS, ArrayRow, Entry, Field, LazyPlace, model_of
from rcmsp.formats.text import position
from rcmsp.formats.tokens import TokenParser

_PATTERN = re.compile(
    r"(?P<skip>\s+|%[^\n]*|/\*.*?\*/)|(?P<unclosed>/\*)|(?P<number>[+-]?\d+(?:\.(?!\.)\d*)?(?:[eE][+-]?\d+)?)"
    r'|(?P<word>\w+)|(?P<string>"(?:[^"\\\n]|\\.)*+")|(?P<sign>\.\.|.)',
    re.DOTALL,
)
_INDEX_SETS = {"Res": "n_res", "Tasks": "n_tasks", "Prec": "n_prec"}  # the models define these as 1..count
_COMPREHENSION = "a comprehension is not read; write its entries out"


def parse_fields(text: str) -> dict[str, Field]:
    places, counts = _first_pass(text)
    dimensions = model_of(places)
    parser, fields = _DznParser(text, counts), {}
    while parser.next.kind != "end":
        name = parser.take().text
        parser.expect("=")
        fields[name] = Field(parser.value(name, dimensions[name]), places[name])
        if parser.next.kind != "end":
            parser.expect(";")
    return fields


def _first_pass(text: str) -> tuple[dict[str, LazyPlace], dict[str, int]]:
    """Find the place of each field, and the counts. Fields come in any order, so a range may name a later count."""
    tokens = TokenParser(text, _PATTERN)
    places: dict[str, LazyPlace] = {}
    counts = {}
    while tokens.next.kind != "end":
        _, name, offset = tokens.of_kind("word", "a field name")
        if name in places:
            tokens.fail(f"duplicate field {name!r}", offset)
        places[name] = partial(position, text, offset)
        tokens.expect("=")
        if name in _INDEX_SETS.values():
            counts[name] = tokens.integer(name, 0)
        while tokens.next.kind != "end" and not tokens.accept(";"):
            word = tokens.take().text
            if word in FIELDS and tokens.next.text == "=":
                tokens.fail(f"the value of {name!r} lacks the ';' that ends it", offset)
    return places, counts


class _DznParser(TokenParser):
    def __init__(self, text: str, counts: dict[str, int]) -> None:
        super().__init__(text, _PATTERN)
        self._counts, self._field = counts, ""

    def _here(self) -> LazyPlace:
        return partial(position, self.text, self.next.offset)

    def value(self, name: str, dimensions: int) -> list[ArrayRow]:
        place, offset = self._here(), self.next.offset
        self._field = name
        if dimensions == 0:
            return [ArrayRow([self._number()], place)]
        if not self.accept(f"array{dimensions}d"):
            return self._literal(dimensions)
        self.expect("(")
        shape: list[int] = []
        while len(shape) < dimensions and self.next.text != "[":
            shape.append(self._index_set())
            self.expect(",")
        if dimensions == 2 and len(shape) < 2:
            self.unexpected("an index range")
        entries = [entry for row in self._literal(None) for entry in row.entries]
        self.expect(")")
        height, width = shape if dimensions == 2 else (1, shape[0] if shape else len(entries))
        if height * width != len(entries):
            self.fail(f"{name} has {len(entries)} entries, but its ranges hold {height * width}", offset)
        if dimensions == 1:
            return [ArrayRow(entries, place)]
        return [ArrayRow(entries[k : k + width], place) for k in range(0, len(entries), width or 1)]

    def _index_set(self) -> int:
        """Parse an index set, which must count from 1 as the models do, and return its size."""
        offset = self.next.offset
        if _INDEX_SETS.get(self.next.text) in self._counts:
            return self._counts[_INDEX_SETS[self.take().text]]
        ranges = self._entry()
        if isinstance(ranges, int):
            self.unexpected("'..'")
        size = 0
        for indices in filter(None, ranges):
            if indices.start != size + 1:
                self.fail(f"the indices of {self._field} must count from 1, without gaps", offset)
            size += len(indices)
        return size

    def _literal(self, dimensions: int | None) -> list[ArrayRow]:
        """Parse `[a, b]` or `[| a, b | c, d |]`, with or without indices. The dimensions `None` take either shape."""
        place = self._here()
        self.expect("[")
        if dimensions != 1 and self.accept("|"):
            return self._matrix()
        if dimensions != 1 and self.next.text == "(":
            return self._cells()
        if dimensions == 2 and self.next.text != "]":
            self.unexpected("'|'")
        entries = self._list()
        return [ArrayRow(entries, place)] if dimensions != 2 else []

    def _list(self) -> list[Entry]:
        entries: list[Entry] = []
        for offset in self.items("]"):
            entry = self._entry()
            if self.accept(":"):
                self._check_index(entry, len(entries) + 1, offset)
                entry = self._entry()
            entries.append(entry)
        return entries

    def _matrix(self) -> list[ArrayRow]:
        """Parse the rows of a matrix. Each may begin with its index, and the first may hold only column indices."""
        rows: list[ArrayRow] = []
        while not self.accept("]"):
            place, offset, indices = self._here(), self.next.offset, []
            entries: list[Entry] = []
            while not self.accept("|"):
                entry = self._entry()
                if not entries and self.accept(":"):
                    indices.append(entry)
                    continue
                entries.append(entry)
                self.separator("|")
            for column, index in enumerate(indices, 1):
                self._check_index(index, len(rows) + 1 if entries else column, offset)
            if entries or not indices:
                rows.append(ArrayRow(entries, place))
        return rows if any(row.entries for row in rows) else []

    def _cells(self) -> list[ArrayRow]:
        """Parse `[(1, 1): a, (1, 2): b, ...]`, which must go row by row."""
        rows: list[ArrayRow] = []
        for offset in self.items("]"):
            place = self._here()
            self.expect("(")
            row = self._number()
            self.expect(",")
            column = self._number()
            self.expect(")")
            self.expect(":")
            if not rows or row != len(rows):
                self._check_index(row, len(rows) + 1, offset)
                rows.append(ArrayRow([], place))
            self._check_index(column, len(rows[-1].entries) + 1, offset)
            rows[-1].entries.append(self._entry())
        return rows

    def _check_index(self, index: Entry, expected: int, offset: int) -> None:
        if index != expected:
            self.fail(f"expected the index {expected} in {self._field}: indices count from 1, in order", offset)

    def separator(self, closer: str) -> None:
        if self.next.text == "|" and closer != "|":
            self.fail(_COMPREHENSION, self.next.offset)
        super().separator(closer)

    def _entry(self) -> Entry:
        entry = self._term()
        while not isinstance(entry, int) and self.accept("union"):
            other = self._term()
            if isinstance(other, int):
                self.unexpected("'..'")
            entry += other
        return entry

    def _term(self) -> Entry:
        if self.accept("{"):
            members = {self._number() for _ in self.items("}")}
            return [range(member, member + 1) for member in sorted(members)]
        first = self._number()
        return [range(first, self._number() + 1)] if self.accept("..") else first

    def _number(self) -> int:
        if self.next.text in self._counts:
            return self._counts[self.take().text]
        if self.next.kind == "word":
            _, word, offset = self.take()
            while self.next.kind != "end" and self.next.text != ";":
                if self.take().text == "in":
                    self.fail(_COMPREHENSION, offset)
            self.fail(f"expected a whole number, found {word[:80]!r}", offset)
        return self.integer(f"an entry of {self._field}")
