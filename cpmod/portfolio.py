"""One frame, given to CP-SAT in two styles with a budget that grows with the effort.

The bare intervals search fastest. With binaries the linear relaxation sees pigeonhole arguments that clause
learning does not. Budgets are deterministic seconds, so one worker and a seed always take the same path.
"""

from collections.abc import Callable
from typing import Any

from cpmod import cuts
from cpmod.frame import Frame
from cpmod.model import Model, add_dependences, add_registers, add_wrapped_intervals
from cpmod.options import Options
from cpmod.solver import Found, Outcome, run
from rcmsp.ledger import Ledger

GROWTH = 3
# Presolve and probing cost more than they save on frames, which are reduced already.
BARE: dict[str, Any] = {"cp_model_presolve": False, "cp_model_probing_level": 0, "symmetry_level": 0}
WHOLE_LP = {"linearization_level": 2, "add_lp_constraints_lazily": False, "root_lp_iterations": 100_000}


class Portfolio:
    def __init__(self, ledger: Ledger, options: Options) -> None:
        self._ledger, self._options = ledger, options

    def solve(
        self,
        frame: Frame,
        effort: int,
        found: Found,
        registers: int | None = None,
        add_sum: Callable[[Model], None] | None = None,
    ) -> Outcome:
        """Try each style until one ends its search. `add_sum` gives the model a weighted sum to minimise."""
        outcomes, summing = [Outcome(complete=False, solved=False)], add_sum is not None
        for style in self._options.styles:
            if model := self._build(frame, style, registers, summing):
                if add_sum:
                    add_sum(model)
                outcomes.append(run(model, self._ledger, found, **self._parameters(style, effort, summing)))
                if outcomes[-1].complete:
                    break
        return max(outcomes, key=lambda outcome: (outcome.complete, outcome.solved, outcome.bound or 0))

    def _build(self, frame: Frame, style: str, registers: int | None, summing: bool) -> Model | None:
        """The model in one style, or `None` where that would be too large."""
        by_start = summing and cuts.binaries_needed(frame, by_start=True) <= cuts.MOST_BINARIES
        if style == "binaries" and cuts.binaries_needed(frame, by_start) > cuts.MOST_BINARIES:
            return None
        model, clock = Model(frame), self._ledger.clock
        add_dependences(model)
        add_wrapped_intervals(model)
        if registers is not None:
            add_registers(model, self._ledger.problem.readers, registers)
        if self._options.partition:
            cuts.add_partition(model)
        if style == "binaries":
            encodings = cuts.add_binaries(model, by_start, clock)
            if by_start:
                cuts.add_step_dependences(model, encodings, clock)
        return model

    def _parameters(self, style: str, effort: int, summing: bool) -> dict[str, Any]:
        if style == "intervals":
            work, tuning = 0.02, {"linearization_level": 0}
            searches = ["no_lp", "quick_restart_no_lp", "default_lp"]
        else:
            work, tuning = 1.5 if summing else 0.15, WHOLE_LP if summing or effort % 2 else {"linearization_level": 1}
            searches = ["max_lp", "default_lp", "quick_restart_no_lp"]
        work *= GROWTH**effort
        workers = self._options.workers if work > 0.3 else 1  # threads do not pay in a short run
        parallel = {"subsolvers": searches} if workers > 1 else {}
        seed = self._options.seed + effort
        return {"work": work * workers, "num_workers": workers, "random_seed": seed, **BARE, **tuning, **parallel}
