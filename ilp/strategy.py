"""The ILP engine's whole strategy. In each phase its steps run in this order, until one settles the period."""

from collections.abc import Callable
from typing import NamedTuple

from ilp import steps
from ilp.modelling import Modeller
from ilp.options import IlpMethod
from ilp.plain import PlainEngine
from rcmsp.schedule import OBJECTIVES
from rcmsp.search.engine import Phase, RangeStep
from rcmsp.search.rotation import break_rotation

BY_END = ("cmax", "stages")


class Step(NamedTuple):
    """One step at one period, for some objectives. What it gains is credited to its name."""

    method: IlpMethod
    phase: Phase
    run: Callable[[Modeller, int], None]
    objectives: tuple[str, ...] = OBJECTIVES
    is_shared: bool = False  # whether its proofs rest on code that the CP engine runs too


STEPS = (
    Step(IlpMethod.LIST_SCHEDULING, Phase.GUESS, steps.schedule_by_lists),
    Step(IlpMethod.ENERGETIC_REASONING, Phase.SCREEN, steps.refute_by_counting),
    Step(IlpMethod.ENERGETIC_REASONING, Phase.DECIDE, steps.refute_by_pairs),
    Step(IlpMethod.CLIQUES, Phase.DECIDE, steps.refute_by_pattern),
    Step(IlpMethod.ANNEALING, Phase.DECIDE, steps.anneal_for_any),
    Step(IlpMethod.MODEL, Phase.DECIDE, steps.solve_for_any),
    Step(IlpMethod.TABU_SEARCH, Phase.SHORTEN, steps.search_by_tabu),
    Step(IlpMethod.ROTATION_SYMMETRY, Phase.SYMMETRY, break_rotation, is_shared=True),
    Step(IlpMethod.ENERGETIC_REASONING, Phase.BOUND, steps.count_end, BY_END),
    Step(IlpMethod.ENERGETIC_REASONING, Phase.OPTIMISE, steps.count_along_paths),
    Step(IlpMethod.MODEL, Phase.OPTIMISE, steps.widen_end, BY_END),
    Step(IlpMethod.ANNEALING, Phase.OPTIMISE, steps.anneal_sum, ("weighted-sum",)),
    Step(IlpMethod.MODEL, Phase.OPTIMISE, steps.climb_sum, ("weighted-sum",)),
    Step(IlpMethod.LIFETIME_LP, Phase.OPTIMISE, steps.lower_registers, ("registers",)),
    Step(IlpMethod.MODEL, Phase.OPTIMISE, PlainEngine.optimise),
)
# Where holds are long this step also decides single periods, in place of those of `Phase.DECIDE`.
RANGE_STEP = RangeStep(IlpMethod.VARIABLE_PERIOD.value, steps.decide_range)
# The other methods are the `REFINEMENTS`, which every model gets before a step solves it.
METHODS = tuple(method.value for method in IlpMethod if method is not IlpMethod.MODEL)
# The methods whose proofs rest on this engine's own code. The cross-check takes any other for shared.
OWN_METHODS = frozenset(step.method.value for step in STEPS if not step.is_shared) | {RANGE_STEP.name}
