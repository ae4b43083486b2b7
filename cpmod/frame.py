"""The problem at one period, in the terms of the models and heuristics."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from cpmod.reservations import fold
from rcmsp.cover import Cover
from rcmsp.horizon import latest_starts
from rcmsp.problem import Problem, Table

Lag = tuple[int, int, int]  # start[j] − start[i] ≥ lag, as i, j, lag


@dataclass
class Frame:
    """Operations with windows, lags and folded tables: what one CP-SAT model is built from."""

    period: int
    capacities: Sequence[int]
    tables: list[Table]
    first: list[int]
    last: list[int]
    lags: list[Lag]


class View:
    """The whole loop at one period."""

    def __init__(self, problem: Problem, period: int) -> None:
        self.problem, self.period = problem, period
        self.capacities = problem.capacities
        folded = {table: fold(table, period) for table in set(problem.tables)}
        self.tables = [folded[table] for table in problem.tables]
        self.heads = problem.graph.earliest(period)
        self.overlaps_itself = any(a > self.capacities[r] for table in folded.values() for r, _, a in table)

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

    def with_cover(self, cover: Cover | None) -> tuple[list[int], list[Table]]:
        """Capacities and folded tables, with the feasible-set certificate as one more resource."""
        if cover is None:
            return self.capacities, self.tables
        extra = len(self.capacities)
        widened = {
            table: fold(table + tuple((extra, *use) for use in cover.uses(table, extra)), self.period)
            for table in set(self.problem.tables)
        }
        return [*self.capacities, cover.capacity], [widened[table] for table in self.problem.tables]

    def settle(self, times: dict[int, int]) -> list[int]:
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
                    start[j] += -(-early // period) * period if j in times else early
                    changed = True
        return start
