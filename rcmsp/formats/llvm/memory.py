"""The dependences through memory: exact between affine addresses, none between distinct objects, else assumed."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from math import gcd

from rcmsp.formats.llvm.accesses import Access, is_volatile
from rcmsp.formats.llvm.addresses import Addresses
from rcmsp.formats.llvm.distances import least_distance, may_meet
from rcmsp.formats.llvm.flow import Loop
from rcmsp.formats.llvm.module import Module
from rcmsp.formats.llvm.objects import Objects, Root
from rcmsp.formats.llvm.polynomials import ITERATION, Polynomial, plus, symbols
from rcmsp.formats.llvm.syntax import plain
from rcmsp.formats.programs.body import MAY_OVERLAP, Edge

_FIXED_TERMS = ((), (ITERATION,))


@dataclass(frozen=True)
class _Place:
    """An access with its node. Its address is offset + stride × iteration + rest."""

    node: int
    access: Access
    roots: tuple[Root, ...]
    offset: int
    stride: int
    rest: Polynomial
    scopes: tuple[frozenset[str], ...]  # those that it is in, by domain
    apart_from: frozenset[str]


class Memory:
    def __init__(self, module: Module, loop: Loop, objects: Objects, addresses: Addresses) -> None:
        self._module, self._loop, self._objects, self._addresses = module, loop, objects, addresses
        # An inlined `restrict` holds for one call. If the call is within the loop, it says nothing of other iterations.
        declared = (each for each in loop.instructions if each.callee == "@llvm.experimental.noalias.scope.decl")
        self._renewed = {scope for each in declared for scope in module.members(each.operands[0].value)}

    def edges(self, accesses: list[tuple[int, Access]]) -> Iterator[Edge]:
        """From accesses with their nodes, in the order of the body. The least distance implies all greater ones."""
        places = [self._place(node, access) for node, access in accesses]
        for k, first in enumerate(places):
            for second in places[k:]:
                if not self._may_conflict(first, second):
                    continue
                blocks = first.access.instruction.block, second.access.instruction.block
                in_one_iteration = first.node != second.node and blocks[1] in self._loop.later[blocks[0]]
                yield from self._edge(first, second, 0 if in_one_iteration else 1)
                if first is not second:
                    yield from self._edge(second, first, 1)

    def _place(self, node: int, access: Access) -> _Place:
        address = self._addresses.of(access.pointer) if access.pointer else {}
        roots = self._objects.roots(access.pointer) if access.pointer else ()
        rest = {term: factor for term, factor in address.items() if term not in _FIXED_TERMS}
        module, attached = self._module, access.instruction.attachments
        by_domain: dict[str, frozenset[str]] = {}
        for scope in module.members(attached.get("alias.scope", "")):
            domain = module.members(scope)[-1]
            by_domain[domain] = by_domain.get(domain, frozenset()) | {scope}
        apart_from = frozenset(module.members(attached.get("noalias", ""))) - self._renewed
        offset, stride = (address.get(term, 0) for term in _FIXED_TERMS)
        return _Place(node, access, roots, offset, stride, rest, tuple(by_domain.values()), apart_from)

    def _may_conflict(self, one: _Place, other: _Place) -> bool:
        if _both_volatile(one, other):
            return True
        if not one.access.writes and not other.access.writes:
            return False
        if not one.roots or not other.roots:
            return True
        if any(scopes <= b.apart_from for a, b in ((one, other), (other, one)) for scopes in a.scopes):
            return False
        return any(self._objects.may_overlap(a, b) for a in one.roots for b in other.roots)

    def _edge(self, first: _Place, second: _Place, least: int) -> Iterator[Edge]:
        distance, exact = (least, True) if _both_volatile(first, second) else self._distance(first, second, least)
        if distance is not None:
            assumed = "" if exact else _assumption(first, second)
            yield Edge(first.node, second.node, distance, "order", _latency(first.access, second.access), assumed)

    def _distance(self, first: _Place, second: _Place, least: int) -> tuple[int | None, bool]:
        """The least at which they may conflict, if any, and whether that is exact."""
        if first.access.size is None or second.access.size is None:
            return least, False
        varying, offset = self._addresses.varying, second.offset - first.offset
        sizes, strides = (first.access.size, second.access.size), (first.stride, second.stride)
        if first.rest == second.rest and symbols(first.rest).isdisjoint(varying):
            return least_distance(offset, strides, sizes, least), True
        apart = plus(second.rest, first.rest, -1)
        if not least:  # within one iteration even unknown values are the same in both addresses
            drift = strides[1] - strides[0]
            if may_meet(offset, self._step(apart, [drift]), sizes):
                return 0, not apart and not drift
        unknown = {
            term: factor for rest in (first.rest, second.rest) for term, factor in rest.items() if varying & set(term)
        }
        # Two iterations give a varying term two values, so both of its factors count, and not their difference.
        step = gcd(self._step(apart, list(strides)), self._step(unknown, []))
        return (1 if may_meet(offset, step, sizes) else None), False

    def _step(self, terms: Polynomial, factors: list[int]) -> int:
        """What divides every value of the terms. An overflow keeps only powers of two."""
        step = gcd(*terms.values(), *factors)
        return step if symbols(terms).isdisjoint(self._addresses.wrapped - {ITERATION}) else step & -step


def _both_volatile(one: _Place, other: _Place) -> bool:
    return is_volatile(one.access.instruction) and is_volatile(other.access.instruction)


def _latency(first: Access, second: Access) -> Callable[[int], int]:
    """A load reads and a store writes as it starts, but a call may do so until it ends."""
    waits = first.instruction.opcode != "load" and (second.reads or first.instruction.opcode != "store")
    least = int(first.writes and second.writes)
    return lambda duration: max(least, duration if waits else 0)


def _assumption(first: _Place, second: _Place) -> str:
    for place in (first, second):
        if not place.roots:
            instruction = place.access.instruction
            what = f"the call of {plain(instruction.callee)}" if instruction.callee else f"the {instruction.opcode}"
            return f"{what} may touch any memory"
    if shared := [root for root in first.roots if root in second.roots]:
        return f"two accesses to {shared[0].name} may meet"
    one, other = sorted(" or ".join(root.name for root in place.roots) for place in (first, second))
    return f"{one} and {other}{MAY_OVERLAP}"
