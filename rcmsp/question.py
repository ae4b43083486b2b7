"""What is asked about a loop: the options that change the right answer."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

from rcmsp.errors import InputError, shown, unknown
from rcmsp.instance import Instance
from rcmsp.limits import whole
from rcmsp.registers import NO_KINDS, LimitsByFile, MaxRegisters, checked_limits, register_limits
from rcmsp.schedule import OBJECTIVES


@dataclass(frozen=True)
class Question:
    objective: str = "cmax"
    period: int | None = None
    acyclic: bool | None = None
    max_stages: int | None = None
    max_registers: MaxRegisters = None

    def __post_init__(self) -> None:
        if isinstance(self.max_registers, Mapping):
            vars(self)["max_registers"] = LimitsByFile(self.max_registers)

    def checked(self) -> "Question":
        """A copy with validated numbers. Raises `InputError` if the question suits no loop at all."""
        if self.objective not in OBJECTIVES:
            raise InputError(unknown("objective", self.objective, OBJECTIVES))
        if self.acyclic and self._pipelined:
            raise InputError("an acyclic schedule has neither a period nor stages")
        return replace(
            self,
            period=None if self.period is None else whole(self.period, "period", 1),
            max_stages=None if self.max_stages is None else whole(self.max_stages, "max_stages", 1),
            max_registers=checked_limits(self.max_registers),
        )

    def about(self, loop: Instance) -> "Question":
        """This question, checked against a loop and with the loop's default for `acyclic` filled in."""
        if not isinstance(loop, Instance):
            raise InputError(f"expected an Instance, as from rcmsp.read, not {shown(loop)}")
        question = self.checked()
        if not loop.kinds_known and self.objective == "registers":
            raise InputError(NO_KINDS)
        register_limits(loop, self.max_registers)
        if self.acyclic is None:
            return replace(question, acyclic=loop.acyclic and not self._pipelined)
        return replace(question, acyclic=bool(self.acyclic))

    @property
    def _pipelined(self) -> bool:
        return self.period is not None or self.max_stages is not None or self.objective == "stages"
