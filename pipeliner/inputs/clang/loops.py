"""An innermost loop of clang's assembly: its liveness from the machine IR, and whether it is legal to reorder."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

from pipeliner.aarch64 import INSTRUCTION_BYTES, abi, mnemonics, registers
from pipeliner.aarch64.instructions import Instruction
from pipeliner.inputs.clang import listing, mir
from pipeliner.inputs.clang.allow_list import FunctionRules
from pipeliner.inputs.control_flow import LoopRegion
from pipeliner.loop import MOST_INSTRUCTIONS, Part, Unsupported
from pipeliner.results import Cause

MOST_BLOCKS_BETWEEN = 8  # a loop and its remainder
ANOTHER_RUN = "clang's machine IR does not match its assembly"
INLINE_ASSEMBLY = "it has inline assembly that is volatile, or is more than one known instruction on its operands"
MOST_BLOCKS_BEFORE = 4  # that are searched for what holds on entry
_CONSTANT_LITERALS = (".LCPI", ":got:")  # the constant pool, and the global offset table


def _agree(instruction: Instruction, line: str) -> bool:
    """Whether the machine IR has the same uses and definitions. This checks our table of mnemonics against LLVM's."""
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
class AsmLoop:
    """The blocks of one loop, in the assembly and in the machine IR."""

    function: listing.AsmFunction
    facts: mir.MirFunction
    header: listing.AsmBlock
    rules: FunctionRules

    @cached_property
    def blocks(self) -> dict[int, listing.AsmBlock]:
        return {block.number: block for block in self.function.blocks if block.loop == self.header.number}

    @cached_property
    def code_by_position(self) -> dict[int, Instruction]:
        return {position: each for block in self.blocks.values() for position, each in block.code}

    def leads_to(self, other: "AsmLoop") -> bool:
        """Whether the other loop of this function follows within a few blocks."""
        reached = set(self.blocks)
        for _ in range(MOST_BLOCKS_BETWEEN):
            reached |= {each for number in reached for each in self.facts.blocks[number].successors}
        return other.header.number in reached

    @property
    def bytes(self) -> int:
        return len(self.code_by_position) * INSTRUCTION_BYTES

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

    def live_at(self, block: listing.AsmBlock) -> frozenset[int]:
        return self.facts.blocks[block.number].live_in

    @cached_property
    def written(self) -> frozenset[int]:
        return frozenset(register for each in self.code_by_position.values() for register in each.written)

    @cached_property
    def writable(self) -> frozenset[int]:
        """The registers that new code may use wherever they are not live."""
        scratch = abi.scratch_registers(self.facts.saved_at(self.header.number))
        return (self.written - {registers.FLAGS}) | (self.rules.usable & scratch)

    @cached_property
    def blocks_before(self) -> list[listing.AsmBlock]:
        """The last blocks before the loop in their order, as far back as each has only one predecessor."""
        path: list[listing.AsmBlock] = []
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
    def region(self) -> LoopRegion:
        code, function = self.code_by_position, self.function
        following: dict[int, int] = {}
        for block in self.blocks.values():
            following |= pairwise([*(position for position, _ in block.code), self._start_of(function.after(block))])
        targets = {k: self._start_of(function.by_label[each.target]) for k, each in code.items() if each.is_branch}
        by_line = {block.line: block for block in function.blocks}
        return LoopRegion(code, self._start_of(self.header), following, targets, lambda k: self.live_at(by_line[k]))

    def _start_of(self, block: listing.AsmBlock | None) -> int:
        """The position of the next instruction within the loop, or that of a block outside it."""
        if block is None or block.number not in self.blocks:
            return block.line if block else self.function.end
        return block.code[0][0] if block.code else self._start_of(self.function.after(block))

    @cached_property
    def parts(self) -> list[Part]:
        """The control flow of one iteration. Raises `Unsupported` if the loop must not be reordered."""
        self._check()
        return self.region.parts()

    def _check(self) -> None:
        code, blocks = self.code_by_position.values(), self.blocks.values()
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
            raise Unsupported(Cause.ORDERED_ACCESS)
        if any(each.is_literal_load and not each.target.startswith(_CONSTANT_LITERALS) for each in code):
            raise Unsupported("it loads a variable by its label, and such a load must stay in place")
        if self.rules.has_strict_floats and any(map(_may_raise, lines)):
            raise Unsupported("the order of its floating-point exceptions must stay")
        if self.rules.avoids_erratum and any(each.mnemonic in mnemonics.ERRATUM_835769 for each in code):
            raise Unsupported("clang orders it to avoid erratum 835769 of the Cortex-A53")
