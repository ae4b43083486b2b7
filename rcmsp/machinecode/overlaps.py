"""Which accesses of a machine loop may touch the same bytes, and how many iterations apart."""

import re
from collections.abc import Iterator, Mapping
from functools import cache
from itertools import permutations
from typing import NamedTuple

from rcmsp.frontend.llvm import syntax
from rcmsp.frontend.llvm.accesses import Access, accesses
from rcmsp.frontend.llvm.addresses import Addresses
from rcmsp.frontend.llvm.distances import least_distance
from rcmsp.frontend.llvm.memory import Conflict, Memory, Place
from rcmsp.frontend.llvm.reader import FoundLoop
from rcmsp.frontend.llvm.syntax import plain
from rcmsp.frontend.programs.body import MAY_OVERLAP
from rcmsp.machinecode.aarch64.instructions import Instruction
from rcmsp.machinecode.linear import Induction
from rcmsp.machinecode.loops import MachineLoop, Unsupported
from rcmsp.machinecode.mir import MemoryOperand, location_of
from rcmsp.machinecode.source_order import ANYWHERE, ForwardFlows

FRUITLESS_QUESTIONS = 8  # to isl; the accesses of an unrolled body are alike, so further ones would be fruitless too
_EMPTY_ASSEMBLY = re.compile(r'\basm (?:sideeffect )?"", "(?P<constraints>[^"]*)"')
_TYPE_NODE = re.compile(r'^(!\d+) = !\{!"[^"]*", (!\d+), i64 0\}$', re.MULTILINE)
_TYPE_TAG = re.compile(r"^(!\d+) = !\{!\d+, (!\d+), i64 \d+(?:, i64 1)?\}$", re.MULTILINE)


class Overlap(NamedTuple):
    """The second access may touch the bytes of the first from this many iterations later on."""

    distance: int
    assumed: str = ""  # what could not be ruled out, unless it is certain


Overlaps = Mapping[tuple[int, int], Overlap]  # by the positions of two accesses, of which one at least is a store


class Types:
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


class Context(NamedTuple):
    """What is known or promised of a loop's accesses besides their addresses.

    `ivdep` holds the flows that the pragma leaves in place. `is_skewed` says that LLVM's own pipeliner may have run.
    """

    types: Types
    is_skewed: bool
    ivdep: ForwardFlows | None = None
    arguments_apart: bool = False


def overlaps_of(loop: MachineLoop, induction: Induction, found: FoundLoop, context: Context) -> Overlaps:
    """The overlaps by the analysis of the IR, whose values the machine instructions name as their addresses.

    Types and pragmas can only remove an assumed flow dependence. They never remove one that the addresses prove.
    """
    effects = (each for each in found.loop.instructions if not _is_value_barrier(each))
    in_ir = [access for each in effects for access in accesses(found.module, each)]
    if any(access.pointer is None for access in in_ir):
        raise Unsupported("it has an atomic access, or another effect that must stay in place")
    code = {k: each for k, each in loop.lines() if each.stores or (each.loads and not each.is_prefetch)}
    operands = {position: loop.facts.memory_operands(loop.machine_ir[position]) for position in code}
    touching = [
        (position, access._replace(instruction=access.instruction.moved_to(found.loop.header)))
        for position in code
        for access in _accesses(code[position], operands[position], in_ir)
    ]
    objects = found.objects(context.arguments_apart)
    memory = Memory(found.module, found.loop, objects, Addresses(found.module, found.loop))
    memory.iterations.patience = FRUITLESS_QUESTIONS

    @cache
    def known_to_meet() -> set[frozenset[int]]:
        """The pairs that meet at some distance, although the conflicts below may not know at which."""
        sized = [(k, access._replace(size=access.size or code[k].access_bytes)) for k, access in touching]
        return {frozenset((each.first.node, each.second.node)) for each in memory.conflicts(sized) if each.exact}

    # Tail duplication and pipelining move accesses between iterations. An access without a size meets at any distance.
    is_skewed = context.is_skewed or len(found.loop.members) > 1 or len(loop.blocks) > 1
    overlaps = dict(_proved_by_registers(code, induction))
    for conflict in list(memory.conflicts([(k, a._replace(size=None) if is_skewed else a) for k, a in touching])):
        first, second = pair = conflict.first.node, conflict.second.node
        if _have_other_owners(operands[first], operands[second]):
            continue
        is_assumed_flow = code[first].stores and code[second].loads and not conflict.exact
        if is_assumed_flow and _is_denied(conflict, operands[first], operands[second], found, context):
            has_sizes = conflict.first.access.size and conflict.second.access.size
            if has_sizes or frozenset(pair) not in known_to_meet():
                continue
        assumed = "" if conflict.exact else _assumption(conflict, loop, found)
        overlap = Overlap(conflict.edge().distance, assumed)
        overlaps[pair] = min(overlaps.get(pair, overlap), overlap)
    return overlaps


def _proved_by_registers(
    code: Mapping[int, Instruction], induction: Induction
) -> Iterator[tuple[tuple[int, int], Overlap]]:
    """The overlaps between machine addresses that differ by a constant. `code` is in the order of an iteration."""
    linear = [(position, induction.addresses[position]) for position in code if position in induction.addresses]
    for (k, (first, one)), (j, (second, other)) in permutations(enumerate(linear), 2):
        if one.terms != other.terms or not (code[first].stores or code[second].stores):
            continue
        step, sizes = induction.step_of(one), (code[first].access_bytes, code[second].access_bytes)
        if step is not None or k < j:  # without a step, only the addresses of one iteration can be compared
            distance = least_distance(other.constant - one.constant, (step or 0, step or 0), sizes, int(j < k))
            if distance is not None:
                yield (first, second), Overlap(distance)


def _is_denied(
    flow: Conflict, store: list[MemoryOperand], load: list[MemoryOperand], found: FoundLoop, context: Context
) -> bool:
    """Whether types or `ivdep` rule out that the load reads what the store has written.

    Types say nothing of anti-dependences and output dependences, since a store gives allocated storage its own type.
    """
    if store and load and all(context.types.are_apart(a.type_tag, b.type_tag) for a in store for b in load):
        return True
    roots = flow.first.roots, flow.second.roots
    made = (found.loop.function.definitions.get(root.value) for root in roots[0] + roots[1])
    if context.ivdep is None or not all(roots) or any(each and each.opcode == "alloca" for each in made):
        return False
    # The arguments of a function into which the loop was inlined are not those of its source.
    stored, loaded = ([ANYWHERE if found.is_inlined else root.value for root in each] for each in roots)
    return not context.ivdep.may_join(stored, loaded)


def _assumption(conflict: Conflict, loop: MachineLoop, found: FoundLoop) -> str:
    """The assumed overlap in the source's terms. LLVM keeps only the names of arguments and globals."""

    def name(place: Place) -> str:
        values = [root.value for root in place.roots]
        is_named = all(each in found.loop.function.arguments or each.startswith("@") for each in values)
        if values and is_named and not any(plain(each).startswith(("_Z", ".")) for each in values):
            return " or ".join(root.name for root in place.roots)
        where = found.module.location(location_of(loop.machine_ir[place.node]))
        return f"the {'store' if place.access.writes else 'load'}" + (f" on line {where[1]}" if where else "")

    one, other = sorted(map(name, (conflict.first, conflict.second)))
    return f"two accesses to {one} may meet" if one == other and " " not in one else f"{one} and {other}{MAY_OVERLAP}"


def _is_value_barrier(instruction: syntax.Instruction) -> bool:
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


def _accesses(instruction: Instruction, operands: list[MemoryOperand], in_ir: list[Access]) -> list[Access]:
    if operands:
        return [_described(operand) for operand in operands]
    # It has lost its memory operand. A structure stands for any intrinsic that it could have come from.
    is_structure = instruction.mnemonic[2] in "234"
    alike = [access for access in in_ir if (access.writes if instruction.stores else access.reads)]
    alike = [access for access in alike if is_structure and access.instruction.opcode == "call"]
    return alike or [_described(MemoryOperand(instruction.stores, None, None, 0, False, False, "", ""))]


def _described(operand: MemoryOperand) -> Access:
    text = f"{'store' if operand.writes else 'load'} i8, ptr null{operand.scopes}"
    size = operand.size if operand.pointer else None
    return Access(syntax.Instruction(text), not operand.writes, operand.writes, operand.pointer, size, operand.offset)
