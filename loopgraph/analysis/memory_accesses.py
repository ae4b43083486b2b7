"""The memory effects of an instruction, which LLVM calls mod/ref information: what it reads and writes, and where."""

import re
from typing import NamedTuple

from loopgraph.llvm.debuginfo import BITS_IN_BYTE
from loopgraph.llvm.module import IrModule
from loopgraph.llvm.stand_in_headers import fifo_role
from loopgraph.llvm.syntax import IrInstruction
from loopgraph.llvm.translation_unit import RESTRICT_MARKER

_BLOCK_MOVE = re.compile(r"@llvm\.mem(cpy|move|set)\.(?:inline\.)?p0\b")
_ONLY_ARGUMENTS = re.compile(r"argmem: \w+")
_WHOLE_VECTORS = re.compile(r"@llvm\.aarch64\.neon\.(?:ld|st)(?:1x)?([234])\.v(\d+)(?:i|b?f)(\d+)\.p0")
# These are declared to touch memory only so that the optimiser keeps them in place.
VANISHING = (
    *("@llvm.dbg.", "@llvm.lifetime.", "@llvm.invariant.", "@llvm.assume", "@llvm.experimental.noalias."),
    *("@llvm.sideeffect", "@llvm.donothing", "@llvm.pseudoprobe", "@llvm.var.annotation"),
)


class MemoryAccess(NamedTuple):
    """One read or write of memory by an instruction.

    Without a pointer it may touch anything. Its `size` bytes, if that is known, lie `offset` after the pointer.
    """

    instruction: IrInstruction
    reads: bool
    writes: bool
    pointer: str | None = None
    size: int | None = None
    offset: int = 0
    copy: int = 0  # which iteration of an unrolled body it belongs to
    fifo: str = ""  # what it does to an `hls::stream`


def is_block_move(instruction: IrInstruction) -> bool:
    return bool(_BLOCK_MOVE.match(instruction.callee))


def is_volatile(instruction: IrInstruction) -> bool:
    if _BLOCK_MOVE.match(instruction.callee):
        return instruction.operands[-1].value == "true"
    return "volatile" in instruction.flags


def accesses(module: IrModule, instruction: IrInstruction) -> list[MemoryAccess]:
    opcode = instruction.opcode
    if opcode == "call":
        return _of_call(module, instruction)
    if opcode in ("load", "store") and "atomic" not in instruction.flags and "addrspace" not in instruction.text:
        pointer, size = instruction.operands[-1].value, _bytes_of(module, instruction.type)
        fifo = fifo_role(module.debug, instruction)
        return [MemoryAccess(instruction, opcode == "load", opcode == "store", pointer, size, fifo=fifo)]
    if opcode in ("load", "store", "fence", "atomicrmw", "cmpxchg", "va_arg", "alloca"):
        return [MemoryAccess(instruction, reads=True, writes=True)]
    return []


def _bytes_of(module: IrModule, type: str) -> int | None:
    """The store size of a type. An access to an integer of odd width leaves its padding alone."""
    return -(-int(type[1:]) // BITS_IN_BYTE) if type.startswith("i") else module.size(type)


def _of_call(module: IrModule, call: IrInstruction) -> list[MemoryAccess]:
    if call.callee.startswith((*VANISHING, RESTRICT_MARKER, "@llvm.prefetch")):
        return []
    if (match := _BLOCK_MOVE.match(call.callee)) and "addrspace" not in call.text:
        target, source, length = (each.value for each in call.operands[:3])
        size = int(length) if length.isdigit() else None
        read = [] if match[1] == "set" else [MemoryAccess(call, True, False, source, size)]
        return [*read, MemoryAccess(call, False, True, target, size)]
    # Each `memory(...)` is an upper limit on what the call does.
    limits = [found for text in module.attributes(call) for found in re.findall(r"\bmemory\(([^)]*)\)", text)]
    reads, writes = (all(word in limit for limit in limits) for word in ("read", "write"))
    if "sideeffect" in call.flags:
        reads = writes = True
    elif call.callee.startswith("@llvm.") and any(_ONLY_ARGUMENTS.fullmatch(limit) for limit in limits):
        pointers = [each.value for each in call.operands if each.type == "ptr" and "addrspace" not in call.text]
        if pointers:
            size = _bytes_of_vectors(call)
            return [MemoryAccess(call, reads, writes, pointer, size) for pointer in pointers]
    return [MemoryAccess(call, reads, writes)] if reads or writes else []


def _bytes_of_vectors(call: IrInstruction) -> int | None:
    """The size of a Neon load or store of several registers; `None` for any other call."""
    match = _WHOLE_VECTORS.fullmatch(call.callee)
    return int(match[1]) * int(match[2]) * int(match[3]) // BITS_IN_BYTE if match else None
