"""The memory dependences of a loop of assembly: exact for one base pointer, and assumed between different ones."""

from collections.abc import Callable, Mapping
from itertools import product

from loopgraph.analysis.dependence_tests import least_distance
from pipeliner.inputs.assembly.points_to import CONSTANT, Origins
from pipeliner.loop import MachineLoop, Overlap, Overlaps, lines_in
from pipeliner.passes.induction_variables import InductionAnalysis


def overlaps_of(
    loop: MachineLoop, origins: Mapping[int, Origins], restrict: bool, place_of: Callable[[int], str]
) -> Overlaps:
    """Under `restrict`, addresses that derive from different arguments or symbols never meet."""
    induction, overlaps = InductionAnalysis(loop.parts), {}
    accesses = [line for line in lines_in(loop.parts) if line.position in origins and not line.instruction.is_prefetch]
    for (k, (first, one)), (j, (second, other)) in product(enumerate(accesses), repeat=2):
        store, partner = (first, second) if one.stores else (second, first)
        kind = "store" if one.stores and other.stores else "load"
        if not (one.stores or other.stores) or (kind == "load" and origins[partner] == {CONSTANT}):
            continue
        # A store stays in order with itself in any case, so that assumption costs nothing.
        assumed = f"the store at {place_of(store)} and the {kind} at {place_of(partner)} may overlap" * (
            first != second
        )
        ours, theirs = induction.addresses.get(first), induction.addresses.get(second)
        if ours and theirs and ours.terms == theirs.terms:  # the dependence graph works these out
            overlaps[first, second] = Overlap(0, assumed if induction.step_of(ours) is None else "")
            continue
        if ours and theirs and (stride := induction.step_of(ours)) is not None:
            other_stride = induction.step_of(theirs)
            apart = None if other_stride is None else theirs.plus(ours, -1).substituted(loop.on_entry)
            if other_stride is not None and apart and not apart.terms:
                sizes = one.access_bytes, other.access_bytes
                if (distance := least_distance(apart.constant, (stride, other_stride), sizes, j <= k)) is not None:
                    overlaps[first, second] = Overlap(distance)
                continue
        are_unrelated = origins[first].isdisjoint(origins[second])
        if not (restrict and are_unrelated):
            overlaps[first, second] = Overlap(0, assumed, may_alias=are_unrelated)
    return overlaps
