"""The losses of a conversion. A writer refuses what would change the constraints or Cmax, and warns of the rest."""

import warnings
from collections.abc import Mapping
from typing import NoReturn

from rcmsp.checking.chaining import has_delays
from rcmsp.errors import ConversionWarning, InputError, option, shown
from rcmsp.instance import DEFAULT_FILE, Instance
from rcmsp.operation import Value


def numbered_results(count: int) -> dict[str, Value]:
    """The results of a format that only counts them. A single one needs no name."""
    return {str(k): Value(DEFAULT_FILE) for k in range(count)} if count > 1 else {}


class Losses:
    def __init__(
        self, loop: Instance, format_name: str, *, keeps_delays: bool = False, keeps_results: bool = False
    ) -> None:
        self._loop, self._format = loop, format_name
        self._lost: dict[str, None] = {}
        for operation in loop.operations:
            if operation.choices:
                self.refuse(f"the choices of {shown(operation.name)}")
            if operation.results != numbered_results(len(operation.results) if keeps_results else 0):
                self.note("the names, files and sizes of results")
            if operation.origin:
                self.note("where operations come from")
        for file, size in loop.registers.items():
            if size is not None:
                self.refuse(f"the limit of register file {shown(file)}")
            self.note("register files")
        if has_delays(loop) and not keeps_delays:
            if loop.clock is not None:
                self.refuse("chaining under a clock period")
            self.note("delays")
        if loop.clock is not None:
            clock = int(loop.clock) if loop.clock.is_integer() else loop.clock
            self.note(f"the clock period (give {option('clock', clock)})")
        if loop.unrolled > 1:
            self.note(f"that the body holds {loop.unrolled} iterations")
        if any(dependence.assumed for dependence in loop.dependences):
            self.note("which dependences are only assumed")

    def refuse(self, what: str) -> NoReturn:
        raise InputError(f"{self._format} cannot express {what}; the native JSON can")

    def note(self, what: str) -> None:
        self._lost[what] = None

    def note_weights(self) -> None:
        if any(operation.weight != 1 for operation in self._loop.operations):
            self.note("weights (all become 1)")

    def note_names_and_kinds(self, numbers: Mapping[str, int], resource_prefix: str) -> None:
        """Note what is lost in a format that only numbers operations and resources, and has one kind of dependence."""
        resources = {name: f"{resource_prefix}{r}" for r, name in enumerate(self._loop.resources, 1)}
        if any(name != str(written) for name, written in [*numbers.items(), *resources.items()]):
            self.note("names")
        if self._loop.kinds_known:
            self.note("the kinds of dependences")

    def warn(self, *, keeps_acyclic: bool, keeps_unknown_kinds: bool = False) -> None:
        if self._loop.acyclic and not keeps_acyclic:
            self.note("that the loop is acyclic by default")
        if not self._loop.kinds_known and not keeps_unknown_kinds:
            self.note("that the kinds of dependences are unknown (all become data)")
        if self._lost:
            warnings.warn(f"{self._format} does not keep: {'; '.join(self._lost)}", ConversionWarning, stacklevel=4)
