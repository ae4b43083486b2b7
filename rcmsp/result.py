"""What an engine answers."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any, Literal

from rcmsp.registers import MaxRegisters
from rcmsp.schedule import Schedule

Status = Literal["optimal", "feasible", "infeasible", "unknown"]
FORMAT = 3
SINCE_FORMAT_3 = ("found_by", "period_proved_by", "bound_proved_by")
SINCE_FORMAT_2 = ("choice", "register_files", "start_in_cycle", "unrolled", "cycles_per_iteration")


@dataclass(frozen=True, kw_only=True)
class Result:
    """The best schedule found and all that was proved. docs/library.md describes each field."""

    status: Status
    engine: str = ""
    objective: str = "cmax"
    acyclic: bool = False
    period: int | None = None
    period_bound: int | None = None
    value: int | None = None
    bound: int | None = None
    proved_by: Literal["bounds", "solver"] | None = None
    stages: int | None = None
    registers: int | None = None
    max_stages: int | None = None
    max_registers: MaxRegisters = None
    start: Mapping[str, int] | None = None
    seconds: float = 0.0
    message: str = ""
    statistics: Mapping[str, float] = field(default_factory=dict)
    choice: Mapping[str, int] = field(default_factory=dict)
    register_files: Mapping[str, int] = field(default_factory=dict)
    start_in_cycle: Mapping[str, float] = field(default_factory=dict)
    unrolled: int = 1
    found_by: str | None = None
    period_proved_by: str | None = None
    bound_proved_by: str | None = None

    @property
    def schedule(self) -> Schedule | None:
        return None if self.start is None else Schedule(self.period, self.start, self.choice, self.start_in_cycle)

    @property
    def cycles_per_iteration(self) -> float | None:
        """Of the loop before it was unrolled."""
        return None if self.period is None else self.period / self.unrolled

    @property
    def proved(self) -> bool:
        return self.status in ("optimal", "infeasible")

    @property
    def gap(self) -> float | None:
        """(value − bound) / value, at this period."""
        if self.value is None or self.bound is None:
            return None
        return (self.value - self.bound) / self.value if self.value else 0.0

    def to_dict(self) -> dict[str, Any]:
        """Plain data for JSON. `verify` reads it back as a schedule. It has the oldest format that can say it all."""
        values = {each.name: getattr(self, each.name) for each in fields(self)}
        # No mapping is nested. A deep copy would take an eighth of a typical solve.
        copies = {key: dict(value) if isinstance(value, Mapping) else value for key, value in values.items()}
        document = {"format": FORMAT, **copies, "gap": self.gap, "cycles_per_iteration": self.cycles_per_iteration}
        if any(document[key] for key in SINCE_FORMAT_3):
            return document
        document = {key: value for key, value in document.items() if key not in SINCE_FORMAT_3} | {"format": 2}
        machine = self.choice or self.register_files or self.start_in_cycle or self.unrolled > 1
        if machine or self.objective == "stages" or isinstance(self.max_registers, Mapping):
            return document
        return {key: value for key, value in document.items() if key not in SINCE_FORMAT_2} | {"format": 1}
