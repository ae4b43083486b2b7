"""What one CP-SAT model is built from."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from cpmod.deductions.folded import FoldedLoop, Lag
from cpmod.deductions.reduced import EXACT_IN_SINGLES, Matrix, ReducedLoop
from rcmsp.search.clock import Clock
from rcmsp.search.horizon import latest_starts
from rcmsp.search.units import Table


@dataclass
class ModelInput:
    """Operations with windows, lags and folded tables."""

    period: int
    capacities: Sequence[int]
    tables: list[Table]
    first: list[int]
    last: list[int]
    lags: list[Lag]
    choices: Mapping[int, tuple[Table, ...]]  # what each open choice adds to a table

    @classmethod
    def whole(cls, folded: FoldedLoop) -> "ModelInput":
        """Every operation and dependence, from time 0 to the safe horizon."""
        last = latest_starts(folded.problem, folded.period)
        return cls(
            folded.period, folded.capacities, folded.tables, [0] * len(last), last, folded.lags(), folded.choices
        )

    @classmethod
    def within(
        cls, reduced: ReducedLoop, first: Matrix, last: Matrix, lag: Matrix, nodes: list[int] | None = None
    ) -> "ModelInput":
        """All nodes or some, without the lags that others or the windows imply."""
        if nodes is None:
            nodes = list(range(len(reduced.operations)))
        arcs = essential(lag[np.ix_(nodes, nodes)], reduced.clock)
        return cls.with_arcs(reduced, first[nodes], last[nodes], arcs, nodes)

    @classmethod
    def with_arcs(
        cls, reduced: ReducedLoop, first: Matrix, last: Matrix, arcs: list[Lag], nodes: Sequence[int]
    ) -> "ModelInput":
        binding = [(i, j, length) for i, j, length in arcs if last[i] + length > first[j]]
        choices = {position: reduced.choices[k] for position, k in enumerate(nodes) if k in reduced.choices}
        tables = [reduced.tables[k] for k in nodes]
        return cls(
            reduced.period, reduced.capacities, tables, list(map(int, first)), list(map(int, last)), binding, choices
        )


def essential(lag: Matrix, clock: Clock) -> list[Lag]:
    """Arcs that imply all of a closed lag matrix.

    Nodes on a cycle of length 0 would each seem implied by the others, so they are tied to the first of
    them, and only that one takes part in the reduction.
    """
    leader = (lag + lag.T == 0).argmax(axis=1).tolist()
    arcs = [(a, b, int(lag[a, b])) for k, head in enumerate(leader) if k != head for a, b in ((k, head), (head, k))]
    nodes = [k for k, head in enumerate(leader) if k == head]
    direct = lag[np.ix_(nodes, nodes)]
    np.fill_diagonal(direct, -np.inf)
    if np.abs(direct).max(where=np.isfinite(direct), initial=0) < EXACT_IN_SINGLES:
        direct = direct.astype(np.float32)  # twice as fast
    for i, row in zip(nodes, direct, strict=True):
        clock.check()
        reached = np.isfinite(row)
        detours = direct[reached]
        detours += row[reached, None]
        detour = detours.max(axis=0, initial=-np.inf)
        arcs += [(i, nodes[k], int(row[k])) for k in np.flatnonzero(row > detour)]
    return arcs
