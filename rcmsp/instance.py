"""A loop to schedule: operations, dependences and resources, validated when built."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

from rcmsp import limits
from rcmsp.errors import InputError, shown, unknown
from rcmsp.limits import whole

KINDS = ("data", "order")


def checked_name(name: object, what: str) -> str:
    if not isinstance(name, str) or not name.strip():
        raise InputError(f"{what} must be non-empty text, not {shown(name)}")
    return _checked_text(name, what)


def _checked_text(text: object, what: str) -> str:
    if not isinstance(text, str):
        raise InputError(f"{what} must be text, not {shown(text)}")
    if not text.isascii() and any("\ud800" <= character <= "\udfff" for character in text):
        raise InputError(f"{what} {shown(text)} is not valid Unicode")
    return text


def _row(amounts: int | Sequence[int], what: str) -> tuple[int, ...]:
    cells = amounts if isinstance(amounts, Sequence) and not isinstance(amounts, str) else [amounts]
    limits.check_count(len(cells), limits.TABLE_CYCLES, f"cycles in the {what}")
    row = [whole(amount, what, 0) for amount in cells]
    while row and not row[-1]:
        row.pop()
    return tuple(row)


@dataclass(frozen=True, init=False)
class Operation:
    """One operation, with its duration p, weight w and reservation table.

    `uses` maps a resource to an amount for one cycle, or to amounts by offset from the start.
    It is stored as tuples by offset.
    """

    name: str
    uses: Mapping[str, tuple[int, ...]]
    duration: int
    weight: int

    def __init__(
        self, name: str, uses: Mapping[str, int | Sequence[int]] | None = None, duration: int = 1, weight: int = 1
    ) -> None:
        owner = f"operation {shown(checked_name(name, 'the name of an operation'))}"
        if not isinstance(uses, Mapping | None):
            raise InputError(f"uses of {owner} must map resources to amounts, not {shown(uses)}")
        rows = {key: _row(amounts, f"use of {shown(key)} by {owner}") for key, amounts in (uses or {}).items()}
        vars(self).update(
            name=name,
            uses=rows,
            duration=whole(duration, f"duration of {owner}", 0),
            weight=whole(weight, f"weight of {owner}", 0),
        )


@dataclass(frozen=True)
class Dependence:
    """start[source] + latency (θ) − distance (ω) × period ≤ start[target].

    The latency defaults to the source's duration. A `data` dependence carries a value that needs
    a register; an `order` dependence does not.
    """

    source: str
    target: str
    latency: int | None = None
    distance: int = 0
    kind: str = "data"

    def __post_init__(self) -> None:
        checked_name(self.source, "the source of a dependence")
        checked_name(self.target, "the target of a dependence")
        if self.latency is not None:
            vars(self)["latency"] = whole(self.latency, f"latency of {self}")
        vars(self)["distance"] = whole(self.distance, f"distance of {self}", 0)
        if self.kind not in KINDS:
            raise InputError(unknown("kind", self.kind, KINDS))

    def __str__(self) -> str:
        return f"{shown(self.source)} -> {shown(self.target)}"


@dataclass(frozen=True, init=False)
class Instance:
    """A loop body and the machine that runs it.

    `acyclic` makes one iteration without overlap the default question, as for a PSPLIB project.
    `kinds_known` is false when the source does not say which dependences carry values.
    """

    resources: Mapping[str, int]
    operations: tuple[Operation, ...]
    dependences: tuple[Dependence, ...]
    name: str
    description: str
    acyclic: bool
    kinds_known: bool

    def __init__(
        self,
        resources: Mapping[str, int],
        operations: Iterable[Operation],
        dependences: Iterable[Dependence] = (),
        *,
        name: str = "loop",
        description: str = "",
        acyclic: bool = False,
        kinds_known: bool = True,
    ) -> None:
        capacities = {
            checked_name(key, "the name of a resource"): whole(capacity, f"capacity of {shown(key)}", 0)
            for key, capacity in resources.items()
        }
        by_name = _by_name(tuple(operations), capacities)
        vars(self).update(
            resources=capacities,
            operations=tuple(by_name.values()),
            dependences=_resolved(tuple(dependences), by_name),
            name=_checked_text(name, "the name"),
            description=_checked_text(description, "the description"),
            acyclic=bool(acyclic),
            kinds_known=bool(kinds_known),
        )


def latency_of(dependence: Dependence) -> int:
    """The latency of a dependence of an `Instance`, which has filled in the default."""
    assert dependence.latency is not None
    return dependence.latency


def _by_name(operations: tuple[Operation, ...], resources: Mapping[str, int]) -> dict[str, Operation]:
    if not operations:
        raise InputError("a loop needs at least one operation", "operations")
    limits.check_count(len(operations), limits.OPERATIONS, "operations")
    by_name: dict[str, Operation] = {}
    for position, operation in enumerate(operations):
        place = f"operations[{position}]"
        if not isinstance(operation, Operation):
            raise InputError(f"expected an Operation, not {shown(operation)}", place)
        if operation.name in by_name:
            raise InputError(f"duplicate operation name {shown(operation.name)}", place)
        for resource in operation.uses:
            if resource not in resources:
                raise InputError(
                    f"operation {shown(operation.name)} uses {unknown('resource', resource, resources)}", place
                )
        if not all(operation.uses.values()):  # a row of zeros is no use
            operation = replace(operation, uses={key: row for key, row in operation.uses.items() if row})
        by_name[operation.name] = operation
    cycles = sum(len(row) for operation in operations for row in operation.uses.values())
    limits.check_count(cycles, limits.ALL_TABLE_CYCLES, "cycles in all reservation tables")
    return by_name


def _resolved(dependences: tuple[Dependence, ...], operations: Mapping[str, Operation]) -> tuple[Dependence, ...]:
    limits.check_count(len(dependences), limits.DEPENDENCES, "dependences")
    resolved = []
    for position, dependence in enumerate(dependences):
        if not isinstance(dependence, Dependence):
            raise InputError(f"expected a Dependence, not {shown(dependence)}", f"dependences[{position}]")
        for end in (dependence.source, dependence.target):
            if end not in operations:
                raise InputError(unknown("operation", end, operations), f"dependences[{position}]")
        if dependence.latency is None:
            dependence = replace(dependence, latency=operations[dependence.source].duration)
        resolved.append(dependence)
    return tuple(resolved)
