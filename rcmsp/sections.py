"""The expansion of a modulo schedule into a software pipeline: prologue, kernel and epilogue."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from rcmsp.errors import InputError
from rcmsp.limits import check_count
from rcmsp.schedule import Schedule

MAX_ISSUES = 2_000_000


class Issue(NamedTuple):
    """An operation starting in a cycle, counted from the beginning of its section."""

    cycle: int
    operation: str
    iteration: int


@dataclass(frozen=True)
class Pipeline:
    """A software pipeline, which runs n ≥ stages − 1 iterations.

    The prologue runs first, then the kernel for i = stages − 1 … n − 1, and then the epilogue. An issue's iteration is
    counted from 0 in the prologue, from i in the kernel, and from n in the epilogue. Prologue and epilogue each last
    (stages − 1) × period cycles.
    """

    period: int
    stages: int
    prologue: tuple[Issue, ...]
    kernel: tuple[Issue, ...]
    epilogue: tuple[Issue, ...]
    choice: Mapping[str, int] = field(default_factory=dict, hash=False)  # the same in every iteration


def pipeline(schedule: Schedule) -> Pipeline:
    """The sections of code that run a valid periodic schedule."""
    period, stages = schedule.period, schedule.stages
    if not period:
        raise InputError("an acyclic schedule has no pipeline")
    check_count(stages * len(schedule.start), MAX_ISSUES, "operations in prologue, kernel and epilogue")
    prologue, kernel, epilogue = [], [], []
    for name, time in schedule.start.items():
        stage, slot = divmod(time, period)
        prologue += [Issue(time + k * period, name, k) for k in range(stages - 1 - stage)]
        kernel.append(Issue(slot, name, -stage))
        epilogue += [Issue(time + k * period, name, k) for k in range(-stage, 0)]
    return Pipeline(
        period, stages, tuple(sorted(prologue)), tuple(sorted(kernel)), tuple(sorted(epilogue)), schedule.choice
    )
