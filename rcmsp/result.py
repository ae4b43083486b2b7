"""The result of a solve: the best schedule, the proved bounds, and their versioned form as JSON data."""

import sys
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any, Literal, get_args

from rcmsp.display import html_table
from rcmsp.errors import InputError, located, shown, unknown
from rcmsp.limits import TIME, real, whole
from rcmsp.registers import MaxRegisters, checked_limits
from rcmsp.schedule import Schedule, kernel_as_html

Status = Literal["optimal", "feasible", "infeasible", "unknown"]
FORMAT = 3
SINCE_FORMAT_3 = ("found_by", "period_proved_by", "bound_proved_by")
SINCE_FORMAT_2 = ("choice", "register_files", "start_in_cycle", "unrolled", "cycles_per_iteration")
DERIVED_KEYS = ("format", "gap", "cycles_per_iteration")  # the keys of a document that are no fields
COMMAND_KEYS = ("loop", "seed", "pipeline", "target", "waived")  # the keys that `solve --json` adds
_WHOLE_NUMBERS = ("period", "period_bound", "value", "bound", "stages", "registers", "max_stages", "unrolled")
_WHOLE_NUMBERS_BY_NAME = ("start", "choice", "register_files")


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
        """The period per iteration of the original loop, before unrolling."""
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
        """The result as JSON data, in the oldest format that can say it all. `verify` reads it as a schedule."""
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

    @classmethod
    def from_dict(cls, document: Mapping[str, Any]) -> "Result":
        """Read what `to_dict` or `solve --json` of any release has written. `verify` checks its schedule."""
        if not isinstance(document, Mapping):
            raise InputError(f"expected a mapping, as from to_dict, not {shown(document)}")
        if whole(document.get("format", 1), "the format version", 1) > FORMAT:
            cause = f"version {document['format']} is newer than this release reads ({FORMAT}); upgrade cpmod"
            raise InputError(cause, "format")
        if document.get("status") not in get_args(Status):
            raise InputError(unknown("status", document.get("status"), get_args(Status)), "status")
        defaults, values = vars(cls(status="unknown")), {}
        for key, value in document.items():
            if key in defaults:
                with located(key):
                    is_unset = value is None and defaults[key] is None
                    values[key] = None if is_unset else _checked(key, value, defaults[key])
            elif key not in (*DERIVED_KEYS, *COMMAND_KEYS):
                raise InputError(unknown("key", key, defaults))
        return cls(**values)  # type: ignore[arg-type]

    def __repr__(self) -> str:
        return f"<Result {self._summary}>"

    def _repr_html_(self) -> str:
        caption = "; ".join(filter(None, [self._summary, self.message]))
        return kernel_as_html(caption, self.schedule) if self.schedule else html_table(caption, [], [])

    @property
    def _summary(self) -> str:
        """The status and the main figures in one line. An unproved value reads bound..best."""
        facts = []
        if self.period is not None:
            facts.append(f"period {self.period}")
        if not self.proved and self.period_bound not in (None, self.period):
            facts.append(f"no period below {self.period_bound}")
        if self.value is not None and self.objective != "period":
            bound = "" if self.bound in (None, self.value) else f"{self.bound}.."
            facts.append(f"{self.objective} {bound}{self.value}")
        facts.append(f"{self.engine} in {self.seconds:.3f} s".strip())
        return f"{self.status}: {', '.join(facts)}"


def _checked(key: str, value: Any, default: Any) -> Any:
    """A copy of a field's value, if it has the field's type."""
    if key in _WHOLE_NUMBERS:
        return whole(value, key, -sys.maxsize, sys.maxsize)
    if key == "seconds":
        return real(value, key)
    if key == "max_registers":
        return checked_limits(value)
    if key in _WHOLE_NUMBERS_BY_NAME and isinstance(value, Mapping):
        return {name: whole(number, f"the entry for {shown(name)}", -TIME, TIME) for name, number in value.items()}
    if isinstance(default, Mapping) and isinstance(value, Mapping):
        return dict(value)
    is_text = key != "start" and isinstance(default, str | None)
    if (is_text and isinstance(value, str)) or (isinstance(default, bool) and isinstance(value, bool)):
        return value
    raise InputError(f"has the wrong type: {shown(value)}")
