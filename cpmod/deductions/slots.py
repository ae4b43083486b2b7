"""Energetic reasoning round the circle of slots, where the other bounds count along one iteration."""

import numpy as np

from cpmod.deductions.anchored import Uses
from cpmod.deductions.reduced import Matrix

CIRCLED_PERIOD = 600  # counting round the slots takes memory and time quadratic in the period


def crowded(uses: Uses, first: Matrix, last: Matrix, period: int) -> bool:
    """Whether the uses whose windows lie within some run of slots need more than it offers (Hall's condition)."""
    widths = (last - first)[uses.nodes] + 1
    narrow = widths < period  # any other window reaches every slot
    if period > CIRCLED_PERIOD or not narrow.any():
        return False
    slots = (first[uses.nodes] + uses.offsets)[narrow].astype(np.int64) % period
    exactly = np.zeros((period, period), dtype=np.int64)  # by the width and the first slot of a window
    np.add.at(exactly, (widths[narrow].astype(np.int64), slots), uses.amounts[narrow])
    beginning_here = np.tile(exactly.cumsum(axis=0), 2)  # twice round the circle
    within = np.zeros((period, 2 * period), dtype=np.int64)  # by the length and the first slot of a run
    for length in range(1, period):
        np.add(beginning_here[length, :-1], within[length - 1, 1:], out=within[length, :-1])
    return bool((within[:, :period].max(axis=1) > uses.capacity * np.arange(period)).any())
