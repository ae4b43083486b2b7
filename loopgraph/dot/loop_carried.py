"""Inferring the loop-carried edges of a data-flow graph, where its file gives no distances.

A phi is either in the loop's header, and then takes its value from the last iteration, or it joins two branches.
The rules that tell them apart look only at the shape of the graph, never at the order of the file.
"""

from collections import defaultdict
from collections.abc import Collection, Iterator

import rustworkx

from loopgraph.graph.body import BodyNode, Edge
from loopgraph.graph.digraph import digraph
from loopgraph.graph.timing import MOST_NAMED
from rcmsp.errors import InputError, listed, shown


def guess_distances(nodes: list[BodyNode], edges: list[Edge], unstated: set[int]) -> Iterator[str]:
    """Set the distances of the `unstated` edges in place, and yield a note on each rule that is not certain."""
    graph = _IterationGraph(nodes, edges, unstated)
    for k in unstated:
        if edges[k].source == edges[k].target:
            edges[k] = edges[k]._replace(distance=1)
    certain = graph.alone_on_a_cycle(graph.phis)
    single = {phi for phi in graph.phis if len(graph.inputs[phi]) == 1}  # with one input it has nothing to join
    on_cycles = set().union(*graph.cycles())
    graph.carry(certain)
    # Phis in a row delay a value by several iterations.
    rows = {phi for phi in single if graph.inputs[phi] <= single & set().union(*graph.cycles())}
    headers = rows | {source for phi in rows for source in graph.inputs[phi]}
    graph.carry(headers)
    headers |= (likely := graph.alone_on_a_cycle(single - headers))
    graph.carry(likely)
    while delays := {phi for phi in single - headers - certain if graph.inputs[phi] <= headers | certain}:
        graph.carry(delays)
        headers |= delays
    if cycles := graph.cycles():
        raise InputError(graph.describe_cycle(min(cycles, key=lambda part: min(nodes[i].name for i in part))))
    joins = {phi for phi in graph.phis - headers - certain if graph.inputs[phi] and (phi in single or phi in on_cycles)}
    for guessed, meaning in ((headers, "to take its value from the last iteration"), (joins, "to join two branches")):
        if guessed:
            names = listed(sorted(nodes[phi].name for phi in guessed), MOST_NAMED)
            yield f"each phi of {names} is guessed {meaning}; a distance on the edges into it settles that"


class _IterationGraph:
    """The edges that still lie within one iteration, and their cycles."""

    def __init__(self, nodes: list[BodyNode], edges: list[Edge], unstated: set[int]) -> None:
        self._nodes, self._edges, self._unstated = nodes, edges, unstated
        settled = {edge.target for k, edge in enumerate(edges) if k not in unstated and edge.distance}
        open_edges = [edge for k, edge in enumerate(edges) if k in unstated and edge.source != edge.target]
        self.phis = {edge.target for edge in open_edges if "phi" in nodes[edge.target].keys} - settled
        self.inputs: dict[int, set[int]] = defaultdict(set)  # without constants and the loop's inputs
        for edge in open_edges:
            if not nodes[edge.source].free or "phi" in nodes[edge.source].keys:
                self.inputs[edge.target].add(edge.source)

    def _within_iteration(self, without: Collection[int] = ()) -> "rustworkx.PyDiGraph[int, None]":
        within = (edge for edge in self._edges if not edge.distance and edge.target not in without)
        return digraph(len(self._nodes), within)

    def cycles(self, without: Collection[int] = ()) -> list[set[int]]:
        """The strongly connected components within one iteration, without the edges into `without`."""
        parts = rustworkx.strongly_connected_components(self._within_iteration(without))
        return [set(part) for part in parts if len(part) > 1]

    def alone_on_a_cycle(self, phis: set[int]) -> set[int]:
        """The phis that are the only candidate on some cycle. Each cycle has a header phi, so these are header phis."""
        candidates = phis & set().union(*self.cycles())
        return {phi for phi in candidates if any(phi in part for part in self.cycles(candidates - {phi}))}

    def carry(self, phis: set[int]) -> None:
        for k in self._unstated:
            edge = self._edges[k]
            if edge.target in phis and edge.source in self.inputs[edge.target]:
                self._edges[k] = edge._replace(distance=1)

    def describe_cycle(self, part: set[int]) -> str:
        graph = self._within_iteration().subgraph(sorted(part))
        cycle = [graph[i] for i, _ in rustworkx.digraph_find_cycle(graph, 0)]
        path = " -> ".join(shown(self._nodes[i].name) for i in [*cycle, cycle[0]])
        if self.phis.isdisjoint(cycle):
            return f"the cycle {path} has no phi and no distance; give its loop-carried edge [distance=1]"
        advice = "give each loop-carried edge [distance=1]"
        return f"the cycle {path} has several phis, which may only join branches; {advice}"
