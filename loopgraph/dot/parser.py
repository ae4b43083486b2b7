"""A recursive-descent parser of DOT, by the grammar in Graphviz's manual.

Graphviz's own parser is not used here. It forgets a value that a later statement replaces, which must be reported,
and it writes its errors to the process's standard error, without a column. A test holds the two parsers together.
"""

import re
from collections import defaultdict
from collections.abc import Iterator
from itertools import pairwise
from typing import NoReturn

from rcmsp.errors import InputError, shown
from rcmsp.limits import NESTING

Attributes = dict[str, str]
_SPACE = re.compile(r"(?:\s+|//[^\n]*|#[^\n]*|/\*.*?\*/)*", re.DOTALL)
_TOKEN = re.compile(r'"(?:[^"\\]|\\.)*"|->|-?(?:\.\d+|\d+(?:\.\d*)?)(?!\w)|[\w.\x80-\U0010ffff]+|.', re.DOTALL)
_NAME = re.compile(r'(?!(?i:node|edge|graph|digraph|subgraph|strict)$)(?:["<].|-?[\w.\x80-\U0010ffff])', re.DOTALL)


def _tokens(text: str) -> Iterator[tuple[str, int]]:
    """The tokens with their offsets, and an empty one at the end. An HTML string is one token."""
    end = 0
    while (space := _SPACE.match(text, end)) and (token := _TOKEN.match(text, space.end())):
        end, depth = token.end(), int(token[0] == "<")
        while depth and end < len(text):
            depth, end = depth + (text[end] == "<") - (text[end] == ">"), end + 1
        yield text[token.start() : end], token.start()
    yield "", len(text)


class DotGraph:
    """The nodes and edges of a graph, with defaults and subgraphs resolved as Graphviz does."""

    def __init__(self, text: str) -> None:
        self.nodes: dict[str, Attributes] = {}
        self.edges: list[tuple[str, str, Attributes]] = []
        self.stated: dict[tuple[str, str], set[str]] = defaultdict(set)  # all values, by node and attribute
        self._text, self._ahead = text, list(_tokens(text))[::-1]
        self._take("strict")
        is_directed = self._take("digraph", "graph") == "digraph"
        if is_directed:
            self._graph({}, {}, depth=0)
        if not is_directed or self._ahead[-1][0]:
            self._fail("one digraph")

    def _fail(self, expected: str) -> NoReturn:
        token, offset = self._ahead[-1]
        lines = self._text[:offset].split("\n")
        cause = f"invalid DOT: expected {expected}, not {shown(token) if token else 'the end'}"
        raise InputError(cause, f"line {len(lines)}, column {len(lines[-1]) + 1}")

    def _take(self, *words: str) -> str:
        return self._ahead.pop()[0].lower() if self._ahead[-1][0].lower() in words else ""

    def _name(self) -> str:
        if not _NAME.match(self._ahead[-1][0]):
            self._fail("a name")
        name = self._ahead.pop()[0]
        if name.startswith('"'):
            name = name[1:-1].replace('\\"', '"').replace("\\\n", "")
        return name + self._name() if self._take("+") else name

    def _attributes(self) -> Attributes:
        found = {}
        while self._take("["):
            while not self._take("]"):
                key = self._name().strip().lower()
                found[key] = self._name().strip() if self._take("=") else "true"
                self._take(",", ";")
        return found

    def _graph(self, of_nodes: Attributes, of_edges: Attributes, depth: int) -> list[str]:
        """Parse a graph or a subgraph, and return the nodes that it names. Defaults hold for what is created later."""
        if depth > NESTING:
            raise InputError("the subgraphs are nested too deeply")
        if not self._take("{") and not (self._name() and self._take("{")):
            self._fail("'{'")
        named, defaults = [], {"node": dict(of_nodes), "edge": dict(of_edges), "graph": {}}
        while not self._take("}"):
            if kind := self._take(*defaults):
                defaults[kind] |= self._attributes()
            elif len(self._ahead) > 1 and self._ahead[-2][0] == "=":  # an attribute of the graph
                _ = self._name(), self._take("="), self._name()
            else:
                named += self._nodes_or_edges(defaults["node"], defaults["edge"], depth)
            self._take(";")
        return list(dict.fromkeys(named))

    def _nodes_or_edges(self, of_nodes: Attributes, of_edges: Attributes, depth: int) -> list[str]:
        ends: list[list[str]] = []
        while not ends or self._take("->"):
            is_subgraph = self._take("subgraph") or self._ahead[-1][0] == "{"
            ends.append(self._graph(of_nodes, of_edges, depth + 1) if is_subgraph else self._node_list(of_nodes))
        given = self._attributes()
        for sources, targets in pairwise(ends):
            self.edges += [(i, j, of_edges | given) for i in sources for j in targets]
        for name in ends[0] if len(ends) == 1 and not is_subgraph else ():
            self.nodes[name] |= given
            for key, value in given.items():
                self.stated[name, key].add(value)
        return [name for end in ends for name in end]

    def _node_list(self, of_nodes: Attributes) -> list[str]:
        names: list[str] = []
        while not names or self._take(","):
            names.append(self._name())
            self.nodes.setdefault(names[-1], dict(of_nodes))
            while self._take(":"):  # a port
                self._name()
        return names
