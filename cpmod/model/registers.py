"""Lifetimes as wrapped intervals."""

from collections.abc import Mapping

from ortools.sat.python.cp_model import IntVar

from cpmod.model.intervals import Model


def add_registers(model: Model, readers: Mapping[int, list[tuple[int, int]]], limit: int | None) -> IntVar:
    """A variable that is at least the register need, and at most `limit`.

    A lifetime of qλ + r cycles takes q registers throughout, and one more for a wrapped interval of r.
    """
    cp, given, period = model.cp, model.given, model.given.period
    intervals, turns, lifetimes, most = [], [], [], 0
    for i, consumers in readers.items():
        longest = max(0, *(given.last[j] + distance * period - given.first[i] for j, distance in consumers))
        most += longest // period + 1
        whole, rest = cp.new_int_var(0, longest // period, ""), cp.new_int_var(0, min(longest, period - 1), "")
        for j, distance in consumers:
            cp.add(model.start[i] + period * whole + rest >= model.start[j] + distance * period)
        end = cp.new_int_var(0, 2 * period - 2, "")
        intervals += [cp.new_interval_var(model.slot(i) - shift, rest, end - shift, "") for shift in (0, period)]
        turns.append(whole)
        lifetimes.append(period * whole + rest)
    most = most if limit is None else min(most, limit)
    need, spare = cp.new_int_var(0, most, "registers"), cp.new_int_var(0, most, "")
    cp.add(need == spare + sum(turns))
    cp.add_cumulative(intervals, [1] * len(intervals), spare)
    cp.add(sum(lifetimes) <= period * need)  # implied: the mean over the slots is at most the peak
    return need
