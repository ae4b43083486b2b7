"""A schedule, and what is measured on it."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import accumulate

from rcmsp.errors import InputError, unknown
from rcmsp.instance import Instance

OBJECTIVES = ("cmax", "weighted-sum", "registers")
NO_KINDS = (
    "registers cannot be counted: the loop's source (such as a .dzn file) does not say which dependences "
    "carry values; convert it to JSON, give each dependence a kind and remove kinds_known"
)


@dataclass(frozen=True)
class Schedule:
    """Start times σ by operation name, repeated every `period` (λ) cycles; `None` runs one iteration alone."""

    period: int | None
    start: Mapping[str, int]

    @property
    def stages(self) -> int:
        """How many periods the starts of one iteration reach into, counted from time 0."""
        return max(self.start.values()) // self.period + 1 if self.period else 1

    def value(self, loop: Instance, objective: str) -> int:
        """Cmax, the weighted sum or the register need of this schedule."""
        if objective == "cmax":
            return max(self.start[operation.name] + operation.duration for operation in loop.operations)
        if objective == "weighted-sum":
            return sum(self.start[operation.name] * operation.weight for operation in loop.operations)
        if objective == "registers":
            return register_peak(loop, self)[0]
        raise InputError(unknown("objective", objective, OBJECTIVES))


def register_peak(loop: Instance, schedule: Schedule) -> tuple[int, int]:
    """The largest number of live values over all overlapping iterations, and the first slot that has it."""
    if not loop.kinds_known:
        raise InputError(NO_KINDS)
    start, period = schedule.start, schedule.period
    last_read: dict[str, int] = {}
    for dependence in loop.dependences:
        if dependence.kind == "data" and (period or not dependence.distance):
            read = start[dependence.target] + dependence.distance * (period or 0)
            if read > last_read.get(dependence.source, start[dependence.source]):
                last_read[dependence.source] = read
    change = Counter({0: 0})
    for name, read in last_read.items():
        born = start[name]
        if period:  # live in slot 0 once for each period boundary that the lifetime crosses
            change[0] += read // period - born // period
            born, read = born % period, read % period
        change[born] += 1
        change[read] -= 1
    slots = sorted(change)
    live = list(accumulate(change[slot] for slot in slots))
    return max(live), slots[live.index(max(live))]
