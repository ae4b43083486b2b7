"""What an engine answers."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any, Literal

from rcmsp.schedule import Schedule

Status = Literal["optimal", "feasible", "infeasible", "unknown"]
FORMAT = 1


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
    max_registers: int | None = None
    start: Mapping[str, int] | None = None
    seconds: float = 0.0
    message: str = ""
    statistics: Mapping[str, float] = field(default_factory=dict)

    @property
    def schedule(self) -> Schedule | None:
        return None if self.start is None else Schedule(self.period, self.start)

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
        """Plain data for JSON. `verify` reads it back as a schedule."""
        return {"format": FORMAT, **asdict(self), "gap": self.gap}
