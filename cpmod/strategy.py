"""The CP engine's whole strategy: the steps of the period search, and the portfolio of methods that take turns."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

from cpmod import methods, steps
from cpmod.objective_search import Turn
from rcmsp.limits import VARIABLE_PERIOD
from rcmsp.search.engine import Phase, RangeStep
from rcmsp.search.rotation import break_rotation

if TYPE_CHECKING:
    from cpmod.methods.base import Method
    from cpmod.period import PeriodState


class CpStep(NamedTuple):
    """A step that runs whole, in a phase of the period search. Most loops need no more than these and no numpy."""

    name: str
    phase: Phase
    run: Callable[[steps.BaseCpEngine, int], None]
    is_shared: bool = False  # whether the ILP engine runs the same code


class LongTurn(NamedTuple):
    """One unbroken turn in a solve, for a method that loses its learnt clauses at each restart.

    The numbers are shares of the time limit. The turn begins `after` some time, and takes its `length`. Another turn
    that keeps it waiting is cut short `by` then.

    The plain model has one so that the default engine loses no proof that `plain=True` finds in a fraction of the
    limit. Short restarted turns do not ensure that: without the long turn, some such loops stay open.
    """

    after: float
    by: float
    length: float


class Subsolver(NamedTuple):
    """A member of the portfolio. `load` imports the class of its method, and `order` chooses its queries.

    It gets work in proportion to its `share`, and sits out `waits` rounds wherever it says that another method suits
    better. A `cheap` one has its first turn before any other. Of a `parallel` one each worker has a copy.
    """

    name: str
    load: Callable[[], type[Method]]
    order: Callable[[Turn], None]
    share: float = 1
    waits: int = 0
    cheap: bool = False
    parallel: bool = False
    long_turn: LongTurn | None = None

    def make(self, state: PeriodState, seed: int) -> Method:
        return self.load()(state, seed)


STEPS = (
    CpStep("iterative", Phase.GUESS, steps.schedule_iteratively),
    CpStep("reuse", Phase.GUESS, steps.reuse_registers),
    CpStep("clashes", Phase.SCREEN, steps.check_cycle_structures),
    CpStep("tabu", Phase.SHORTEN, steps.search_by_tabu),
    CpStep("rotation", Phase.SYMMETRY, break_rotation, is_shared=True),
    CpStep("counting", Phase.BOUND, steps.bound_by_preemption),
)
# Where holds are long this step also goes first at each single period, `RANGE_LEAD` rounds ahead of the subsolvers.
RANGE_STEP, RANGE_LEAD = RangeStep(VARIABLE_PERIOD, steps.decide_range), 2
PLAIN_TURN = LongTurn(after=0.55, by=0.8, length=0.25)
SUBSOLVERS = (
    Subsolver("passes", lambda: methods.list_scheduling.ListScheduling, Turn.once, share=0.2, cheap=True),
    Subsolver("counting", lambda: methods.energetic.EnergeticPropagation, Turn.bisect, cheap=True),
    Subsolver("relaxation", lambda: methods.relaxation.LpRelaxation, Turn.bisect, share=2),
    Subsolver("pinning", lambda: methods.pinning.PinnedRelaxation, Turn.bisect),
    Subsolver("annealing", lambda: methods.annealing.Annealing, Turn.descend_makespan, parallel=True),
    Subsolver("packer", lambda: methods.annealing.Packing, Turn.descend_makespan, share=3, waits=2, parallel=True),
    Subsolver("rounding", lambda: methods.pump.FeasibilityPump, Turn.widen, share=2, parallel=True),
    Subsolver("rounding", lambda: methods.pump.PumpNearBest, Turn.descend_makespan, share=2, parallel=True),
    Subsolver("partition", lambda: methods.partition.SetPartitioning, Turn.descend_from_short, share=8, parallel=True),
    Subsolver("nearby-partition", lambda: methods.partition.PartitioningLns, Turn.descend, share=3, parallel=True),
    Subsolver("lifetimes", lambda: methods.lifetimes.RegisterSplits, Turn.ascend, share=8),
    Subsolver("lifetimes", lambda: methods.lifetimes.RegisterLimits, Turn.ascend),
    Subsolver("descent", lambda: methods.sat.Minimisation, Turn.ascend_by_periods, waits=3),
    Subsolver("intervals", lambda: methods.sat.Probe, Turn.ascend, share=2),
    Subsolver("intervals", lambda: methods.sat.IntervalSearch, Turn.ascend, share=0.7),
    Subsolver("binaries", lambda: methods.sat.TimeIndexedSearch, Turn.ascend, share=2),
    Subsolver("slots", lambda: methods.aggregation.SlotAggregation, Turn.ascend, share=2),
    Subsolver("ends", lambda: methods.surrogate.SurrogateRelaxation, Turn.ascend),
    Subsolver("plain", lambda: methods.sat.PlainSearch, Turn.once, share=0.3, long_turn=PLAIN_TURN),
)
NAMES = tuple(dict.fromkeys(each.name for each in (*STEPS, RANGE_STEP, *SUBSOLVERS)))
# The methods whose proofs rest on this engine's own code. The cross-check takes any other for shared.
OWN_METHODS = frozenset(["model", *NAMES]) - {step.name for step in STEPS if step.is_shared}
