"""What one CP-SAT model is built from."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from cpmod.deductions.folded import FoldedLoop
from cpmod.deductions.reduced import EXACT_IN_SINGLES, Matrix, ReducedLoop
from rcmsp.runtime.clock import Clock
from rcmsp.search.horizon import latest_starts
from rcmsp.search.paths import Lag
from rcmsp.search.tables import Table


@dataclass
class ModelInput:
    """The input of one model: operations with their windows, lags and folded tables."""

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
    def within(cls, reduced: ReducedLoop, first: Matrix, last: Matrix, arcs: list[Lag]) -> "ModelInput":
        """The nodes, without the arcs that their windows imply."""
        binding = [(i, j, length) for i, j, length in arcs if last[i] + length > first[j]]
        windows = list(map(int, first)), list(map(int, last))
        return cls(reduced.period, reduced.capacities, reduced.tables, *windows, binding, reduced.choices)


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
