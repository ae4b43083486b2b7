"""The whole loop at a fixed period: its reservation tables modulo that period, and its heads, tails and horizon."""

from functools import cached_property

from rcmsp.search.horizon import latest_starts
from rcmsp.search.longest_paths import Lag
from rcmsp.search.problem import Problem
from rcmsp.search.reservation_tables import Table, fits, fold, joined
from rcmsp.search.set_covering import FeasibleSetBound

REDUCED_NODES = 700  # closing the lags between nodes is cubic in their number
REDUCED_CELLS = 8_000_000  # nodes × operations, for the longest paths from each node


class FixedPeriodLoop:
    """The loop at one period: its tables modulo the period, and the earliest and latest start of each operation."""

    def __init__(self, problem: Problem, period: int) -> None:
        self.problem, self.period = problem, period
        self.capacities = problem.capacities
        modulo = {table: fold(table, period) for table in set(problem.tables)}
        self.tables = [modulo[table] for table in problem.tables]
        self.choices = {i: tuple(fold(table, period) for table in each) for i, each in problem.choices.items()}
        self.heads = problem.graph.earliest(period)
        # The whole tables that an operation may hold, by pick. A table that collides with itself is no option.
        alone = {table: {0: table} if fits(table, self.capacities) else {} for table in modulo.values()}
        self.options = [alone[table] for table in self.tables]
        for i, each in self.choices.items():
            picked = (joined(self.tables[i], choice) for choice in each)
            self.options[i] = {pick: table for pick, table in enumerate(picked) if fits(table, self.capacities)}
        self.overlaps_itself = not all(self.options)
        self.nodes = range(len(self.tables)) if problem.counts_registers else problem.users  # of a `ReducedLoop`

    @property
    def is_reducible(self) -> bool:
        return 0 < len(self.nodes) <= REDUCED_NODES and len(self.nodes) * len(self.tables) <= REDUCED_CELLS

    @cached_property
    def tails(self) -> list[int]:
        """The least time from each start to the end of the iteration."""
        return self.problem.graph.backward(self.period, self.problem.durations)

    @cached_property
    def latest(self) -> list[int]:
        """The horizon, less the room that each operation must leave for those after it."""
        ends = [-time for time in latest_starts(self.problem, self.period)]
        return [-time for time in self.problem.graph.backward(self.period, ends)]

    def lags(self) -> list[Lag]:
        return [(i, j, latency - distance * self.period) for i, j, latency, distance in self.problem.arcs if i != j]

    def with_cover(self, cover: FeasibleSetBound | None) -> tuple[list[int], list[Table]]:
        """Capacities and folded tables, with the feasible-set certificate as one more resource."""
        if cover is None:
            return self.capacities, self.tables
        extra = len(self.capacities)
        widened = {table: fold(cover.widened(table, extra), self.period) for table in set(self.problem.tables)}
        return [*self.capacities, cover.capacity], [widened[table] for table in self.problem.tables]

    def earliest_in_slots(self, times: dict[int, int]) -> list[int]:
        """The earliest schedule that keeps these operations in their slots. One must exist."""
        period = self.period
        start = [0] * len(self.tables)
        for i, time in times.items():
            start[i] = time % period
        changed = True
        while changed:
            changed = False
            for i, j, latency, distance in self.problem.graph.arcs:
                early = start[i] + latency - distance * period - start[j]
                if early > 0:
                    whole_periods = -(-early // period) * period
                    start[j] += whole_periods if j in times else early
                    changed = True
        return start
