"""Rewrites of the IR that follow a synthesis tool: no printing, no local `volatile`, and block moves word by word."""

from collections.abc import Callable, Iterator
from itertools import count

from loopgraph import deadline
from loopgraph.llvm.accesses import is_block_move, is_volatile
from loopgraph.llvm.hardware import fifo_role
from loopgraph.llvm.module import Function, Module, with_functions_edited
from loopgraph.llvm.objects import Objects
from loopgraph.llvm.syntax import Instruction

MOST_WORDS = 64  # of a block move that becomes loads and stores


def without_local_volatiles(text: str) -> str:
    """Drop `volatile` from accesses to local variables that do not escape, since nothing can observe those."""
    if " volatile " not in text:
        return text
    module = Module(text, "")

    def plain(instruction: Instruction, objects: Objects) -> str | None:
        if instruction.opcode not in ("load", "store") or not is_volatile(instruction):
            return None
        if fifo_role(module.debug, instruction) or not objects.is_private(instruction.operands[-1].value):
            return None
        return instruction.line.replace(" volatile ", " ", 1)

    return _edited(module, text, " volatile ", plain)


def with_whole_words(text: str) -> str:
    """Expand each small block move, such as the copy of a structure, into a load and a store for each element."""
    if " @llvm.mem" not in text:
        return text
    module, fresh = Module(text, ""), count()

    def word_bytes(pointer: str, objects: Objects) -> int | None:
        """The word size behind a pointer; 0 if unknown, and `None` for a temporary, which takes any."""
        layouts = [objects.layout(base) for base in objects.underlying(pointer)]
        if objects.is_private(pointer) and not any(each.size for each in layouts):
            return None
        sizes = {size for each in layouts for size in [member.word for member in each.members] or [each.size]}
        return sizes.pop() if len(sizes) == 1 else 0

    def words(move: Instruction, objects: Objects) -> str | None:
        if not is_block_move(move) or is_volatile(move) or not move.operands[2].value.isdecimal():
            return None
        target, source, length = (each.value for each in move.operands[:3])
        is_fill = "memset" in move.callee
        sizes = {word_bytes(pointer, objects) for pointer in ([target] if is_fill else [target, source])}
        word = min([int(length), *(size for size in sizes if size is not None)])
        if not word or int(length) % word or int(length) // word > MOST_WORDS or (is_fill and source.startswith("%")):
            return None
        location = f", !dbg {move.attachments['dbg']}" if "dbg" in move.attachments else ""
        return "\n".join(
            line + location for line in _moved(target, None if is_fill else source, int(length), word, fresh)
        )

    return _edited(module, text, " @llvm.mem", words)


def _moved(target: str, source: str | None, length: int, word: int, fresh: Iterator[int]) -> Iterator[str]:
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


def _edited(module: Module, text: str, sign: str, edit: Callable[[Instruction, Objects], str | None]) -> str:
    """Rewrite the IR: `edit` may give new lines for each instruction whose line holds `sign`."""
    functions = iter(module.functions)

    def edited(_: Function, definition: str) -> str:
        deadline.check()
        function = next(functions)
        objects, chosen = Objects(module, function), {i.line: i for i in function.instructions if sign in i.line}
        lines = definition.split("\n")
        return "\n".join((edit(chosen[line], objects) or line) if line in chosen else line for line in lines)

    return with_functions_edited(text, edited)
