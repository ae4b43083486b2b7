"""Splitting wide loads and stores into narrow ones, which can dual-issue where the wide one cannot."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from functools import partial

from pipeliner.aarch64 import addressing
from pipeliner.aarch64.cores.core import Core
from pipeliner.aarch64.cores.simulator import least_cycles
from pipeliner.aarch64.instructions import Instruction
from pipeliner.passes.items import BodyItem, VirtualRegisters

LEAST_SAVING = 0.03  # of the resource bound on the period, for which narrower accesses are worth a try


def with_split_accesses(
    items: Sequence[BodyItem], pointers: Collection[int], core: Core, virtual: VirtualRegisters, of_vectors: bool
) -> list[BodyItem] | None:
    """Split the accesses through these pointers one by one, and stop where the resource bound is least.

    Pairs are split, and with `of_vectors` 128-bit loads too. Returns None if that saves too little.
    """

    def bound(code: Sequence[BodyItem]) -> float:
        return least_cycles(core, (item.instruction for item in code))

    best = current = list(items)
    for split in (partial(_split_pair, core=core), *[partial(_split_vector, virtual=virtual)] * of_vectors):
        for item in list(current):
            if item.is_access and not item.guard and item.instruction.base_register in pointers:
                k = current.index(item)
                current = [*current[:k], *split(item), *current[k + 1 :]]
                if bound(current) < bound(best):
                    best = current
    return best if bound(best) <= bound(items) * (1 - LEAST_SAVING) else None


def _piece(item: BodyItem, instruction: Instruction, offset: int) -> BodyItem:
    assert item.address
    return replace(item, instruction=instruction, address=item.address.shifted(offset), piece=item.piece + offset)


def _split_pair(item: BodyItem, core: Core) -> list[BodyItem]:
    halves = addressing.halves_of_pair(item.instruction)
    if not halves or core.timing(item.instruction).cycles == 1:
        return [item]
    return [_piece(item, half, k * half.element_bytes) for k, half in enumerate(halves)]


def _split_vector(item: BodyItem, virtual: VirtualRegisters) -> list[BodyItem]:
    if not addressing.loads_whole_vector(item.instruction):
        return [item]
    lower, upper, insertion = addressing.halves_of_vector(item.instruction, virtual.new())
    loads = _piece(item, lower, 0), _piece(item, upper, addressing.HALF_VECTOR_BYTES)
    return [*loads, BodyItem(insertion, item.position, copy=item.copy)]
