"""Symmetry breaking for the registers of an unrolled loop.

Let each copy of the body take the starts of the next, and the last copy those of the first, one period later. That is
the same endless sequence of operations under other names, so it is as valid and needs as many registers. The gaps from
each copy of one operation to the next add up to the period, so one is at most their mean. Rotating moves that gap to
any copy that we like. Cmax, sums and stages tell the copies apart, so this does not hold for them.
"""

from collections.abc import Sequence

from rcmsp.search.engine import Engine
from rcmsp.search.longest_paths import Arc
from rcmsp.search.problem import LiveRange, Problem


def break_rotation(engine: Engine, period: int) -> None:
    """Give the ledger a problem with one symmetry-breaking arc, which the incumbent keeps."""
    ledger, problem = engine.ledger, engine.problem
    if copies_rotate(problem):
        engine.decide_fully(period)
        if ledger.start is not None and ledger.scheduled(period):
            ledger.problem = problem.with_arcs([short_gap(problem, period, ledger.start)])


def copies_rotate(problem: Problem) -> bool:
    """Whether rotation is a symmetry. A file may call any loop unrolled, so tables, arcs and values are compared."""
    operations, copies = problem.loop.operations, problem.loop.unrolled
    body, rest = divmod(len(operations), copies)
    if copies == 1 or rest or problem.objective != "registers" or problem.acyclic or problem.max_stages is not None:
        return False

    def rotated(i: int, j: int, distance: int) -> tuple[int, int, int]:
        (laps_of_i, next_i), (laps_of_j, next_j) = (divmod(k + body, len(operations)) for k in (i, j))
        return next_i, next_j, distance + laps_of_j - laps_of_i

    def rotated_value(value: LiveRange) -> LiveRange:
        reads = [rotated(value.producer, reader, distance) for reader, distance in value.reads]
        return value._replace(producer=reads[0][0], reads=tuple(sorted(read[1:] for read in reads)))

    arcs = {(i, j, distance, latency) for i, j, latency, distance in problem.arcs}
    return (
        all((a.uses, a.choices) == (b.uses, b.choices) for a, b in zip(operations, operations[body:], strict=False))
        and arcs == {(*rotated(i, j, distance), latency) for i, j, distance, latency in arcs}
        and sorted(problem.values) == sorted(map(rotated_value, problem.values))
    )


def short_gap(problem: Problem, period: int, start: Sequence[int]) -> Arc:
    """Make the arc that keeps one gap at most the mean at this period, for a gap that is short in `start`."""
    copies, earliest = problem.loop.unrolled, problem.graph.earliest(period)
    body, mean_gap = len(start) // copies, period // copies
    deepest = max(range(body), key=earliest.__getitem__)  # a counter's gaps would be fixed by its recurrence anyway
    *others, last = range(deepest, len(start), body)
    for i in others:
        if start[i + body] - start[i] <= mean_gap:
            return i + body, i, -mean_gap, 0
    return deepest, last, period - mean_gap, 0
