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

MOST_FACTOR = 64  # of a partition that is tried


def remedies(builder: BodyBuilder, debug: DebugInfo, loop: SourceLoop | None) -> Iterator[Remedy]:
    """The edits that may remove an assumed dependence or add memory ports, the mildest first."""
    assumed = {conflict.edge().assumed: conflict for conflict in builder.conflicts if not conflict.exact}
    if any(bare_name(each.callee) in COMPLEX_ROUTINES for each in builder.positions):
        claims = frozenset(claim for claim, c in assumed.items() if c.uncertainty is Uncertainty.COMPLEX_ROUTINE)
        yield Remedy(
            RemedyKind.COMPILER_FLAG,
            f"`{option('cflags')}=-fcx-limited-range`",
            SourceEdits(cflags=("-fcx-limited-range",)),
            claims,
            condition="no part is infinite or NaN",
        )
    yield from _restrict({claim: c for claim, c in assumed.items() if c.uncertainty is Uncertainty.ALIASING}, debug)
    if loop is None:
        return
    inside = loop.start._replace(column=loop.start.column + 1)
    for claim, conflict in assumed.items():
        roots = conflict.first.roots
        if len(roots) == 1 and roots == conflict.second.roots and (name := debug.name(roots[0].variable)):
            text = f"HLS dependence variable={name} inter false"
            yield Remedy(
                RemedyKind.DEPENDENCE_PRAGMA,
                f"`#pragma {text}` in the loop",
                SourceEdits(pragmas=(Pragma(text, inside),)),
                frozenset([claim]),
                condition="no two iterations touch the same element",
            )
    if assumed:
        before = Pragma("GCC ivdep", loop.start)
        yield Remedy(
            RemedyKind.IVDEP,
            "`#pragma GCC ivdep` before the loop",
            SourceEdits(pragmas=(before,)),
            frozenset(assumed),
            condition="no iteration touches what another writes",
        )
    for root, accesses in builder.accesses_by_root().items():
        for options in _partitions(debug.shape(root.variable), accesses):
            text = f"HLS array_partition variable={debug.name(root.variable)} {options}"
            edits = SourceEdits(pragmas=(Pragma(text, inside),))
            yield Remedy(RemedyKind.ARRAY_PARTITION, f"`#pragma {text}`", edits, array=root.name)


def _restrict(claims: dict[str, MemoryDependence], debug: DebugInfo) -> Iterator[Remedy]:
    roots = dict.fromkeys(root for each in claims.values() for root in (*each.first.roots, *each.second.roots))
    variables = (root.variable for root in roots)
    pointers = [each for each in variables if debug.is_pointer(each) and not debug.is_restrict(each)]
    if pointers:
        names = sorted(set(map(debug.name, pointers)))
        named = "these pointers" if len(claims) == 1 and len(names) == len(roots) else in_a_list(names)
        declared = SourceEdits(restrict=tuple(map(debug.declaration, pointers)))
        flag = Remedy(RemedyKind.RESTRICT, option("restrict", True), SourceEdits(all_restrict=True))
        alternative = flag if any(debug.number(pointer, "arg") for pointer in pointers) else None
        yield Remedy(
            RemedyKind.RESTRICT,
            f"`restrict` on {named}",
            declared,
            frozenset(claims),
            condition="they never do",
            alternative=alternative,
        )


def _partitions(shape: list[Dimension], accesses: int) -> Iterator[str]:
    """The options of `array_partition` to try. More banks than twice the accesses would separate them no further."""
    if accesses <= 1:
        return
    factors = [2**k for k in range(1, min(MOST_FACTOR, 2 * accesses).bit_length())]
    factors = sorted({*factors, *([accesses] if accesses <= MOST_FACTOR else [])} - {1})
    for factor in factors:
        for number, (_, extent) in enumerate(shape, 1):
            if extent is None or factor < extent:
                yield from (f"{kind} factor={factor} dim={number}" for kind in ("cyclic", "block"))
    for number, (_, extent) in enumerate(shape, 1):
        if extent and extent <= MOST_FACTOR:
            yield f"complete dim={number}"
