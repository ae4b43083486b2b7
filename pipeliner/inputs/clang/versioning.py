"""Which machine loops are remainders of another, and which are the fallbacks that loop versioning has left.

The scalar loop after a vector loop always runs the remainder. If clang has vectorised under a run-time check, it also
runs every iteration of the calls that fail the check. This decides only effort and wording, never correctness.
"""

from collections.abc import Iterator, Sequence
from enum import Enum

from loopgraph.analysis.innermost_loops import InnermostLoop
from loopgraph.analysis.memory_accesses import accesses
from loopgraph.analysis.polynomials import step_of, symbols
from loopgraph.analysis.scalar_evolution import ScalarEvolution
from loopgraph.llvm.syntax import bare_name
from pipeliner.inputs.clang.analysis import ClangLoop

MOST_DEPTH = 32  # of a condition that joins many checks
# LLVM's names for the block and the values of its checks for overlap
_OVERLAP_CHECKS = ("vector.memcheck", "diff.check", "found.conflict", "conflict.rdx")


class RuntimeCheck(Enum):
    """A run-time check, with the calls that pass it and those that fail it."""

    STRIDE = "a stride of 1", "any other stride"
    OVERLAP = "arrays that are apart", "arrays that overlap"


def is_remainder(analysis: ClangLoop, neighbours: Sequence[ClangLoop]) -> bool:
    """Whether it never runs more than the iterations that a wider loop has left over."""
    return any(not _checks(main.found, analysis.found) for main in neighbours if _precedes(main, analysis))


def version_of(analysis: ClangLoop, neighbours: Sequence[ClangLoop]) -> str:
    """The calls that this loop serves, in words, if clang has made several versions of it."""
    fallbacks = (each.found for each in neighbours if _precedes(analysis, each))
    mains = (each.found for each in neighbours if _precedes(each, analysis))
    passed = {check for fallback in fallbacks for check in _checks(analysis.found, fallback)}
    failed = {check for main in mains for check in _checks(main, analysis.found)}
    if failed and not is_remainder(analysis, neighbours):
        return ", ".join(check.value[1] for check in RuntimeCheck if check in failed) + ", and the remainder"
    return " and ".join(check.value[0] for check in RuntimeCheck if check in passed)


def _precedes(main: ClangLoop, other: ClangLoop) -> bool:
    """Whether the vectoriser or the unroller has left the other loop to finish what the main one begins."""
    is_left = other.found.has_hint("llvm.loop.isvectorized") or "epil" in other.found.loop.header
    is_wider = main.found.start == other.found.start and main.found.unrolled > other.found.unrolled
    return is_left and is_wider and main.asm.leads_to(other.asm)


def _checks(main: InnermostLoop, scalar: InnermostLoop) -> set[RuntimeCheck]:
    flow, found = main.loop.flow, set[RuntimeCheck]()
    before_both = flow.dominators(scalar.loop.header)
    for block in flow.dominators(main.loop.header)[1:]:
        if any(bare_name(name).startswith(_OVERLAP_CHECKS) for name in [block, *_conditions(main, block)]):
            found.add(RuntimeCheck.OVERLAP)
        if block in before_both:
            break
    return found | ({RuntimeCheck.STRIDE} if _has_variable_stride(scalar) and not _has_variable_stride(main) else set())


def _conditions(found: InnermostLoop, block: str) -> Iterator[str]:
    """The truth values from which the branch that ends a block is decided."""
    definitions, values = found.loop.function.definitions, set(found.loop.branch(block).reads)
    for _ in range(MOST_DEPTH):
        yield from values
        joins = [definitions[each] for each in values if each in definitions and definitions[each].type == "i1"]
        values = {value for join in joins if join.opcode != "phi" for value in join.reads}


def _has_variable_stride(found: InnermostLoop) -> bool:
    evolution = ScalarEvolution(found.module, found.loop)
    pointers = (access.pointer for each in found.loop.instructions for access in accesses(found.module, each))
    return any(symbols(step_of(evolution.of(pointer))) for pointer in pointers if pointer)
