"""A modulo scheduling instance: the dependence graph of a loop body and its resources, validated when built."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

from rcmsp import limits
from rcmsp.display import html_table
from rcmsp.errors import InputError, located, shown, unknown
from rcmsp.limits import checked_name, checked_text, real, whole
from rcmsp.operation import Operation, resources_of
from rcmsp.rows import stored_entries

KINDS = ("data", "order")
DEFAULT_FILE = "registers"  # of a loop that declares no register files


@dataclass(frozen=True)
class Dependence:
    """start[source] + latency (θ) − distance (ω) × period ≤ start[target].

    The latency defaults to the source's duration. A `data` dependence carries a value that needs
    a register; an `order` dependence does not. `value` names the result that it carries, where the source has several.
    `assumed` says why it stands, if it is only the worst case of something unknown. `may_alias` marks an assumed
    dependence between two different pointers, which `restrict` would remove.
    """

    source: str
    target: str
    latency: int | None = None
    distance: int = 0
    kind: str = "data"
    value: str | None = None
    assumed: str = ""
    may_alias: bool = False

    def __post_init__(self) -> None:
        checked_name(self.source, "the source of a dependence")
        checked_name(self.target, "the target of a dependence")
        if self.latency is not None:
            vars(self)["latency"] = self._whole(self.latency, "latency", -limits.NUMBER)
        vars(self)["distance"] = self._whole(self.distance, "distance", 0)
        if self.kind not in KINDS:
            raise InputError(unknown("kind", self.kind, KINDS))
        if self.value is not None and checked_name(self.value, f"the value of {self}") and self.kind != "data":
            raise InputError(f"the order dependence {self} cannot carry the value {shown(self.value)}")
        checked_text(self.assumed, "what a dependence assumes")
        if not isinstance(self.may_alias, bool):
            raise InputError(f"may_alias of {self} must be true or false, not {shown(self.may_alias)}")
        if self.may_alias and not self.assumed:
            raise InputError(f"{self} has may_alias, so it needs the text `assumed` too")

    def _whole(self, number: int, what: str, least: int) -> int:
        """Large loops have many dependences, so the text for an error is made only where there may be one."""
        is_valid = type(number) is int and least <= number <= limits.NUMBER
        return number if is_valid else whole(number, f"{what} of {self}", least)

    def __str__(self) -> str:
        return f"{shown(self.source)} -> {shown(self.target)}"


@dataclass(frozen=True, init=False)
class Instance:
    """A loop body and the machine that runs it.

    `acyclic` makes one iteration without overlap the default question, as for a PSPLIB project.
    `kinds_known` is false when the source does not say which dependences carry values.
    `registers` gives the size of each register file, or `None` for one without a limit. `clock` is the time that
    chained delays must fit. The body holds `unrolled` iterations of the original loop.
    """

    resources: Mapping[str, int]
    operations: tuple[Operation, ...]
    dependences: tuple[Dependence, ...]
    name: str
    description: str
    acyclic: bool
    kinds_known: bool
    registers: Mapping[str, int | None]
    clock: float | None
    unrolled: int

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
        registers: Mapping[str, int | None] | None = None,
        clock: float | None = None,
        unrolled: int = 1,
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
            name=checked_text(name, "the name"),
            description=checked_text(description, "the description"),
            acyclic=bool(acyclic),
            kinds_known=bool(kinds_known),
            registers=_files(registers, bool(kinds_known)),
            clock=None if clock is None else checked_clock(clock),
            unrolled=whole(unrolled, "unrolled", 1),
        )
        _check_results(self)
        _check_delays(self)

    def __repr__(self) -> str:
        return f"<Instance {shown(self.name)}: {self._counts}>"

    def _repr_html_(self) -> str:
        """Show a table with a row for each operation and the dependences that end in it."""
        waits_for: dict[str, list[str]] = {operation.name: [] for operation in self.operations}
        for d in self.dependences:
            waits_for[d.target].append(f"{d.source} ({d.latency}{f', distance {d.distance}' if d.distance else ''})")
        operations = self.operations
        rows = ([op.name, op.duration, ", ".join(resources_of(op)), ", ".join(waits_for[op.name])] for op in operations)
        capacities = ", ".join(f"{name} {capacity}" for name, capacity in self.resources.items())
        caption = f"{self.name}: {self._counts}" + (f" ({capacities})" if capacities else "")
        return html_table(caption, ["operation", "duration", "resources", "waits for (latency)"], rows)

    @property
    def _counts(self) -> str:
        parts = {"operation": self.operations, "dependence": self.dependences, "resource": self.resources}
        return ", ".join(f"{len(each):,} {what}{'s' * (len(each) != 1)}" for what, each in parts.items())


def register_files_of(loop: Instance) -> Mapping[str, int | None]:
    return loop.registers or {DEFAULT_FILE: None}


def checked_clock(clock: float) -> float:
    if not real(clock, "the clock period"):
        raise InputError("the clock period must be above 0")
    return float(clock)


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
        for resource in resources_of(operation):
            if resource not in resources:
                cause = f"operation {shown(operation.name)} uses {unknown('resource', resource, resources)}"
                raise InputError(cause, place)
        tables = [operation.uses, *operation.choices]
        if not all(row for table in tables for row in table.values()):  # a row of zeros is no use
            uses, *choices = ({key: row for key, row in table.items() if row} for table in tables)
            operation = replace(operation, uses=uses, choices=tuple(choices))
        by_name[operation.name] = operation
    limits.checked_table_cycles(sum(map(table_cycles, operations)))
    return by_name


def table_cycles(operation: Operation) -> int:
    """The stored entries of an operation's reservation tables, which count against `limits.ALL_TABLE_CYCLES`."""
    return sum(stored_entries(row) for table in (operation.uses, *operation.choices) for row in table.values())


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


def _files(registers: Mapping[str, int | None] | None, kinds_known: bool) -> dict[str, int | None]:
    if not isinstance(registers, Mapping | None):
        raise InputError(f"registers must map files to their sizes, not {shown(registers)}", "registers")
    if registers and not kinds_known:
        raise InputError("register files need known kinds of dependences; remove kinds_known", "registers")
    files = {}
    with located("registers"):
        for name, size in (registers or {}).items():
            checked_name(name, "the name of a register file")
            files[name] = None if size is None else whole(size, f"size of register file {shown(name)}", 0)
    return files


def _check_results(loop: Instance) -> None:
    files, results = register_files_of(loop), {operation.name: operation.results for operation in loop.operations}
    for position, (name, values) in enumerate(results.items()):
        for file, _ in values.values():
            if file not in files:
                cause = f"operation {shown(name)} writes to the {unknown('register file', file, files)}"
                raise InputError(cause, f"operations[{position}]")
    for position, d in enumerate(loop.dependences):
        values, cause = results[d.source], ""
        if d.value is not None and d.value not in values:
            cause = f"dependence {d} carries the {unknown('value', d.value, values)}"
        elif d.value is None and d.kind == "data" and len(values) > 1:
            cause = f"dependence {d} must name its value: {shown(d.source)} has {len(values)} results"
        elif d.kind == "data" and not values and len(files) > 1:
            cause = f"dependence {d} carries a value, but {shown(d.source)} has no results to say in which file"
        if cause:
            raise InputError(cause, f"dependences[{position}]")


def _check_delays(loop: Instance) -> None:
    if loop.clock is None:
        return
    for position, operation in enumerate(loop.operations):
        if max(operation.delay) > loop.clock:
            cause = f"the delay {max(operation.delay)} of operation {shown(operation.name)} is above the clock period"
            raise InputError(f"{cause} {loop.clock}", f"operations[{position}]")
