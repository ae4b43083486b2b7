"""Candidate edits of a C source that might shorten a loop's period. `explain` advises none before it has tried it."""

from collections.abc import Iterator

from loopgraph.analysis.memory_dependences import MemoryDependence, Uncertainty
from loopgraph.c.preprocessed import Pragma
from loopgraph.frontend import SourceEdits
from loopgraph.graph.opcodes import COMPLEX_ROUTINES
from loopgraph.llvm.debuginfo import DebugInfo, Dimension
from loopgraph.llvm.syntax import bare_name
from loopgraph.llvm.translation_unit import SourceLoop
from loopgraph.lowering.builder import BodyBuilder
from rcmsp.errors import in_a_list, option
from rcmsp.provenance import Remedy, RemedyKind

MOST_FACTOR = 64  # the largest partition factor that is tried
_LIMITED_RANGE = "-fcx-limited-range"


def remedies(builder: BodyBuilder, debug: DebugInfo, loop: SourceLoop | None) -> Iterator[Remedy]:
    """The edits that may remove an assumed dependence or add memory ports, the mildest first."""
    assumed = {conflict.edge().assumed: conflict for conflict in builder.conflicts if not conflict.exact}
    if any(bare_name(each.callee) in COMPLEX_ROUTINES for each in builder.positions):
        claims = frozenset(claim for claim, c in assumed.items() if c.uncertainty is Uncertainty.COMPLEX_ROUTINE)
        text, edits = f"`{option('cflags', _LIMITED_RANGE)}`", SourceEdits(cflags=(_LIMITED_RANGE,))
        yield Remedy(RemedyKind.COMPILER_FLAG, text, edits, claims, condition="no part is infinite or NaN")
    yield from _restrict({claim: c for claim, c in assumed.items() if c.uncertainty is Uncertainty.ALIASING}, debug)
    if loop is None:
        return
    inside = loop.start._replace(column=loop.start.column + 1)
    for claim, conflict in assumed.items():
        roots = conflict.first.roots
        if len(roots) == 1 and roots == conflict.second.roots and (name := debug.name(roots[0].variable)):
            pragma = Pragma(f"HLS dependence variable={name} inter false", inside)
            text, edits = f"`#pragma {pragma.text}` in the loop", SourceEdits(pragmas=(pragma,))
            condition = "no two iterations touch the same element"
            yield Remedy(RemedyKind.DEPENDENCE_PRAGMA, text, edits, frozenset([claim]), condition=condition)
    if assumed:
        pragma = Pragma("GCC ivdep", loop.start)
        text, edits = f"`#pragma {pragma.text}` before the loop", SourceEdits(pragmas=(pragma,))
        condition = "no iteration touches what another writes"
        yield Remedy(RemedyKind.IVDEP, text, edits, frozenset(assumed), condition=condition)
    for root, accesses in builder.accesses_by_root().items():
        for options in _partitions(debug.shape(root.variable), accesses):
            pragma = Pragma(f"HLS array_partition variable={debug.name(root.variable)} {options}", inside)
            text, edits = f"`#pragma {pragma.text}`", SourceEdits(pragmas=(pragma,))
            yield Remedy(RemedyKind.ARRAY_PARTITION, text, edits, array=root.name)


def _restrict(claims: dict[str, MemoryDependence], debug: DebugInfo) -> Iterator[Remedy]:
    roots = dict.fromkeys(root for each in claims.values() for root in (*each.first.roots, *each.second.roots))
    variables = (root.variable for root in roots)
    pointers = [each for each in variables if debug.is_pointer(each) and not debug.is_restrict(each)]
    if pointers:
        names = sorted(set(map(debug.name, pointers)))
        named = "these pointers" if len(claims) == 1 and len(names) == len(roots) else in_a_list(names)
        text, edits = f"`restrict` on {named}", SourceEdits(restrict=tuple(map(debug.declaration, pointers)))
        remedy = Remedy(RemedyKind.RESTRICT, text, edits, frozenset(claims), condition="they never do")
        flag = Remedy(RemedyKind.RESTRICT, option("restrict", True), SourceEdits(all_restrict=True))
        yield remedy._replace(alternative=flag) if any(debug.number(each, "arg") for each in pointers) else remedy


def _partitions(shape: list[Dimension], accesses: int) -> Iterator[str]:
    """The options of `array_partition` to try. More banks than twice the accesses would separate them no further."""
    if accesses <= 1:
        return
    factors = [2**k for k in range(1, min(MOST_FACTOR, 2 * accesses).bit_length())]
    factors = sorted({*factors, *([accesses] if accesses <= MOST_FACTOR else [])})
    for factor in factors:
        for number, (_, extent) in enumerate(shape, 1):
            if extent is None or factor < extent:
                yield from (f"{kind} factor={factor} dim={number}" for kind in ("cyclic", "block"))
    for number, (_, extent) in enumerate(shape, 1):
        if extent and extent <= MOST_FACTOR:
            yield f"complete dim={number}"
