"""The CP-SAT model: start times, and intervals wrapped modulo the period."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence

from ortools.sat.python import cp_model
from ortools.sat.python.cp_model import IntervalVar, IntVar, LinearExpr

from cpmod.frame import Frame
from cpmod.kernel import Follower
from cpmod.reservations import blocks
from rcmsp.errors import ModelTooLarge


class Model:
    """A start σ for each operation of a frame, and its slot τ = σ mod λ where one is needed."""

    def __init__(self, frame: Frame) -> None:
        if max(frame.last) > 2**50:
            raise ModelTooLarge(f"start times may reach {max(frame.last):.2g}; use smaller latencies or max_stages")
        self.frame, self.cp = frame, cp_model.CpModel()
        self.start = [self.cp.new_int_var(*window, "") for window in zip(frame.first, frame.last, strict=True)]
        self._slots: dict[int, LinearExpr] = {}

    def wraps(self, i: int) -> bool:
        """Whether the window reaches into more than one stage."""
        return self.frame.first[i] // self.frame.period != self.frame.last[i] // self.frame.period

    def slot(self, i: int) -> LinearExpr:
        if i not in self._slots:
            period, first, last = self.frame.period, self.frame.first[i], self.frame.last[i]
            if not self.wraps(i):
                self._slots[i] = self.start[i] - first // period * period
            else:
                gap = last - first + 1 < period
                slots = [[0, last % period], [first % period, period - 1]] if gap else [[0, period - 1]]
                self._slots[i] = self.cp.new_int_var_from_domain(cp_model.Domain.from_intervals(slots), "")
                stage = self.cp.new_int_var(first // period, last // period, "")
                self.cp.add(self.start[i] == period * stage + self._slots[i])
        return self._slots[i]

    def last_slot(self, i: int) -> int:
        return self.frame.period - 1 if self.wraps(i) else self.frame.last[i] % self.frame.period


def add_dependences(model: Model) -> None:
    """σ_i + θ − ωλ ≤ σ_j (equation 2)."""
    for i, j, lag in model.frame.lags:
        model.cp.add(model.start[i] + lag <= model.start[j])


def add_wrapped_intervals(model: Model) -> None:
    """No slot holds more than a capacity (equation 3).

    A block of a folded table ends before 2λ. Where it can pass λ, a copy lies one period earlier. Cycles
    0 to λ − 1 then carry exactly the load of their slots, and any other cycle a part of its slot's load.
    """
    frame = model.frame
    held: dict[int, list[tuple[IntervalVar, int]]] = defaultdict(list)
    for i, table in enumerate(frame.tables):
        for resource, offset, length, amount in blocks(table):
            may_wrap = model.last_slot(i) + offset + length > frame.period
            for shift in (offset, offset - frame.period) if may_wrap else (offset,):
                held[resource].append((model.cp.new_fixed_size_interval_var(model.slot(i) + shift, length, ""), amount))
    for resource, pairs in held.items():
        _add_capacity(model, pairs, frame.capacities[resource])


def _add_capacity(model: Model, pairs: list[tuple[IntervalVar, int]], capacity: int) -> None:
    intervals, amounts = [interval for interval, _ in pairs], [amount for _, amount in pairs]
    if 2 * min(amounts) > capacity >= max(amounts):
        model.cp.add_no_overlap(intervals)
    else:
        model.cp.add_cumulative(intervals, amounts, capacity)


def add_registers(model: Model, readers: Mapping[int, list[tuple[int, int]]], limit: int | None) -> IntVar:
    """A variable that is at least the register need, and at most `limit`.

    A lifetime of qλ + r cycles takes q registers throughout, and one more for a wrapped interval of r.
    """
    cp, frame, period = model.cp, model.frame, model.frame.period
    intervals, turns, lifetimes, most = [], [], [], 0
    for i, consumers in readers.items():
        longest = max(0, *(frame.last[j] + distance * period - frame.first[i] for j, distance in consumers))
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


def cmax(model: Model, tails: Iterable[int], least: int, most: int) -> IntVar:
    end = model.cp.new_int_var(least, most, "cmax")
    for start, tail in zip(model.start, tails, strict=True):
        model.cp.add(start + tail <= end)
    return end


def weighted_sum(model: Model, weights: Sequence[int], followers: Mapping[Follower, int]) -> LinearExpr:
    variables = list(model.start)
    for least, leaders in followers:
        most = max(least, *(model.frame.last[k] + lag for k, lag in leaders))
        variables.append(model.cp.new_int_var(least, most, ""))
        for k, lag in leaders:
            model.cp.add(model.start[k] + lag <= variables[-1])
    factors = [*weights, *followers.values()]
    if max(factors) * sum(model.frame.last) > 2**60:
        raise ModelTooLarge("the weighted sum may pass 2^60; use smaller weights")
    return LinearExpr.weighted_sum(variables, factors)
