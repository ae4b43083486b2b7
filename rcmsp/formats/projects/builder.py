"""The jobs of a project or a job shop as a loop that is acyclic by default."""

from collections.abc import Iterable, Mapping

from rcmsp import limits
from rcmsp.instance import Dependence, Instance
from rcmsp.operation import Operation
from rcmsp.rows import Block, row_of, stored_entries

SINGLE_MODE_ONLY = "multi-mode projects are not read, only single-mode ones"
RENEWABLE_ONLY = "only renewable resources are supported"


def by_resource(amounts: Iterable[int]) -> dict[str, int]:
    """Name a project's capacities or demands `R1`, `R2` and so on."""
    return {f"R{r}": amount for r, amount in enumerate(amounts, 1)}


class ProjectBuilder:
    """Checks the size limits while jobs are added, since a few bytes of a file can stand for long tables."""

    def __init__(self) -> None:
        self._operations: list[Operation] = []
        self._dependences: list[Dependence] = []
        self._cycles = 0

    def add_job(self, job: int | str, duration: int, demands: Mapping[str, int]) -> None:
        """A job holds its demands throughout its duration."""
        limits.check_count(len(self._operations) + 1, limits.OPERATIONS, "operations")
        uses = {}
        for resource, amount in demands.items():
            if amount and duration:
                uses[resource] = row_of((Block(0, duration, amount),))
                self._cycles = limits.checked_table_cycles(self._cycles + stored_entries(uses[resource]))
        self._operations.append(Operation(str(job), uses, duration, weight=int(duration > 0)))

    def add_precedence(self, job: int | str, successor: int | str, lag: int | None = None) -> None:
        """The lag is from start to start. Without one, the successor waits for the job's end."""
        limits.check_count(len(self._dependences) + 1, limits.DEPENDENCES, "dependences")
        self._dependences.append(Dependence(str(job), str(successor), lag))

    def build(self, name: str, capacities: Mapping[str, int], description: str = "") -> Instance:
        parts = capacities, self._operations, self._dependences
        return Instance(*parts, name=name, description=description, acyclic=True, kinds_known=False)
