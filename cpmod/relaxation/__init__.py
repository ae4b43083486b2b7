"""The time-indexed LP relaxation, solved roughly by PDHG. Its dual values give a Lagrangian bound, in integers."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from cpmod.cpsat.input import ModelInput
from cpmod.relaxation.time_indexed import StartTimeLp, nonzeros
from rcmsp.runtime import jit
from rcmsp.runtime.clock import Clock

if TYPE_CHECKING:
    from cpmod.relaxation.pdhg import Pdhg

MOST_NONZEROS = 2_000_000  # beyond these, the thousands of steps that wide windows need take too long
STEP_OVERHEAD = 6000  # in nonzeros: what checking the dual values costs for each step of a small LP
PER_NONZERO = 1e-9  # the work of one step, for each nonzero
KERNEL = "cpmod.relaxation.iteration"


def relax(
    data: ModelInput, clock: Clock, weights: Sequence[int] | None = None, horizons: Sequence[int] | None = None
) -> Pdhg | None:
    """PDHG on the LP of these windows, before its first step; `None` if that is too large or still compiling."""
    if nonzeros(data, horizons) > MOST_NONZEROS or not jit.is_ready(KERNEL, clock):
        return None
    from cpmod.relaxation.pdhg import Pdhg

    return Pdhg(StartTimeLp(data, weights, horizons), clock)


def work_of_steps(size: int, steps: int) -> float:
    """The work of some steps of PDHG on an LP with `size` nonzeros."""
    return steps * (size + STEP_OVERHEAD) * PER_NONZERO
