"""The objectives as expressions over a model's starts."""

from collections.abc import Iterable, Mapping, Sequence

from ortools.sat.python.cp_model import IntVar, LinearExpr

from cpmod.deductions.reduced import Follower
from cpmod.model.intervals import Model
from rcmsp.errors import ModelTooLarge

LARGEST_SUM = 2**60  # CP-SAT rejects a model whose sums could leave 64 bits


def cmax(model: Model, tails: Iterable[int], least: int, most: int) -> IntVar:
    end = model.cp.new_int_var(least, most, "cmax")
    for start, tail in zip(model.start, tails, strict=True):
        model.cp.add(start + tail <= end)
    return end


def weighted_sum(model: Model, weights: Sequence[int], followers: Mapping[Follower, int]) -> LinearExpr:
    variables = list(model.start)
    for least, leaders in followers:
        most = max(least, *(model.given.last[k] + lag for k, lag in leaders))
        variables.append(model.cp.new_int_var(least, most, ""))
        for k, lag in leaders:
            model.cp.add(model.start[k] + lag <= variables[-1])
    factors = [*weights, *followers.values()]
    if max(factors) * sum(model.given.last) > LARGEST_SUM:
        raise ModelTooLarge("the weighted sum may pass 2^60; use smaller weights")
    return LinearExpr.weighted_sum(variables, factors)


def stages(model: Model, end: IntVar) -> IntVar:
    """The periods that it takes to reach the end."""
    period = model.given.period
    count = model.cp.new_int_var(1, end.domain.max() // period + 1, "stages")
    model.cp.add(end <= period * count)
    return count
