"""Loop unrolling on the dependence graph."""

from dataclasses import replace

from rcmsp import limits
from rcmsp.instance import Instance, table_cycles


def unroll(loop: Instance, factor: int) -> Instance:
    """Make one loop body of `factor` iterations. Copy k of an operation is named `name#k`, from 0."""
    factor = limits.whole(factor, "the unrolling factor", 1)
    if factor == 1:
        return loop
    limits.check_count(factor * len(loop.operations), limits.OPERATIONS, "unrolled operations")
    limits.check_count(factor * len(loop.dependences), limits.DEPENDENCES, "unrolled dependences")
    cycles = factor * sum(map(table_cycles, loop.operations))
    limits.check_count(cycles, limits.ALL_TABLE_CYCLES, "cycles in all unrolled reservation tables")
    operations, dependences = [], []
    for copy in range(factor):
        operations += [replace(operation, name=f"{operation.name}#{copy}") for operation in loop.operations]
        for d in loop.dependences:
            distance, reader = divmod(copy + d.distance, factor)
            dependences.append(
                replace(d, source=f"{d.source}#{copy}", target=f"{d.target}#{reader}", distance=distance)
            )
    return replace(loop, operations=tuple(operations), dependences=tuple(dependences), unrolled=loop.unrolled * factor)
