"""The ILP engine's whole strategy. In each phase its steps run in this order, until one settles the period."""

from collections.abc import Callable
from typing import NamedTuple

from ilp import ranges, steps
from ilp.modelling import REFINEMENTS, Modeller
from rcmsp.limits import VARIABLE_PERIOD
from rcmsp.schedule import OBJECTIVES
from rcmsp.search.engine import Phase, RangeStep
from rcmsp.search.rotation import break_rotation

MODEL = "model"  # the formulation itself, which cannot be switched off
BY_END = ("cmax", "stages")


class Step(NamedTuple):
    """One step at one period, for some objectives. What it gains is credited to its name."""

    name: str
    phase: Phase
    run: Callable[[Modeller, int], None]
    objectives: tuple[str, ...] = OBJECTIVES


STEPS = (
    Step("lists", Phase.GUESS, steps.schedule_by_lists),
    Step("counting", Phase.SCREEN, steps.refute_by_counting),
    Step("counting", Phase.DECIDE, steps.refute_by_pairs),
    Step("cliques", Phase.DECIDE, steps.refute_by_pattern),
    Step("annealing", Phase.DECIDE, steps.anneal_for_any),
    Step(MODEL, Phase.DECIDE, steps.solve_for_any),
    Step("tabu", Phase.SHORTEN, steps.search_by_tabu),
    Step("rotation", Phase.SYMMETRY, break_rotation),
    Step("counting", Phase.BOUND, steps.count_end, BY_END),
    Step("counting", Phase.OPTIMISE, steps.count_along_paths),
    Step(MODEL, Phase.OPTIMISE, steps.widen_end, BY_END),
    Step("annealing", Phase.OPTIMISE, steps.anneal_sum, ("weighted-sum",)),
    Step(MODEL, Phase.OPTIMISE, steps.climb_sum, ("weighted-sum",)),
    Step("lifetimes", Phase.OPTIMISE, steps.lower_registers, ("registers",)),
    Step(MODEL, Phase.OPTIMISE, steps.close_gap),
)
# Where holds are long this step also decides single periods, in place of those of `Phase.DECIDE`.
RANGE_STEP = RangeStep(VARIABLE_PERIOD, ranges.decide_range)
# Every model that a step solves is first given the `REFINEMENTS`.
METHODS = tuple(
    name for name in dict.fromkeys([*(step.name for step in STEPS), RANGE_STEP.name, *REFINEMENTS]) if name != MODEL
)
# The methods whose proofs rest on this engine's own code. The cross-check takes any other for shared.
OWN_METHODS = frozenset(step.name for step in STEPS if step.run.__module__.startswith("ilp.")) | {RANGE_STEP.name}
