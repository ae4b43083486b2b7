"""Wide accesses as several narrow ones, which can pair with other instructions where the wide one cannot."""

from collections.abc import Collection, Sequence
from dataclasses import replace

from rcmsp.machinecode.aarch64.instructions import build
from rcmsp.machinecode.cores.core import Core
from rcmsp.machinecode.cores.simulator import least_cycles
from rcmsp.machinecode.items import Item, Names

WORD_BYTES = 8
LEAST_SAVING = 0.03  # of the bound on the period, for which narrower accesses are worth a try


def narrowed(items: Sequence[Item], pointers: Collection[int], core: Core, names: Names) -> list[Item] | None:
    """With as many accesses through these pointers split as gives the least bound, if that saves anything."""

    def bound(code: Sequence[Item]) -> float:
        return least_cycles(core, (item.instruction for item in code))

    best = current = list(items)
    for split in (_singles, _words):
        for item in list(current):
            access = item.instruction
            if item.is_access and not item.guard and access.operands[access.address.base].register in pointers:
                k = current.index(item)
                current = [*current[:k], *split(item, core, names), *current[k + 1 :]]
                if bound(current) < bound(best):
                    best = current
    return best if bound(best) <= bound(items) * (1 - LEAST_SAVING) else None


def _piece(item: Item, text: str, register: int, offset: int) -> Item:
    assert item.address
    pointer = item.instruction.operands[-1].register
    instruction = build(f"{text}, [x1]", register, pointer)
    return replace(item, instruction=instruction, address=item.address.shifted(offset), piece=item.piece + offset)


def _singles(item: Item, core: Core, _: Names) -> list[Item]:
    access = item.instruction
    if access.mnemonic not in ("ldp", "stp") or access.fields[:2] != ("@", "@") or core.timing(access).cycles == 1:
        return [item]
    return [
        _piece(item, f"{access.mnemonic[:2]}r {each.letter}0", each.register, k * access.element_bytes)
        for k, each in enumerate(access.operands[:2])
    ]


def _words(item: Item, _: Core, names: Names) -> list[Item]:
    """The upper half of a vector goes through a general register."""
    vector = item.instruction.operands[0]
    if item.instruction.mnemonic != "ldr" or vector.letter != "q":
        return [item]
    upper = names.new()
    insertion = Item(build("mov v0.d[1], x1", vector.register, upper), item.position, copy=item.copy)
    return [_piece(item, "ldr d0", vector.register, 0), _piece(item, "ldr x0", upper, WORD_BYTES), insertion]
