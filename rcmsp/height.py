"""The cyclic version of a job shop or a project, with a limit on the work in process (Hanen's height)."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace

from rcmsp import limits
from rcmsp.instance import Dependence, Instance, latency_of
from rcmsp.operation import Operation


def checked_height(height: int) -> int:
    return limits.whole(height, "the height", 1)


def with_height(loop: Instance, height: int) -> Instance:
    """The cyclic problem in which each operation ends within `height` periods of its iteration's begin.

    Every operation follows a dummy `begin` and precedes a dummy `end`, and `end` precedes `begin` at the distance
    `height`. At height 1 iterations do not overlap, so the least period of a project is its optimal makespan.
    """
    duration = {operation.name: operation.duration for operation in loop.operations}
    begin, end = dummy_names(duration)
    within = [d for d in loop.dependences if not d.distance and d.source != d.target]
    # A lag between starts may be negative, or shorter than its source, so not every arc orders the starts or the ends.
    starts_later = [(d.source, d.target) for d in within if latency_of(d) >= 0]
    ends_earlier = [(d.target, d.source) for d in within if latency_of(d) + duration[d.target] >= duration[d.source]]
    added = [
        *(Dependence(begin, name, kind="order") for name in _roots(list(duration), starts_later)),
        *(Dependence(name, end, kind="order") for name in _roots(list(duration), ends_earlier)),
        Dependence(end, begin, distance=checked_height(height), kind="order"),
    ]
    first, last = (Operation(name, duration=0, weight=0) for name in (begin, end))
    return replace(
        loop, operations=(first, *loop.operations, last), dependences=(*loop.dependences, *added), acyclic=False
    )


def dummy_names(taken: Collection[str]) -> tuple[str, str]:
    """The names of the dummy operations `begin` and `end`, prefixed with underscores until they are unique."""
    begin, end = "begin", "end"
    while begin in taken or end in taken:
        begin, end = f"_{begin}", f"_{end}"
    return begin, end


def _roots(nodes: Sequence[str], arcs: Iterable[tuple[str, str]]) -> list[str]:
    """A least set of nodes from which all are reachable: one of each source strongly connected component."""
    successors: dict[str, list[str]] = {node: [] for node in nodes}
    for source, target in arcs:
        successors[source].append(target)

    def forest_roots(order: Iterable[str]) -> list[str]:
        found, reached = [], set()
        for node in (node for node in order if node not in reached):
            found.append(node)
            reached.add(node)
            waiting = [node]
            while waiting:
                fresh = set(successors[waiting.pop()]) - reached
                reached |= fresh
                waiting += fresh
        return found

    # No root of a search forest is reached from an earlier one. A second search drops those reached by a later one.
    return forest_roots(reversed(forest_roots(nodes)))[::-1]
