"""The wrapped-interval formulation of modulo scheduling: start times, dependences and `cumulative` constraints.

docs/formulations.md has the equations. `registers.py` adds the lifetimes, and `objectives.py` what is minimised.
"""

from __future__ import annotations

from collections import defaultdict

from cpmod.cpsat.base import BaseModel, cp_model
from cpmod.cpsat.input import ModelInput
from rcmsp.errors import ModelTooLarge
from rcmsp.search.reservation_tables import Table, holds_of

LATEST_START = 2**50  # CP-SAT's sums of times must stay within 64 bits


class IntervalModel(BaseModel):
    """The variables: a start σ_i for each operation, and its slot τ_i and stage k_i where a constraint needs them."""

    def __init__(self, data: ModelInput) -> None:
        if max(data.last) > LATEST_START:
            raise ModelTooLarge(f"start times may reach {max(data.last):.2g}; use smaller latencies or max_stages")
        super().__init__()
        self.data = data
        self.start = [self.cp.new_int_var(*window, "") for window in zip(data.first, data.last, strict=True)]
        self.add_choices(data.choices)
        self._slots: dict[int, cp_model.LinearExpr] = {}

    def _stages(self, i: int) -> tuple[int, int]:
        """The least and the greatest stage k_i that the window of σ_i allows."""
        return self.data.first[i] // self.data.period, self.data.last[i] // self.data.period

    def slot(self, i: int) -> cp_model.LinearExpr:
        """The slot τ_i, with σ_i = τ_i + λ k_i. Where only one stage is possible, k_i is a constant."""
        if i not in self._slots:
            period, (first_stage, last_stage) = self.data.period, self._stages(i)
            if first_stage == last_stage:
                self._slots[i] = self.start[i] - period * first_stage
            else:
                self._slots[i] = self.cp.new_int_var_from_domain(self.slot_domain(i), "")
                stage = self.cp.new_int_var(first_stage, last_stage, "")
                self.cp.add(self.start[i] == period * stage + self._slots[i])
        return self._slots[i]

    def slot_domain(self, i: int) -> cp_model.Domain:
        """The values of a slot: 0 ≤ τ_i < λ."""
        return cp_model.Domain(0, self.data.period - 1)

    def last_slot(self, i: int) -> int:
        first_stage, last_stage = self._stages(i)
        return self.data.last[i] % self.data.period if first_stage == last_stage else self.data.period - 1


def add_dependences(model: IntervalModel) -> None:
    """σ_i + θ − ωλ ≤ σ_j (equation 2)."""
    for i, j, lag in model.data.lags:
        model.cp.add(model.start[i] + lag <= model.start[j])


def add_wrapped_intervals(model: IntervalModel) -> None:
    """No slot holds more than a capacity (equation 3).

    A block of a folded table ends before 2λ. Where it can pass λ, a copy lies one period earlier. Cycles
    0 to λ − 1 then carry exactly the load of their slots, and any other cycle a part of its slot's load.
    The intervals of a choice are optional, and present just when it is picked.
    """
    data = model.data
    held: dict[int, list[tuple[cp_model.IntervalVar, int]]] = defaultdict(list)
    tables: list[tuple[int, Table, cp_model.IntVar | None]] = [(i, table, None) for i, table in enumerate(data.tables)]
    for i, choices in data.choices.items():
        tables += [(i, table, picked) for table, picked in zip(choices, model.picked[i], strict=True)]
    for i, table, picked in tables:
        for resource, offset, length, amount in holds_of(table):
            may_wrap = model.last_slot(i) + offset + length > data.period
            for shift in (offset, offset - data.period) if may_wrap else (offset,):
                held[resource].append((model.new_interval(model.slot(i) + shift, length, picked), amount))
    for resource, pairs in held.items():
        add_capacity(model.cp, pairs, data.capacities[resource])


def add_capacity(cp: cp_model.CpModel, pairs: list[tuple[cp_model.IntervalVar, int]], capacity: int) -> None:
    """`cumulative` over intervals and their amounts, which is `no_overlap` where no two of them fit together."""
    intervals, amounts = [interval for interval, _ in pairs], [amount for _, amount in pairs]
    if 2 * min(amounts) > capacity >= max(amounts):  # each fits alone, and no two together
        cp.add_no_overlap(intervals)
    else:
        cp.add_cumulative(intervals, amounts, capacity)
