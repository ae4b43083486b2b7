"""One frame, given to CP-SAT in several styles with a budget that grows with the effort."""

from collections.abc import Callable
import os
from cpmod import cuts
from cpmod.frame import Frame
from cpmod.model import Model, add_dependences, add_registers, add_wrapped_intervals
from cpmod.options import Options
from cpmod.solver import Found, Outcome, run
from rcmsp.ledger import Ledger

FIRST_WORK = {"intervals": 0.02, "binaries": 0.15}  # deterministic seconds, so that runs repeat
GROWTH = 3
# Presolve and probing cost more than they save on frames, which are reduced already.
BARE = {"cp_model_presolve": False, "cp_model_probing_level": 0, "symmetry_level": 0}
X = os.environ.get("X", "")
PAR = eval(os.environ.get("PAR", "{}"))


class Portfolio:
    def __init__(self, ledger: Ledger, options: Options) -> None:
        self._ledger, self._options = ledger, options

    def build(self, frame: Frame, style: str, registers: int | None, summing: bool = False) -> Model | None:
        """The model in one style, or `None` where that would be too large."""
        model, clock = Model(frame), self._ledger.clock
        by_start = summing and cuts.binaries_needed(model, by_start=True) <= cuts.MOST_BINARIES and "S" not in X
        if style == "binaries" and cuts.binaries_needed(model, by_start) > cuts.MOST_BINARIES:
            return None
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

    def solve(
        self,
        frame: Frame,
        effort: int,
        found: Found,
        registers: int | None = None,
        objective: Callable[[Model], None] | None = None,
    ) -> Outcome:
        """Try each style until one ends its search."""
        options, outcome = self._options, Outcome(complete=False, solved=False)
        for style in options.styles:
            model = self.build(frame, style, registers, summing=objective is not None)
            if model is None:
                continue
            if objective:
                objective(model)
            outcome = run(
                model,
                self._ledger,
                found,
                FIRST_WORK[style] * GROWTH**effort * float(os.environ.get("W", 1)),
                **{**dict(num_workers=options.workers if effort > 1 else 1,
                random_seed=options.seed + effort,
                linearization_level=0 if style == "intervals" else 2 if objective or effort % 2 else 1,
                **BARE), **PAR}
            )
            if os.environ.get("DBG"): print(f"{self._ledger.clock.elapsed():.2f}", frame.period, len(frame.first), max(frame.last), style, effort, len(model.cp.proto.variables), outcome, self._ledger.value, flush=True)
            if outcome.complete:
                break
        return outcome
