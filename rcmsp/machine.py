"""A machine description: the latency and the reservation table of each kind of instruction."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace

from rcmsp.errors import InputError, shown, unknown
from rcmsp.instance import Instance
from rcmsp.operation import Operation

DEFAULT_ENTRY = "default"


@dataclass(frozen=True)
class Machine:
    """A machine description, which gives each kind of instruction its timing and its resources.

    `instructions` maps an opcode, an opcode with a type such as `fadd.double`, or a function's name to an operation.
    Each resource in `per_array` exists once for each array, and one such as `port of a` sets its size for one array.
    The other fields are those of a loop.
    """

    resources: Mapping[str, int]
    instructions: Mapping[str, Operation]
    per_array: tuple[str, ...] = ()
    registers: Mapping[str, int | None] = field(default_factory=dict)
    clock: float | None = None
    name: str = "machine"
    description: str = ""

    def __post_init__(self) -> None:
        if not self.instructions:
            raise InputError("a machine needs at least one instruction", "instructions")
        for resource in self.per_array:
            if not isinstance(resource, str) or resource not in self.resources:
                raise InputError(unknown("resource", resource, self.resources), "per_array")
        for key, entry in self.instructions.items():
            if not isinstance(entry, Operation):
                raise InputError(f"expected an Operation, not {shown(entry)}", f"instructions[{shown(key)}]")
            try:  # a loop of this one instruction makes every check
                Instance(self.resources, [replace(entry, name=key)], registers=self.registers, clock=self.clock)
            except InputError as error:
                place = f"instructions[{shown(key)}]" if error.place.startswith("operations") else error.place
                raise InputError(error.cause, place or "resources") from None


def key_for(machine: Machine, keys: Iterable[str]) -> str | None:
    """The first of these keys that the machine lists, or else its default entry if it has one."""
    return next((key for key in [*keys, DEFAULT_ENTRY] if key in machine.instructions), None)
