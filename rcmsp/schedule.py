"""A modulo schedule, and the objectives that are measured on it."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from rcmsp.display import html_table
from rcmsp.errors import InputError, unknown
from rcmsp.instance import Instance
from rcmsp.registers import register_peaks

OBJECTIVES = ("cmax", "weighted-sum", "registers", "stages")


@dataclass(frozen=True)
class Schedule:
    """Start times σ by operation name, repeated every `period` (λ) cycles; `None` runs one iteration alone.

    `choice` is the index of the table that each operation with choices holds. `start_in_cycle` (CIRCT's z) is the
    time within its cycle at which each operation starts; it follows from the starts, so it may be left out.
    """

    period: int | None
    start: Mapping[str, int]
    choice: Mapping[str, int] = field(default_factory=dict)
    start_in_cycle: Mapping[str, float] = field(default_factory=dict)

    @property
    def stages(self) -> int:
        """How many periods the starts of one iteration reach into, counted from time 0."""
        return max(self.start.values()) // self.period + 1 if self.period else 1

    def register_needs(self, loop: Instance) -> dict[str, int]:
        """MaxLive of each register file: the most that is live in any slot."""
        return {file: need for file, (need, _) in register_peaks(loop, self.period, self.start).items()}

    def value(self, loop: Instance, objective: str) -> int:
        """Cmax, the weighted sum, the stage count, or the register needs of all files together."""
        if objective == "cmax":
            return max(self.start[operation.name] + operation.duration for operation in loop.operations)
        if objective == "weighted-sum":
            return sum(self.start[operation.name] * operation.weight for operation in loop.operations)
        if objective == "registers":
            return sum(self.register_needs(loop).values())
        if objective == "stages":
            return self.stages
        raise InputError(unknown("objective", objective, OBJECTIVES))

    def _repr_html_(self) -> str:
        return kernel_as_html(f"period {self.period}" if self.period else "acyclic", self)


def kernel_as_html(caption: str, schedule: Schedule) -> str:
    """Render the kernel, with a row for each slot, or cycle, in which an operation starts."""
    by_slot: dict[int, list[str]] = {}
    for name, time in sorted(schedule.start.items(), key=lambda pair: pair[1]):
        stage, slot = divmod(time, schedule.period) if schedule.period else (None, time)
        by_slot.setdefault(slot, []).append(name if stage is None else f"{name} ({stage})")
    header = ["slot", "operations (stage)"] if schedule.period else ["cycle", "operations"]
    return html_table(caption, header, ([slot, ", ".join(by_slot[slot])] for slot in sorted(by_slot)))
