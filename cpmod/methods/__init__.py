"""The list of methods. To add one, write a `Method` in a file here, and a row below and in docs/engines.md."""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from cpmod.methods.base import Method
    from cpmod.period import Period


class Row(NamedTuple):
    """`where` is the file and class. `order` names the function of `targets.Turn` that chooses its questions.

    A method gets work in proportion to its `share`. A `cheap` one has its first turn before any other. Of a `parallel`
    one each worker has a copy, with a seed of its own.
    """

    name: str
    where: str
    order: str
    share: float = 1
    cheap: bool = False
    parallel: bool = False

    def make(self, period: Period, seed: int) -> Method:
        file, _, name = self.where.partition(".")
        method: Method = getattr(importlib.import_module(f"{__name__}.{file}"), name)(period, seed)
        return method


ROWS = (
    Row("passes", "passes.ListPasses", "once", share=0.2, cheap=True),
    Row("counting", "counting.Counting", "bisecting", cheap=True),
    Row("relaxation", "relaxation.Relaxation", "bisecting", share=2),
    Row("pinning", "pinning.Pinning", "bisecting"),
    Row("annealing", "annealing.Annealing", "squeezing", parallel=True),
    Row("packer", "annealing.Packing", "squeezing", share=3, parallel=True),
    Row("rounding", "rounding.Rounding", "widening", share=2, parallel=True),
    Row("rounding", "rounding.RoundingNearBest", "squeezing", share=2, parallel=True),
    Row("partition", "partition.Partition", "shortening", share=8, parallel=True),
    Row("nearby-partition", "partition.NearbyPartition", "downward", share=3, parallel=True),
    Row("lifetimes", "lifetimes.Splits", "upward", share=8),
    Row("lifetimes", "lifetimes.Limits", "upward"),
    Row("descent", "sat.Descent", "by_periods"),
    Row("intervals", "sat.Probe", "upward", share=2),
    Row("intervals", "sat.Intervals", "upward", share=0.7),
    Row("binaries", "sat.Binaries", "upward", share=2),
    Row("slots", "slots.Slots", "upward", share=2),
    Row("ends", "ends.Ends", "upward"),
    Row("plain", "sat.Plain", "once", share=0.3),
)
# The first four prepare a period for the scheduler, and take no turns.
NAMES = tuple(dict.fromkeys(["iterative", "reuse", "clashes", "rotation", *(row.name for row in ROWS)]))
