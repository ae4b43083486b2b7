"""A module of IR cut down to some of its functions, so that LLVM spends no time on the others."""

import re
from collections.abc import Collection, Iterator

from rcmsp.frontend.llvm.module import Module
from rcmsp.frontend.llvm.syntax import NAME, plain

_DEFINITION = re.compile(
    rf"^define (?!internal|private|available_externally)(?:(?:weak|linkonce)\w* )?([^@\n]*(@{NAME})\(.*)", re.M
)
_ALIAS = re.compile(rf"^@{NAME} = [^@\n\"]*\b(?:alias|ifunc) .*(@{NAME})", re.M)
_COMDAT = re.compile(rf" comdat(?:\(\${NAME}\))?(?=[^)]*$)")


def names_of(module: Module, symbol: str, is_cpp: bool) -> set[str]:
    """The names by which a user may ask for a function: its symbol, and its source name in full or in part."""
    name = module.source_name(symbol, is_cpp)
    names = {name, name if "operator" in name else name.partition("<")[0]}  # a template stands for its instances
    scopes = [each for each in _scopes(plain(symbol)) if each not in names]
    names |= {"::".join([*scopes[k:], each]) for each in names for k in range(len(scopes))}
    return {*names, *(each.rpartition("::")[2] for each in names), plain(symbol)}


def _scopes(symbol: str) -> Iterator[str]:
    """The identifiers that begin a nested name of the Itanium C++ ABI, up to any template arguments."""
    rest = nested[1] if (nested := re.match(r"_ZN[rVKRO]*(.*)", symbol)) else ""
    while length := re.match(r"L?(\d+)", rest):
        end = length.end() + int(length[1])
        yield rest[length.end() : end]
        rest = rest[end:]


def with_callers(module: Module, symbols: Collection[str]) -> set[str]:
    """The code of a function that is internal or inline depends on its callers, and goes when they do."""
    kept, waiting = set(symbols), list(symbols)
    discardable = {
        each.name for each in module.functions if re.match("define (internal|private|linkonce)", each.header)
    }
    while waiting:
        if (symbol := waiting.pop()) in discardable:
            use = re.compile(rf"{re.escape(symbol)}(?![-\w$.])")
            callers = {each.name for each in module.functions if any(use.search(i.text) for i in each.instructions)}
            waiting += callers - kept
            kept |= callers
    return kept


def only_defining(ir: str, kept: Collection[str]) -> str:
    """Other external functions become `available_externally`: they can be inlined, and get no code of their own."""
    aliased = set(_ALIAS.findall(ir))

    def demoted(definition: re.Match[str]) -> str:
        if definition[2] in kept or definition[2] in aliased:
            return definition[0]
        return f"define available_externally {_COMDAT.sub('', definition[1])}"

    return _DEFINITION.sub(demoted, ir)
