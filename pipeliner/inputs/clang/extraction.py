"""Function extraction, as by llvm-extract: a module cut down so that LLVM spends no time on the other functions."""

import re
from collections.abc import Collection, Iterator

from loopgraph.llvm.module import IrFunction, IrModule, with_functions_edited
from loopgraph.llvm.syntax import NAME, bare_name

_LOCAL = ("internal", "private")
_DISCARDABLE = (*_LOCAL, "linkonce", "linkonce_odr")
_ALIAS = re.compile(rf"^@{NAME} = [^@\n\"]*\b(?:alias|ifunc) .*(@{NAME})", re.M)
_COMDAT = re.compile(rf" comdat(?:\(\${NAME}\))?(?=[^)]*$)")


def names_of(module: IrModule, symbol: str, is_cpp: bool) -> set[str]:
    """The names by which a user may ask for a function: its symbol, and its source name in full or in part."""
    name = module.source_name(symbol, is_cpp)
    names = {name, name if "operator" in name else name.partition("<")[0]}  # a template stands for its instances
    scopes = [each for each in _scopes(bare_name(symbol)) if each not in names]
    names |= {"::".join([*scopes[k:], each]) for each in names for k in range(len(scopes))}
    return {*names, *(each.rpartition("::")[2] for each in names), bare_name(symbol)}


def _scopes(symbol: str) -> Iterator[str]:
    """The identifiers that begin a nested name of the Itanium C++ ABI, up to any template arguments."""
    rest = nested[1] if (nested := re.match(r"_ZN[rVKRO]*(.*)", symbol)) else ""
    while length := re.match(r"L?(\d+)", rest):
        end = length.end() + int(length[1])
        yield rest[length.end() : end]
        rest = rest[end:]


def with_callers(module: IrModule, symbols: Collection[str]) -> set[str]:
    """Add the callers of each internal or inline function, whose code depends on them and is dropped without them."""
    kept, waiting = set(symbols), list(symbols)
    discardable = {each.name for each in module.functions if each.linkage in _DISCARDABLE}
    while waiting:
        if (symbol := waiting.pop()) in discardable:
            use = re.compile(rf"{re.escape(symbol)}(?![-\w$.])")
            callers = {each.name for each in module.functions if any(use.search(i.text) for i in each.instructions)}
            waiting += callers - kept
            kept |= callers
    return kept


def only_defining(ir: str, kept: Collection[str]) -> str:
    """Make the other external functions `available_externally`, so that they can be inlined but get no code."""
    aliased = set(_ALIAS.findall(ir))

    def demoted(function: IrFunction, definition: str) -> str:
        if function.name in kept or function.name in aliased or function.linkage in (*_LOCAL, "available_externally"):
            return definition
        signature = function.header.removeprefix("define ").removeprefix(f"{function.linkage} ")
        return f"define available_externally {_COMDAT.sub('', signature)}{definition.removeprefix(function.header)}"

    return with_functions_edited(ir, demoted)
