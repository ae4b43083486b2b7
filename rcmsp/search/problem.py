"""One question about one loop, with operations and resources numbered for the engines."""

from collections.abc import Mapping, Sequence
from functools import cached_property

from rcmsp.checking.verifier import verify
from rcmsp.instance import Instance, latency_of
from rcmsp.question import Question
from rcmsp.schedule import Schedule
from rcmsp.search.paths import Arc, Graph

Use = tuple[int, int, int]  # resource, offset, amount
Table = tuple[Use, ...]


class Problem:
    """A loop with the objective, the limits and the period, if that is fixed.

    An acyclic problem has no loop-carried arcs, and the engines solve it at a `period` so long that
    nothing within the horizon wraps.
    """

    def __init__(self, loop: Instance, question: Question | None = None) -> None:
        question = (question or Question()).about(loop)
        self.loop, self.question = loop, question
        self.objective, self.period, self.acyclic = question.objective, question.period, bool(question.acyclic)
        self.max_stages, self.max_registers = question.max_stages, question.max_registers
        self.counts_registers = self.objective == "registers" or self.max_registers is not None

        self.names = [operation.name for operation in loop.operations]
        self.durations = [operation.duration for operation in loop.operations]
        self.weights = [operation.weight for operation in loop.operations]
        self.capacities = list(loop.resources.values())
        column = {name: r for r, name in enumerate(loop.resources)}
        self.tables = [_numbered(operation.uses, column) for operation in loop.operations]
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


def _numbered(uses: Mapping[str, Sequence[int]], column: Mapping[str, int]) -> Table:
    cells = ((column[name], offset, amount) for name, row in uses.items() for offset, amount in enumerate(row))
    return tuple(sorted(cell for cell in cells if cell[2]))
