"""The jobs of a project as a loop that is acyclic by default."""

import tempfile
from collections.abc import Sequence
from pathlib import Path

from rcmsp import limits
from rcmsp.instance import Dependence, Instance
from rcmsp.operation import Operation

SINGLE_MODE_ONLY = "multi-mode projects are not read, only single-mode ones"
RENEWABLE_ONLY = "only renewable resources are supported"


class Jobs:
    """A job holds its demands throughout its duration. The limits are checked before memory is spent."""

    def __init__(self, capacities: Sequence[int]) -> None:
        self._resources = {f"R{r}": capacity for r, capacity in enumerate(capacities, 1)}
        self._operations: list[Operation] = []
        self._dependences: list[Dependence] = []
        self._cycles = 0

    def add(self, job: int, duration: int, demands: Sequence[int]) -> None:
        held = {key: amount for key, amount in zip(self._resources, demands, strict=True) if amount and duration}
        self._cycles = checked_cycles(self._cycles, duration, demands)
        uses = {key: {"cycles": duration, "amount": amount} for key, amount in held.items()}
        self._operations.append(Operation(str(job), uses, duration, weight=int(duration > 0)))

    def link(self, job: int, successor: int, lag: int | None = None) -> None:
        """Without a lag, the successor waits for the job's end."""
        limits.check_count(len(self._dependences) + 1, limits.DEPENDENCES, "dependences")
        self._dependences.append(Dependence(str(job), str(successor), lag))

    def loop(self, name: str) -> Instance:
        return Instance(
            self._resources, self._operations, self._dependences, name=name, acyclic=True, kinds_known=False
        )


def checked_cycles(before: int, duration: int, demands: Sequence[int]) -> int:
    """What all reservation tables count against their limit once this job is added. A long row is a single block."""
    cycles = before + (duration if duration <= limits.LISTED_CYCLES else 1) * sum(map(bool, demands))
    limits.check_count(cycles, limits.ALL_TABLE_CYCLES, "cycles in all reservation tables")
    return cycles


def through_psplib(checked_text: str, instance_format: str, first_job: int = 1) -> Jobs:
    """psplib trusts line positions and ignores job numbers and counts, so it is given a checked, plain copy."""
    import psplib

    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "project")
        path.write_text(checked_text, encoding="ascii")
        project = psplib.parse(path, instance_format=instance_format)
    jobs = Jobs([resource.capacity for resource in project.resources])
    for job, activity in enumerate(project.activities, first_job):
        jobs.add(job, activity.modes[0].duration, activity.modes[0].demands)
        lags = activity.delays or [None] * len(activity.successors)
        for successor, lag in zip(activity.successors, lags, strict=True):
            jobs.link(job, successor + first_job, lag)
    return jobs
