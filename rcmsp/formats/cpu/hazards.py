"""Reservation tables that say all which keeps two independent instructions apart.

Issue slots and units are resources as they stand. The rest, such as write-back in order, is known as forbidden
latencies: the numbers of cycles by which one instruction cannot follow another. For these, each instruction that can be
held up has a resource, of which it takes all. An instruction that would hold it up takes a little of that resource in
the cycles concerned, so any number of those can overlap.
"""

from collections import Counter
from collections.abc import Mapping, Sequence

from rcmsp.formats.cpu.mir import Instruction
from rcmsp.formats.cpu.simulator import Cost
from rcmsp.formats.cpu.timing import Timing

ISSUE = "issue"
Table = dict[str, list[int]]


def tables(
    code: Sequence[Instruction], names: Mapping[Instruction, str], timing: Timing, issue_width: int
) -> tuple[dict[str, int], dict[Instruction, Table]]:
    """The resources, and the table of each instruction."""
    capacities = {ISSUE: issue_width, **timing.units}
    uses = {each: _of_units(timing.cost[each], issue_width) for each in code}

    def collide(first: Instruction, second: Instruction, cycles: int) -> bool:
        return any(
            early + late > capacities[unit]
            for unit, row in uses[first].items()
            for early, late in zip(row[cycles:], uses[second].get(unit, ()), strict=False)
        )

    def forbidden(first: Instruction, second: Instruction) -> tuple[int, ...]:
        """Those that the units do not forbid already. Two may share a cycle if they can in either order."""
        least = 0 if timing.gap(second, first) and first is not second else 1
        return tuple(cycles for cycles in range(least, timing.gap(first, second)) if not collide(first, second, cycles))

    shadows = {second: {first: forbidden(first, second) for first in code} for second in code}
    groups: list[list[Instruction]] = []
    for second in (each for each in code if any(shadows[each].values())):
        # Those that are held up alike, and can never share a cycle, can share a resource.
        for group in groups:
            exclusive = all(collide(member, second, 0) or 0 in shadows[second][member] for member in group)
            if exclusive and _beyond(shadows[group[0]], [*group, second]) == _beyond(shadows[second], [*group, second]):
                group.append(second)
                break
        else:
            groups.append([second])
    for group in groups:
        resource, holders = f"turn of {names[group[0]]}", _beyond(shadows[group[0]], group)
        longest = max((cycles[-1] for cycles in holders.values() if cycles), default=0)
        capacities[resource] = issue_width * (longest + 1)  # as many as can be under way at once
        for first, cycles in holders.items():
            row = [int(cycle in cycles) for cycle in range(longest + 1)]
            row[0] = capacities[resource] if first in group else row[0]
            if any(row):
                uses[first] = uses[first] | {resource: row}
    held = {resource for table in uses.values() for resource in table}
    return {resource: size for resource, size in capacities.items() if resource in held}, uses


def _beyond(
    shadow: Mapping[Instruction, tuple[int, ...]], group: list[Instruction]
) -> dict[Instruction, tuple[int, ...]]:
    """Without the members' sharing a cycle, which their taking all of the resource forbids."""
    return {first: tuple(c for c in cycles if c or first not in group) for first, cycles in shadow.items()}


def _of_units(cost: Cost, issue_width: int) -> Table:
    full_cycles, rest = divmod(cost.micro_operations, issue_width)
    held: Counter[tuple[str, int]] = Counter(
        (unit, cycle) for unit, begin, end in cost.holds for cycle in range(begin, end)
    )
    table = {unit: [held[unit, cycle] for cycle in range(end)] for unit, _, end in cost.holds}
    return {ISSUE: [issue_width] * full_cycles + [rest] * bool(rest), **table}
