"""Graph algorithms on the checker's arcs: positive cycles, critical chains, recurrences and longest paths."""

from collections import defaultdict, deque
from fractions import Fraction
from typing import Any

from crosscheck.certification import budgets
from crosscheck.certification.budgets import Deadline
from rcmsp.checking.certificate.facts import Facts
from rcmsp.checking.certificate.search_space import SearchNode, SearchSpace

Path = tuple[int, ...]  # the numbers of its arcs
LongestPath = tuple[int, int, int, Path]  # source, target, lag and arcs


def violated_path(facts: Facts, period: int, deadline: Deadline) -> list[int] | None:
    """A cycle of positive lag, or a path that ends past the stage limit, found by Bellman-Ford."""
    time, through = [0 for _ in facts.operations], dict[int, int]()
    changed = True
    while changed:
        deadline.check()
        changed = False
        for number, (i, j, latency, distance) in enumerate(facts.arcs):
            if (ready := time[i] + latency - distance * period) > time[j]:
                time[j], through[j], changed = ready, number, True
        seen: dict[int, int] = {}
        for first in through:
            vertex = first
            while vertex in through and vertex not in seen:
                seen[vertex], vertex = first, facts.arcs[through[vertex]].source
            if seen.get(vertex) == first:
                return _back_from(vertex, through, facts)
    latest = max(facts.operations, key=time.__getitem__)
    is_too_late = facts.max_stages and time[latest] >= facts.max_stages * period
    return _back_from(latest, through, facts) if is_too_late else None


def _back_from(end: int, through: dict[int, int], facts: Facts) -> list[int]:
    numbers = [through[end]]
    while (vertex := facts.arcs[numbers[-1]].source) in through and vertex != end:
        numbers.append(through[vertex])
    return numbers[::-1]


def critical_chains(facts: Facts, deadline: Deadline) -> list[list[int]]:
    """The combinational paths of least distance from each operation, up to where they first exceed the clock period."""
    if facts.loop.clock is None:
        return []
    clock, delays = Fraction(str(facts.loop.clock)), [facts.delays(i) for i in facts.operations]
    leaving = defaultdict(list)
    for number in filter(facts.may_chain, range(len(facts.dependences))):
        leaving[facts.arcs[number].source, facts.arcs[number].latency].append(number)
    chains: list[list[int]] = []
    for (source, _), numbers in list(leaving.items()):
        waiting = deque(([number], facts.arcs[number].distance, delays[source][1]) for number in numbers)
        best: dict[int, tuple[int, Fraction]] = {}
        slow = {}
        while waiting and delays[source][1]:
            deadline.check()
            chain, distance, arrival = waiting.popleft()
            end = facts.arcs[chain[-1]].target
            if end in best and best[end] <= (distance, -arrival):
                continue
            best[end] = distance, -arrival
            if arrival + delays[end][0] > clock:
                slow[end] = chain
                continue
            for number in leaving[end, 0]:
                waiting.append(([*chain, number], distance + facts.arcs[number].distance, arrival + delays[end][1]))
        chains += slow.values()
    return chains


def recurrences(space: SearchSpace, wanted: set[int]) -> list[list[int]]:
    """The strongly connected components that hold wanted operations, those with the most first."""
    import rustworkx

    graph: Any = rustworkx.PyDiGraph()
    graph.add_nodes_from(space.facts.operations)
    graph.add_edges_from_no_data([(arc.source, arc.target) for arc in space.arcs])
    components = [sorted(each) for each in rustworkx.strongly_connected_components(graph) if wanted.intersection(each)]
    return sorted(components, key=lambda component: -len(wanted.intersection(component)))


def paths_between(space: SearchSpace, node: SearchNode, vertices: set[int], deadline: Deadline) -> list[LongestPath]:
    """The longest paths between `vertices` through other operations, unless the windows or other paths imply them."""
    leaving = defaultdict(list)
    for number, arc in enumerate(space.arcs):
        if space.same_component(arc.source, arc.target):
            leaving[arc.source].append((arc.target, space.lag(arc), number))
    found = []
    for source in sorted(vertices):
        deadline.check()
        longest: dict[int, tuple[int, Path]] = {source: (0, ())}
        waiting = deque([source])
        while waiting:
            i = waiting.popleft()
            for j, lag, number in leaving[i]:
                length = longest[i][0] + lag
                if node.last[source] + length > node.first[j] and (j not in longest or length > longest[j][0]):
                    longest[j] = length, (*longest[i][1], number)
                    if j not in vertices:
                        waiting.append(j)
        found += [(source, j, *longest[j]) for j in longest if j in vertices and j != source]
    return _transitive_reduction(found, sorted(vertices)) if len(vertices) <= budgets.REDUCED_VERTICES else found


def _transitive_reduction(paths: list[LongestPath], vertices: list[int]) -> list[LongestPath]:
    import numpy as np

    position = {i: k for k, i in enumerate(vertices)}
    longest = np.full((len(vertices), len(vertices)), -np.inf)
    for i, j, lag, _ in paths:
        longest[position[i], position[j]] = lag
    for k in range(len(vertices)):
        np.maximum(longest, longest[:, k, None] + longest[k], out=longest)
    longest[longest + longest.T == 0] = -np.inf  # or two operations that are tied would each replace the other
    np.fill_diagonal(longest, -np.inf)
    return [path for path in paths if (longest[position[path[0]]] + longest[:, position[path[1]]]).max() < path[2]]
