"""A loop body before a machine gives it timing, and the loop that the two make."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from rcmsp.errors import InputError, shown
from rcmsp.instance import Dependence, Instance
from rcmsp.machine import DEFAULT_ENTRY, Machine, entry_for
from rcmsp.operation import Operation, Uses, Value, resources_of

MAY_OVERLAP = " may overlap"  # ends the text of each assumed dependence that `restrict` would remove


class Node(NamedTuple):
    """`keys` are the machine entries that suit it, the narrowest first. A `free` one costs nothing without its own."""

    name: str
    keys: tuple[str, ...]
    origin: str = ""
    arrays: tuple[str, ...] = ()
    free: bool = False


class Edge(NamedTuple):
    """Between positions in the list of nodes. `latency` is found from the source's duration."""

    source: int
    target: int
    distance: int = 0
    kind: str = "data"
    latency: Callable[[int], int] = int
    assumed: str = ""


@dataclass
class Body:
    name: str
    description: str = ""
    nodes: list[Node] = field(default_factory=list)
    edges: list[Edge] = field(default_factory=list)


class Namer:
    """Keeps names apart by `#2`, `#3` and so on."""

    def __init__(self) -> None:
        self._counts: Counter[str] = Counter()

    def __call__(self, name: str) -> str:
        self._counts[name] += 1
        return name if self._counts[name] == 1 else self(f"{name}#{self._counts[name]}")


def on_machine(body: Body, machine: Machine) -> Instance:
    resources = {name: size for name, size in machine.resources.items() if name not in machine.per_array}
    producers = {edge.source for edge in body.edges if edge.kind == "data"}
    operations = []
    for position, node in enumerate(body.nodes):
        operation = _operation(node, machine)
        for resource in resources_of(operation):
            resources |= dict.fromkeys(_copies(resource, node, machine), machine.resources[resource])
        uses, *choices = (_for_arrays(table, node, machine) for table in (operation.uses, *operation.choices))
        results = operation.results
        if machine.registers and not results and position in producers:
            results = {"value": Value(next(iter(machine.registers)))}
        operations.append(replace(operation, uses=uses, choices=tuple(choices), results=results))
    dependences = []
    for edge in body.edges:
        source, target = operations[edge.source], operations[edge.target]
        value = next(iter(source.results)) if edge.kind == "data" and len(source.results) > 1 else None
        latency = edge.latency(source.duration)
        dependences.append(Dependence(source.name, target.name, latency, edge.distance, edge.kind, value, edge.assumed))
    return Instance(
        resources,
        operations,
        dict.fromkeys(dependences),
        name=body.name,
        description=f"{body.description} on the machine {machine.name}",
        registers=machine.registers,
        clock=machine.clock if any(any(operation.delay) for operation in operations) else None,
    )


def _operation(node: Node, machine: Machine) -> Operation:
    if node.free and machine.instructions.keys().isdisjoint(node.keys):
        return Operation(node.name, duration=0, origin=node.origin)
    entry = entry_for(machine, node.keys)
    if entry is None:
        wanted = " or ".join(map(shown, node.keys))
        cause = f"the machine {shown(machine.name)} has no entry for {shown(node.name)}"
        raise InputError(f"{cause}; add {wanted}, or {DEFAULT_ENTRY!r}", node.origin)
    return replace(entry, name=node.name, origin=node.origin)


def _copies(resource: str, node: Node, machine: Machine) -> list[str]:
    """An access that may reach several arrays holds the resource of each."""
    if resource in machine.per_array and node.arrays:
        return [f"{resource} of {array}" for array in node.arrays]
    return [resource]


def _for_arrays(table: Uses, node: Node, machine: Machine) -> Uses:
    return {copy: row for resource, row in table.items() for copy in _copies(resource, node, machine)}
