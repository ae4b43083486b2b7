"""A module of IR cut down to some of its functions, so that LLVM spends no time on the others."""

import re
from collections.abc import Collection

from rcmsp.frontend.llvm.syntax import NAME

_DEFINITION = re.compile(
    rf"^define (?!internal|private|available_externally)(?:(?:weak|linkonce)\w* )?([^@\n]*(@{NAME})\(.*)", re.M
)
_ALIAS = re.compile(rf"^@{NAME} = [^@\n\"]*\b(?:alias|ifunc) .*(@{NAME})", re.M)
_COMDAT = re.compile(rf" comdat(?:\(\${NAME}\))?(?=[^)]*$)")


def only_defining(ir: str, kept: Collection[str]) -> str:
    """Other external functions become `available_externally`: they can be inlined, and get no code of their own."""
    aliased = set(_ALIAS.findall(ir))

    def demoted(definition: re.Match[str]) -> str:
        if definition[2] in kept or definition[2] in aliased:
            return definition[0]
        return f"define available_externally {_COMDAT.sub('', definition[1])}"

    return _DEFINITION.sub(demoted, ir)
