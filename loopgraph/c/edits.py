"""Changes to clang's own IR before it is optimised, which say in LLVM's terms what the source asks for."""

import re
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Mapping
from itertools import count

from loopgraph.llvm.debuginfo import DebugInfo, Declaration, Position, bindings_in
from loopgraph.llvm.module import Function, defined_names, with_functions_edited
from loopgraph.llvm.syntax import NAME, Instruction, plain
from loopgraph.llvm.unit import RESTRICT_MARKER, Restricted, SourceLoop, innermost

_LATCH = re.compile(r"^  br .*?(?:!dbg (!\d+).*)?!llvm\.loop (!\d+)", re.MULTILINE)
_CALL = re.compile(rf"^(  (?:%{NAME} = )?(?:tail )?call [^@\n]*(@{NAME})\(.*?)(, !dbg (!\d+).*)", re.MULTILINE)
_POINTER = r"(ptr|[^,=\n]*\*)"
_STORE = re.compile(rf"  store {_POINTER} (.+), (?:ptr|\S.*\*) (%{NAME}), align.*")
_LOAD = re.compile(rf"  (%{NAME}) = load {_POINTER}, (?:ptr|\S.*\*) ([%@]{NAME}), align.*")
_FIELD = re.compile(rf"  (%{NAME}) = getelementptr inbounds (?:nuw )?(%{NAME}), [^,]*, i32 0, i32 \d+")
_GLOBAL = re.compile(rf"^(@{NAME}) = .*!dbg (!\d+)", re.MULTILINE)
# C's printing functions, and `operator<<` of std::ostream as libstdc++, libc++ and our headers mangle it
_PRINTS = re.compile(
    r"@(?:f?printf|f?puts|putchar|fflush|_ZNSols\w+|_ZNSt\w*13basic_ostream\w*EEls\w+"
    r"|_Z(?:St|NSt3__1|N5cpmod)ls\w*(?:13basic_ostream|ISo)\w+)"
)
_UNROLLING = '"llvm.loop.unroll.'
_COMPLETELY = '!{!"llvm.loop.unroll.full"}'


def source_loops(text: str, debug: DebugInfo) -> list[SourceLoop]:
    """The loops of the source. clang's `llvm.loop` node lists a loop's first and last position, and then its hints."""
    found = set()
    for _, node in _LATCH.findall(text):
        positions = list(filter(None, map(debug.position, debug.members(node))))
        hints = " ".join(debug.nodes.get(member, "") for member in debug.members(node))
        if positions:
            widened = "llvm.loop.unroll.disable" not in hints or "llvm.loop.vectorize" in hints
            found.add(SourceLoop(positions[0], positions[-1], widened))
    return sorted(found)


def latches(text: str, debug: DebugInfo) -> Iterator[tuple[str, list[Position]]]:
    """The `llvm.loop` node of each loop, with its position and those of the inlined calls that lead to it."""
    for location, node in _LATCH.findall(text):
        first = next((member for member in debug.members(node) if debug.position(member)), location)
        if positions := debug.positions(first):
            yield node, positions


def is_inside(outer: SourceLoop, loops: Collection[SourceLoop], positions: list[Position]) -> bool:
    """Whether the loop at these positions is nested in `outer`, directly or through calls."""
    return innermost(loops, positions[0]) != outer and any(map(outer.holds, positions))


def with_unrolling(text: str, debug: DebugInfo, factors: Mapping[str, int | None]) -> str:
    """Replace the hints on unrolling in these loops' nodes. Without a factor a loop is unrolled completely."""
    fresh = count(1 + max(int(node[1:]) for node in debug.nodes)) if factors else count()
    for node, factor in factors.items():
        hint = f'!{{!"llvm.loop.unroll.count", i32 {factor}}}' if factor else _COMPLETELY
        if hint not in (debug.nodes.get(member) for member in debug.members(node)):
            kept = [member for member in debug.members(node) if _UNROLLING not in debug.nodes.get(member, "")]
            added = f"!{next(fresh)}"
            listed = f"{node} = distinct !{{{', '.join([*kept, added])}}}\n{added} = {hint}"
            text = text.replace(f"\n{node} = {debug.nodes[node]}\n", f"\n{listed}\n")
    return text


def with_calls_inlined(text: str, debug: DebugInfo, loops: Collection[SourceLoop]) -> str:
    """Mark the calls within these loops `alwaysinline`."""
    defined = defined_names(text)

    def forced(call: re.Match[str]) -> str:
        within = any(loop.holds(position) for loop in loops for position in debug.positions(call[4]))
        return f"{call[1]} alwaysinline{call[3]}" if within and call[2] in defined else call[0]

    return _CALL.sub(forced, text) if loops else text


def without_printing(text: str, debug: DebugInfo) -> tuple[str, list[Position]]:
    """Drop the calls that only display data, as synthesis does. Returns the IR and where the calls stood."""
    places = []

    def dropped(call: re.Match[str]) -> str:
        if not _PRINTS.fullmatch(call[2]):
            return call[0]
        places.append(debug.position(call[4]))
        made = Instruction(call[1])
        result = made.operands[0].value if made.type == "ptr" else "0"  # `<<` returns its stream
        return f"  {made.name} = bitcast {made.type} {result} to {made.type}" if made.name else ""

    return _CALL.sub(dropped, text), list(filter(None, places))


def with_parameters_apart(text: str, debug: DebugInfo, chosen: Callable[[Function, str, str], bool]) -> str:
    """Give `noalias`, which is what `restrict` becomes, to each pointer parameter that is chosen.

    `chosen` gets the function, its body and the parameter's node.
    """

    def edited(function: Function, definition: str) -> str:
        header, _, body = definition.partition("\n")
        slots = {binding.value: binding.variable for binding in bindings_in(body)}
        for store in filter(None, map(_STORE.match, body.split("\n"))):
            variable = slots.get(store[3], "")
            if debug.number(variable, "arg") and debug.is_pointer(variable) and chosen(function, body, variable):
                header = re.sub(rf" (?={re.escape(store[2])}[,)])", " noalias ", header, count=1)
        return f"{header}\n{body}"

    return with_functions_edited(text, edited)


class RestrictMarker:
    """A rewrite that passes each `restrict` local, field and global through a call that the optimiser cannot see
    through.

    Alias analysis can then still tell which accesses are based on that pointer. The variables in `declared` count as
    `restrict` too.
    """

    def __init__(self, text: str, debug: DebugInfo, own_files: Collection[str], declared: Collection[Declaration]):
        self._debug, self._own_files, self._declared = debug, own_files, declared
        self._globals = {name: debug.field(node, "var") for name, node in _GLOBAL.findall(text)}
        self._fields = defaultdict(list)
        for node in debug.by_kind["DIDerivedType"]:
            if debug.field(node, "tag") == "DW_TAG_member" and debug.is_pointer(node):
                self._fields[debug.name(node).rstrip("0123456789")].append(node)
        self._callees: dict[tuple[Restricted, str], str] = {}
        self._fresh = count()
        self.text = with_functions_edited(text, lambda _, definition: self._marked(definition))
        self.markers = {callee: restricted for (restricted, _), callee in self._callees.items()}
        for (_, type), callee in self._callees.items():
            self.text += f"\ndeclare {type} {callee}({type}) nounwind willreturn speculatable readnone\n"

    def _is_restrict(self, variable: str) -> bool:
        debug = self._debug
        written = debug.is_restrict(variable) and debug.file(variable) in self._own_files
        return written or (debug.is_pointer(variable) and debug.declaration(variable) in self._declared)

    def _call(self, variable: str, local: bool, type: str, value: str) -> str:
        key = Restricted(self._debug.declaration(variable), local), type
        return f"call {type} {self._callees.setdefault(key, f'{RESTRICT_MARKER}{len(self._callees)}')}({type} {value})"

    def _field(self, address: str, structure: str) -> str:
        """The `restrict` field at this address, if any. clang names the address after the field, and may add digits."""
        debug, name = self._debug, plain(address)
        named = [each for each in self._fields[name.rstrip("0123456789")] if name.startswith(debug.name(each))]
        owner = re.split(r"[.:]", re.sub(r"\.\d+$", "", plain(structure)))[-1]
        named = [each for each in named if debug.name(debug.field(each, "scope")) == owner] or named
        if not named or not all(map(self._is_restrict, named)):
            return ""
        return max(named, key=lambda each: len(debug.name(each)))

    def _marked(self, function: str) -> str:
        variables = {binding.value: binding.variable for binding in bindings_in(function)}
        unset = {slot: v for slot, v in variables.items() if not self._debug.number(v, "arg") and self._is_restrict(v)}
        holders, lines = dict(self._globals), []
        for line in function.split("\n"):
            fresh = f"%restrict.{next(self._fresh)}"
            if field := _FIELD.match(line):
                holders[field[1]] = self._field(field[1], field[2])
            elif (store := _STORE.match(line)) and store[3] in unset:  # later values are mostly based on the first
                lines.append(f"  {fresh} = {self._call(unset.pop(store[3]), True, store[1], store[2])}")
                line = line[: store.start(2)] + fresh + line[store.end(2) :]
            elif (load := _LOAD.match(line)) and self._is_restrict(holders.get(load[3], "")):
                lines.append(f"  {fresh}{line[load.end(1) :]}")
                line = f"  {load[1]} = {self._call(holders[load[3]], False, load[2], fresh)}"
            lines.append(line)
        return "\n".join(lines)
