"""Memory dependence analysis: the flow, anti and output dependences of a loop, with their least distances.

Alias analysis first separates accesses to distinct objects. The SIV and GCD tests then compare the addresses, and the
polyhedral test adds the loop's bounds and branches. A dependence that none of them decides is assumed.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from enum import Enum, auto
from math import gcd
from typing import NamedTuple

from loopgraph import deadline
from loopgraph.analysis.alias_analysis import AliasAnalysis, Root
from loopgraph.analysis.control_flow import Loop
from loopgraph.analysis.dependence_tests import gcd_test, least_distance
from loopgraph.analysis.memory_accesses import MemoryAccess, is_volatile
from loopgraph.analysis.polyhedral import Footprint, IterationDomain
from loopgraph.analysis.polynomials import ITERATION, Polynomial, constant, plus, step_of, symbol, symbols
from loopgraph.analysis.scalar_evolution import ScalarEvolution
from loopgraph.graph.body import Edge
from loopgraph.graph.opcodes import COMPLEX_ROUTINES
from loopgraph.llvm.module import IrModule
from loopgraph.llvm.stand_in_headers import FIFO_STATE
from loopgraph.llvm.syntax import bare_name
from rcmsp import limits

_FIXED_TERMS = ((), (ITERATION,))


@dataclass(frozen=True)
class AccessSite:
    """A memory access with its node, its address, and its `alias.scope` and `noalias` metadata."""

    node: int
    access: MemoryAccess
    roots: tuple[Root, ...]
    address: Polynomial
    scopes: tuple[frozenset[str], ...]  # its alias scopes, grouped by LLVM's scope domains
    noalias_scopes: frozenset[str]


class Uncertainty(Enum):
    """Why a dependence through memory has to be assumed."""

    UNKNOWN_EFFECT = auto()  # of a call or an instruction
    COMPLEX_ROUTINE = auto()  # the library's routine for a complex product or quotient
    SUBSCRIPTS = auto()  # within one object
    ALIASING = auto()  # of two different pointers


class MemoryDependence(NamedTuple):
    """A memory dependence between two conflicting accesses: the second follows `distance` iterations after the first.

    The least distance implies all greater ones. A dependence that is not `exact` is only assumed.
    """

    first: AccessSite
    second: AccessSite
    distance: int
    exact: bool

    @property
    def is_volatile(self) -> bool:
        return _both_volatile(self.first, self.second)

    @property
    def direction(self) -> str:
        if not self.first.access.writes:
            return "WAR"
        return "RAW" if self.second.access.reads else "WAW"

    @property
    def uncertainty(self) -> Uncertainty | None:
        if self.exact:
            return None
        if unknown := next((site for site in (self.first, self.second) if not site.roots), None):
            is_complex = bare_name(unknown.access.instruction.callee) in COMPLEX_ROUTINES
            return Uncertainty.COMPLEX_ROUTINE if is_complex else Uncertainty.UNKNOWN_EFFECT
        return Uncertainty.ALIASING if set(self.first.roots).isdisjoint(self.second.roots) else Uncertainty.SUBSCRIPTS

    def edge(self) -> Edge:
        first, second = self.first, self.second
        distance, latency = min(self.distance, limits.NUMBER), _latency(first.access, second.access)
        assumed, may_alias = "" if self.exact else _assumption(first, second), self.uncertainty is Uncertainty.ALIASING
        return Edge(first.node, second.node, distance, "order", latency, assumed, may_alias)


class DependenceAnalysis:
    """The dependence analysis of one loop's accesses."""

    def __init__(self, module: IrModule, loop: Loop, aliases: AliasAnalysis, evolution: ScalarEvolution) -> None:
        self._module, self._loop, self._aliases, self._evolution = module, loop, aliases, evolution
        self.domain = IterationDomain(module, loop, evolution)
        # An inlined `restrict` holds for one call. If the call is within the loop, it says nothing of other iterations.
        declared = (each for each in loop.instructions if each.callee == "@llvm.experimental.noalias.scope.decl")
        self._renewed = {scope for each in declared for scope in module.debug.members(each.operands[0].value)}
        self._wrapped: set[str] = set()

    def conflicts(self, accesses: list[tuple[int, MemoryAccess]]) -> Iterator[MemoryDependence]:
        """All dependences between these accesses, which come with their nodes and in program order."""
        sites = [self._site(node, access) for node, access in accesses]
        self._wrapped = self._evolution.wrapped - {ITERATION}  # before comparisons add theirs
        for k, first in enumerate(sites):
            deadline.check()
            for second in sites[k:]:
                if not self._may_conflict(first, second):
                    continue
                blocks = first.access.instruction.block, second.access.instruction.block
                in_one_iteration = first.node != second.node and blocks[1] in self._loop.reachable[blocks[0]]
                yield from self.between(first, second, 0 if in_one_iteration else 1)
                if first is not second:
                    yield from self.between(second, first, 1)

    def _site(self, node: int, access: MemoryAccess) -> AccessSite:
        address = plus(self._evolution.of(access.pointer), constant(access.offset)) if access.pointer else {}
        roots = self._aliases.roots(access.pointer) if access.pointer else ()
        members, attached = self._module.debug.members, access.instruction.attachments
        by_domain: dict[str, frozenset[str]] = {}
        for scope in members(attached.get("alias.scope", "")):
            scope_domain = (members(scope) or [scope])[-1]
            by_domain[scope_domain] = by_domain.get(scope_domain, frozenset()) | {scope}
        noalias_scopes = frozenset(members(attached.get("noalias", ""))) - self._renewed
        return AccessSite(node, access, roots, address, tuple(by_domain.values()), noalias_scopes)

    def _may_conflict(self, one: AccessSite, other: AccessSite) -> bool:
        roles = {one.access.fifo, other.access.fifo}
        if roles != {""} and not (one.roots and other.roots):
            return True
        if roles != {""}:  # a FIFO is no part of memory, and two names are two FIFOs
            names, other_names = (set(map(self._aliases.holder, site.roots)) for site in (one, other))
            return "" not in roles and roles != {FIFO_STATE} and not names.isdisjoint(other_names)
        if _both_volatile(one, other):
            return True
        if not one.access.writes and not other.access.writes:
            return False
        if not one.roots or not other.roots:
            return True
        if any(scopes <= b.noalias_scopes for a, b in ((one, other), (other, one)) for scopes in a.scopes):
            return False
        return any(self._aliases.may_overlap(a, b) for a in one.roots for b in other.roots)

    def between(self, first: AccessSite, second: AccessSite, least: int) -> Iterator[MemoryDependence]:
        """The dependence of least distance from `least` on. If that is assumed, also the nearest that is certain."""
        if _both_volatile(first, second) or first.access.size is None or second.access.size is None:
            yield MemoryDependence(first, second, least, _both_volatile(first, second))
            return
        same_field = self._is_same_field(first, second)
        early, late = (self._footprint(site, from_root=same_field) for site in (first, second))
        distance, exact = self._classical_test(early, late, least)
        shares_base = same_field or not set(self._bases(first)).isdisjoint(self._bases(second))
        if distance is not None and shares_base:
            may_wrap = not self._wrapped.isdisjoint(self._unknown(early, late))
            distance = self.domain.least_distance(early, late, distance, may_wrap)
            exact = exact or self._are_quasi_affine(early, late)
        if distance is None:
            return
        certain = None if exact or same_field else self._certain_distance(early, late, distance)
        if certain != distance:
            yield MemoryDependence(first, second, distance, exact and not same_field)
        if certain is not None:
            yield MemoryDependence(first, second, certain, exact=True)

    def _bases(self, site: AccessSite) -> list[str]:
        return self._aliases.underlying(site.access.pointer) if site.access.pointer else []

    def _is_same_field(self, first: AccessSite, second: AccessSite) -> bool:
        """Whether both use the same `restrict` field of two structures, so that the bases are equal or disjoint."""
        if len(first.roots) != 1 or len(second.roots) != 1 or first.roots == second.roots:
            return False
        bases = (self._evolution.of(site.roots[0].value) for site in (first, second))
        fixed = all(symbols(base).isdisjoint(self._evolution.varying) for base in bases)
        return fixed and first.roots[0].field is not None and first.roots[0].field == second.roots[0].field

    def _footprint(self, site: AccessSite, from_root: bool) -> Footprint:
        address = plus(site.address, self._evolution.of(site.roots[0].value), -1) if from_root else site.address
        return Footprint(address, site.access.size or 0, site.access.instruction.block)

    def _varying_part(self, address: Polynomial) -> Polynomial:
        return {term: factor for term, factor in address.items() if not self._evolution.varying.isdisjoint(term)}

    def _unknown(self, first: Footprint, second: Footprint) -> set[str]:
        """The symbols that do not cancel between the two addresses."""
        parts = plus(second.address, first.address, -1), *map(self._varying_part, (first.address, second.address))
        return {name for part in parts for name in symbols(part)}

    def _are_quasi_affine(self, first: Footprint, second: Footprint) -> bool:
        """Whether both addresses are quasi-affine in the iteration, so that the polyhedral test is exact."""
        unknown = map(symbol, self._unknown(first, second))
        is_linear = all(len(term) == 1 for each in (first, second) for term in self._varying_part(each.address))
        return all(map(self.domain.is_quasi_affine, unknown)) and is_linear

    def _certain_distance(self, first: Footprint, second: Footprint, least: int) -> int | None:
        """The distance d at which two addresses with one symbolic stride s meet for any s, being d × s apart.

        A walk down a column of a matrix of unknown width has such a stride.
        """
        stride, difference = step_of(first.address), plus(first.address, second.address, -1)
        unknown = [term for term in stride if term]
        if not unknown or not self._evolution.varying.isdisjoint(symbols(stride) | symbols(difference)):
            return None
        if symbols(first.address) & self._evolution.varying != {ITERATION}:
            return None
        distance = difference.get(unknown[0], 0) // stride[unknown[0]]
        rest = plus(difference, stride, -distance)
        meet = rest.keys() <= {()} and -first.size < rest.get((), 0) < second.size
        return distance if meet and distance >= least else None

    def _classical_test(self, first: Footprint, second: Footprint, least: int) -> tuple[int | None, bool]:
        """The least distance by the SIV and GCD tests, which ignore the loop's bounds, and whether it is exact."""
        rests = [{t: factor for t, factor in each.address.items() if t not in _FIXED_TERMS} for each in (first, second)]
        offset = second.address.get((), 0) - first.address.get((), 0)
        sizes = first.size, second.size
        strides = first.address.get((ITERATION,), 0), second.address.get((ITERATION,), 0)
        if rests[0] == rests[1] and symbols(rests[0]).isdisjoint(self._evolution.varying):
            return least_distance(offset, strides, sizes, least), True
        difference = plus(rests[1], rests[0], -1)
        if not least:  # within one iteration even unknown values are the same in both addresses
            drift = strides[1] - strides[0]
            if gcd_test(offset, self._common_divisor(difference, [drift]), sizes):
                return 0, not difference and not drift
        # Two iterations give a varying term two values, so both of its factors count, and not their difference.
        of_varying = [self._common_divisor(self._varying_part(rest), []) for rest in rests]
        step = gcd(self._common_divisor(difference, list(strides)), *of_varying)
        return (max(least, 1) if gcd_test(offset, step, sizes) else None), False

    def _common_divisor(self, terms: Polynomial, factors: list[int]) -> int:
        """A common divisor of all values of the terms, and of the factors. An overflow keeps only powers of two."""
        step = gcd(*terms.values(), *factors)
        return step if symbols(terms).isdisjoint(self._wrapped) else step & -step


def _both_volatile(one: AccessSite, other: AccessSite) -> bool:
    return all(is_volatile(site.access.instruction) and not site.access.fifo for site in (one, other))


def _latency(first: MemoryAccess, second: MemoryAccess) -> Callable[[int], int]:
    """A dependence's latency as a function of its source's duration.

    A load reads and a store writes as it starts, but a call may do so until it ends.
    """
    if first.fifo and first.reads:  # the next element, and the new state, are there a cycle after a read
        return lambda _: int(first.fifo != FIFO_STATE and second.reads)
    waits = first.instruction.opcode != "load" and (second.reads or first.instruction.opcode != "store")
    least = int(first.writes and second.writes)
    return lambda duration: max(least, duration if waits else 0)


def _assumption(first: AccessSite, second: AccessSite) -> str:
    for site in (first, second):
        if not site.roots:
            instruction, callee = site.access.instruction, bare_name(site.access.instruction.callee)
            if callee in COMPLEX_ROUTINES:
                return f"the library routine behind the {COMPLEX_ROUTINES[callee]} may touch any memory"
            return f"the {f'call of {callee}' if callee else instruction.opcode} may touch any memory"
    if shared := [root for root in first.roots if root in second.roots]:
        return f"two accesses to {shared[0].name} may meet"
    one, other = sorted(" or ".join(root.name for root in site.roots) for site in (first, second))
    return f"{one} and {other} may overlap"
