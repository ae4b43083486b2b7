"""The objectives of the interval model: the makespan, the weighted sum of the starts, and the number of stages."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

from cpmod.cpsat.base import cp_model
from cpmod.cpsat.intervals import IntervalModel
from rcmsp.errors import ModelTooLarge

LARGEST_SUM = 2**60  # CP-SAT rejects a model whose sums could leave 64 bits


def cmax(model: IntervalModel, tails: Iterable[int], least: int, most: int) -> cp_model.IntVar:
    """The makespan C, with σ_i + p_i ≤ C. `tails` holds the p_i."""
    end = model.cp.new_int_var(least, most, "cmax")
    for start, tail in zip(model.start, tails, strict=True):
        model.cp.add(start + tail <= end)
    return end


def weighted_sum(model: IntervalModel, weights: Sequence[int]) -> cp_model.LinearExpr:
    """The sum Σ w_i σ_i."""
    check_weights(model, weights)
    return cp_model.LinearExpr.weighted_sum(model.start, weights)


def check_weights(model: IntervalModel, weights: Sequence[int]) -> None:
    if max(weights) * sum(model.data.last) > LARGEST_SUM:
        raise ModelTooLarge("the weighted sum may pass 2^60; use smaller weights")


def stages(model: IntervalModel, end: cp_model.IntVar) -> cp_model.IntVar:
    """The stage count S, with C ≤ λS."""
    period = model.data.period
    count = model.cp.new_int_var(1, end.domain.max() // period + 1, "stages")
    model.cp.add(end <= period * count)
    return count
