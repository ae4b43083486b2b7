"""The CP engine's whole strategy: the steps that open a period, and the methods that then take turns at it."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

from cpmod import methods, opening
from cpmod.targets import Turn
from rcmsp.limits import VARIABLE_PERIOD
from rcmsp.search.engine import Phase, RangeStep
from rcmsp.search.rotation import break_rotation

if TYPE_CHECKING:
    from cpmod.methods.base import Method
    from cpmod.period import Period


class Step(NamedTuple):
    """A step that runs whole, in a phase of the period search. Most loops need no more than these and no numpy."""

    name: str
    phase: Phase
    run: Callable[[opening.Opening, int], None]
    is_shared: bool = False  # whether the ILP engine runs the same code


class LongTurn(NamedTuple):
    """One unbroken turn in a solve, for a method that forgets at each restart. The numbers are shares of the limit.

    It begins `after` some time, and takes its `length`. Another turn that keeps it waiting is cut short `by` then.
    """

    after: float
    by: float
    length: float


class Row(NamedTuple):
    """A method that takes turns. `where` is its file in `methods/` and its class, and `order` chooses its queries.

    It gets work in proportion to its `share`, and sits out `waits` rounds wherever it says that another method
    suits better. A `cheap` one has its first turn before any other. Of a `parallel` one each worker has a copy.
    """

    name: str
    load: Callable[[], type[Method]]
    order: Callable[[Turn], None]
    share: float = 1
    waits: int = 0
    cheap: bool = False
    parallel: bool = False
    long_turn: LongTurn | None = None

    def make(self, period: Period, seed: int) -> Method:
        return self.load()(period, seed)


STEPS = (
    Step("iterative", Phase.GUESS, opening.schedule_iteratively),
    Step("reuse", Phase.GUESS, opening.reuse_registers),
    Step("clashes", Phase.SCREEN, opening.find_clashes),
    Step("tabu", Phase.SHORTEN, opening.search_by_tabu),
    Step("rotation", Phase.SYMMETRY, break_rotation, is_shared=True),
    Step("counting", Phase.BOUND, opening.count_work),
)
# Where holds are long this step also goes first at each single period, and the `ROWS` sit out so many rounds.
RANGE_STEP, RANGE_LEAD = RangeStep(VARIABLE_PERIOD, opening.decide_range), 2
ROWS = (
    Row("passes", lambda: methods.passes.ListPasses, Turn.once, share=0.2, cheap=True),
    Row("counting", lambda: methods.counting.Counting, Turn.bisecting, cheap=True),
    Row("relaxation", lambda: methods.relaxation.Relaxation, Turn.bisecting, share=2),
    Row("pinning", lambda: methods.pinning.Pinning, Turn.bisecting),
    Row("annealing", lambda: methods.annealing.Annealing, Turn.squeezing, parallel=True),
    Row("packer", lambda: methods.annealing.Packing, Turn.squeezing, share=3, waits=2, parallel=True),
    Row("rounding", lambda: methods.rounding.Rounding, Turn.widening, share=2, parallel=True),
    Row("rounding", lambda: methods.rounding.RoundingNearBest, Turn.squeezing, share=2, parallel=True),
    Row("partition", lambda: methods.partition.Partition, Turn.shortening, share=8, parallel=True),
    Row("nearby-partition", lambda: methods.partition.NearbyPartition, Turn.downward, share=3, parallel=True),
    Row("lifetimes", lambda: methods.lifetimes.Splits, Turn.upward, share=8),
    Row("lifetimes", lambda: methods.lifetimes.Limits, Turn.upward),
    Row("descent", lambda: methods.sat.Descent, Turn.by_periods, waits=3),
    Row("intervals", lambda: methods.sat.Probe, Turn.upward, share=2),
    Row("intervals", lambda: methods.sat.Intervals, Turn.upward, share=0.7),
    Row("binaries", lambda: methods.sat.Binaries, Turn.upward, share=2),
    Row("slots", lambda: methods.slots.Slots, Turn.upward, share=2),
    Row("ends", lambda: methods.ends.Ends, Turn.upward),
    Row("plain", lambda: methods.sat.Plain, Turn.once, share=0.3, long_turn=LongTurn(after=0.55, by=0.8, length=0.25)),
)
NAMES = tuple(dict.fromkeys(each.name for each in (*STEPS, RANGE_STEP, *ROWS)))
# The methods whose proofs rest on this engine's own code. The cross-check takes any other for shared.
OWN_METHODS = frozenset(["model", *NAMES]) - {step.name for step in STEPS if step.is_shared}
