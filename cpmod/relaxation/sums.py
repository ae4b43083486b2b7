"""What the linear relaxation has shown of a weighted sum: a bound, and narrower windows by reduced-cost fixing."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from cpmod.cpsat.input import ModelInput
from cpmod.deductions.blas import product
from cpmod.deductions.longest_paths import LagMatrix
from cpmod.deductions.reduced import FAR, Matrix
from cpmod.deductions.sums import ReducedSum
from cpmod.relaxation import relax
from cpmod.relaxation.lagrangian import LagrangianBound, bisect_all
from rcmsp.runtime.clock import Clock

if TYPE_CHECKING:
    from cpmod.relaxation.pdhg import Pdhg


class SumRelaxation:
    """The LP relaxation of the weighted sum, which the methods of one period share. Sums lack their constant here."""

    def __init__(self, total: ReducedSum) -> None:
        self._total = total
        self.root: Pdhg | None = None  # the relaxation of all schedules
        self.proof: LagrangianBound | None = None  # the best bound that the root has given
        self._windows: tuple[Matrix, Matrix] | None = None  # what the proofs so far have left

    def relax(self, data: ModelInput, clock: Clock, horizons: Sequence[int] | None = None) -> Pdhg | None:
        """PDHG on the LP of the sum, in which each follower is one more node that holds nothing."""
        total = self._total
        tables, arcs = data.tables + [()] * len(total.heads), sorted({*data.lags, *total.arcs})
        whole = replace(data, first=total.follow(data.first), last=total.follow(data.last), lags=arcs, tables=tables)
        all_horizons = None if horizons is None else total.follow(list(map(min, horizons, data.last)))
        return relax(whole, clock, total.weights, all_horizons)

    def narrow(self, lags: LagMatrix, most: int) -> bool:
        """Narrow the lags to sums up to `most`, which must never rise between calls. False if no schedule is left."""
        if not lags.limit(self._affordable(lags, most)) or (self._windows and not lags.confine(*self._windows)):
            return False
        if proof := self.proof:
            self._windows = windows = proof.fix_by_reduced_cost(lags.first, lags.last, lags.lag, most)
            return proof.bound <= most and lags.confine(*windows)
        return True

    def _affordable(self, lags: LagMatrix, most: int) -> Matrix:
        """The latest start of each node at which it and the nodes that it pushes stay within the sum."""
        if most >= FAR:  # floats are no longer exact
            return lags.last
        weights = np.array(self._total.weights, dtype=np.float64)
        earliest = np.array(self._total.follow(list(map(int, lags.first))))
        paths = np.hstack([lags.lag, self._total.to_followers])

        def is_affordable(times: Matrix) -> NDArray[np.bool_]:
            return product(np.maximum(earliest, times[:, None] + paths), weights) <= most

        return bisect_all(lags.first, lags.last, is_affordable)
