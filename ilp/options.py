"""The options of one solve by the ILP engine, and the methods that they can switch off."""

from dataclasses import dataclass
from enum import Enum

from ilp.backends.solvers import MipSolver
from ilp.formulations import Formulation
from rcmsp import limits


class IlpMethod(Enum):
    """A method of the ILP engine. Its value is the name that users give to `without` and read in a result."""

    LIST_SCHEDULING = "lists"
    ENERGETIC_REASONING = "counting"
    CLIQUES = "cliques"
    ANNEALING = "annealing"
    TABU_SEARCH = "tabu"
    ROTATION_SYMMETRY = "rotation"
    LIFETIME_LP = "lifetimes"
    VARIABLE_PERIOD = limits.VARIABLE_PERIOD
    DISJUNCTIVE = "pairs"
    SET_PARTITIONING = "sharing"
    RUNNING_SUMS = "sums"
    MODEL = "model"  # the formulation itself, which cannot be switched off


@dataclass(frozen=True)
class IlpOptions:
    """The formulation and the solver of one solve, and the methods that it does without."""

    formulation: Formulation
    solver: MipSolver
    without: frozenset[IlpMethod] = frozenset()
    variable_period: bool = False  # whether that model alone seeks the period
