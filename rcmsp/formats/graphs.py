"""Loops as graphs of networkx, whose attributes are the keys of the native format."""

from collections.abc import Collection, Mapping
from typing import TYPE_CHECKING, Any

from rcmsp.errors import InputError, listed, located, shown, warn_of_input
from rcmsp.formats import native
from rcmsp.instance import Dependence, Instance
from rcmsp.operation import Operation

if TYPE_CHECKING:
    import networkx

_GRAPH_KEYS = ("resources", "name", "description", "acyclic", "kinds_known", "registers", "clock", "unrolled")
_NODE_KEYS = (*native.TIMING_KEYS, "origin")
_EDGE_KEYS = ("latency", "distance", "kind", "value", "assumed", "may_alias")


def to_networkx(loop: Instance) -> "networkx.MultiDiGraph[str]":
    """The dependence graph, with a node for each operation. An edge's key is the position of its dependence."""
    import networkx

    if not isinstance(loop, Instance):
        raise InputError(f"expected an Instance, as from rcmsp.read, not {shown(loop)}")
    document = native.to_document(loop)
    graph: networkx.MultiDiGraph[str] = networkx.MultiDiGraph()
    graph.graph.update({key: document[key] for key in _GRAPH_KEYS if key in document})
    for operation in document["operations"]:
        graph.add_node(operation.pop("name"), **operation)
    for position, dependence in enumerate(document["dependences"]):
        graph.add_edge(dependence.pop("from"), dependence.pop("to"), position, **{"kind": "data", **dependence})
    return graph


def from_networkx(graph: "networkx.DiGraph[Any]", resources: Mapping[str, int] | None = None) -> Instance:
    """The loop of a directed graph or multigraph. `resources` replaces the graph's attribute of that name.

    A node's name is its text. Attributes that are missing take the defaults of `Operation` and `Dependence`, and
    unknown ones give an `InputWarning`.
    """
    import networkx

    if not isinstance(graph, networkx.DiGraph):
        raise InputError(f"expected a DiGraph or a MultiDiGraph, since dependences are directed, not {shown(graph)}")
    nodes = list(graph.nodes(data=True))
    edges = list(graph.edges(data=True))
    if isinstance(graph, networkx.MultiDiGraph):
        keys = [key for _, _, key in graph.edges(keys=True)]
        if set(keys) == set(range(len(keys))):  # as `to_networkx` numbers them
            edges = [edge for _, edge in sorted(zip(keys, edges, strict=True))]
    _warn_of_unknown("graph", [graph.graph], _GRAPH_KEYS)
    _warn_of_unknown("node", [attributes for _, attributes in nodes], _NODE_KEYS)
    _warn_of_unknown("edge", [attributes for _, _, attributes in edges], _EDGE_KEYS)

    operations, dependences = [], []
    for node, attributes in nodes:
        with located(f"node {shown(node)}"):
            operations.append(Operation(str(node), **_known(attributes, _NODE_KEYS)))
    for source, target, attributes in edges:
        with located(f"edge {shown(source)} -> {shown(target)}"):
            dependences.append(Dependence(str(source), str(target), **_known(attributes, _EDGE_KEYS)))
    fields = _known(graph.graph, _GRAPH_KEYS)
    own_resources = fields.pop("resources", {})
    capacities = own_resources if resources is None else resources
    if not isinstance(capacities, Mapping):
        raise InputError(f"must map names to capacities, not {shown(capacities)}", "resources")
    return Instance(capacities, operations, dependences, **fields)


def _known(attributes: Mapping[Any, Any], keys: Collection[str]) -> dict[str, Any]:
    return {key: value for key, value in attributes.items() if key in keys}


def _warn_of_unknown(owner: str, of_each: list[Mapping[Any, Any]], keys: Collection[str]) -> None:
    if others := dict.fromkeys(key for attributes in of_each for key in attributes if key not in keys):
        warn_of_input(f"the {owner} attribute(s) {listed(others, most=5)} are ignored; known are {', '.join(keys)}")
