"""An estimate of the size of a formulation, by which a model that would take minutes and gigabytes is refused."""

from ilp import budgets
from ilp.formulations import Formulation
from ilp.model_data import ModelData
from ilp.variables import SlotVariables
from rcmsp.errors import ModelTooLarge

ROWS_OF_A_BINARY = 4  # beside its resource rows, it stands in its node's assignment, the objective and a running sum


def estimated_size(data: ModelData, formulation: Formulation) -> tuple[int, int]:
    """Estimate the numbers of variables and nonzeros, without building anything."""
    width = {i: formulation.variables.width(len(window), data.period) for i, window in data.windows.items()}
    summed = {i: size // 2 + 1 if size <= budgets.LONGEST_SUM else 2 for i, size in width.items()}
    nonzeros = sum(size * (ROWS_OF_A_BINARY + sum(map(len, data.all_tables(i)))) for i, size in width.items())
    for i, j, _ in data.arcs:
        nonzeros += width[i] * (summed[i] + summed[j]) if formulation.structured else width[i] + width[j]
    if data.caps or data.counts_registers:
        terms = summed if formulation.variables is SlotVariables else width
        nonzeros += data.slots * sum(terms[i] + terms[j] for i, *_, reads in data.problem.values for j, _ in reads)
    return sum(width.values()), nonzeros


def check_size(data: ModelData, formulation: Formulation) -> None:
    check_nonzeros(*estimated_size(data, formulation), formulation, advice="the reductions (no plain), ")


def check_nonzeros(variables: int, nonzeros: int, formulation: Formulation, advice: str = "") -> None:
    if nonzeros > budgets.MOST_NONZEROS:
        smaller = "" if formulation.variables is SlotVariables else "the formulation fds, "
        raise ModelTooLarge(
            f"the ILP would have about {variables:,} variables and {nonzeros:,} nonzeros, above the limit "
            f"of {budgets.MOST_NONZEROS:,}; try {smaller}{advice}a stage limit, or the cp engine"
        )
