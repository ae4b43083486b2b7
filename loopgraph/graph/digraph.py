"""Directed graphs: a body's edges for the algorithms of rustworkx, and graph search over named values or blocks."""

from collections.abc import Callable, Iterable, Iterator

import rustworkx

from loopgraph.graph.body import Edge


def digraph(node_count: int, edges: Iterable[Edge]) -> "rustworkx.PyDiGraph[int, None]":
    graph: rustworkx.PyDiGraph[int, None] = rustworkx.PyDiGraph()
    graph.add_nodes_from(range(node_count))
    graph.add_edges_from_no_data([(edge.source, edge.target) for edge in edges])
    return graph


def reachable_from(starts: Iterable[str], successors: Callable[[str], Iterable[str]]) -> Iterator[str]:
    """Yield each node that can be reached from the starts, themselves included, once and before its successors."""
    seen, waiting = set(), list(starts)
    while waiting:
        if (node := waiting.pop()) not in seen:
            seen.add(node)
            yield node
            waiting += successors(node)
