"""The syntax of .dzn files: numbers, sets, and arrays in each of MiniZinc's literal spellings."""

import re
from functools import partial

from rcmsp.formats.minizinc.values import FIELDS, Entry, Field, Place, Row, model_of
from rcmsp.formats.text import position
from rcmsp.formats.tokens import Tokens

_PATTERN = re.compile(
    r"(?P<skip>\s+|%[^\n]*|/\*.*?\*/)|(?P<unclosed>/\*)|(?P<number>[+-]?\d+(?:\.(?!\.)\d*)?(?:[eE][+-]?\d+)?)"
    r'|(?P<word>\w+)|(?P<string>"(?:[^"\\\n]|\\.)*+")|(?P<sign>\.\.|.)',
    re.DOTALL,
)
_INDEX_SETS = {"Res": "n_res", "Tasks": "n_tasks", "Prec": "n_prec"}  # the models define these as 1..count
_COMPREHENSION = "a comprehension is not read; write its entries out"


def parse_fields(text: str) -> dict[str, Field]:
    places, counts = _survey(text)
    dimensions = model_of(places)
    parser, fields = _Parser(text, counts), {}
    tokens = parser.tokens
    while tokens.next.kind != "end":
        name = tokens.take().text
        tokens.expect("=")
        fields[name] = Field(parser.value(name, dimensions[name]), places[name])
        if tokens.next.kind != "end":
            tokens.expect(";")
    return fields


def _survey(text: str) -> tuple[dict[str, Place], dict[str, int]]:
    """Where each field is, and the counts. Fields come in any order, so a range may name a later count."""
    tokens = Tokens(text, _PATTERN)
    places: dict[str, Place] = {}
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


class _Parser:
    def __init__(self, text: str, counts: dict[str, int]) -> None:
        self.tokens, self._counts = Tokens(text, _PATTERN), counts
        self._field = ""

    def _here(self) -> Place:
        return partial(position, self.tokens.text, self.tokens.next.offset)

    def value(self, name: str, dimensions: int) -> list[Row]:
        tokens, place, offset = self.tokens, self._here(), self.tokens.next.offset
        self._field = name
        if dimensions == 0:
            return [Row([self._number()], place)]
        if not tokens.accept(f"array{dimensions}d"):
            return self._literal(dimensions)
        tokens.expect("(")
        shape: list[int] = []
        while len(shape) < dimensions and tokens.next.text != "[":
            shape.append(self._index_set())
            tokens.expect(",")
        if dimensions == 2 and len(shape) < 2:
            tokens.unexpected("an index range")
        entries = [entry for row in self._literal(None) for entry in row.entries]
        tokens.expect(")")
        height, width = shape if dimensions == 2 else (1, shape[0] if shape else len(entries))
        if height * width != len(entries):
            tokens.fail(f"{name} has {len(entries)} entries, but its ranges hold {height * width}", offset)
        if dimensions == 1:
            return [Row(entries, place)]
        return [Row(entries[k : k + width], place) for k in range(0, len(entries), width or 1)]

    def _index_set(self) -> int:
        """Its size. The models count from 1."""
        tokens, offset = self.tokens, self.tokens.next.offset
        if _INDEX_SETS.get(tokens.next.text) in self._counts:
            return self._counts[_INDEX_SETS[tokens.take().text]]
        ranges = self._entry()
        if isinstance(ranges, int):
            tokens.unexpected("'..'")
        size = 0
        for indices in filter(None, ranges):
            if indices.start != size + 1:
                tokens.fail(f"the indices of {self._field} must count from 1, without gaps", offset)
            size += len(indices)
        return size

    def _literal(self, dimensions: int | None) -> list[Row]:
        """`[a, b]` or `[| a, b | c, d |]`, with or without indices. `None` takes either shape."""
        tokens, place = self.tokens, self._here()
        tokens.expect("[")
        if dimensions != 1 and tokens.accept("|"):
            return self._matrix()
        if dimensions != 1 and tokens.next.text == "(":
            return self._cells()
        if dimensions == 2 and tokens.next.text != "]":
            tokens.unexpected("'|'")
        entries = self._list()
        return [Row(entries, place)] if dimensions != 2 else []

    def _list(self) -> list[Entry]:
        tokens = self.tokens
        entries: list[Entry] = []
        while not tokens.accept("]"):
            offset, entry = tokens.next.offset, self._entry()
            if tokens.accept(":"):
                self._check_index(entry, len(entries) + 1, offset)
                entry = self._entry()
            entries.append(entry)
            self._separator("]")
        return entries

    def _matrix(self) -> list[Row]:
        """A row may begin with its index, and the first may hold only those of the columns."""
        tokens = self.tokens
        rows: list[Row] = []
        while not tokens.accept("]"):
            place, offset, indices = self._here(), tokens.next.offset, []
            entries: list[Entry] = []
            while not tokens.accept("|"):
                entry = self._entry()
                if not entries and tokens.accept(":"):
                    indices.append(entry)
                    continue
                entries.append(entry)
                if not tokens.accept(",") and tokens.next.text != "|":
                    tokens.unexpected("',' or '|'")
            for column, index in enumerate(indices, 1):
                self._check_index(index, len(rows) + 1 if entries else column, offset)
            if entries or not indices:
                rows.append(Row(entries, place))
        return rows if any(row.entries for row in rows) else []

    def _cells(self) -> list[Row]:
        """`[(1, 1): a, (1, 2): b, ...]`, row by row."""
        tokens = self.tokens
        rows: list[Row] = []
        while not tokens.accept("]"):
            place, offset = self._here(), tokens.next.offset
            tokens.expect("(")
            row = self._number()
            tokens.expect(",")
            column = self._number()
            tokens.expect(")")
            tokens.expect(":")
            if not rows or row != len(rows):
                self._check_index(row, len(rows) + 1, offset)
                rows.append(Row([], place))
            self._check_index(column, len(rows[-1].entries) + 1, offset)
            rows[-1].entries.append(self._entry())
            self._separator("]")
        return rows

    def _check_index(self, index: Entry, expected: int, offset: int) -> None:
        if index != expected:
            self.tokens.fail(f"expected the index {expected} in {self._field}: indices count from 1, in order", offset)

    def _separator(self, closer: str) -> None:
        tokens = self.tokens
        if tokens.next.text == "|":
            tokens.fail(_COMPREHENSION, tokens.next.offset)
        if not tokens.accept(",") and tokens.next.text != closer:
            tokens.unexpected(f"',' or {closer!r}")

    def _entry(self) -> Entry:
        entry = self._term()
        while not isinstance(entry, int) and self.tokens.accept("union"):
            other = self._term()
            if isinstance(other, int):
                self.tokens.unexpected("'..'")
            entry += other
        return entry

    def _term(self) -> Entry:
        tokens = self.tokens
        if tokens.accept("{"):
            members = []
            while not tokens.accept("}"):
                members.append(self._number())
                self._separator("}")
            return [range(member, member + 1) for member in sorted(set(members))]
        first = self._number()
        return [range(first, self._number() + 1)] if tokens.accept("..") else first

    def _number(self) -> int:
        tokens = self.tokens
        if tokens.next.text in self._counts:
            return self._counts[tokens.take().text]
        if tokens.next.kind == "word":
            _, word, offset = tokens.take()
            while tokens.next.kind != "end" and tokens.next.text != ";":
                if tokens.take().text == "in":
                    tokens.fail(_COMPREHENSION, offset)
            tokens.fail(f"expected a whole number, found {word[:80]!r}", offset)
        return tokens.integer(f"an entry of {self._field}")
