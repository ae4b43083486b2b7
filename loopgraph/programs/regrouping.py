"""Two changes that synthesis makes to a body's graph: accesses to one word merge, and sums are balanced."""

import heapq
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import rustworkx

from loopgraph.programs.body import Body, Edge

Operand = tuple[tuple[int, int], ...]  # the nodes behind a value, each with its distance; an invariant has none


class Tree(NamedTuple):
    """An expression tree of one associative operation: its nodes with the root last, and its leaves.

    Only the root has users outside the tree.
    """

    nodes: Sequence[int]
    leaves: Sequence[Operand]


def _graph(body: Body, edges: Iterable[Edge]) -> "rustworkx.PyDiGraph[int, None]":
    graph: rustworkx.PyDiGraph[int, None] = rustworkx.PyDiGraph()
    graph.add_nodes_from(range(len(body.nodes)))
    graph.add_edges_from_no_data([(edge.source, edge.target) for edge in edges])
    return graph


def balanced(body: Body, trees: Sequence[Tree]) -> Body:
    """Rebuild each tree: the two operands that are ready first are combined first, and one on a recurrence last."""
    if not trees:
        return body
    parts = rustworkx.strongly_connected_components(_graph(body, body.edges))
    cycle_of = {node: k for k, part in enumerate(parts) for node in part}
    within = _graph(body, (edge for edge in body.edges if not edge.distance))
    depth = {node: k for k, generation in enumerate(rustworkx.topological_generations(within)) for node in generation}
    inner = {node for tree in trees for node in tree.nodes}
    edges = [edge for edge in body.edges if edge.target not in inner]
    for tree in trees:
        ready: list[tuple[bool, int, Operand]] = []
        for leaf in tree.leaves:
            recurs = any(cycle_of[node] == cycle_of[tree.nodes[-1]] for node, _ in leaf)
            heapq.heappush(ready, (recurs, max((depth[node] for node, back in leaf if not back), default=-1), leaf))
        for node in tree.nodes:
            first, second = heapq.heappop(ready), heapq.heappop(ready)
            edges += [Edge(source, node, distance) for source, distance in first[2] + second[2]]
            depth[node] = max(first[1], second[1]) + 1
            heapq.heappush(ready, (second[0], depth[node], ((node, 0),)))
    return replace(body, edges=edges)


def merged(body: Body, groups: Iterable[Sequence[int]]) -> tuple[Body, Mapping[int, int]]:
    """Coalesce the nodes of each group, unless one depends on another. Also returns each node's new position."""
    graph = _graph(body, (edge for edge in body.edges if not edge.distance))
    first_of = {node: node for node in range(len(body.nodes))}
    for group in groups:
        first = group[0]
        for node in group[1:]:
            if rustworkx.has_path(graph, first, node) or rustworkx.has_path(graph, node, first):
                first = node
                continue
            graph.add_edges_from_no_data([(before, first) for before in graph.predecessor_indices(node)])
            graph.add_edges_from_no_data([(first, after) for after in graph.successor_indices(node)])
            graph.remove_node(node)
            first_of[node] = first
    kept = [node for node, first in first_of.items() if node == first]
    places = {node: k for k, node in enumerate(kept)}
    places.update({node: places[first] for node, first in first_of.items()})
    edges = [edge._replace(source=places[edge.source], target=places[edge.target]) for edge in body.edges]
    return replace(body, nodes=[body.nodes[node] for node in kept], edges=edges), places
