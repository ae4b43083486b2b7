"""An innermost loop of the assembly as one path from its header round to it, with exits and short choices."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from rcmsp.errors import InputError
from rcmsp.machinecode import listing, mir
from rcmsp.machinecode.aarch64 import INSTRUCTION_BYTES, mnemonics, registers
from rcmsp.machinecode.aarch64.instructions import Instruction
from rcmsp.machinecode.abi import Rules
from rcmsp.machinecode.cores.simulator import Step

MOST_INSTRUCTIONS = 400
MOST_BLOCKS_BETWEEN = 8  # a loop and its remainder
ANOTHER_RUN = "clang's machine IR does not match its assembly"
ORDERED = "it has a volatile or atomic access, which must stay in place"
INLINE_ASSEMBLY = "it has inline assembly that is volatile, or is more than one known instruction on its operands"
MOST_BLOCKS_BEFORE = 4  # that are searched for what holds on entry
BRANCHES = "it has branches that are nested, or that do not join again"
_ERRATUM_835769 = ("madd", "msub", "smaddl", "smsubl", "umaddl", "umsubl")  # must not follow an access directly


class Unsupported(InputError):
    """Why a loop cannot be scheduled."""


class Line(NamedTuple):
    """An instruction with its position in the listing."""

    position: int
    instruction: Instruction


class Exit(NamedTuple):
    """A branch out of the loop. It is turned so that it leaves when it is taken."""

    position: int
    branch: Instruction
    target: listing.Block


class Choice(NamedTuple):
    """A branch within the loop, with what runs until its two ways have joined."""

    position: int
    branch: Instruction
    if_taken: tuple[Line, ...]
    if_not: tuple[Line, ...]


Part = Line | Exit | Choice
Place = tuple[int, int]  # the number of a block, and the position among its instructions


def _agree(instruction: Instruction, line: str) -> bool:
    """This also checks our lists of what each mnemonic reads and writes against LLVM's."""
    if mir.is_inline_assembly(line):
        declared = mir.declared_by(line)
        if not declared or not (set(instruction.read) <= declared[0] and set(instruction.written) <= declared[1]):
            raise Unsupported(INLINE_ASSEMBLY)
        return True
    read, written = mir.read_and_written(line)
    named = {*instruction.read, *instruction.written} <= mir.registers_in(line)
    return named and read <= set(instruction.read) and written <= set(instruction.written)


def _may_raise(line: str) -> bool:
    return mir.is_inline_assembly(line) or ("$fpcr" in line and "nofpexcept" not in line)


@dataclass(frozen=True)
class MachineLoop:
    """The blocks of one loop, in the assembly and in the machine IR."""

    function: listing.Function
    facts: mir.Function
    header: listing.Block
    rules: Rules

    @cached_property
    def blocks(self) -> dict[int, listing.Block]:
        return {block.number: block for block in self.function.blocks if block.loop == self.header.number}

    @cached_property
    def code(self) -> dict[int, Instruction]:
        """By position."""
        return {position: each for block in self.blocks.values() for position, each in block.code}

    def leads_to(self, other: "MachineLoop") -> bool:
        """Whether the other loop of this function follows within a few blocks."""
        reached = set(self.blocks)
        for _ in range(MOST_BLOCKS_BETWEEN):
            reached |= {each for number in reached for each in self.facts.blocks[number].successors}
        return other.header.number in reached

    @property
    def bytes(self) -> int:
        return len(self.code) * INSTRUCTION_BYTES

    @cached_property
    def machine_ir(self) -> dict[int, str]:
        """The line of the machine IR for each position. They come from two runs of clang, so they are compared."""
        lines: dict[int, str] = {}
        for number, block in self.blocks.items():
            theirs = self.facts.blocks[number].code if number in self.facts.blocks else []
            pairs = list(zip(block.code, theirs, strict=False))
            if not all(_agree(each, line) for (_, each), line in pairs) or len(theirs) != len(block.code):
                raise Unsupported(INLINE_ASSEMBLY if any(map(mir.is_inline_assembly, theirs)) else ANOTHER_RUN)
            lines |= {position: line for (position, _), line in pairs}
        return lines

    def live_at(self, block: listing.Block) -> frozenset[int]:
        return self.facts.blocks[block.number].live_in

    @cached_property
    def written(self) -> frozenset[int]:
        return frozenset(register for each in self.code.values() for register in each.written)

    @cached_property
    def writable(self) -> frozenset[int]:
        """The registers that new code may use wherever they are not live."""
        own = self.written - {registers.FLAGS}
        reserved = {registers.BASE_POINTER, registers.FRAME_POINTER, registers.LINK_REGISTER}  # and never marked live
        preserved = registers.CALLEE_SAVED - (self.facts.saved_at(self.header.number) - reserved)
        return own | self.rules.usable - preserved

    @cached_property
    def approach(self) -> list[listing.Block]:
        """The last blocks before the loop in their order, as far back as there is only one way in."""
        path: list[listing.Block] = []
        for _ in range(MOST_BLOCKS_BEFORE):
            number = (path[0] if path else self.header).number
            entering = [
                k for k, each in self.facts.blocks.items() if number in each.successors and k not in self.blocks
            ]
            if len(entering) != 1:
                break
            path[:0] = [block for block in self.function.blocks if block.number == entering[0]]
        return path

    @cached_property
    def parts(self) -> list[Part]:
        """Raises `Unsupported` with the cause."""
        self._check()
        parts: list[Part] = []
        place, start = self._settled((self.header.number, 0)), None
        while place != start:
            if place is None or len(parts) > len(self.code):
                raise Unsupported(BRANCHES)
            start = start or place
            position, instruction = self.blocks[place[0]].code[place[1]]
            if instruction.is_conditional_branch:
                part, place = self._branch(place, start)
            else:
                part, place = Line(position, instruction), self._settled((place[0], place[1] + 1))
            parts.append(part)
        return parts

    @property
    def exits(self) -> list[Exit]:
        return [part for part in self.parts if isinstance(part, Exit)]

    def lines(self) -> Iterator[Line]:
        """All but the branches, with both ways of each choice."""
        for part in self.parts:
            if isinstance(part, Choice):
                yield from (*part.if_not, *part.if_taken)
            elif isinstance(part, Line):
                yield part

    def trip(self, taken: bool) -> list[Step]:
        """One iteration as it stands in the assembly, with the branch of every choice taken or not."""
        choices = {part.position for part in self.parts if isinstance(part, Choice)}
        steps: list[Step] = []
        block: listing.Block | None = self.header
        while block and not (steps and block is self.header):
            following = self.function.after(block)
            for position, each in block.code:
                target = self.function.by_label[each.target] if each.is_branch else None
                jumps = taken if position in choices else target is not None and target.number in self.blocks
                steps.append(Step(each, jumps))
                if jumps:
                    following = target
                    break
            block = following
        return steps

    def _check(self) -> None:
        code, blocks = self.code.values(), self.blocks.values()
        if self.rules.refusal:
            raise Unsupported(self.rules.refusal)
        if self.function.has_variant_convention:
            raise Unsupported("its function does not follow the base procedure call standard")
        if any(each.mnemonic in mnemonics.CALLS for each in code):
            raise Unsupported("it calls a function")
        if any(block.has_inline_assembly for block in blocks):
            raise Unsupported(INLINE_ASSEMBLY)
        if any(each.is_scalable for each in code):
            raise Unsupported("it uses SVE, which is not scheduled; add +nosve to -mcpu or -march")
        if odd := next((each for each in code if not each.known), None):
            raise Unsupported(f"its instruction {odd.mnemonic} must stay in place")
        if len(code) > MOST_INSTRUCTIONS:
            raise Unsupported(f"its {len(code)} instructions are above the limit of {MOST_INSTRUCTIONS}")
        if registers.STACK_POINTER in self.written:
            raise Unsupported("it changes the stack frame")
        if other := next((line for block in blocks for line in block.other), None):
            raise Unsupported(f"it holds `{other.split()[0]}`, a label or directive that must stay in place")
        if any(each.is_branch and each.target not in self.function.by_label for each in code):
            raise Unsupported("it calls a function")
        lines = self.machine_ir.values()
        is_ordered = any(each.is_ordered for line in lines for each in self.facts.memory_operands(line))
        if is_ordered or any(self.facts.blocks[number].has_barrier for number in self.blocks):
            raise Unsupported(ORDERED)
        if registers.FLAGS in self.live_at(self.header):
            raise Unsupported("it carries the flags from one iteration to the next")
        if self.rules.has_strict_floats and any(map(_may_raise, lines)):
            raise Unsupported("the order of its floating-point exceptions must stay")
        if self.rules.avoids_erratum and any(each.mnemonic in _ERRATUM_835769 for each in code):
            raise Unsupported("clang orders it to avoid erratum 835769 of the Cortex-A53")

    def _followed(self, place: Place) -> Place:
        """The next instruction that is not a jump, or the start of the block outside that it leaves to."""
        for _ in range(len(self.function.blocks) + 1):
            if place[0] not in self.blocks:
                return place
            block = self.blocks[place[0]]
            if place[1] == len(block.code):
                following = self.function.after(block)
            elif block.code[place[1]][1].mnemonic == "b":
                following = self.function.by_label[block.code[place[1]][1].target]
            else:
                return place
            if following is None:
                break
            place = following.number, 0
        raise Unsupported("it does nothing")

    def _settled(self, place: Place) -> Place | None:
        place = self._followed(place)
        return place if place[0] in self.blocks else None

    def _branch(self, place: Place, start: Place) -> tuple[Part, Place | None]:
        position, branch = self.blocks[place[0]].code[place[1]]
        taken = self._followed((self.function.by_label[branch.target].number, 0))
        not_taken = self._followed((place[0], place[1] + 1))
        for leaving, staying, turned in ((taken, not_taken, branch), (not_taken, taken, branch.inverted())):
            if leaving[0] not in self.blocks:
                target = next(block for block in self.function.blocks if block.number == leaving[0])
                return Exit(position, turned, target), self._settled(staying)
        ways = self._straight(taken, start), self._straight(not_taken, start)
        join = next((each for each in ways[0] if each in ways[1]), None)
        if join is None:
            raise Unsupported(BRANCHES)
        arms = (tuple(Line(*self.blocks[number].code[k]) for number, k in way[: way.index(join)]) for way in ways)
        return Choice(position, branch, *arms), join

    def _straight(self, place: Place, start: Place) -> list[Place]:
        """Up to the next conditional branch, or to the start of the next iteration."""
        places = [place]
        while place != start and not self.blocks[place[0]].code[place[1]][1].is_conditional_branch:
            following = self._settled((place[0], place[1] + 1))
            if following is None or following in places:
                break
            places.append(place := following)
        return places
