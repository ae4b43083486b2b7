"""The sets and parameters of an ILP at one period: time windows, arcs, reservation tables and costs."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from rcmsp.search.horizon import latest_starts
from rcmsp.search.problem import LiveRange, Problem, RegisterCaps
from rcmsp.search.reservation_tables import Table, last_offset


@dataclass
class ModelData:
    """The data that a formulation is instantiated with.

    Nodes keep the numbers of their operations; the end of the iteration is the paper's operation n + 1.
    """

    problem: Problem
    period: int
    windows: dict[int, range]  # the possible starts of each node
    arcs: list[tuple[int, int, int]]  # i, j and θ − ωλ
    tables: Mapping[int, Table]
    capacities: list[int]
    complete: Callable[[dict[int, int]], list[int]]  # from the starts of the nodes to a whole schedule
    costs: dict[int, int] = field(default_factory=dict)
    counts_registers: bool = False  # as the objective
    counts_stages: bool = False  # as the objective: the periods that it takes to reach the end
    caps: RegisterCaps | None = None
    cutoff: int | None = None  # the objective may not be greater

    def all_tables(self, i: int) -> list[Table]:
        """The reservation table of a node, followed by what each of its choices adds."""
        return [self.tables.get(i, ()), *self.choices.get(i, ())]

    def register_files(self) -> dict[int, dict[int, LiveRange]]:
        """The values of each register file by their numbers, or nothing if the model does not count registers."""
        values = self.problem.values if self.caps or self.counts_registers else []
        files = sorted({value.file for value in values})
        return {file: {number: value for number, value in enumerate(values) if value.file == file} for file in files}

    @property
    def choices(self) -> Mapping[int, tuple[Table, ...]]:
        """The tables that the open choices of each node add to its own."""
        return self.problem.choices

    @property
    def slots(self) -> int:
        """The number of slots that can be used. In an acyclic schedule they end with the last use of any table."""
        if not self.problem.acyclic:
            return self.period
        ends = (window[-1] + last_offset(self.all_tables(i)) for i, window in self.windows.items())
        return min(self.period, max(ends) + 1)


def published(problem: Problem, period: int, cutoff: int | None = None, horizon: int | None = None) -> ModelData:
    """The data of the paper's model: every operation and dependence, from time 0 to a safe Tmax that ends a stage.

    A given `horizon` replaces Tmax as the last start.
    """
    size, latest = len(problem.names), max(latest_starts(problem, period))

    def up_to(time: int) -> range:
        return range(time + 1 if problem.acyclic else (time // period + 1) * period)

    data = ModelData(
        problem,
        period,
        windows=dict.fromkeys(range(size), up_to(latest) if horizon is None else range(horizon + 1)),
        arcs=[(i, j, latency - distance * period) for i, j, latency, distance in problem.arcs],
        tables=dict(enumerate(problem.tables)),
        capacities=problem.capacities,
        complete=lambda starts: [starts[i] for i in range(size)],
        counts_registers=problem.objective == "registers",
        counts_stages=problem.objective == "stages",
        caps=problem.caps(),
        cutoff=cutoff,
    )
    if problem.objective in ("cmax", "stages"):
        data.windows[size] = up_to(data.windows[0][-1] + max(problem.durations))
        data.arcs += [(i, size, duration) for i, duration in enumerate(problem.durations)]
        data.costs = {} if data.counts_stages else {size: 1}
    elif problem.objective == "weighted-sum":
        data.costs = dict(enumerate(problem.weights))
    return data
