"""Rewrites of the IR that follow a synthesis tool.

Calls in pipelined loops are inlined, printing and local `volatile` are dropped, and block moves go word by word.
"""

import re
from collections.abc import Callable, Collection, Iterator
from functools import cache, partial
from itertools import count

from loopgraph import deadline
from loopgraph.analysis.alias_analysis import AliasAnalysis
from loopgraph.analysis.memory_accesses import is_block_move, is_volatile
from loopgraph.hls.layouts import layout_of
from loopgraph.llvm.debuginfo import DebugInfo, SourcePosition
from loopgraph.llvm.module import IrFunction, IrModule, defined_names, with_functions_edited
from loopgraph.llvm.stand_in_headers import fifo_role
from loopgraph.llvm.syntax import NAME, IrInstruction
from loopgraph.llvm.translation_unit import SourceLoop

MOST_WORDS = 64  # of a block move that becomes loads and stores
_CALL = re.compile(rf"^(  (?:%{NAME} = )?(?:tail )?call [^@\n]*(@{NAME})\(.*?)(, !dbg (!\d+).*)", re.MULTILINE)
# C's printing functions, and `operator<<` of std::ostream as libstdc++, libc++ and our headers mangle it
_PRINTS = re.compile(
    r"@(?:f?printf|f?puts|putchar|fflush|_ZNSols\w+|_ZNSt\w*13basic_ostream\w*EEls\w+"
    r"|_Z(?:St|NSt3__1|N5cpmod)ls\w*(?:13basic_ostream|ISo)\w+)"
)


def with_calls_inlined(text: str, debug: DebugInfo, loops: Collection[SourceLoop]) -> str:
    """Mark the calls within these loops `alwaysinline`."""
    defined = defined_names(text)

    def forced(call: re.Match[str]) -> str:
        within = any(loop.holds(position) for loop in loops for position in debug.positions(call[4]))
        return f"{call[1]} alwaysinline{call[3]}" if within and call[2] in defined else call[0]

    return _CALL.sub(forced, text) if loops else text


def without_printing(text: str, debug: DebugInfo) -> tuple[str, list[SourcePosition]]:
    """Drop the calls that only display data, as synthesis does. Returns the IR and where the calls stood."""
    places = []

    def dropped(call: re.Match[str]) -> str:
        if not _PRINTS.fullmatch(call[2]):
            return call[0]
        places.append(debug.position(call[4]))
        made = IrInstruction(call[1])
        result = made.operands[0].value if made.type == "ptr" else "0"  # `<<` returns its stream
        return f"  {made.name} = bitcast {made.type} {result} to {made.type}" if made.name else ""

    return _CALL.sub(dropped, text), list(filter(None, places))


def without_local_volatiles(text: str) -> str:
    """Drop `volatile` from accesses to local variables that do not escape, since nothing can observe those."""
    if " volatile " not in text:
        return text
    module = IrModule(text, "")

    def non_volatile(instruction: IrInstruction, aliases: AliasAnalysis) -> str | None:
        if instruction.opcode not in ("load", "store") or not is_volatile(instruction):
            return None
        if fifo_role(module.debug, instruction) or not aliases.is_private(instruction.operands[-1].value):
            return None
        return instruction.line.replace(" volatile ", " ", 1)

    return _edited(module, text, " volatile ", non_volatile)


def with_block_moves_expanded(text: str) -> str:
    """Expand each small block move, such as the copy of a structure, into a load and a store for each element."""
    if " @llvm.mem" not in text:
        return text
    module, fresh = IrModule(text, ""), count()
    layout = cache(partial(layout_of, module.debug))

    def word_bytes(pointer: str, aliases: AliasAnalysis) -> int | None:
        """The word size behind a pointer; 0 if unknown, and `None` for a temporary, which takes any."""
        layouts = [layout(aliases.describing_variable(base)) for base in aliases.underlying(pointer)]
        if aliases.is_private(pointer) and not any(each.size for each in layouts):
            return None
        sizes = {size for each in layouts for size in [member.word for member in each.members] or [each.size]}
        return sizes.pop() if len(sizes) == 1 else 0

    def words(move: IrInstruction, aliases: AliasAnalysis) -> str | None:
        if not is_block_move(move) or is_volatile(move) or not move.operands[2].value.isdecimal():
            return None
        target, source, length = (each.value for each in move.operands[:3])
        is_fill = "memset" in move.callee
        sizes = {word_bytes(pointer, aliases) for pointer in ([target] if is_fill else [target, source])}
        word = min([int(length), *(size for size in sizes if size is not None)])
        if not word or int(length) % word or int(length) // word > MOST_WORDS or (is_fill and source.startswith("%")):
            return None
        location = f", !dbg {move.attachments['dbg']}" if "dbg" in move.attachments else ""
        lines = _loads_and_stores(target, None if is_fill else source, int(length), word, fresh)
        return "\n".join(line + location for line in lines)

    return _edited(module, text, " @llvm.mem", words)


def _loads_and_stores(target: str, source: str | None, length: int, word: int, fresh: Iterator[int]) -> Iterator[str]:
    """The IR of an expanded block move. All loads come before the stores, since source and target may overlap.

    What a fill stores does not matter to a schedule.
    """
    type, names = f"[{word} x i8]", {offset: f"%word.{next(fresh)}" for offset in range(0, length, word)}
    for offset, name in names.items() if source else ():
        yield f"  {name}.from = getelementptr inbounds i8, ptr {source}, i64 {offset}"
        yield f"  {name} = load {type}, ptr {name}.from, align 1"
    for offset, name in names.items():
        yield f"  {name}.to = getelementptr inbounds i8, ptr {target}, i64 {offset}"
        yield f"  store {type} {name if source else 'zeroinitializer'}, ptr {name}.to, align 1"


def _edited(module: IrModule, text: str, sign: str, edit: Callable[[IrInstruction, AliasAnalysis], str | None]) -> str:
    """Rewrite the IR: `edit` may give new lines for each instruction whose line holds `sign`."""
    functions = iter(module.functions)

    def edited(_: IrFunction, definition: str) -> str:
        deadline.check()
        function = next(functions)
        aliases, chosen = AliasAnalysis(module, function), {i.line: i for i in function.instructions if sign in i.line}
        lines = definition.split("\n")
        return "\n".join((edit(chosen[line], aliases) or line) if line in chosen else line for line in lines)

    return with_functions_edited(text, edited)
