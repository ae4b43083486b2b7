"""Cycles, paths, chains and recurrences, as numbers of the checker's arcs."""

from collections import defaultdict, deque
from fractions import Fraction
from typing import Any

from crosscheck.certifying import effort
from crosscheck.certifying.effort import Deadline
from rcmsp.checking.certificate.cases import Case, Space
from rcmsp.checking.certificate.facts import Facts

Path = tuple[int, ...]


def failing_path(facts: Facts, period: int, deadline: Deadline) -> list[int] | None:
    """A cycle that does not fit the period, or a path that ends past the stage limit."""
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
            node = first
            while node in through and node not in seen:
                seen[node], node = first, facts.arcs[through[node]].source
            if seen.get(node) == first:
                return _back_from(node, through, facts)
    latest = max(facts.operations, key=time.__getitem__)
    is_too_late = facts.max_stages and time[latest] >= facts.max_stages * period
    return _back_from(latest, through, facts) if is_too_late else None


def _back_from(end: int, through: dict[int, int], facts: Facts) -> list[int]:
    numbers = [through[end]]
    while (node := facts.arcs[numbers[-1]].source) in through and node != end:
        numbers.append(through[node])
    return numbers[::-1]


def slow_chains(facts: Facts, deadline: Deadline) -> list[list[int]]:
    """From each operation, the chains of least distance up to where they first pass the clock period."""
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


def recurrences(space: Space, wanted: set[int]) -> list[list[int]]:
    """The strongly connected parts that hold wanted operations, those with most first."""
    import rustworkx

    graph: Any = rustworkx.PyDiGraph()
    graph.add_nodes_from(space.facts.operations)
    graph.add_edges_from_no_data([(arc.source, arc.target) for arc in space.arcs])
    parts = [sorted(part) for part in rustworkx.strongly_connected_components(graph) if wanted.intersection(part)]
    return sorted(parts, key=lambda part: -len(wanted.intersection(part)))


def paths_between(space: Space, case: Case, nodes: set[int], deadline: Deadline) -> list[tuple[int, int, int, Path]]:
    """The longest paths from node to node through other operations, as source, target, lag and arcs.

    Those that the windows or other paths imply are left out.
    """
    leaving = defaultdict(list)
    for number, arc in enumerate(space.arcs):
        if space.together(arc.source, arc.target):
            leaving[arc.source].append((arc.target, space.lag(arc), number))
    found = []
    for source in sorted(nodes):
        deadline.check()
        longest: dict[int, tuple[int, Path]] = {source: (0, ())}
        waiting = deque([source])
        while waiting:
            i = waiting.popleft()
            for j, lag, number in leaving[i]:
                length = longest[i][0] + lag
                if case.last[source] + length > case.first[j] and (j not in longest or length > longest[j][0]):
                    longest[j] = length, (*longest[i][1], number)
                    if j not in nodes:
                        waiting.append(j)
        found += [(source, j, *longest[j]) for j in longest if j in nodes and j != source]
    return _without_detours(found, sorted(nodes)) if len(nodes) <= effort.CLOSED_NODES else found


def _without_detours(paths: list[tuple[int, int, int, Path]], nodes: list[int]) -> list[tuple[int, int, int, Path]]:
    import numpy as np

    position = {i: k for k, i in enumerate(nodes)}
    longest = np.full((len(nodes), len(nodes)), -np.inf)
    for i, j, lag, _ in paths:
        longest[position[i], position[j]] = lag
    for k in range(len(nodes)):
        np.maximum(longest, longest[:, k, None] + longest[k], out=longest)
    longest[longest + longest.T == 0] = -np.inf  # or two operations that are tied would each replace the other
    np.fill_diagonal(longest, -np.inf)
    return [path for path in paths if (longest[position[path[0]]] + longest[:, position[path[1]]]).max() < path[2]]
