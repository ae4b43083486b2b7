"""Name lookup for the variables that pragmas name, by the scopes of the debug information."""

import re

from loopgraph.c.preprocessed import Pragma, Preprocessed
from loopgraph.llvm.debuginfo import DebugInfo

_LINES_OF_PARAMETER = 3  # over which the declaration of one may run
_QUALIFIERS = r"(?:(?:_*restrict_*|static|const|volatile)\b\s*)*"


class NameLookup:
    """The variables of a file, as nodes of its debug information."""

    def __init__(self, source: Preprocessed, debug: DebugInfo) -> None:
        self._source, self._debug = source, debug
        self._all = [*debug.by_kind["DILocalVariable"], *debug.by_kind["DIGlobalVariable"]]

    def visible(self, pragma: Pragma) -> list[str]:
        """The variables of the pragma's function, and the global ones."""
        return [each for each in self._all if self._debug.symbol(each) in ("", pragma.position.function)]

    def named(self, pragma: Pragma, name: str) -> str | None:
        """The variable that C++ name lookup finds at the pragma, or else one that its function declares elsewhere."""
        debug = self._debug

        def remoteness(variable: str) -> tuple[bool, int, int]:
            lines_before, scope = pragma.position.line - debug.number(variable, "line"), debug.field(variable, "scope")
            depth = pragma.scopes.index(scope) if scope in pragma.scopes else len(pragma.scopes)
            is_local = bool(debug.symbol(variable))
            is_hidden = is_local and (lines_before < 0 or (bool(pragma.scopes) and scope not in pragma.scopes))
            return is_hidden, depth + (not is_local), abs(lines_before)

        return min((each for each in self.visible(pragma) if debug.name(each) == name), key=remoteness, default=None)

    def is_array(self, variable: str) -> bool:
        """Whether a variable is declared as an array, as a parameter `a[64]` is, although its type is a pointer."""
        if self._debug.is_pointer(variable):
            return self.written_length(variable) is not None or self._debug.refers_to_array(variable)
        return bool(self._debug.shape(variable))

    def written_length(self, parameter: str) -> str | None:
        """The text in a parameter's first brackets, which its type has lost; `None` if it has no brackets."""
        if not self._debug.number(parameter, "arg"):
            return None
        name, file, line, _ = self._debug.declaration(parameter)
        text = " ".join(self._source.source_line(file, line + k) for k in range(_LINES_OF_PARAMETER))
        written = re.search(rf"\b{re.escape(name)}\s*(?:\[\s*{_QUALIFIERS}([^\]]*)\]|[,)])", text)
        return written[1].strip() if written and written[1] is not None else None
