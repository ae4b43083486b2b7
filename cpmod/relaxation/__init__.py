"""The linear relaxation by start times, solved roughly and fast. Its prices are checked in integers."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from cpmod import budgets
from cpmod.model.input import ModelInput
from cpmod.relaxation.program import Program, entries
from rcmsp.search import compiling
from rcmsp.search.clock import Clock

if TYPE_CHECKING:
    from cpmod.relaxation.method import Method

KERNEL = "cpmod.relaxation.kernel"


def relax(
    given: ModelInput, clock: Clock, weights: Sequence[int] | None = None, cut: Sequence[int] | None = None
) -> Method | None:
    """The method, ready for its first step; `None` if the program is too large, or the code is still compiling."""
    if entries(given, cut) > budgets.MOST_ENTRIES or not compiling.is_ready(KERNEL, clock):
        return None
    from cpmod.relaxation.method import Method

    return Method(Program(given, weights, cut), clock)
