"""Recognising, by debug locations, the instructions that were inlined from the stand-in headers in hls/include."""

from loopgraph.llvm.debuginfo import DebugInfo
from loopgraph.llvm.syntax import IrInstruction

FIFO_READ, FIFO_WRITE, FIFO_STATE = "fifo_read", "fifo_write", "fifo_state"  # functions there, and a machine's keys
PRIVATE = "cpmod_"  # begins the names of the headers that do the work
_PUBLIC = (
    *("ap_axi_sdata.h", "ap_utils.h"),
    *("hls_burst_maxi.h", "hls_directio.h", "hls_fence.h", "hls_streamofblocks.h", "hls_vector.h"),
)


def is_stand_in(file: str) -> bool:
    return file.startswith(PRIVATE) or file in _PUBLIC


def header_function(debug: DebugInfo, instruction: IrInstruction) -> str:
    """The name of the function in our private headers from which an instruction comes; empty for other code."""
    function = debug.function_of(instruction.attachments.get("dbg", ""))
    return debug.name(function) if debug.file(function).startswith(PRIVATE) else ""


def fifo_role(debug: DebugInfo, instruction: IrInstruction) -> str:
    if instruction.opcode not in ("load", "store") or "volatile" not in instruction.flags:
        return ""
    role = header_function(debug, instruction)
    return role if role in (FIFO_READ, FIFO_WRITE, FIFO_STATE) else ""
