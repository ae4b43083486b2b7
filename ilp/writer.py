"""A published formulation with all of its columns, and its export as an LP or MPS file."""

from pathlib import Path

from ilp import budgets
from ilp.formulations import Formulation, add_resources, build
from ilp.model_data import ModelData, published
from ilp.pricing.feasible_sets import FeasibleSets, add_feasible_sets
from ilp.size import check_size
from ilp.variables import StartVariables
from rcmsp.errors import InputError, ModelTooLarge
from rcmsp.formats.text import atomic_write
from rcmsp.runtime.clock import Clock
from rcmsp.search.bounds import fixed_period
from rcmsp.search.problem import Problem

LARGEST_WRITTEN = 10**12 - 1  # PuLP writes 12 significant digits


def explicit_model(data: ModelData, formulation: Formulation) -> StartVariables:
    """Build a formulation with all of its columns, so that it needs no pricing."""
    check_size(data, formulation)
    clock = Clock()
    variables = build(data, formulation, clock)
    if formulation.feasible_sets:
        family, most = FeasibleSets(data, clock), budgets.MOST_NONZEROS // (budgets.NONZEROS_PER_SET * data.slots)
        sets = family.maximal_sets(most)
        if sets is None:
            raise ModelTooLarge(f"me has more than {most:,} maximal feasible sets, too many to write; take fdi")
        add_feasible_sets(variables, family, sets)
    else:
        add_resources(variables)
    return variables


def write_model(problem: Problem, formulation: Formulation, path: Path) -> None:
    if path.suffix.lower() not in (".lp", ".mps"):
        raise InputError("an ILP needs the extension .lp or .mps", file=str(path))
    data = published(problem, fixed_period(problem))
    variables = explicit_model(data, formulation)
    largest = max(variables.program.costs().max(initial=0), *(abs(lag) for _, _, lag in data.arcs), 0)
    if largest > LARGEST_WRITTEN:
        raise ModelTooLarge(f"the file would round the number {largest:,.0f} to 12 digits; export the cp model")
    model = variables.program.to_pulp()
    with atomic_write(path) as scratch:
        (model.writeLP if path.suffix.lower() == ".lp" else model.writeMPS)(str(scratch))
