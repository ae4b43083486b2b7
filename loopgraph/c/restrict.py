"""Carrying `restrict` into unoptimised IR: `noalias` for parameters, and marker calls where clang ignores it."""

import re
from collections import defaultdict
from collections.abc import Callable, Collection
from itertools import count

from loopgraph.llvm.debuginfo import DebugInfo, Declaration, bindings_in
from loopgraph.llvm.module import IrFunction, with_functions_edited
from loopgraph.llvm.syntax import NAME, bare_name
from loopgraph.llvm.translation_unit import RESTRICT_MARKER, Restricted

_POINTER = r"(ptr|[^,=\n]*\*)"
_STORE = re.compile(rf"  store {_POINTER} (.+), (?:ptr|\S.*\*) (%{NAME}), align.*")
_LOAD = re.compile(rf"  (%{NAME}) = load {_POINTER}, (?:ptr|\S.*\*) ([%@]{NAME}), align.*")
_FIELD = re.compile(rf"  (%{NAME}) = getelementptr inbounds (?:nuw )?(%{NAME}), [^,]*, i32 0, i32 \d+")
_GLOBAL = re.compile(rf"^(@{NAME}) = .*!dbg (!\d+)", re.MULTILINE)


def with_noalias_parameters(text: str, debug: DebugInfo, chosen: Callable[[IrFunction, str, str], bool]) -> str:
    """Give `noalias`, which is what `restrict` becomes, to each pointer parameter that is chosen.

    `chosen` gets the function, its body and the parameter's debug-info node.
    """

    def edited(function: IrFunction, definition: str) -> str:
        header, _, body = definition.partition("\n")
        slots = {binding.value: binding.variable for binding in bindings_in(body)}
        for store in filter(None, map(_STORE.match, body.split("\n"))):
            variable = slots.get(store[3], "")
            if debug.number(variable, "arg") and debug.is_pointer(variable) and chosen(function, body, variable):
                header = re.sub(rf" (?={re.escape(store[2])}[,)])", " noalias ", header, count=1)
        return f"{header}\n{body}"

    return with_functions_edited(text, edited)


class RestrictMarker:
    """A rewrite that passes each `restrict` local, field and global through a call that is opaque to the optimiser.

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
        debug, name = self._debug, bare_name(address)
        named = [each for each in self._fields[name.rstrip("0123456789")] if name.startswith(debug.name(each))]
        owner = re.split(r"[.:]", re.sub(r"\.\d+$", "", bare_name(structure)))[-1]
        named = [each for each in named if debug.name(debug.field(each, "scope")) == owner] or named
        if not named or not all(map(self._is_restrict, named)):
            return ""
        return max(named, key=lambda each: len(debug.name(each)))

    def _marked(self, function: str) -> str:
        variables = {binding.value: binding.variable for binding in bindings_in(function)}
        uninitialised = {
            slot: v for slot, v in variables.items() if not self._debug.number(v, "arg") and self._is_restrict(v)
        }
        variable_at, lines = dict(self._globals), []
        for line in function.split("\n"):
            fresh = f"%restrict.{next(self._fresh)}"
            if field := _FIELD.match(line):
                variable_at[field[1]] = self._field(field[1], field[2])
            elif (store := _STORE.match(line)) and store[
                3
            ] in uninitialised:  # later values are mostly based on the first
                lines.append(f"  {fresh} = {self._call(uninitialised.pop(store[3]), True, store[1], store[2])}")
                line = line[: store.start(2)] + fresh + line[store.end(2) :]
            elif (load := _LOAD.match(line)) and self._is_restrict(variable_at.get(load[3], "")):
                lines.append(f"  {fresh}{line[load.end(1) :]}")
                line = f"  {load[1]} = {self._call(variable_at[load[3]], False, load[2], fresh)}"
            lines.append(line)
        return "\n".join(lines)
