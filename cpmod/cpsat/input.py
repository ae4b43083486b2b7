"""The data of one CP-SAT model at a fixed period λ."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from rcmsp.search.horizon import latest_starts
from rcmsp.search.longest_paths import Lag
from rcmsp.search.problem import Problem
from rcmsp.search.reservation_tables import Table, fold


@dataclass
class ModelInput:
    """Operations with their reservation tables modulo λ, their time windows, and the time lags between them."""

    period: int
    capacities: Sequence[int]
    tables: list[Table]
    first: list[int]  # the earliest start of each operation
    last: list[int]  # the latest
    lags: list[Lag]  # i, j and θ − ωλ
    choices: Mapping[int, tuple[Table, ...]]  # what each open choice adds to a table

    @classmethod
    def of(cls, problem: Problem, period: int) -> "ModelInput":
        """Every operation and dependence of a problem, with starts from 0 to the proved horizon Tmax."""
        tables = [fold(table, period) for table in problem.tables]
        choices = {i: tuple(fold(table, period) for table in each) for i, each in problem.choices.items()}
        lags = [(i, j, latency - distance * period) for i, j, latency, distance in problem.arcs if i != j]
        return cls(period, problem.capacities, tables, [0] * len(tables), latest_starts(problem, period), lags, choices)
