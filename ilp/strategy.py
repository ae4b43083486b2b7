"""The ILP engine's whole strategy. In each phase its steps run in this order, until one settles the period."""

from collections.abc import Callable
from typing import NamedTuple

from ilp import steps
from ilp.options import IlpMethod
from ilp.plain import PlainIlpEngine
from ilp.presolve_engine import PresolveEngine
from rcmsp.schedule import OBJECTIVES
from rcmsp.search.engine import Phase, RangeStep
from rcmsp.search.rotation import break_rotation

END_OBJECTIVES = ("cmax", "stages")


class IlpStep(NamedTuple):
    """One step at one period, for some objectives. What it gains is credited to its method."""

    method: IlpMethod
    phase: Phase
    run: Callable[[PresolveEngine, int], None]
    objectives: tuple[str, ...] = OBJECTIVES
    is_shared: bool = False  # whether its proofs rest on code that the CP engine runs too


STEPS = (
    IlpStep(IlpMethod.LIST_SCHEDULING, Phase.GUESS, steps.list_schedule),
    IlpStep(IlpMethod.ENERGETIC_REASONING, Phase.SCREEN, steps.refute_by_energy),
    IlpStep(IlpMethod.ENERGETIC_REASONING, Phase.DECIDE, steps.refute_by_all_pairs_energy),
    IlpStep(IlpMethod.CLIQUES, Phase.DECIDE, steps.refute_by_aggregation),
    IlpStep(IlpMethod.ANNEALING, Phase.DECIDE, steps.anneal_for_feasibility),
    IlpStep(IlpMethod.MODEL, Phase.DECIDE, steps.solve_for_feasibility),
    IlpStep(IlpMethod.TABU_SEARCH, Phase.SHORTEN, steps.search_by_tabu),
    IlpStep(IlpMethod.ROTATION_SYMMETRY, Phase.SYMMETRY, break_rotation, is_shared=True),
    IlpStep(IlpMethod.ENERGETIC_REASONING, Phase.BOUND, steps.bound_end_by_energy, END_OBJECTIVES),
    IlpStep(IlpMethod.ENERGETIC_REASONING, Phase.OPTIMISE, steps.tighten_by_energy),
    IlpStep(IlpMethod.MODEL, Phase.OPTIMISE, steps.search_end_upward, END_OBJECTIVES),
    IlpStep(IlpMethod.ANNEALING, Phase.OPTIMISE, steps.anneal_sum, ("weighted-sum",)),
    IlpStep(IlpMethod.MODEL, Phase.OPTIMISE, steps.search_sum_upward, ("weighted-sum",)),
    IlpStep(IlpMethod.LIFETIME_LP, Phase.OPTIMISE, steps.minimise_registers, ("registers",)),
    IlpStep(IlpMethod.MODEL, Phase.OPTIMISE, PlainIlpEngine.optimise),
)
# Where holds are long this step also decides single periods, in place of those of `Phase.DECIDE`.
RANGE_STEP = RangeStep(IlpMethod.VARIABLE_PERIOD.value, steps.decide_range)
# The other methods are the `REFINEMENTS`, which every model gets before a step solves it.
METHODS = tuple(method.value for method in IlpMethod if method is not IlpMethod.MODEL)
# The methods whose proofs rest on this engine's own code. The cross-check takes any other for shared.
OWN_METHODS = frozenset(step.method.value for step in STEPS if not step.is_shared) | {RANGE_STEP.name}
