"""If-conversion by speculation: both arms of a branch run on fresh registers, and selections pick the results.

AArch64 has no predication. An access must not be speculated, so it keeps a guard: a branch over that one instruction.
"""

from collections.abc import Iterator
from dataclasses import replace

from pipeliner.aarch64 import emit
from pipeliner.aarch64.instructions import Instruction
from pipeliner.aarch64.registers import FLAGS, GENERAL, VECTOR, file_of, file_of_letter
from pipeliner.loop import Exit, IfThenElse, Line, MachineLoop, Unsupported
from pipeliner.passes.induction_variables import InductionAnalysis
from pipeliner.passes.items import BodyItem, VirtualRegisters, live_before

MOST_SPECULATED = 12  # instructions in the two arms together
MOST_GUARDED = 2  # for one branch; each guard may be mispredicted
_SKIP = "over"  # a guard's label, until the input writes the real one


def if_converted(loop: MachineLoop, induction: InductionAnalysis, virtual: VirtualRegisters) -> list[BodyItem]:
    """One iteration as straight-line code, whose only branches are exits and guards."""
    items: list[BodyItem] = []
    for part in reversed(loop.parts):
        if isinstance(part, Exit):
            items.insert(0, BodyItem(part.branch, part.position, live_out=part.live_out))
        elif isinstance(part, Line):
            items.insert(0, BodyItem(part.instruction, part.position, address=induction.addresses.get(part.position)))
        else:
            items[:0] = _converted(part, live_before(items, loop.live_in), induction, virtual)
    return items


def _converted(
    diamond: IfThenElse, live: set[int], induction: InductionAnalysis, virtual: VirtualRegisters
) -> list[BodyItem]:
    branch, code = diamond.branch, [each for _, each in diamond.if_not + diamond.if_taken]
    if len(code) > MOST_SPECULATED:
        raise Unsupported(f"it has a branch over more than {MOST_SPECULATED} instructions")
    if any(each.sets_flags or any(operand.member is not None for operand in each.operands) for each in code):
        raise Unsupported("it has a branch over a comparison, or over a list of registers")
    flags_are_live = FLAGS in live or any(each.reads_flags for each in code)
    if not branch.reads_flags and (flags_are_live or not branch.operands):
        raise Unsupported("it has a branch on a register while the flags are in use")
    items = [] if branch.reads_flags else [BodyItem(emit.flags_for(branch), diamond.position)]
    guards = emit.branch_if(branch.condition, _SKIP), emit.branch_unless(branch.condition, _SKIP)
    results: list[dict[int, int]] = [{}, {}]
    for arm, guard, renamed in zip((diamond.if_not, diamond.if_taken), guards, results, strict=True):
        for line in arm:
            items += _speculated(line, guard, renamed, induction, virtual)
    for register in sorted(live & {*results[0], *results[1]}):
        if_not, if_taken = (renamed.get(register, register) for renamed in results)
        if file_of(register) == GENERAL:
            items.append(BodyItem(emit.select(register, branch.condition, if_taken, if_not), diamond.position))
            continue
        # The selection for floats would clear the upper half of a vector, which may be live.
        moves = [(value, guard) for value, guard in zip((if_not, if_taken), guards, strict=True) if value != register]
        for k, (value, guard) in enumerate(moves, 1):
            move = emit.copy(register, value, VECTOR)
            items.append(BodyItem(move, diamond.position, guard if k == len(moves) else None))
    if sum(item.guard is not None for item in items) > MOST_GUARDED:
        raise Unsupported(f"it has a branch over more than {MOST_GUARDED} accesses or vectors")
    return items


def _speculated(
    line: Line, guard: Instruction, renamed: dict[int, int], induction: InductionAnalysis, virtual: VirtualRegisters
) -> Iterator[BodyItem]:
    """Rewrite an instruction of an arm to write fresh registers, and record those in `renamed`."""
    position, instruction = line
    is_access, before, operands = instruction.loads or instruction.stores, dict(renamed), []
    for operand in instruction.operands:
        register = before.get(operand.register, operand.register)
        if operand.writes:
            old, register = register, virtual.new()
            renamed[operand.register] = register
            if operand.reads and is_access:
                raise Unsupported("it has a branch over an access that moves its pointer")
            if operand.reads:
                yield BodyItem(emit.copy(register, old, file_of_letter(operand.letter)), position)
        operands.append(operand._replace(register=register))
    changed = replace(instruction, operands=tuple(operands))
    yield BodyItem(changed, position, guard if is_access else None, induction.addresses.get(position))
