"""What a writer cannot express. It refuses what would change the constraints or Cmax, and warns of the rest."""

import warnings
from typing import NoReturn

from rcmsp.errors import ConversionWarning, InputError
from rcmsp.instance import Instance


class Losses:
    def __init__(self, loop: Instance, format_name: str) -> None:
        self._loop, self._format = loop, format_name
        self._lost: dict[str, None] = {}

    def refuse(self, what: str) -> NoReturn:
        raise InputError(f"{self._format} cannot express {what}; the native JSON can")

    def note(self, what: str) -> None:
        self._lost[what] = None

    def note_weights(self) -> None:
        if any(operation.weight != 1 for operation in self._loop.operations):
            self.note("weights (all become 1)")

    def warn(self, *, keeps_acyclic: bool, keeps_unknown_kinds: bool = False) -> None:
        if self._loop.acyclic and not keeps_acyclic:
            self.note("that the loop is acyclic by default")
        if not self._loop.kinds_known and not keeps_unknown_kinds:
            self.note("that the kinds of dependences are unknown (all become data)")
        if self._lost:
            warnings.warn(f"{self._format} does not keep: {'; '.join(self._lost)}", ConversionWarning, stacklevel=4)
