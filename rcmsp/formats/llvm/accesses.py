"""What an instruction does to memory."""

import re
from typing import NamedTuple

from rcmsp.formats.llvm.module import Module
from rcmsp.formats.llvm.syntax import Instruction

_BLOCK_MOVE = re.compile(r"@llvm\.mem(cpy|move|set)\.(?:inline\.)?p0\b")
# These are declared to touch memory only so that the optimiser keeps them in place.
VANISHING = (
    *("@llvm.dbg.", "@llvm.lifetime.", "@llvm.invariant.", "@llvm.assume", "@llvm.experimental.noalias."),
    *("@llvm.sideeffect", "@llvm.donothing", "@llvm.pseudoprobe", "@llvm.var.annotation"),
)


class Access(NamedTuple):
    """Without a pointer it may touch anything. The size is in bytes, and `None` where it is unknown."""

    instruction: Instruction
    reads: bool
    writes: bool
    pointer: str | None = None
    size: int | None = None


def is_volatile(instruction: Instruction) -> bool:
    if _BLOCK_MOVE.match(instruction.callee):
        return instruction.operands[-1].value == "true"
    return "volatile" in instruction.flags


def accesses(module: Module, instruction: Instruction) -> list[Access]:
    opcode = instruction.opcode
    if opcode == "call":
        return _of_call(module, instruction)
    if opcode in ("load", "store") and "atomic" not in instruction.flags and "addrspace" not in instruction.text:
        pointer, size = instruction.operands[-1].value, module.size(instruction.type)
        return [Access(instruction, opcode == "load", opcode == "store", pointer, size)]
    if opcode in ("load", "store", "fence", "atomicrmw", "cmpxchg", "va_arg", "alloca"):
        return [Access(instruction, reads=True, writes=True)]
    return []


def _of_call(module: Module, call: Instruction) -> list[Access]:
    if call.callee.startswith((*VANISHING, "@llvm.prefetch")):
        return []
    if (match := _BLOCK_MOVE.match(call.callee)) and "addrspace" not in call.text:
        target, source, length = (each.value for each in call.operands[:3])
        size = int(length) if length.isdigit() else None
        read = [] if match[1] == "set" else [Access(call, True, False, source, size)]
        return [*read, Access(call, False, True, target, size)]
    # Each `memory(...)` is an upper limit on what the call does.
    limits = [found for text in module.attributes(call) for found in re.findall(r"\bmemory\(([^)]*)\)", text)]
    reads, writes = (all(word in limit for limit in limits) for word in ("read", "write"))
    if "sideeffect" in call.flags:
        reads = writes = True
    return [Access(call, reads, writes)] if reads or writes else []
