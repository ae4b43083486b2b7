"""The base class of all CP-SAT models, and OR-Tools' `cp_model`, which is imported when the first one is built."""

from __future__ import annotations

from collections.abc import Mapping, Sized
from typing import TYPE_CHECKING, Any

from rcmsp.runtime.lazy_imports import LazyModule

if TYPE_CHECKING:
    from ortools.sat.python import cp_model
else:
    cp_model = LazyModule("ortools.sat.python.cp_model")

__all__ = ["BaseModel", "cp_model"]


class BaseModel:
    """A `CpModel` with the variables from which a schedule is read. A relaxation has none, as it gives no schedule."""

    def __init__(self) -> None:
        self.cp = cp_model.CpModel()
        self.start: list[Any] = []
        self.picked: dict[int, list[cp_model.IntVar]] = {}  # a literal for each open choice of an operation
        self.parameters: dict[str, Any] = {}  # the solver's parameters that this model asks for

    def add_choices(self, choices: Mapping[int, Sized]) -> None:
        """Each operation with choices picks exactly one of them."""
        for i, tables in choices.items():
            self.picked[i] = [self.cp.new_bool_var("") for _ in range(len(tables))]
            self.cp.add_exactly_one(self.picked[i])

    def new_interval(self, start: Any, length: int, picked: cp_model.IntVar | None) -> cp_model.IntervalVar:
        """The interval of a hold. That of a choice is optional, and present just when the choice is picked."""
        if picked is None:
            return self.cp.new_fixed_size_interval_var(start, length, "")
        return self.cp.new_optional_fixed_size_interval_var(start, length, picked, "")
