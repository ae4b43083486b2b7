"""DOT graphs whose nodes have an `opcode`, as CGRA mappers keep them."""

import re
from collections.abc import Mapping
from typing import Any

import pyparsing
import rustworkx
from pydot.dot_parser import GraphParser

from rcmsp.errors import InputError, located, shown
from rcmsp.formats.programs.body import Body, Edge, Node
from rcmsp.formats.text import number
from rcmsp.instance import KINDS

Attributes = dict[str, str]
_FREE = ("phi", "const")
_ID_AND_PORT = re.compile(r'("(?:[^"\\]|\\.)*"|<.*>|[^:]*)(?::.*)?', re.DOTALL)


def parse(text: str, name: str) -> Body:
    try:
        graphs = GraphParser.parser.parse_string(text, parse_all=True)
    except pyparsing.ParseBaseException as error:
        raise InputError(f"invalid DOT: {error.msg}", f"line {error.lineno}, column {error.col}") from None
    except RecursionError:
        raise InputError("the subgraphs are nested too deeply") from None
    if len(graphs) != 1 or graphs[0].get_type() != "digraph":
        raise InputError("expected one digraph")
    found = _Statements()
    found.read(graphs[0].obj_dict, {}, {})
    position = {node: k for k, node in enumerate(found.nodes)}
    nodes = [_node(node, attributes) for node, attributes in found.nodes.items()]
    edges = [_edge(source, target, attributes, position) for source, target, attributes in found.edges]
    guessed = {k for k, (_, _, attributes) in enumerate(found.edges) if "distance" not in attributes}
    _carry_back_edges(nodes, edges, guessed)
    return Body(name, "A data-flow graph", nodes, edges)


def _unquoted(text: object) -> str:
    text = str(text)
    return text[1:-1].replace('\\"', '"') if len(text) > 1 and text[0] == text[-1] == '"' else text


def _attributes(statement: Mapping[str, Any]) -> Attributes:
    return {_unquoted(key).strip().lower(): _unquoted(value).strip() for key, value in statement["attributes"].items()}


class _Statements:
    """The nodes and edges of a graph, with defaults and subgraphs resolved as Graphviz does."""

    def __init__(self) -> None:
        self.nodes: dict[str, Attributes] = {}
        self.edges: list[tuple[str, str, Attributes]] = []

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
        return list(dict.fromkeys(named))

    def _end(self, end: Any, of_nodes: Attributes, of_edges: Attributes) -> list[str]:
        if isinstance(end, Mapping):  # a subgraph
            return self.read(end, of_nodes, of_edges)
        match = _ID_AND_PORT.fullmatch(str(end))
        name = _unquoted(match[1] if match else end)
        self.nodes.setdefault(name, dict(of_nodes))
        return [name]


def _node(name: str, attributes: Attributes) -> Node:
    opcode = attributes.get("opcode")
    if not opcode:
        raise InputError("has no opcode attribute", f"node {shown(name)}")
    keys = [opcode, opcode.lower(), opcode.lower().partition(".")[0]]
    arrays = (attributes["array"],) if attributes.get("array") else ()
    return Node(name, tuple(dict.fromkeys(keys)), arrays=arrays, free=opcode.lower() in _FREE)


def _edge(source: str, target: str, attributes: Attributes, position: dict[str, int]) -> Edge:
    with located(f"edge {shown(source)} -> {shown(target)}"):
        kind = attributes["kind"] if attributes.get("kind") in KINDS else "data"
        edge = Edge(position[source], position[target], number(attributes.get("distance", "0"), "distance", 0), kind)
        if "latency" not in attributes:
            return edge
        latency = number(attributes["latency"], "latency")
        return edge._replace(latency=lambda _: latency)


def _carry_back_edges(nodes: list[Node], edges: list[Edge], guessed: set[int]) -> None:
    """Give distance 1 to self edges, and to the edges that close a cycle at its first phi in the file.

    A later phi on the same cycle may only join two branches. To take it for one keeps the stricter dependence.
    """
    for k in guessed:
        if edges[k].source == edges[k].target:
            edges[k] = edges[k]._replace(distance=1)
    while True:
        graph: rustworkx.PyDiGraph[int, None] = rustworkx.PyDiGraph()
        graph.add_nodes_from(range(len(nodes)))
        graph.add_edges_from_no_data([(edge.source, edge.target) for edge in edges if not edge.distance])
        cycles = [set(part) for part in rustworkx.strongly_connected_components(graph) if len(part) > 1]
        if not cycles:
            return
        for part in cycles:
            inner = [k for k in guessed if not edges[k].distance and {edges[k].source, edges[k].target} <= part]
            phis = [edges[k].target for k in inner if "phi" in nodes[edges[k].target].keys]
            if not phis:
                cycle = [
                    i for i, _ in rustworkx.digraph_find_cycle(graph.edge_subgraph(_within(part, edges)), min(part))
                ]
                raise InputError(_about_cycle([nodes[i].name for i in cycle]))
            for k in inner:
                if edges[k].target == min(phis):
                    edges[k] = edges[k]._replace(distance=1)


def _within(part: set[int], edges: list[Edge]) -> list[tuple[int, int]]:
    return [(edge.source, edge.target) for edge in edges if {edge.source, edge.target} <= part and not edge.distance]


def _about_cycle(names: list[str]) -> str:
    path = " -> ".join(map(shown, [*names, names[0]]))
    return f"the cycle {path} has no phi and no distance; give its loop-carried edge [distance=1]"
