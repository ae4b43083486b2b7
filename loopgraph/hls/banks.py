"""Memory bank analysis under array partitioning: which member arrays and banks an access may reach, or registers.

A cyclic, block or complete partition maps addresses to banks by a quasi-affine function. isl gives its image over the
loop's iteration domain. Where isl cannot, the access may reach every bank.
"""

import re
from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from functools import cache, partial
from itertools import product
from math import prod
from typing import NamedTuple

from loopgraph.analysis.alias_analysis import AliasAnalysis, Root
from loopgraph.analysis.memory_accesses import MemoryAccess
from loopgraph.analysis.polyhedral import Footprint, Indices, IterationDomain
from loopgraph.analysis.polynomials import Polynomial, constant, plus
from loopgraph.hls.layouts import MemberArray, MemoryLayout, layout_of
from loopgraph.llvm.syntax import bare_name
from loopgraph.llvm.translation_unit import ArrayPartition
from rcmsp.errors import InputError

MOST_BANKS = 4096  # of one array
MOST_LISTED = 16  # of more banks than this, those that the same accesses reach are one resource
Part = MemberArray | None  # of an element; None stands for the element itself, without its member arrays
Bank = tuple[str, Indices]  # the suffix of a member array, and an index for each dimension that is partitioned


class Location(NamedTuple):
    """An access to one object, `offset` bytes after its start, and the parts of an element that it may reach."""

    base: str
    layout: MemoryLayout
    offset: Polynomial | None
    members: tuple[Part, ...]

    @property
    def is_fixed(self) -> bool:
        """Whether the offset is a constant, so that the place is the same in every run of the loop."""
        return self.offset is not None and self.offset.keys() <= {()}


def _bank_count(partition: ArrayPartition) -> int:
    if partition.kind == "complete":
        return partition.extent or 1
    return min(partition.factor, partition.extent or partition.factor)


def _bank_formula(partition: ArrayPartition, byte: str) -> str:
    """The bank of the array's `byte`, in isl's notation. The last block also takes what is left over."""
    index = f"floor({byte} / {partition.stride})"
    if partition.dimension > 1:
        index = f"({index} mod {partition.extent})"
    if partition.kind == "cyclic":
        return f"({index} mod {partition.factor})"
    if partition.kind == "complete":
        return index
    return f"min(floor({index} / {(partition.extent or 1) // _bank_count(partition)}), {_bank_count(partition) - 1})"


class BankAnalysis:
    """The analysis that says which memories each access of a loop may reach."""

    def __init__(self, partitions: Sequence[ArrayPartition], aliases: AliasAnalysis, domain: IterationDomain) -> None:
        self._aliases, self._evolution, self._domain = aliases, domain.evolution, domain
        self._layout = cache(partial(layout_of, domain.module.debug))
        self._starts: dict[str, tuple[str, MemoryLayout]] = {}  # of the variable that a pragma names, by base
        self._partitions: dict[tuple[str, str], dict[int, ArrayPartition]] = defaultdict(dict)  # by base and member
        for partition in partitions:
            if partition.variable is None:
                self._partitions["", partition.member][partition.dimension] = partition
                continue
            for start in aliases.pointers_of(partition.variable):
                if len(bases := aliases.underlying(start)) == 1:
                    layout = self._layout(aliases.declared(partition.variable))
                    first, _ = self._starts.setdefault(bases[0], (start, layout))
                    if first == start:
                        self._partitions[bases[0], partition.member][partition.dimension] = partition
        self.locations = cache(self._locations)

    def _locations(self, access: MemoryAccess) -> list[Location]:
        bases, found = self._aliases.underlying(access.pointer) if access.pointer else [], []
        for base in bases:
            start, layout = self._starts.get(base) or (base, self._layout(self._aliases.describing_variable(base)))
            offset = None
            if access.pointer and access.size and len(bases) == 1:
                offset = plus(self._evolution.of(access.pointer), self._evolution.of(start), -1)
            found.append(Location(base, layout, offset, self._members(access, layout, offset)))
        return found

    def _members(self, access: MemoryAccess, layout: MemoryLayout, offset: Polynomial | None) -> tuple[Part, ...]:
        if not layout.members or offset is None or not access.size:
            return (*layout.members, None)
        at, parts = offset.get((), 0) % layout.size, (None, *layout.members)
        if all(factor % layout.size == 0 for term, factor in offset.items() if term):
            inside = [each for each in layout.members if each.begin < at + access.size and at < each.end]
            is_within = any(each.begin <= at and at + access.size <= each.end for each in inside)
            return tuple(inside) if is_within else (*inside, None)
        # An index may not leave its array, so the member that the address starts from is the one that is meant.
        names = {re.sub(r"\d*(\..*)?$", "", bare_name(step)) for step in self._aliases.steps_to(access.pointer or "")}
        for member in layout.members:
            is_named = member.suffix.rpartition(".")[2].rstrip("0123456789") in names
            if member.begin == at and (is_named or not at):
                return (member,)
        byte = f"(byte mod {layout.size})"
        cases = [f"({m.begin} <= {byte} < {m.end} and index0 = {k})" for k, m in enumerate(layout.members, 1)]
        footprint = Footprint(offset, access.size, access.instruction.block)
        reached = self._domain.indices(footprint, [], " or ".join(cases), 1)
        return tuple(parts[k] for (k,) in sorted(reached)) if reached else parts

    def _partitions_of(self, location: Location, member: Part) -> list[ArrayPartition]:
        identity = member.identity if member else ""
        found = self._partitions[location.base, identity] or self._partitions["", identity]
        return [found[dimension] for dimension in sorted(found)]

    def is_register(self, access: MemoryAccess) -> bool:
        """Whether all that an access may reach is a scalar, or an array with a bank for each element."""

        def is_split(location: Location, member: Part) -> bool:
            if member and location.layout.shape:
                return False
            if not member and not location.layout.shape and not location.is_fixed:  # a reference may lead into an array
                return False
            dimensions = len(member.shape if member else location.layout.shape)
            complete = [each for each in self._partitions_of(location, member) if _bank_count(each) == each.extent]
            return bool(location.layout.size) and len(complete) == dimensions

        locations = self.locations(access)
        return bool(locations) and all(is_split(each, member) for each in locations for member in each.members)

    def are_disjoint(self, one: MemoryAccess, other: MemoryAccess) -> bool:
        """Whether two accesses lead into different member arrays of one object."""
        first, second = self.locations(one), self.locations(other)
        if len(first) != 1 or len(second) != 1 or first[0].base != second[0].base:
            return False
        return set(first[0].members).isdisjoint(second[0].members)

    def word(self, access: MemoryAccess) -> Hashable | None:
        """A key that is equal for the accesses of an iteration that lie within one memory word; `None` if unknown."""
        locations = self.locations(access)
        if len(locations) != 1 or len(locations[0].members) != 1:
            return None
        base, layout, offset, (member,) = locations[0]
        size = member.word if member else layout.size
        if not size or offset is None or not access.size:
            return None
        within = offset.get((), 0) % layout.size - member.begin if member else offset.get((), 0)
        steps = (factor % layout.size for term, factor in offset.items() if term)
        if any(step % size for step in steps) or within % size + access.size > size:
            return None
        return base, member, frozenset(plus(offset, constant(-(within % size))).items())

    def reached(self, accesses: Sequence[tuple[int, MemoryAccess]]) -> dict[int, dict[str, tuple[str, ...]]]:
        """The names of the banks that each node may reach in each array, such as `[1]` or `.a[1]`."""
        users: dict[str, dict[Bank, set[int]]] = defaultdict(lambda: defaultdict(set))
        for node, access in accesses:
            for root in self._aliases.roots(access.pointer) if access.pointer else ():
                for bank in self._banks_of(access, root):
                    users[root.name][bank].add(node)
        found: dict[int, dict[str, tuple[str, ...]]] = defaultdict(dict)
        for array, by_bank in users.items():
            banks = sorted(by_bank)
            if len(banks) > MOST_LISTED:
                banks = sorted({frozenset(by_bank[bank]): bank for bank in reversed(banks)}.values())
            for suffix, indices in banks:
                for node in by_bank[suffix, indices]:
                    name = suffix + "".join(f"[{index}]" for index in indices)
                    found[node][array] = (*found[node].get(array, ()), name)
        return found

    def _banks_of(self, access: MemoryAccess, root: Root) -> Iterator[Bank]:
        for location in self.locations(access):
            for member in location.members if [location.base] == self._aliases.underlying(root.value) else ():
                suffix = member.suffix if member else ""
                yield from ((suffix, indices) for indices in self._indices(access, root, location, member))

    def _indices(self, access: MemoryAccess, root: Root, location: Location, member: Part) -> set[Indices]:
        partitions, formulas = [], []
        for part in dict.fromkeys([None, member]):  # a partition of an array of structures cuts their members too
            byte = f"((byte mod {location.layout.size}) - {part.begin})" if part else "byte"
            partitions += self._partitions_of(location, part)
            formulas += [_bank_formula(each, byte) for each in self._partitions_of(location, part)]
        counts, reached = list(map(_bank_count, partitions)), None
        if prod(counts) > MOST_BANKS:
            cause = f"the pragma in line {partitions[0].line} makes more than {MOST_BANKS} banks of {root.name}"
            raise InputError(cause)
        if partitions and access.size and location.offset is not None:
            limits = " and ".join(f"0 <= index{k} < {count}" for k, count in enumerate(counts))
            footprint = Footprint(location.offset, access.size, access.instruction.block)
            reached = self._domain.indices(footprint, formulas, limits, len(formulas))
        return reached or set(product(*map(range, counts)))
