"""The syntax of CIRCT's SSP dialect: text to a tree of symbols and operations."""

import re
from dataclasses import dataclass, field

from rcmsp import limits
from rcmsp.errors import shown, unknown
from rcmsp.formats.tokens import Tokens

_STRING = r'"(?:[^"\\\n]|\\.)*+"'
_PATTERN = re.compile(
    rf"(?P<split>(?m:^)// -----[ \t]*(?m:$))|(?P<skip>\s+|//[^\n]*)|(?P<symbol>@(?:{_STRING}|[\w$.-]+))"
    rf'|(?P<string>{_STRING})|(?P<unclosed>")|(?P<value>%[\w$.-]+)|(?P<number>[+-]?\d+(?:\.\d*)?(?:[eE][+-]?\d+)?)'
    r"|(?P<word>[^\W\d][\w$.]*)|(?P<sign>::|.)"
)
_ESCAPES = {b"n": b"\n", b"t": b"\t", b'"': b'"', b"\\": b"\\"}
_CHAINING = ("incDelay", "outDelay", "z")
MOST_RESULTS = 100


@dataclass
class Properties:
    """`[name<number>, ...]`, and where it stands or would stand in the text."""

    values: dict[str, int]
    begin: int
    end: int
    times: dict[str, float] = field(default_factory=dict)  # those with fractions, for chaining


@dataclass
class Reference:
    """`%value`, `@name` or `@outer::@name`, with the distance when it is a dependence."""

    path: tuple[str, ...]
    offset: int
    is_value: bool = False
    distance: int = 0
    result: int = 0


@dataclass
class Node:
    """A module, instance, library, graph, operator type, resource type or operation."""

    kind: str
    name: str | None
    offset: int
    properties: Properties
    children: list["Node"] = field(default_factory=list)
    symbols: dict[str, "Node"] = field(default_factory=dict)
    problem: str = ""
    results: list[tuple[str, int]] = field(default_factory=list)  # each name stands for so many
    operator: Reference | None = None
    operands: list[Reference] = field(default_factory=list)
    uses: list[Reference] = field(default_factory=list)


_CONTENTS = {
    "module": ("module", "instance", "library", "resource"),
    "instance": ("library", "resource", "graph"),
    "library": ("operator_type",),
    "resource": ("resource_type",),
    "graph": ("operation",),
}
_PROPERTIES = {
    "instance": ("II",),
    "operator_type": ("latency", "limit", "incDelay", "outDelay"),
    "resource_type": ("limit",),
    "operation": ("t", "z"),
    "dependence": ("dist",),
}


class Parser:
    def __init__(self, text: str) -> None:
        self.tokens = Tokens(text, _PATTERN)

    def parts(self) -> list[Node]:
        """One unnamed module for each part of the file; `// -----` parts them, as in MLIR's tests."""
        parts = []
        while self.tokens.next.kind != "end":
            parts.append(Node("module", None, 0, Properties({}, 0, 0)))
            while self.tokens.next.kind not in ("end", "split"):
                if self.tokens.accept("#"):
                    self._skip_alias()
                else:
                    self._add_child(parts[-1], 1)
            self.tokens.take()
        return parts

    def _add_child(self, parent: Node, depth: int) -> None:
        tokens, offset = self.tokens, self.tokens.next.offset
        if depth > limits.NESTING:
            tokens.fail(f"nesting is deeper than the limit of {limits.NESTING}", offset)
        results = tokens.separated(self._result, "=") if tokens.next.kind == "value" and parent.kind == "graph" else []
        if results:
            tokens.expect("=")
        word = tokens.of_kind("word", " or ".join(map(repr, _CONTENTS[parent.kind]))).text
        kind = word.removeprefix("ssp.").removeprefix("builtin.")
        if kind not in _CONTENTS[parent.kind]:
            tokens.fail(unknown("keyword", word, _CONTENTS[parent.kind]), offset)
        node = Node(kind, None, offset, Properties({}, 0, 0), results=results)
        if kind == "operation":
            self._operation(node)
        else:
            node.name = self._name() if tokens.next.kind == "symbol" or kind.endswith("_type") else None
            if kind == "instance":
                self._instance_head(node)
            node.properties = self._properties(kind)
        if kind in ("operation", "operator_type", "resource_type") or tokens.accept("attributes"):
            self._skip_group("{", "}")
        if kind in _CONTENTS:
            tokens.expect("{")
            while not tokens.accept("}"):
                self._add_child(node, depth + 1)
            self._skip_group("{", "}")
        if tokens.accept("loc"):
            self._skip_group("(", ")")
        parent.children.append(node)
        if kind == "operation" and len(parent.children) > limits.OPERATIONS:
            tokens.fail(f"the operations are above the limit of {limits.OPERATIONS:,}", offset)
        if node.name is not None and parent.symbols.setdefault(node.name, node) is not node:
            tokens.fail(f"duplicate name {shown('@' + node.name)}", offset)

    def _instance_head(self, node: Node) -> None:
        if node.name is None and self.tokens.next.kind == "string":  # an older spelling of the name
            node.name = self._unquoted(*self.tokens.take()[1:])
        self.tokens.expect("of")
        node.problem = self._unquoted(*self.tokens.of_kind("string", "a problem kind in quotes")[1:])

    def _result(self) -> tuple[str, int]:
        name = self.tokens.of_kind("value", "a value such as %0").text
        return name, self.tokens.integer("the number of results", 1, MOST_RESULTS) if self.tokens.accept(":") else 1

    def _operation(self, node: Node) -> None:
        tokens = self.tokens
        tokens.expect("<")
        node.operator = None if tokens.next.text == ">" else self._reference()
        tokens.expect(">")
        node.name = self._name() if tokens.next.kind == "symbol" else None
        tokens.expect("(")
        node.operands = tokens.separated(self._operand, ")")
        tokens.take()
        self._uses(node)
        node.properties = self._properties("operation")
        self._uses(node)

    def _uses(self, node: Node) -> None:
        if not node.uses and self.tokens.accept("uses"):
            self.tokens.expect("[")
            node.uses = self.tokens.separated(self._reference, "]")
            self.tokens.take()

    def _operand(self) -> Reference:
        if self.tokens.next.kind == "value":
            _, text, offset = self.tokens.take()
            operand = Reference((text,), offset, is_value=True)
            if self.tokens.accept("#"):
                operand.result = self.tokens.integer("the number of a result", 0)
        else:
            operand = self._reference()
        operand.distance = self._properties("dependence").values.get("dist", 0)
        return operand

    def _reference(self) -> Reference:
        offset, path = self.tokens.next.offset, [self._name()]
        while self.tokens.accept("::"):
            path.append(self._name())
        return Reference(tuple(path), offset)

    def _name(self) -> str:
        _, text, offset = self.tokens.of_kind("symbol", "a name such as @add")
        return self._unquoted(text[1:], offset) if text[1] == '"' else text[1:]

    def _unquoted(self, text: str, offset: int) -> str:
        def unescape(match: re.Match[bytes]) -> bytes:
            if len(match[1]) == 1 and match[1] not in _ESCAPES:
                self.tokens.fail(f"unknown escape in {shown(text)}", offset)
            return _ESCAPES.get(match[1]) or bytes.fromhex(match[1].decode())

        try:
            return re.sub(rb"\\([0-9A-Fa-f]{2}|.)", unescape, text[1:-1].encode()).decode()
        except UnicodeError:
            self.tokens.fail(f"{shown(text)} is not valid UTF-8", offset)

    def _properties(self, owner: str) -> Properties:
        tokens = self.tokens
        found = Properties({}, tokens.end, tokens.end)

        def one() -> None:
            tokens.accept("#")
            _, word, offset = tokens.of_kind("word", "a property such as latency<1>")
            name = word.removeprefix("ssp.")
            if name in found.values or name in found.times:
                tokens.fail(f"duplicate property {name!r}", offset)
            if name not in _PROPERTIES.get(owner, ()):
                tokens.fail(unknown(f"property of this {owner}:", name, _PROPERTIES.get(owner, ())), offset)
            tokens.expect("<")
            if name in _CHAINING:
                found.times[name] = tokens.fraction(name)
                if tokens.accept(":"):
                    tokens.of_kind("word", "a type")
            else:
                most = limits.TIME if name in ("t", "II") else limits.NUMBER
                found.values[name] = tokens.integer(name, int(name == "II"), most)
            tokens.expect(">")

        if tokens.accept("["):
            tokens.separated(one, "]")
            tokens.take()
            found.end = tokens.end
        return found

    def _skip_alias(self) -> None:
        """`#name = loc(...)`, as MLIR prints locations around a module."""
        self.tokens.of_kind("word", "the name of a location")
        self.tokens.expect("=")
        self.tokens.expect("loc")
        self._skip_group("(", ")")

    def _skip_group(self, opener: str, closer: str) -> None:
        """Attributes and source locations mean nothing to a scheduler."""
        depth = int(self.tokens.accept(opener))
        while depth:
            if self.tokens.next.kind == "end":
                self.tokens.unexpected(repr(closer))
            text = self.tokens.take().text
            depth += (text == opener) - (text == closer)
