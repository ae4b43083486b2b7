"""What the user may decide about a compilation."""

import re
from collections.abc import Callable, Collection
from typing import NamedTuple

from rcmsp.errors import shown

SECONDS = 2  # for each solve
MOST_GROWTH = 12  # of a loop's code, which includes the original loop
Warn = Callable[[str], object]
Progress = Callable[[int, int, str], object]  # with the loops that are done, their number, and the next one's name


class CompileOptions(NamedTuple):
    """The user's limits and choices for one compilation. Without `functions`, all are compiled."""

    max_growth: float = MOST_GROWTH
    seconds: float | None = SECONDS
    functions: tuple[str, ...] = ()
    advises: bool = True  # whether the report is to have advice
    asks_llvm: bool = True  # for the periods of its own pipeliner
    splits_vector_loads: bool = True
    is_deterministic: bool = False  # whether `seconds` counts nominal work, so that every run gives the same code
    loops: tuple[str, ...] = ()  # of assembly, beside those of the `functions`


class Assumptions(NamedTuple):
    """What the user asserts of hand-written assembly, beyond the procedure call standard. Registers are numbers."""

    restrict: bool = False
    live_out: frozenset[int] = frozenset()  # further results of each function
    reserved: frozenset[int] = frozenset()  # new code leaves these as the source does


def may_be_in(options: CompileOptions, code: str) -> bool:
    """False only if no function that was asked for can be among the symbols in this assembly or object file."""
    identifiers = (re.sub(r"<.*>", "", name).rpartition("::")[2] for name in options.functions)
    # A mangled name spells out an identifier, but not an operator.
    return not options.functions or any(
        each in code or not (each.isidentifier() and each.isascii()) or each.startswith("operator")
        for each in identifiers
    )


def unmatched(options: CompileOptions, names: Collection[str]) -> list[str]:
    """A warning for each function that was asked for and is not among those that have a loop."""
    missing = (name for name in options.functions if name not in names)
    return [f"no loop is in a function {shown(name)}; if that was inlined, name its caller" for name in missing]
