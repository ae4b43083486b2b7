"""Instrumenting the source to learn which HLS pragmas are compiled, in which template instances, with which constants.

clang drops a pragma that it does not know. So each becomes a call of a marker, with the pragma's constant expressions
as arguments. A marker in dead code or in an unused template never reaches the IR, and any other is there once for each
instance. They are taken out again before the IR is optimised.
"""

import re
from collections.abc import Iterator
from dataclasses import replace

from loopgraph.c import pragmas
from loopgraph.c.clang import Clang
from loopgraph.c.preprocessed import InsertionPoint, Pragma, Preprocessed
from loopgraph.llvm.debuginfo import DebugInfo

_MARKER, _FILE = "cpmod_pragma", "cpmod pragma "  # each marker has a file name of its own, for clang's errors
_CALL = re.compile(rf"^  call void .*@{_MARKER}\((.*)\)(?:.*, !dbg (!\d+))?.*\n", re.MULTILINE)
_HOLDER = re.compile(rf"{_MARKER}_holder")
_ERROR = re.compile(rf"^{_FILE}(\d+):\d+:\d+: error: (.*)", re.MULTILINE)
_EXPANDED = re.compile(rf"^{_MARKER} (\d+) (\w+) (.*)", re.MULTILINE)
_DECIMAL = re.compile(r"0|[1-9][0-9]{0,17}")


class PragmaMarkers:
    """The marker calls of one file. `refused` gives clang's objection to each pragma that can have none."""

    def __init__(self, clang: Clang, source: Preprocessed) -> None:
        self._clang, self._source = clang, source
        self._marked = {k: each for k, each in enumerate(source.pragmas) if pragmas.parse(each.text).is_hls}
        self._expressions: dict[int, dict[str, str]] = {k: {} for k in self._marked}
        for number, key, expression in _EXPANDED.findall(self._with_macros_expanded()):
            self._expressions[int(number)][key] = expression
        self.refused: dict[Pragma, str] = {}

    def _with_macros_expanded(self) -> str:
        lines, defined = list[str](), 0
        for number, pragma in self._marked.items():
            for key, expression in _numbers_of(pragma).items():
                if not _DECIMAL.fullmatch(expression):
                    lines += [*self._source.macros[defined : pragma.macros], f"{_MARKER} {number} {key} {expression}"]
                    defined = pragma.macros
        if not lines:
            return ""
        return self._clang.run("-E", "-P", "-w", "-x", self._clang.language, "-", given="\n".join(lines)).text

    @property
    def text(self) -> str:
        """The source with its markers."""
        if not self._marked:
            return self._source.text
        rows, before = list(self._source.rows), dict[int, str]()
        for number, pragma in self._marked.items():
            point = self._source.insertion_point(pragma)
            marker = f'# 1 "{_FILE}{number}"\n{self._marker(number, point)}\n{point.resumption}\n'
            before[point.row] = before.get(point.row, "") + marker
        for row, markers in before.items():
            rows[row] = markers + rows[row]
        linkage = 'extern "C"' if self._clang.language == "c++" else ""
        # The first row names the file, so the declaration follows it.
        rows[0] += f"\n{linkage} void {_MARKER}(int, ...) __attribute__((nothrow));"
        return "\n".join(rows)

    def _marker(self, number: int, point: InsertionPoint) -> str:
        # The length of an array is a constant expression in C and in C++ alike.
        values = (f"(long long)sizeof(char[({each}) + 1]) - 1" for each in self._expressions[number].values())
        call = f"{_MARKER}({', '.join([str(number), *values])})"
        if self._clang.language == "c++":  # it may stand in a constexpr function
            call = f"(__builtin_is_constant_evaluated() ? (void)0 : {call})"
        if not point.in_function:
            return f"__attribute__((used)) static void {_MARKER}_holder{number}(void) {{ {call}; }}"
        return f"if ({call}, 0) {{}} else" if point.before_lone_statement else f"{call};"

    def drop_refused(self, diagnostics: str) -> bool:
        """Remove the markers that clang's diagnostics object to. Returns whether there are any."""
        objections = dict(reversed(_ERROR.findall(diagnostics)))
        for number, objection in objections.items():
            self.refused[self._marked.pop(int(number))] = objection
        return bool(objections)

    def compiled(self, ir: str, debug: DebugInfo) -> Iterator[Pragma]:
        """The pragmas that have reached the IR, each once for every function that holds it, in source order."""
        calls = [(re.findall(r"(\S+)(?:,|$)", arguments), location) for arguments, location in _CALL.findall(ir)]
        for (number, *given), location in sorted(calls, key=lambda call: int(call[0][0])):
            pragma, scope = self._marked[int(number)], debug.field(location, "scope")
            texts = _numbers_of(pragma) | dict(zip(self._expressions[int(number)], given, strict=True))
            function = debug.symbol(scope)
            if _HOLDER.search(function):
                function = ""
            yield replace(
                pragma,
                position=pragma.position._replace(function=function),
                scopes=tuple(debug.chain(scope, "scope")),
                numbers=tuple((key, int(text)) for key, text in texts.items() if _DECIMAL.fullmatch(text)),
            )

    def uncompiled(self, ir: str) -> list[Pragma]:
        found = {int(arguments.split(",")[0].split()[-1]) for arguments, _ in _CALL.findall(ir)}
        return [pragma for number, pragma in self._marked.items() if number not in found]

    def want_lengths(self, lengths: dict[int, str]) -> bool:
        """Have clang evaluate these declared array lengths, given by the pragma's row. Returns whether there is any."""
        wanted = {k: lengths[each.row] for k, each in self._marked.items() if each.row in lengths}
        for number, expression in wanted.items():
            self._expressions[number][pragmas.LENGTH] = expression
        return bool(wanted)


def _numbers_of(pragma: Pragma) -> dict[str, str]:
    return {key: value for key, value in pragmas.parse(pragma.text).options.items() if key in pragmas.NUMBERS}


def without_markers(ir: str) -> str:
    return _CALL.sub("", ir)
