"""The memory dependences of a machine loop, from the dependence analysis of its IR and from its own addresses."""

import re
from collections.abc import Iterator, Mapping
from functools import cache
from itertools import permutations
from typing import NamedTuple

from loopgraph.analysis.dependence_tests import least_distance
from loopgraph.analysis.innermost_loops import InnermostLoop
from loopgraph.analysis.memory_accesses import MemoryAccess, accesses
from loopgraph.analysis.memory_dependences import AccessSite, DependenceAnalysis, MemoryDependence
from loopgraph.analysis.scalar_evolution import ScalarEvolution
from loopgraph.llvm import syntax
from loopgraph.llvm.syntax import bare_name
from pipeliner.aarch64.instructions import Instruction
from pipeliner.inputs.clang.forward_dependences import ANYWHERE, ForwardFlows
from pipeliner.inputs.clang.loops import AsmLoop
from pipeliner.inputs.clang.mir import MemoryOperand, location_of
from pipeliner.loop import Overlap, Overlaps, Unsupported, lines_in
from pipeliner.passes.induction_variables import InductionAnalysis

FRUITLESS_QUESTIONS = 8  # to isl; the accesses of an unrolled body are alike, so further ones would be fruitless too
_EMPTY_ASSEMBLY = re.compile(r'\basm (?:sideeffect )?"", "(?P<constraints>[^"]*)"')
_TYPE_NODE = re.compile(r'^(!\d+) = !\{!"[^"]*", (!\d+), i64 0\}$', re.MULTILINE)
_TYPE_TAG = re.compile(r"^(!\d+) = !\{!\d+, (!\d+), i64 \d+(?:, i64 1)?\}$", re.MULTILINE)


class TypeBasedAliasAnalysis:
    """Type-based alias analysis, for the types of the accessed values alone."""

    def __init__(self, ir: str) -> None:
        self._parents, self._accessed = dict(_TYPE_NODE.findall(ir)), dict(_TYPE_TAG.findall(ir))

    def _ancestry(self, tag: str) -> list[str]:
        types = [self._accessed[tag]] if tag in self._accessed else []
        while types and types[-1] in self._parents and self._parents[types[-1]] not in types:
            types.append(self._parents[types[-1]])
        return types

    def are_apart(self, tag: str, other_tag: str) -> bool:
        one, other = self._ancestry(tag), self._ancestry(other_tag)
        return bool(one and other) and one[-1] == other[-1] and one[0] not in other and other[0] not in one


class AliasFacts(NamedTuple):
    """What is known or promised of a loop's accesses besides their addresses.

    `ivdep` holds the flows that the pragma leaves in place. `is_skewed` says that LLVM's own pipeliner may have run.
    """

    types: TypeBasedAliasAnalysis
    is_skewed: bool
    ivdep: ForwardFlows | None = None
    arguments_apart: bool = False


def overlaps_of(loop: AsmLoop, found: InnermostLoop, facts: AliasFacts) -> Overlaps:
    """Map each machine access to the IR through its memory operands, and take the dependences from there.

    Types and pragmas can only remove an assumed flow dependence. They never remove one that the addresses prove.
    """
    effects = (each for each in found.loop.instructions if not _is_value_barrier(each))
    in_ir = [access for each in effects for access in accesses(found.module, each)]
    if any(access.pointer is None for access in in_ir):
        raise Unsupported("it has an atomic access, or another effect that must stay in place")
    code = {k: each for k, each in lines_in(loop.parts) if each.stores or (each.loads and not each.is_prefetch)}
    operands = {position: loop.facts.memory_operands(loop.machine_ir[position]) for position in code}
    touching = [
        (position, access._replace(instruction=access.instruction.moved_to(found.loop.header)))
        for position in code
        for access in _accesses(code[position], operands[position], in_ir)
    ]
    aliases = found.aliases(facts.arguments_apart)
    memory = DependenceAnalysis(found.module, found.loop, aliases, ScalarEvolution(found.module, found.loop))
    memory.domain.query_budget = FRUITLESS_QUESTIONS

    @cache
    def known_to_meet() -> set[frozenset[int]]:
        """The pairs that meet at some distance, although the conflicts below may not know at which."""
        sized = [(k, access._replace(size=access.size or code[k].access_bytes)) for k, access in touching]
        return {frozenset((each.first.node, each.second.node)) for each in memory.conflicts(sized) if each.exact}

    # Tail duplication and pipelining move accesses between iterations. An access without a size meets at any distance.
    is_skewed = facts.is_skewed or len(found.loop.members) > 1 or len(loop.blocks) > 1
    overlaps = dict(_proved_by_registers(code, InductionAnalysis(loop.parts)))
    for conflict in list(memory.conflicts([(k, a._replace(size=None) if is_skewed else a) for k, a in touching])):
        first, second = pair = conflict.first.node, conflict.second.node
        if _have_other_owners(operands[first], operands[second]):
            continue
        is_assumed_flow = code[first].stores and code[second].loads and not conflict.exact
        if is_assumed_flow and _is_denied(conflict, operands[first], operands[second], found, facts):
            has_sizes = conflict.first.access.size and conflict.second.access.size
            if has_sizes or frozenset(pair) not in known_to_meet():
                continue
        overlap = Overlap(conflict.edge().distance) if conflict.exact else _assumed_overlap(conflict, loop, found)
        overlaps[pair] = min(overlaps.get(pair, overlap), overlap)
    return overlaps


def _proved_by_registers(
    code: Mapping[int, Instruction], induction: InductionAnalysis
) -> Iterator[tuple[tuple[int, int], Overlap]]:
    """The overlaps between machine addresses that differ by a constant. `code` is in the order of an iteration."""
    affine = [(position, induction.addresses[position]) for position in code if position in induction.addresses]
    for (k, (first, one)), (j, (second, other)) in permutations(enumerate(affine), 2):
        if one.terms != other.terms or not (code[first].stores or code[second].stores):
            continue
        step, sizes = induction.step_of(one), (code[first].access_bytes, code[second].access_bytes)
        if step is not None or k < j:  # without a step, only the addresses of one iteration can be compared
            distance = least_distance(other.constant - one.constant, (step or 0, step or 0), sizes, int(j < k))
            if distance is not None:
                yield (first, second), Overlap(distance)


def _is_denied(
    flow: MemoryDependence,
    store: list[MemoryOperand],
    load: list[MemoryOperand],
    found: InnermostLoop,
    facts: AliasFacts,
) -> bool:
    """Whether types or `ivdep` rule out that the load reads what the store has written.

    Types say nothing of anti-dependences and output dependences, since a store gives allocated storage its own type.
    """
    if store and load and all(facts.types.are_apart(a.type_tag, b.type_tag) for a in store for b in load):
        return True
    roots = flow.first.roots, flow.second.roots
    made = (found.loop.function.definitions.get(root.value) for root in roots[0] + roots[1])
    if facts.ivdep is None or not all(roots) or any(each and each.opcode == "alloca" for each in made):
        return False
    # The arguments of a function into which the loop was inlined are not those of its source.
    stored, loaded = ([ANYWHERE if found.is_inlined else root.value for root in each] for each in roots)
    return not facts.ivdep.may_join(stored, loaded)


def _assumed_overlap(conflict: MemoryDependence, loop: AsmLoop, found: InnermostLoop) -> Overlap:
    """Describe an assumed dependence in the source's terms. LLVM keeps only the names of arguments and globals."""

    def names(site: AccessSite) -> list[str]:
        values = [root.value for root in site.roots]
        is_named = all(each in found.loop.function.arguments or each.startswith("@") for each in values)
        is_mangled = any(bare_name(each).startswith(("_Z", ".")) for each in values)
        return [root.name for root in site.roots] if is_named and not is_mangled else []

    def by_line(site: AccessSite) -> str:
        where = found.module.location(location_of(loop.machine_ir[site.node]))
        return f"the {'store' if site.access.writes else 'load'}" + (f" on line {where[1]}" if where else "")

    distance, first = conflict.edge().distance, names(conflict.first)
    if len(first) == 1 and first == names(conflict.second):
        return Overlap(distance, f"two accesses to {first[0]} may meet")
    one, other = sorted(" or ".join(names(site)) or by_line(site) for site in (conflict.first, conflict.second))
    return Overlap(distance, f"{one} and {other} may overlap", may_alias=True)


def _is_value_barrier(instruction: syntax.IrInstruction) -> bool:
    """Empty inline assembly that names no memory only hides a value from the optimiser.

    It still does so in our code, which has clang's operations and infers nothing about their values.
    """
    empty = _EMPTY_ASSEMBLY.search(instruction.text) if instruction.callee == "asm" else None
    return empty is not None and "~{memory}" not in empty["constraints"] and "*" not in empty["constraints"]


def _have_other_owners(one: list[MemoryOperand], other: list[MemoryOperand]) -> bool:
    """Whether one touches only the compiler's own memory, such as a spill slot, and the other only the program's."""
    return bool(one and other) and all(
        (a.is_private and b.pointer is not None) or (b.is_private and a.pointer is not None) for a in one for b in other
    )


def _accesses(instruction: Instruction, operands: list[MemoryOperand], in_ir: list[MemoryAccess]) -> list[MemoryAccess]:
    """The accesses of the IR that a machine instruction may stand for."""
    if operands:
        return [_described(operand) for operand in operands]
    # It has lost its memory operand. A structure stands for any intrinsic that it could have come from.
    alike = [access for access in in_ir if (access.writes if instruction.stores else access.reads)]
    alike = [access for access in alike if instruction.interleaves and access.instruction.opcode == "call"]
    return alike or [_described(MemoryOperand(instruction.stores, None, None, 0, False, False, "", ""))]


def _described(operand: MemoryOperand) -> MemoryAccess:
    text = f"{'store' if operand.writes else 'load'} i8, ptr null{operand.scopes}"
    size = operand.size if operand.pointer else None
    return MemoryAccess(
        syntax.IrInstruction(text), not operand.writes, operand.writes, operand.pointer, size, operand.offset
    )
