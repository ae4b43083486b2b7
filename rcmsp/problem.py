"""One question about one loop, with operations and resources numbered for the engines."""

from collections.abc import Sequence
from functools import cached_property

from rcmsp.errors import InputError, shown, unknown
from rcmsp.instance import Instance, latency_of
from rcmsp.limits import whole
from rcmsp.paths import Arc, Graph
from rcmsp.schedule import NO_KINDS, OBJECTIVES, Schedule
from rcmsp.verifier import verify

Use = tuple[int, int, int]  # resource, offset, amount
Table = tuple[Use, ...]


class Problem:
    """A loop with the objective, the limits and the period, if that is fixed. It checks them all.

    An acyclic problem has no loop-carried arcs, and the engines solve it at a `period` so long that
    nothing within the horizon wraps.
    """

    def __init__(
        self,
        loop: Instance,
        period: int | None = None,
        objective: str = "cmax",
        acyclic: bool | None = None,
        max_stages: int | None = None,
        max_registers: int | None = None,
    ) -> None:
        if not isinstance(loop, Instance):
            raise InputError(f"expected an Instance, as from rcmsp.read, not {shown(loop)}")
        if objective not in OBJECTIVES:
            raise InputError(unknown("objective", objective, OBJECTIVES))
        self.loop, self.objective = loop, objective
        self.period = None if period is None else whole(period, "period", 1)
        self.max_stages = None if max_stages is None else whole(max_stages, "max_stages", 1)
        self.max_registers = None if max_registers is None else whole(max_registers, "max_registers", 0)
        pipelined = period is not None or max_stages is not None
        if acyclic and pipelined:
            raise InputError("an acyclic schedule has neither a period nor stages")
        self.acyclic = loop.acyclic and not pipelined if acyclic is None else bool(acyclic)
        self.counts_registers = objective == "registers" or max_registers is not None
        if self.counts_registers and not loop.kinds_known:
            raise InputError(NO_KINDS)

        self.names = [operation.name for operation in loop.operations]
        self.durations = [operation.duration for operation in loop.operations]
        self.weights = [operation.weight for operation in loop.operations]
        self.capacities = list(loop.resources.values())
        column = {name: r for r, name in enumerate(loop.resources)}
        self.tables: list[Table] = [
            tuple(sorted((column[key], c, a) for key, row in op.uses.items() for c, a in enumerate(row) if a))
            if op.uses
            else ()
            for op in loop.operations
        ]
        self.users = [i for i, table in enumerate(self.tables) if table]
        self.dependences = [d for d in loop.dependences if not d.distance] if self.acyclic else loop.dependences
        index = {name: i for i, name in enumerate(self.names)}
        self.arcs: list[Arc] = [(index[d.source], index[d.target], latency_of(d), d.distance) for d in self.dependences]
        self.graph = Graph(len(self.names), self.arcs)
        if self.acyclic:
            self.period = 2 * self.ceiling

    @cached_property
    def readers(self) -> dict[int, list[tuple[int, int]]]:
        """For each operation that makes a value: its data consumers, with their distances."""
        readers: dict[int, set[tuple[int, int]]] = {}
        for dependence, (i, j, _, distance) in zip(self.dependences, self.arcs, strict=True):
            if dependence.kind == "data":
                readers.setdefault(i, set()).add((j, distance))
        return {i: sorted(pairs) for i, pairs in readers.items()}

    @cached_property
    def ceiling(self) -> int:
        """If any period has a schedule, one up to this has.

        Let each operation cover the slots from its start for its longest outgoing latency or its table,
        and at least one. A longer period leaves a slot uncovered. Cutting that slot out of every stage
        shortens no latency and no table, keeps every stage number, and keeps the live values of each other slot.
        """
        cover = [max((offset + 1 for _, offset, _ in table), default=1) for table in self.tables]
        for i, _, latency, _ in self.arcs:
            cover[i] = max(cover[i], latency)
        return sum(cover)

    @cached_property
    def monotone(self) -> bool:
        """Whether a refuted period refutes all smaller ones.

        Then an empty slot can be put into any schedule: it splits no table, stretches no maximum lag,
        keeps every stage number, and holds the same live values as the slot before it.
        """
        single_cycle = all(offset == 0 for table in self.tables for _, offset, _ in table)
        return single_cycle and all(latency >= 0 for _, _, latency, _ in self.arcs)

    def schedule(self, period: int, start: Sequence[int]) -> Schedule:
        return Schedule(None if self.acyclic else period, dict(zip(self.names, start, strict=True)))

    def value(self, period: int, start: Sequence[int]) -> int:
        return self.schedule(period, start).value(self.loop, self.objective)

    def is_valid(self, period: int, start: Sequence[int]) -> bool:
        return not verify(
            self.loop, self.schedule(period, start), max_stages=self.max_stages, max_registers=self.max_registers
        )

    def within_limits(self, period: int, start: Sequence[int]) -> bool:
        """Whether a heuristic's schedule also meets the stage and register limits."""
        if self.max_stages is not None and max(start) >= self.max_stages * period:
            return False
        if self.max_registers is None:
            return True
        return self.schedule(period, start).value(self.loop, "registers") <= self.max_registers
