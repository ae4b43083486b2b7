"""Test-case reduction: delta debugging of a failing loop's operations and dependences, then shrinking of numbers."""

from collections.abc import Callable, Iterator
from dataclasses import replace

from crosscheck.explanation.iis import deletion_filter
from rcmsp import Dependence, Instance, Operation
from rcmsp.instance import latency_of
from rcmsp.operation import Delay, resources_of
from rcmsp.rows import Block, Blocks, row_of, sum_of_blocks


def shrink(loop: Instance, fails: Callable[[Instance], bool]) -> Instance:
    """Remove operations and dependences, then lower numbers, until no single step keeps the failure."""
    while True:
        smaller = _delta_debugged(loop, fails)
        while simpler := next(filter(fails, _simpler(smaller)), None):
            smaller = simpler
        if smaller == loop:
            return loop
        loop = smaller


def _delta_debugged(loop: Instance, fails: Callable[[Instance], bool]) -> Instance:
    def only(operations: list[Operation]) -> Instance:
        names = {operation.name for operation in operations}
        dependences = tuple(d for d in loop.dependences if d.source in names and d.target in names)
        return replace(loop, operations=tuple(operations), dependences=dependences)

    loop = only(deletion_filter(loop.operations, lambda some: bool(some) and fails(only(some))))
    dependences = deletion_filter(loop.dependences, lambda some: fails(replace(loop, dependences=tuple(some))))
    return replace(loop, dependences=tuple(dependences))


def _lower(number: int) -> list[int]:
    """Numbers nearer to 0, by steps that halve, so that the least failing one is found as by bisection."""
    steps = (abs(number) >> shift for shift in range(number.bit_length()))
    return [number - step if number > 0 else number + step for step in steps]


def _simpler_rows(blocks: Blocks) -> Iterator[Blocks]:
    """Yield the empty row, and then the row with each block shorter at either end, or with a lower amount."""
    yield ()
    for k, (offset, cycles, amount) in enumerate(blocks):
        end = offset + cycles
        smaller = [Block(first, fewer, amount) for fewer in _lower(cycles) for first in (offset, end - fewer)]
        smaller += [Block(offset, cycles, lower) for lower in _lower(amount)]
        yield from (sum_of_blocks([*blocks[:k], block, *blocks[k + 1 :]]) for block in smaller)


def _simpler_operations(operation: Operation) -> Iterator[Operation]:
    for name, row in operation.uses.items():
        for blocks in dict.fromkeys(_simpler_rows(row.blocks)):
            yield replace(operation, uses={**operation.uses, name: row_of(blocks)})
    for k in range(len(operation.choices)):
        yield replace(operation, choices=(*operation.choices[:k], *operation.choices[k + 1 :]))
    if any(operation.delay):  # first, since two different delays need a duration
        yield replace(operation, delay=Delay())
    if operation.delay.incoming == operation.delay.outgoing:
        yield from (replace(operation, duration=duration) for duration in _lower(operation.duration))
    yield from (replace(operation, weight=weight) for weight in _lower(operation.weight))


def _simpler_dependences(dependence: Dependence) -> Iterator[Dependence]:
    yield from (replace(dependence, latency=latency) for latency in _lower(latency_of(dependence)))
    yield from (replace(dependence, distance=distance) for distance in _lower(dependence.distance))


def _simpler(loop: Instance) -> Iterator[Instance]:
    held = {name for operation in loop.operations for name in resources_of(operation)}
    used = {name: size for name, size in loop.resources.items() if name in held}
    if len(used) < len(loop.resources):
        yield replace(loop, resources=used)
    if loop.clock is not None:
        yield replace(loop, clock=None)
    for file, size in loop.registers.items():
        if size is not None:
            yield replace(loop, registers={**loop.registers, file: None})
    for k, operation in enumerate(loop.operations):
        for simpler in _simpler_operations(operation):
            yield replace(loop, operations=(*loop.operations[:k], simpler, *loop.operations[k + 1 :]))
    for k, dependence in enumerate(loop.dependences):
        for weaker in _simpler_dependences(dependence):
            yield replace(loop, dependences=(*loop.dependences[:k], weaker, *loop.dependences[k + 1 :]))
