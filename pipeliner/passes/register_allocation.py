"""Register allocation by greedy colouring of the interference graph, in the order of DSATUR, without spilling."""

from collections import defaultdict
from collections.abc import Collection, Iterable

from pipeliner.aarch64.registers import FIRST_VIRTUAL, LOW_VECTORS, file_of, file_of_letter
from pipeliner.passes.expansion import PipelinedCode
from pipeliner.passes.items import BodyItem, live_before


def allocated(code: PipelinedCode, live_after: Iterable[int], writable: Collection[int]) -> PipelinedCode | None:
    """The code on physical registers, or None if the colouring fails."""
    neighbours, colours = _interference(code, live_after), dict[int, int]()
    allowed = _allowed(code.items, writable)
    groups = _groups(code.items, sorted(allowed))
    bases = {  # the registers that the first member of each group may still take
        group: {base for base in allowed[group[0]] if all(base + k in allowed[each] for k, each in enumerate(group))}
        for group in groups
    }
    place = {each: (group, k) for group in groups for k, each in enumerate(group)}
    for each, (group, k) in place.items():
        bases[group] -= {other - k for other in neighbours[each] if other < FIRST_VIRTUAL}
    while bases:
        group = min(bases, key=lambda each: (len(bases[each]), -len(neighbours[each[0]]), each))
        if not (free := bases.pop(group)):
            return None
        for colour, member in enumerate(group, min(free)):
            colours[member] = colour
            for other, k in (place[each] for each in neighbours[member] if each in place):
                bases.get(other, set()).discard(colour - k)
    return code.renamed(colours)


def _interference(code: PipelinedCode, live_after: Iterable[int]) -> dict[int, set[int]]:
    after_kernel = live_before(code.epilogue, live_after)
    around_kernel = after_kernel | live_before(code.kernel, after_kernel)
    neighbours: dict[int, set[int]] = defaultdict(set)
    for items, live in ((code.epilogue, set(live_after)), (code.guard + code.prologue + code.kernel, around_kernel)):
        for item in reversed(items):
            for register in item.written:
                for other in live.union(item.written) - {register}:
                    neighbours[register].add(other)
                    neighbours[other].add(register)
            live = live_before([item], live)
    return neighbours


def _allowed(items: list[BodyItem], writable: Collection[int]) -> dict[int, set[int]]:
    allowed: dict[int, set[int]] = {}
    for instruction in (item.instruction for item in items):
        for operand in instruction.operands:
            if operand.register >= FIRST_VIRTUAL:
                if operand.register not in allowed:
                    allowed[operand.register] = {k for k in writable if file_of(k) == file_of_letter(operand.letter)}
                if instruction.needs_low_vector(operand):
                    allowed[operand.register].intersection_update(LOW_VECTORS)
    return allowed


def _groups(items: list[BodyItem], virtual: list[int]) -> list[tuple[int, ...]]:
    """Partition the virtual registers into tuples that need consecutive registers. Those have consecutive numbers."""
    followers = {operand.register for item in items for operand in item.instruction.operands if operand.member}
    groups: list[tuple[int, ...]] = []
    for register in virtual:
        groups.append((*groups.pop(), register) if register in followers else (register,))
    return groups
