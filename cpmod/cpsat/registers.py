"""Register pressure (MaxLive) in the interval model: a `cumulative` over lifetimes that wrap modulo the period."""

from __future__ import annotations

from collections.abc import Sequence

from cpmod.cpsat.base import cp_model
from cpmod.cpsat.intervals import IntervalModel
from cpmod.cpsat.objectives import LARGEST_SUM
from rcmsp.errors import ModelTooLarge
from rcmsp.search.problem import LiveRange, RegisterCaps


def add_registers(model: IntervalModel, values: Sequence[LiveRange], caps: RegisterCaps | None) -> cp_model.LinearExpr:
    """An expression that is at least the needs of all files together. Each file stays within its cap."""
    needs = []
    for file in sorted({value.file for value in values}):
        limit = caps.by_file[file] if caps else None
        needs.append(_add_register_need(model, [value for value in values if value.file == file], limit))
    total = cp_model.LinearExpr.sum(needs)
    if caps and caps.total is not None and len(needs) > 1:
        model.cp.add(total <= caps.total)
    return total


def _longest_lifetime(model: IntervalModel, value: LiveRange) -> int:
    data = model.data
    return max(0, *(data.last[j] + omega * data.period - data.first[value.producer] for j, omega in value.reads))


def _add_lifetime(model: IntervalModel, value: LiveRange) -> tuple[cp_model.IntVar, cp_model.IntVar]:
    """A value of i lives for λq + r cycles, with 0 ≤ r < λ: σ_i + λq + r ≥ σ_j + ωλ for each read. Returns q and r."""
    cp, period, longest = model.cp, model.data.period, _longest_lifetime(model, value)
    q, r = cp.new_int_var(0, longest // period, ""), cp.new_int_var(0, min(longest, period - 1), "")
    for j, distance in value.reads:
        cp.add(model.start[value.producer] + period * q + r >= model.start[j] + distance * period)
    return q, r


def _add_register_need(model: IntervalModel, values: Sequence[LiveRange], limit: int | None) -> cp_model.IntVar:
    """The need R of one file: cumulative({(I(τ_i − mλ, r_v), size_v): m ∈ {0, 1}}, R − Σ size_v q_v).

    A lifetime of λq + r cycles takes its size q times in every slot, and once more for a wrapped interval of r.
    The mean over the slots is at most the peak, so Σ size_v (λ q_v + r_v) ≤ λR.
    """
    cp, period = model.cp, model.data.period
    most = sum(value.size * (_longest_lifetime(model, value) // period + 1) for value in values)
    if most * period > LARGEST_SUM:
        raise ModelTooLarge("sizes times lifetimes may pass 2^60; use smaller sizes, or max_stages")
    intervals, sizes, in_every_slot, register_cycles = [], [], [], []
    for value in values:
        q, r = _add_lifetime(model, value)
        end, slot = cp.new_int_var(0, 2 * period - 2, ""), model.slot(value.producer)
        intervals += [cp.new_interval_var(slot - shift, r, end - shift, "") for shift in (0, period)]
        sizes += [value.size, value.size]
        in_every_slot.append(value.size * q)
        register_cycles.append(value.size * (period * q + r))
    most = most if limit is None else min(most, limit)
    need, spare = cp.new_int_var(0, most, "registers"), cp.new_int_var(0, most, "")
    cp.add(need == spare + sum(in_every_slot))
    cp.add_cumulative(intervals, sizes, spare)
    cp.add(sum(register_cycles) <= period * need)
    return need
