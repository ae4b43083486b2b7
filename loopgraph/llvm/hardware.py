"""Recognising, by their debug locations, the instructions that were inlined from the stand-in headers in hls/include.
"""

import re

from loopgraph.llvm.debuginfo import DebugInfo
from loopgraph.llvm.syntax import Instruction

FIFO_READ, FIFO_WRITE, FIFO_STATE = "fifo_read", "fifo_write", "fifo_state"  # functions there, and a machine's keys
PRIVATE = "cpmod_"  # begins the names of the headers that do the work
_PUBLIC = (
    "ap_axi_sdata.h",
    "ap_utils.h",
    "hls_fence.h",
    "hls_burst_maxi.h",
    "hls_directio.h",
    "hls_streamofblocks.h",
    "hls_vector.h",
)
# In the names that LLVM's SROA gives to splitting and joining a structure, and clang to padding a number in memory
_PACKING = re.compile(r"\.(?:extract|insert)\.|^%(?:stored|loaded)v")
_SHIFTS = ("shl", "lshr", "ashr")
_MAY_BE_WIRES = ("zext", "sext", "and", "or", "xor", "sub", "icmp", "select", "call", *_SHIFTS)
_WIRED = "wired_"  # begins the name of a function in which all but the variable shifts is wires
_REARRANGING = ("@llvm.bitreverse.", "@llvm.bswap.")
_FUNNELS = ("@llvm.fshl.", "@llvm.fshr.")


def is_ours(file: str) -> bool:
    return file.startswith(PRIVATE) or file in _PUBLIC


def _function(debug: DebugInfo, instruction: Instruction) -> str:
    """The name of the function in our private headers from which an instruction comes; empty for other code."""
    function = debug.function_of(instruction.attachments.get("dbg", ""))
    return debug.name(function) if debug.file(function).startswith(PRIVATE) else ""


def fifo_role(debug: DebugInfo, instruction: Instruction) -> str:
    if instruction.opcode not in ("load", "store") or "volatile" not in instruction.flags:
        return ""
    role = _function(debug, instruction)
    return role if role in (FIFO_READ, FIFO_WRITE, FIFO_STATE) else ""


def is_wiring(debug: DebugInfo, instruction: Instruction, synthesis: bool) -> bool:
    """Whether an instruction only moves bits to constant places, or is the check of a shift's count."""
    function, opcode = _function(debug, instruction), instruction.opcode
    is_packing = synthesis and _PACKING.search(instruction.name)
    if not (function or is_packing) or opcode not in _MAY_BE_WIRES:
        return False
    is_constant = not instruction.operands[-1].value.startswith("%") if instruction.operands else False
    if opcode in _SHIFTS or instruction.callee.startswith(_FUNNELS):
        return is_constant
    if opcode == "call":
        is_check = function.startswith(_WIRED) and instruction.callee.startswith("@llvm.umin.")
        return is_check or instruction.callee.startswith(_REARRANGING)
    if opcode in ("zext", "sext") or function.startswith(_WIRED):
        return True
    return opcode in ("and", "or") and (is_constant or "disjoint" in instruction.flags)
