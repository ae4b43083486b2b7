"""One question about one loop, with operations and resources numbered for the engines."""

from collections.abc import Iterable, Sequence
from functools import cached_property
from itertools import chain, pairwise
from operator import add, mul
from typing import NamedTuple

from rcmsp.checking.chaining import arrivals, has_delays
from rcmsp.checking.verifier import verify
from rcmsp.instance import Instance, register_files_of
from rcmsp.question import Question
from rcmsp.registers import lifetimes, register_limits
from rcmsp.rows import Blocks
from rcmsp.schedule import Schedule
from rcmsp.search import budgets
from rcmsp.search.chaining import chain_breakers
from rcmsp.search.longest_paths import Arc, Graph
from rcmsp.search.reservation_tables import Table, joined, mean_hold
from rcmsp.search.unit_pools import Picks, PooledUnits


class LiveRange(NamedTuple):
    """A value that is read, in a file that is limited or minimised."""

    producer: int
    file: int
    size: int
    reads: tuple[tuple[int, int], ...]  # consumer and distance


class RegisterCaps(NamedTuple):
    """The most that may be live: in each file, and in the peaks of all files together."""

    by_file: tuple[int | None, ...]
    total: int | None = None


class Problem:
    """A loop with the objective, the limits and the period, if that is fixed.

    An acyclic problem has no loop-carried arcs, and the engines solve it at a `period` so long that
    nothing within the horizon wraps. `arcs` begins with those of `dependences`; the rest break chains of delays.
    A `plain` problem leaves the choices between units as the loop has them. Without `pools_choices` its picks do not
    depend on the unit of time.
    """

    def __init__(
        self, loop: Instance, question: Question | None = None, plain: bool = False, pools_choices: bool = True
    ) -> None:
        question = (question or Question()).about(loop)
        self.loop, self.question, self.plain = loop, question, plain
        self.objective, self.period, self.acyclic = question.objective, question.period, bool(question.acyclic)
        self.max_stages = question.max_stages
        self.files = list(register_files_of(loop))
        self.register_limits = register_limits(loop, question.max_registers)
        self.counts_registers = self.objective == "registers" or bool(self.register_limits)

        self.names = [operation.name for operation in loop.operations]
        self.weights = [operation.weight for operation in loop.operations]
        # The stage count is that of the last start, so for it an operation ends one cycle after it starts.
        self.durations = [1 if self.objective == "stages" else operation.duration for operation in loop.operations]
        self.units = PooledUnits(loop, plain, pools_choices)
        self.capacities, self.tables, self.choices = self.units.capacities, self.units.tables, self.units.choices
        self.users = [i for i, table in enumerate(self.tables) if table or i in self.choices]
        self.dependences = [d for d in loop.dependences if not d.distance] if self.acyclic else loop.dependences
        index = self._index = {name: i for i, name in enumerate(self.names)}
        self.arcs: list[Arc] = [
            (index[d.source], index[d.target], d.latency or 0, d.distance) for d in self.dependences
        ]
        self.arcs += chain_breakers(loop, self.dependences, self.arcs)
        self.graph = Graph(len(self.names), self.arcs)
        if self.acyclic:
            self.period = 2 * self.ceiling

    def with_arcs(self, arcs: Iterable[Arc]) -> "Problem":
        """Copy the problem with more arcs. The copy's schedules are schedules of this one."""
        narrower = Problem(self.loop, self.question, self.plain, self.units.pools_choices)
        narrower.arcs += arcs
        narrower.graph = Graph(len(self.names), narrower.arcs)
        return narrower

    def options(self, i: int) -> list[Table]:
        """The whole table of an operation under each open choice."""
        return [joined(self.tables[i], choice) for choice in self.choices.get(i, [()])]

    @cached_property
    def values(self) -> list[LiveRange]:
        if not self.counts_registers:
            return []
        values = []
        for producer, file, size, reads in lifetimes(self.loop, cyclic=not self.acyclic):
            if size and (file in self.register_limits or self.objective == "registers"):
                consumers = tuple(sorted({(self._index[name], distance) for name, distance in reads}))
                values.append(LiveRange(self._index[producer], self.files.index(file), size, consumers))
        return values

    def caps(self, total: int | None = None) -> RegisterCaps | None:
        """Combine the register limits with a target for all files together; `None` if nothing is limited."""
        if total is None and not self.register_limits:
            return None
        limits = [self.register_limits.get(file) for file in self.files]
        if total is not None:
            limits = [total if limit is None else min(limit, total) for limit in limits]
        return RegisterCaps(tuple(limits), total)

    def values_within(self, caps: RegisterCaps | None) -> list[tuple[list[LiveRange], int]]:
        """The values of each register file that these caps limit, with that limit."""
        limits = [(file, limit) for file, limit in enumerate(caps.by_file if caps else ()) if limit is not None]
        by_file = (([value for value in self.values if value.file == file], limit) for file, limit in limits)
        return [(values, limit) for values, limit in by_file if values]

    @cached_property
    def has_long_holds(self) -> bool:
        """Whether methods that take a hold as one block cost less than those that go cycle by cycle."""
        return mean_hold(chain(self.tables, *self.choices.values())) >= budgets.LONG_HOLD

    @cached_property
    def ceiling(self) -> int:
        """An upper bound on the least period: if any period has a schedule, one up to this has.

        Let each operation cover the slots from its start for its longest outgoing latency or its longest table,
        and at least one. A longer period leaves a slot uncovered. Cutting that slot out of every stage
        shortens no latency and no table, keeps every stage number, and keeps the live values of each other slot.
        The choices stay as they are, and chaining is in the arcs.
        """
        return sum(self.covered_slots)

    @cached_property
    def covered_slots(self) -> list[int]:
        """How many slots each operation covers, in the sense of `ceiling`."""
        covered = [1] * len(self.names)
        for i, operation in enumerate(self.loop.operations):
            for table in (operation.uses, *operation.choices):
                for row in table.values():
                    covered[i] = max(covered[i], len(row))
        for i, _, latency, _ in self.arcs:
            covered[i] = max(covered[i], latency)
        return covered

    @cached_property
    def monotone(self) -> bool:
        """Whether a refuted period refutes all smaller ones.

        That holds if no latency is negative and no table rises after offset 0. Then a slot can be inserted into any
        schedule, by moving σ to σ + ⌊σ / λ⌋. No distance in time shrinks, and every stage number stays. In an old slot
        an operation is at the same or a later offset than before, and in the new slot at a later one than in the slot
        before it, so no load grows. The new slot holds the same live values as the slot before it.
        """
        tables = (op.holds(k) for op in self.loop.operations for k in range(len(op.choices) or 1))
        rows = {row.blocks for table in tables for row in table.values()}
        return all(map(_never_rises, rows)) and all(latency >= 0 for _, _, latency, _ in self.arcs)

    def latest_end(self, period: int, value: int) -> int:
        """The time by which all operations end, by `durations`, in a schedule with this Cmax or this many stages."""
        return value * period if self.objective == "stages" else value

    def value_at_end(self, period: int, end: int) -> int:
        return -(-end // period) if self.objective == "stages" else end

    def timing(self, period: int, start: Sequence[int]) -> Schedule:
        """Make a schedule of the starts alone, which is all that a value depends on."""
        return Schedule(None if self.acyclic else period, dict(zip(self.names, start, strict=True)))

    def schedule(self, period: int, start: Sequence[int], picks: Picks) -> Schedule:
        timing = self.timing(period, start)
        choice = {self.names[i]: k for i, k in self.units.assign(period, start, picks).items()}
        in_cycle = arrivals(self.loop, timing) if self.loop.clock or has_delays(self.loop) else {}
        if None in in_cycle.values():
            in_cycle = {}
        return Schedule(timing.period, timing.start, choice, {name: float(z or 0) for name, z in in_cycle.items()})

    def value(self, period: int, start: Sequence[int]) -> int:
        if self.objective == "cmax":  # the common cases need no names
            return int(max(map(add, start, self.durations)))
        if self.objective == "weighted-sum":
            return int(sum(map(mul, start, self.weights)))
        return self.timing(period, start).value(self.loop, self.objective)

    def violations(self, schedule: Schedule) -> list[str]:
        found = verify(self.loop, schedule, max_stages=self.max_stages, max_registers=self.question.max_registers)
        return [violation.message for violation in found]

    def within_limits(self, period: int, start: Sequence[int]) -> bool:
        """Whether a heuristic's schedule also meets the stage and register limits."""
        if self.max_stages is not None and max(start) >= self.max_stages * period:
            return False
        if not self.register_limits:
            return True
        needs = self.timing(period, start).register_needs(self.loop)
        return all(needs[file] <= limit for file, limit in self.register_limits.items())


def _never_rises(blocks: Blocks) -> bool:
    return not blocks[0].offset and all(a.end == b.offset and a.amount > b.amount for a, b in pairwise(blocks))
