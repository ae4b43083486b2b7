"""A loop's body as straight code. If-conversion has replaced its choices by selections and by guarded instructions."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import count

from rcmsp.machinecode.aarch64 import mnemonics
from rcmsp.machinecode.aarch64.instructions import Instruction, build, immediate
from rcmsp.machinecode.aarch64.registers import FIRST_VECTOR, FIRST_VIRTUAL, FLAGS
from rcmsp.machinecode.linear import Induction, Linear
from rcmsp.machinecode.loops import Choice, Exit, Line, MachineLoop, Unsupported

MOST_IN_A_CHOICE = 12  # instructions; both ways are computed
MOST_GUARDED = 2  # in a choice; each is a branch that may be mispredicted
NEW = -1  # the position of an instruction that clang did not write


@dataclass(frozen=True, eq=False)
class Item:
    """One instruction of a body. It is skipped if its `guard`, a branch, is taken.

    An access has its `address` in its iteration if that is linear, and is the part of clang's access at `position`
    that begins at the byte `piece`. An exit `needs` the registers that are live where it goes.
    """

    instruction: Instruction
    position: int = NEW
    guard: Instruction | None = None
    address: Linear | None = None
    piece: int = 0
    copy: int = 0  # which iteration of an unrolled body it belongs to
    needs: frozenset[int] = frozenset()

    @cached_property
    def read(self) -> tuple[int, ...]:
        kept = self.instruction.written if self.guard and not self.instruction.loads else ()
        return (*self.instruction.read, *(self.guard.read if self.guard else ()), *kept, *self.needs)

    @property
    def written(self) -> tuple[int, ...]:
        """A guarded load leaves junk when it is skipped, which a selection then discards."""
        return self.instruction.written

    @property
    def is_exit(self) -> bool:
        return self.instruction.is_branch

    @property
    def is_access(self) -> bool:
        return self.instruction.loads or self.instruction.stores

    def renamed(self, new: Callable[[int], int]) -> "Item":
        return replace(self, instruction=self.instruction.renamed(new), guard=self.guard and self.guard.renamed(new))


class Names:
    """Gives out virtual registers."""

    def __init__(self, first: int = FIRST_VIRTUAL) -> None:
        self._numbers = count(first)

    def new(self, consecutive: int = 1) -> int:
        return [next(self._numbers) for _ in range(consecutive)][0]  # noqa: RUF015


def live_before(items: Iterable[Item], live_after: Iterable[int]) -> set[int]:
    live = set(live_after)
    for item in reversed(list(items)):
        live = live.difference(item.written).union(item.read)
    return live


def items_of(loop: MachineLoop, induction: Induction, names: Names) -> list[Item]:
    """One iteration."""
    items: list[Item] = []
    for part in reversed(loop.parts):
        if isinstance(part, Exit):
            items.insert(0, Item(part.branch, part.position, needs=loop.live_at(part.target)))
        elif isinstance(part, Line):
            items.insert(0, Item(part.instruction, part.position, address=induction.addresses.get(part.position)))
        else:
            items[:0] = _converted(part, live_before(items, loop.live_at(loop.header)), induction, names)
    return items


def _converted(choice: Choice, live: set[int], induction: Induction, names: Names) -> list[Item]:
    code = [each for _, each in choice.if_not + choice.if_taken]
    if len(code) > MOST_IN_A_CHOICE:
        raise Unsupported(f"it has a branch over more than {MOST_IN_A_CHOICE} instructions")
    if any(each.sets_flags or any(operand.member is not None for operand in each.operands) for each in code):
        raise Unsupported("it has a branch over a comparison, or over a list of registers")
    items, condition = _on_flags(choice.branch, FLAGS in live or any(each.reads_flags for each in code))
    items = [replace(item, position=choice.position) for item in items]
    conditions = condition, mnemonics.OPPOSITE[condition]
    results: list[dict[int, int]] = [{}, {}]
    for arm, skipped_if, renamed in zip((choice.if_not, choice.if_taken), conditions, results, strict=True):
        for line in arm:
            items += _speculated(line, build(f"b.{skipped_if} over"), renamed, induction, names)
    for register in sorted(live & {*results[0], *results[1]}):
        if_not, if_taken = (renamed.get(register, register) for renamed in results)
        if register < FIRST_VECTOR:
            items.append(Item(build(f"csel x0, x1, x2, {condition}", register, if_taken, if_not), choice.position))
            continue
        # `fcsel` would clear the upper half, which may be live.
        moves = [(value, skip) for value, skip in zip((if_not, if_taken), conditions, strict=True) if value != register]
        for k, (value, skip) in enumerate(moves, 1):
            guard = build(f"b.{skip} over") if k == len(moves) else None
            items.append(Item(build("mov v0.16b, v1.16b", register, value), choice.position, guard))
    if sum(item.guard is not None for item in items) > MOST_GUARDED:
        raise Unsupported(f"it has a branch over more than {MOST_GUARDED} accesses or vectors")
    return items


def _on_flags(branch: Instruction, flags_are_live: bool) -> tuple[list[Item], str]:
    """What sets the flags for it, and the condition under which it is taken."""
    if branch.reads_flags:
        return [], branch.mnemonic.removeprefix("b.")
    if flags_are_live or not branch.operands:
        raise Unsupported("it has a branch on a register while the flags are in use")
    tested = branch.operands[0]
    on_bit = branch.mnemonic.startswith("tb")
    text = f"tst x0, #{1 << (immediate(branch.fields[1]) or 0):#x}" if on_bit else f"cmp {tested.letter}0, #0"
    return [Item(build(text, tested.register))], "ne" if branch.mnemonic.endswith("nz") else "eq"


def _speculated(
    line: Line, guard: Instruction, renamed: dict[int, int], induction: Induction, names: Names
) -> Iterator[Item]:
    """With its results in new registers, which `renamed` records."""
    position, instruction = line
    is_access, before, operands = instruction.loads or instruction.stores, dict(renamed), []
    for operand in instruction.operands:
        register = before.get(operand.register, operand.register)
        if operand.writes:
            old, register = register, names.new()
            renamed[operand.register] = register
            if operand.reads and is_access:
                raise Unsupported("it has a branch over an access that moves its pointer")
            if operand.reads:
                yield Item(
                    build("mov x0, x1" if operand.letter in "wx" else "mov v0.16b, v1.16b", register, old), position
                )
        operands.append(operand._replace(register=register))
    changed = replace(instruction, operands=tuple(operands))
    yield Item(changed, position, guard if is_access else None, induction.addresses.get(position))
