"""Register renaming by def-use webs, which removes false dependences, and the coalescing of copies."""

from collections.abc import Sequence
from dataclasses import replace

from pipeliner.aarch64 import emit
from pipeliner.aarch64.registers import FIRST_VIRTUAL, LOW_VECTORS
from pipeliner.passes.items import BodyItem, VirtualRegisters, live_before


class _UnionFind:
    """Disjoint sets of webs."""

    def __init__(self) -> None:
        self._parents: dict[tuple[int, int], tuple[int, int]] = {}

    def find(self, member: tuple[int, int]) -> tuple[int, int]:
        while member in self._parents:
            member = self._parents[member]
        return member

    def join(self, one: tuple[int, int], other: tuple[int, int]) -> None:
        if (one := self.find(one)) != (other := self.find(other)):
            self._parents[one] = other


def with_webs_renamed(
    items: Sequence[BodyItem], loop_carried: set[int], pinned: set[int], virtual: VirtualRegisters
) -> list[BodyItem]:
    """Give each web a virtual register of its own. A web is a definition with all that must share its register.

    A web that is live between iterations or at an exit keeps its register, and so does each of a `pinned` register.
    Webs that meet in a list of registers form a group, which keeps their distances.
    """
    current: dict[int, int] = {}  # the position of the item that began each register's web

    def web(register: int) -> tuple[int, int]:
        return register, current.get(register, -1)

    groups, fixed, uses = _UnionFind(), list[tuple[int, int]](), []
    for k, item in enumerate(items):
        fixed += map(web, item.live_out)
        before = [web(each.register) for each in item.instruction.operands]
        for operand in item.instruction.operands:
            if operand.writes and not operand.reads and not (item.guard and not item.instruction.loads):
                current[operand.register] = k
        operands = zip(item.instruction.operands, before, strict=True)
        uses.append([web(each.register) if each.writes and not each.reads else old for each, old in operands])
        for position, operand in enumerate(item.instruction.operands):
            if operand.member:
                groups.join(uses[k][position], uses[k][position - 1])
                if operand.register != item.instruction.operands[position - 1].register + 1:  # from v31 round to v0
                    fixed.append(uses[k][position])
    webs = sorted({each for used in uses for each in used})
    fixed += [*map(web, loop_carried), *(each for each in webs if each[1] < 0 or each[0] in pinned)]
    fixed_groups = set(map(groups.find, fixed))
    members: dict[tuple[int, int], list[int]] = {}
    for each in webs:
        members.setdefault(groups.find(each), []).append(each[0])
    shift = {
        group: 0 if group in fixed_groups else virtual.new(max(registers) - min(registers) + 1) - min(registers)
        for group, registers in members.items()
    }
    renamed = []
    for item, used in zip(items, uses, strict=True):
        pairs = zip(item.instruction.operands, used, strict=True)
        new = tuple(each._replace(register=each.register + shift[groups.find(its)]) for each, its in pairs)
        renamed.append(replace(item, instruction=replace(item.instruction, operands=new)))
    return renamed


def without_false_dependences(items: Sequence[BodyItem]) -> list[BodyItem]:
    """Where both halves of a vector are inserted in turn, the first insertion need not keep the old upper half."""
    result = list(items)
    for k, item in enumerate(items):
        if emit.inserted_half(item.instruction) == 0 and not item.guard:
            vector, general = (each.register for each in item.instruction.operands)
            user = next((each for each in items[k + 1 :] if vector in (*each.read, *each.written)), None)
            if user and not user.guard and emit.inserted_half(user.instruction) == 1:
                result[k] = replace(item, instruction=emit.general_to_vector(vector, general))
    return result


def coalesced(items: Sequence[BodyItem], loop_carried: set[int]) -> list[BodyItem]:
    """Aggressive coalescing: delete each copy whose two sides do not interfere, and give them one name."""
    items = list(items)
    for k in reversed(range(len(items))):
        if items[k].guard or not items[k].instruction.is_copy:
            continue
        pair = [each.register for each in items[k].instruction.operands]
        listed = {each.register for item in items for each in item.instruction.operands if each.member is not None}
        free = [each for each in pair if each >= FIRST_VIRTUAL and each not in loop_carried and each not in listed]
        merged = {each: pair[1 - pair.index(each)] for each in free[:1]}
        if merged and _can_encode(items, merged) and not _interfere(items, k, pair, loop_carried):
            del items[k]
            items = [item.renamed(lambda register, merged=merged: merged.get(register, register)) for item in items]  # type: ignore[misc]
    return items


def _can_encode(items: Sequence[BodyItem], merged: dict[int, int]) -> bool:
    """Whether each operand that needs one of the low vector registers can still have one."""
    code = (item.instruction for item in items)
    low = {each.register for instruction in code for each in instruction.operands if instruction.needs_low_vector(each)}
    return all(merged[old] in LOW_VECTORS or merged[old] >= FIRST_VIRTUAL for old in low & merged.keys())


def _interfere(items: Sequence[BodyItem], copy: int, pair: list[int], loop_carried: set[int]) -> bool:
    live = set(loop_carried)
    for k in reversed(range(len(items))):
        written = items[k].written
        if k != copy and any(
            one in written and (other in live or other in written) for one, other in (pair, pair[::-1])
        ):
            return True
        live = live_before([items[k]], live)
    return False
