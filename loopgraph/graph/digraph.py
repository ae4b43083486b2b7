"""A body's edges as a graph of rustworkx, for strongly connected components and paths."""

from collections.abc import Iterable

import rustworkx

from loopgraph.graph.body import Edge


def digraph(node_count: int, edges: Iterable[Edge]) -> "rustworkx.PyDiGraph[int, None]":
    graph: rustworkx.PyDiGraph[int, None] = rustworkx.PyDiGraph()
    graph.add_nodes_from(range(node_count))
    graph.add_edges_from_no_data([(edge.source, edge.target) for edge in edges])
    return graph
