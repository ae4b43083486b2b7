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

Objective = Callable[[Model], None]
GROWTH = 3
# Presolve and probing cost more than they save on frames, which are reduced already.
BARE: dict[str, Any] = {"cp_model_presolve": False, "cp_model_probing_level": 0, "symmetry_level": 0}
WHOLE_LP = {"linearization_level": 2, "add_lp_constraints_lazily": False, "root_lp_iterations": 100_000}


class Portfolio:
    def __init__(self, ledger: Ledger, options: Options) -> None:
        self._ledger, self._options = ledger, options

    def solve(
        self, frame: Frame, effort: int, found: Found, registers: int | None = None, total: Objective | None = None
    ) -> Outcome:
        """Try each style until one ends its search. `total` gives the model a weighted sum to minimise."""
        outcomes, summing = [Outcome(complete=False, solved=False)], total is not None
        for style in self._options.styles:
            if model := self._build(frame, style, registers, summing):
                if total:
                    total(model)
                parameters = self._parameters(style, effort, _budget(frame, style, summing), summing)
                outcomes.append(run(model, self._ledger, found, **parameters))
                if outcomes[-1].complete:
                    break
        return max(outcomes, key=lambda outcome: (outcome.complete, outcome.solved, outcome.bound or 0))

    def descend(self, frame: Frame, effort: int, found: Found, registers: int | None, cmax: Objective) -> Outcome:
        """Minimise over wide windows, where only the intervals pay."""
        model = self._intervals(frame, registers)
        cmax(model)
        work = 2 * _budget(frame, "intervals", summing=False)
        return run(model, self._ledger, found, **self._parameters("intervals", effort, work, summing=False))

    def explore(self, frame: Frame, effort: int, found: Found, registers: int | None, total: Objective) -> None:
        """Minimise a weighted sum briefly over windows that hold only some schedules."""
        if model := self._build(frame, "binaries", registers, summing=True):
            total(model)
            run(model, self._ledger, found, **self._parameters("binaries", effort, 0.15, summing=True))

    def _intervals(self, frame: Frame, registers: int | None) -> Model:
        model = Model(frame)
        add_dependences(model)
        add_wrapped_intervals(model)
        if registers is not None:
            add_registers(model, self._ledger.problem.readers, registers)
        if self._options.partition:
            cuts.add_partition(model)
        return model

    def _build(self, frame: Frame, style: str, registers: int | None, summing: bool) -> Model | None:
        """The model in one style, or `None` where that would be too large."""
        if style == "intervals":
            return self._intervals(frame, registers)
        by_start = (summing or registers is not None) and cuts.binaries_needed(frame, True) <= cuts.MOST_BINARIES
        if cuts.binaries_needed(frame, by_start) > cuts.MOST_BINARIES:
            return None
        model, clock = self._intervals(frame, registers), self._ledger.clock
        encodings = cuts.add_binaries(model, by_start, clock)
        if by_start:
            steps = cuts.add_step_dependences(model, encodings, clock)
            if registers is not None:
                cuts.add_live_values(model, steps, self._ledger.problem.readers, registers, clock)
        return model

    def _parameters(self, style: str, effort: int, work: float, summing: bool) -> dict[str, Any]:
        if style == "intervals":
            tuning, searches = {"linearization_level": 0}, ["no_lp", "quick_restart_no_lp", "default_lp"]
        else:
            tuning = WHOLE_LP if summing or effort % 2 else {"linearization_level": 1}
            searches = ["max_lp", "default_lp", "quick_restart_no_lp"]
        work *= GROWTH**effort
        workers = self._options.workers if work > 0.3 else 1  # threads do not pay in a short run
        parallel = {"subsolvers": searches} if workers > 1 else {}
        seed = self._options.seed + effort
        return {"work": work * workers, "num_workers": workers, "random_seed": seed, **BARE, **tuning, **parallel}


def _budget(frame: Frame, style: str, summing: bool) -> float:
    """The first round's work. Long uses and partitions favour the intervals, a weighted sum the binaries."""
    if summing:
        return 0.02 if style == "intervals" else 1.5
    long_uses = 2 * sum(any(offset for _, offset, _ in table) for table in frame.tables) > len(frame.tables)
    if long_uses or cuts.is_packing(frame.tables, frame.capacities, frame.period):
        return 0.06 if style == "intervals" else 0.03
    return 0.02 if style == "intervals" else 0.15
