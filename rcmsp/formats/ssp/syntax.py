"""A recursive-descent parser for CIRCT's SSP dialect, which builds a syntax tree with symbol tables."""

import re
from dataclasses import dataclass, field

from rcmsp import limits
from rcmsp.errors import shown, unknown
from rcmsp.formats.tokens import TokenParser

_STRING = r'"(?:[^"\\\n]|\\.)*+"'
_PATTERN = re.compile(
    rf"(?P<split>(?m:^)// -----[ \t]*(?m:$))|(?P<skip>\s+|//[^\n]*)|(?P<symbol>@(?:{_STRING}|[\w$.-]+))"
    rf'|(?P<string>{_STRING})|(?P<unclosed>")|(?P<value>%[\w$.-]+)|(?P<number>[+-]?\d+(?:\.\d*)?(?:[eE][+-]?\d+)?)'
    r"|(?P<word>[^\W\d][\w$.]*)|(?P<sign>::|.)"
)
_ESCAPES = {b"n": b"\n", b"t": b"\t", b'"': b'"', b"\\": b"\\"}
_CHAINING = ("incDelay", "outDelay", "z")
MAX_RESULTS = 100


@dataclass
class Properties:
    """A property list `[name<number>, ...]`, and where it stands or would stand in the text."""

    begin: int = 0
    end: int = 0
    values: dict[str, int] = field(default_factory=dict)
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
class SspNode:
    """A module, instance, library, graph, operator type, resource type or operation."""

    kind: str
    name: str | None
    offset: int
    properties: Properties = field(default_factory=Properties)
    children: list["SspNode"] = field(default_factory=list)
    symbols: dict[str, "SspNode"] = field(default_factory=dict)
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


class SspParser(TokenParser):
    def __init__(self, text: str) -> None:
        super().__init__(text, _PATTERN)

    def parts(self) -> list[SspNode]:
        """Parse each part of the file as an unnamed module. `// -----` separates parts, as in MLIR's tests."""
        parts = []
        while self.next.kind != "end":
            parts.append(SspNode("module", None, 0))
            while self.next.kind not in ("end", "split"):
                if self.accept("#"):
                    self._skip_alias()
                else:
                    self._add_child(parts[-1], 1)
            self.take()
        return parts

    def _add_child(self, parent: SspNode, depth: int) -> None:
        offset = self.next.offset
        if depth > limits.NESTING:
            self.fail(f"nesting is deeper than the limit of {limits.NESTING}", offset)
        has_results = self.next.kind == "value" and parent.kind == "graph"
        results = [self._result() for _ in self.items("=")] if has_results else []
        word = self.of_kind("word", " or ".join(map(repr, _CONTENTS[parent.kind]))).text
        kind = word.removeprefix("ssp.").removeprefix("builtin.")
        if kind not in _CONTENTS[parent.kind]:
            self.fail(unknown("keyword", word, _CONTENTS[parent.kind]), offset)
        node = SspNode(kind, None, offset, results=results)
        if kind == "operation":
            self._operation(node)
        else:
            node.name = self._name() if self.next.kind == "symbol" or kind.endswith("_type") else None
            if kind == "instance":
                self._instance_head(node)
            node.properties = self._properties(kind)
        if kind in ("operation", "operator_type", "resource_type") or self.accept("attributes"):
            self._skip_group("{", "}")
        if kind in _CONTENTS:
            self.expect("{")
            while not self.accept("}"):
                self._add_child(node, depth + 1)
            self._skip_group("{", "}")
        if self.accept("loc"):
            self._skip_group("(", ")")
        parent.children.append(node)
        if kind == "operation" and len(parent.children) > limits.OPERATIONS:
            self.fail(f"the operations are above the limit of {limits.OPERATIONS:,}", offset)
        if node.name is not None and parent.symbols.setdefault(node.name, node) is not node:
            self.fail(f"duplicate name {shown('@' + node.name)}", offset)

    def _instance_head(self, node: SspNode) -> None:
        if node.name is None and self.next.kind == "string":  # an older spelling of the name
            node.name = self._unquoted(*self.take()[1:])
        self.expect("of")
        node.problem = self._unquoted(*self.of_kind("string", "a problem kind in quotes")[1:])

    def _result(self) -> tuple[str, int]:
        name = self.of_kind("value", "a value such as %0").text
        return name, self.integer("the number of results", 1, MAX_RESULTS) if self.accept(":") else 1

    def _operation(self, node: SspNode) -> None:
        self.expect("<")
        node.operator = None if self.next.text == ">" else self._reference()
        self.expect(">")
        node.name = self._name() if self.next.kind == "symbol" else None
        self.expect("(")
        node.operands = [self._operand() for _ in self.items(")")]
        self._uses(node)
        node.properties = self._properties("operation")
        self._uses(node)

    def _uses(self, node: SspNode) -> None:
        if not node.uses and self.accept("uses"):
            self.expect("[")
            node.uses = [self._reference() for _ in self.items("]")]

    def _operand(self) -> Reference:
        if self.next.kind == "value":
            _, text, offset = self.take()
            operand = Reference((text,), offset, is_value=True)
            if self.accept("#"):
                operand.result = self.integer("the number of a result", 0)
        else:
            operand = self._reference()
        operand.distance = self._properties("dependence").values.get("dist", 0)
        return operand

    def _reference(self) -> Reference:
        offset, path = self.next.offset, [self._name()]
        while self.accept("::"):
            path.append(self._name())
        return Reference(tuple(path), offset)

    def _name(self) -> str:
        _, text, offset = self.of_kind("symbol", "a name such as @add")
        return self._unquoted(text[1:], offset) if text[1] == '"' else text[1:]

    def _unquoted(self, text: str, offset: int) -> str:
        def unescape(match: re.Match[bytes]) -> bytes:
            if len(match[1]) == 1 and match[1] not in _ESCAPES:
                self.fail(f"unknown escape in {shown(text)}", offset)
            return _ESCAPES.get(match[1]) or bytes.fromhex(match[1].decode())

        try:
            return re.sub(rb"\\([0-9A-Fa-f]{2}|.)", unescape, text[1:-1].encode()).decode()
        except UnicodeError:
            self.fail(f"{shown(text)} is not valid UTF-8", offset)

    def _properties(self, owner: str) -> Properties:
        found = Properties(self.end, self.end)
        if not self.accept("["):
            return found
        for _ in self.items("]"):
            self.accept("#")
            _, word, offset = self.of_kind("word", "a property such as latency<1>")
            name = word.removeprefix("ssp.")
            if name in found.values or name in found.times:
                self.fail(f"duplicate property {name!r}", offset)
            if name not in _PROPERTIES.get(owner, ()):
                self.fail(unknown(f"property of this {owner}:", name, _PROPERTIES.get(owner, ())), offset)
            self.expect("<")
            if name in _CHAINING:
                found.times[name] = self.fraction(name)
                if self.accept(":"):
                    self.of_kind("word", "a type")
            else:
                most = limits.TIME if name in ("t", "II") else limits.NUMBER
                found.values[name] = self.integer(name, int(name == "II"), most)
            self.expect(">")
        found.end = self.end
        return found

    def _skip_alias(self) -> None:
        """Skip `#name = loc(...)`, as MLIR prints locations around a module."""
        self.of_kind("word", "the name of a location")
        self.expect("=")
        self.expect("loc")
        self._skip_group("(", ")")

    def _skip_group(self, opener: str, closer: str) -> None:
        """Skip a bracketed group, since attributes and source locations mean nothing to a scheduler."""
        depth = int(self.accept(opener))
        while depth:
            if self.next.kind == "end":
                self.unexpected(repr(closer))
            text = self.take().text
            depth += (text == opener) - (text == closer)
