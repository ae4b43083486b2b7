"""The nodes and edges of a DOT file, with their attributes."""

import re
from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import pyparsing
from pydot.dot_parser import GraphParser

from rcmsp.errors import InputError

Attributes = dict[str, str]
_ID_AND_PORT = re.compile(r'("(?:[^"\\]|\\.)*"|<.*>|[^:]*)(?::.*)?', re.DOTALL)
_LEXEME = re.compile(r'"(?:[^"\\]|\\.)*"|//[^\n]*|^#[^\n]*|/\*.*?\*/|[][;<>]', re.DOTALL | re.MULTILINE)


def parse(text: str) -> "Statements":
    found = Statements()
    try:
        graphs = GraphParser.parser.parse_string(_with_commas(text), parse_all=True)
        if len(graphs) != 1 or graphs[0].get_type() != "digraph":
            raise InputError("expected one digraph")
        found.read(graphs[0].obj_dict, {}, {})
    except pyparsing.ParseBaseException as error:
        raise InputError(f"invalid DOT: {error.msg}", f"line {error.lineno}, column {error.col}") from None
    except RecursionError:
        raise InputError("the subgraphs are nested too deeply") from None
    return found


def _with_commas(text: str) -> str:
    """DOT allows a semicolon between two attributes, and pydot does not."""
    in_list, html_depth = False, 0

    def replaced(lexeme: re.Match[str]) -> str:
        nonlocal in_list, html_depth
        if lexeme[0] == "<" or (lexeme[0] == ">" and html_depth):
            html_depth += 1 if lexeme[0] == "<" else -1
        elif lexeme[0] in "[]" and not html_depth:
            in_list = lexeme[0] == "["
        return "," if lexeme[0] == ";" and in_list and not html_depth else lexeme[0]

    return _LEXEME.sub(replaced, text)


def _unquoted(text: object) -> str:
    text = str(text)
    return text[1:-1].replace('\\"', '"') if len(text) > 1 and text[0] == text[-1] == '"' else text


def _attributes(statement: Mapping[str, Any]) -> Attributes:
    return {_unquoted(key).strip().lower(): _unquoted(value).strip() for key, value in statement["attributes"].items()}


class Statements:
    """The nodes and edges of a graph, with defaults and subgraphs resolved as Graphviz does."""

    def __init__(self) -> None:
        self.nodes: dict[str, Attributes] = {}
        self.edges: list[tuple[str, str, Attributes]] = []
        self.stated: dict[tuple[str, str], set[str]] = defaultdict(set)  # all values, by node and attribute

    def read(self, graph: Mapping[str, Any], of_nodes: Attributes, of_edges: Attributes) -> list[str]:
        """Returns the nodes that it names. Defaults hold for what is created after them."""
        groups = (group for kind in ("nodes", "edges", "subgraphs") for group in graph[kind].values())
        named = []
        for statement in sorted((each for group in groups for each in group), key=lambda each: each["sequence"]):
            if statement["type"] == "edge":
                sources, targets = (self._end(end, of_nodes, of_edges) for end in statement["points"])
                self.edges += [(i, j, of_edges | _attributes(statement)) for i in sources for j in targets]
                named += sources + targets
            elif statement["type"] != "node":
                named += self.read(statement, of_nodes, of_edges)
            elif statement["name"].lower() == "node":
                of_nodes = of_nodes | _attributes(statement)
            elif statement["name"].lower() == "edge":
                of_edges = of_edges | _attributes(statement)
            elif statement["name"].lower() != "graph":
                named += self._end(statement["name"], of_nodes, of_edges)
                self.nodes[named[-1]].update(_attributes(statement))
                for key, value in _attributes(statement).items():
                    self.stated[named[-1], key].add(value)
        return list(dict.fromkeys(named))

    def _end(self, end: Any, of_nodes: Attributes, of_edges: Attributes) -> list[str]:
        if isinstance(end, Mapping):  # a subgraph
            return self.read(end, of_nodes, of_edges)
        match = _ID_AND_PORT.fullmatch(str(end))
        name = _unquoted(match[1] if match else end)
        self.nodes.setdefault(name, dict(of_nodes))
        return [name]
