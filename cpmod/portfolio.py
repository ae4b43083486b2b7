"""One model, given to CP-SAT in two styles with a budget that grows with the effort.

The bare intervals search fastest. With binaries the linear relaxation sees pigeonhole arguments that clause
learning does not.
"""

from collections.abc import Callable
from typing import Any

from cpmod import budgets
from cpmod.model import cuts
from cpmod.model.ends import ends_model, horizon
from cpmod.model.input import ModelInput
from cpmod.model.intervals import Model, add_dependences, add_wrapped_intervals
from cpmod.model.registers import add_registers
from cpmod.model.solver import BARE, NO_LP, Found, Outcome, Verdict, run
from cpmod.options import Options, Style
from rcmsp.search.ledger import Ledger
from rcmsp.search.problem import Caps

Goal = Callable[[Model], None]  # gives a model its objective
LAZY_LP = {"linearization_level": 1}
WHOLE_LP = {
    "linearization_level": 2,
    "add_lp_constraints_lazily": False,
    "root_lp_iterations": budgets.ROOT_LP_ITERATIONS,
}
LIGHT_PRESOLVE = {"cp_model_presolve": True, "max_presolve_iterations": 1, "symmetry_level": 2}
SEARCHES = {  # for several workers
    Style.INTERVALS: ["no_lp", "quick_restart_no_lp", "default_lp"],
    Style.BINARIES: ["max_lp", "default_lp", "quick_restart_no_lp"],
}


class Portfolio:
    def __init__(self, ledger: Ledger, options: Options) -> None:
        self._ledger, self._options = ledger, options
        self._ends_overlap = budgets.ENDS_OVERLAP

    def solve(
        self, given: ModelInput, effort: int, found: Found, caps: Caps | None = None, total: Goal | None = None
    ) -> Outcome:
        """Try each style until one ends its search. `total` gives the model a weighted sum to minimise."""
        outcomes, summing = [Outcome(complete=False, solved=False)], total is not None
        for style in self._styles(given, effort, summing):
            model = self._build(given, style, caps, summing)
            if model is None:
                continue
            if total:
                total(model)
            parameters = self._parameters(style, effort, self._first_work(given, style, summing), summing)
            outcomes.append(run(model, self._ledger, found, **parameters))
            if outcomes[-1].complete:
                break
        return max(outcomes, key=lambda outcome: (outcome.complete, outcome.solved, outcome.bound or 0))

    def _styles(self, given: ModelInput, effort: int, summing: bool) -> tuple[Style, ...]:
        slow_to_pay = len(given.tables) > budgets.REGISTER_BINARIES_NODES and effort < budgets.STUBBORN_EFFORT
        if self._ledger.problem.counts_registers and not summing and slow_to_pay:
            return self._options.styles[:1]
        return self._options.styles

    def ends_fail(self, given: ModelInput, effort: int) -> bool:
        """Whether the first and last cycles alone refute these windows."""
        while self._options.ends:
            width = max(0, horizon(given) - given.period + 1) // 2 + self._ends_overlap
            if (
                2 * width * len(given.tables) > budgets.MOST_BINARIES // budgets.LITERALS_PER_STEP
                or horizon(given) > 2 * given.period
            ):
                break
            parameters = self._parameters(Style.INTERVALS, effort, budgets.ENDS_WORK, summing=False)
            verdict = run(ends_model(given, width), self._ledger, lambda *_: None, **parameters).verdict
            if verdict is not Verdict.FOUND or 2 * width >= horizon(given):
                return verdict is Verdict.REFUTED
            self._ends_overlap *= 2
        return False

    def descend(self, given: ModelInput, effort: int, found: Found, caps: Caps | None, cmax: Goal) -> Outcome:
        """Minimise over wide windows, where only the intervals pay."""
        model = self._intervals(given, caps)
        cmax(model)
        work = budgets.DESCENT_FACTOR * self._first_work(given, Style.INTERVALS, summing=False)
        return run(model, self._ledger, found, **self._parameters(Style.INTERVALS, effort, work, summing=False))

    def explore(self, given: ModelInput, effort: int, found: Found, caps: Caps | None, total: Goal) -> None:
        """Minimise a weighted sum briefly over windows that hold only some schedules."""
        if model := self._build(given, Style.BINARIES, caps, summing=True):
            total(model)
            parameters = self._parameters(Style.BINARIES, effort, budgets.NEARBY_WORK, summing=True)
            run(model, self._ledger, found, **parameters)

    def _intervals(self, given: ModelInput, caps: Caps | None) -> Model:
        model = Model(given)
        add_dependences(model)
        add_wrapped_intervals(model)
        if caps is not None:
            add_registers(model, self._ledger.problem.values, caps)
        if self._options.partition:
            cuts.add_partition(model)
        return model

    def _build(self, given: ModelInput, style: Style, caps: Caps | None, summing: bool) -> Model | None:
        """The model in one style, or `None` where that would be too large."""
        if style is Style.INTERVALS:
            return self._intervals(given, caps)
        stages_matter = summing or caps is not None
        by_start = stages_matter and cuts.binaries_needed(given, by_start=True) <= budgets.MOST_BINARIES
        if cuts.binaries_needed(given, by_start) > budgets.MOST_BINARIES:
            return None
        model, clock = self._intervals(given, caps), self._ledger.clock
        encodings = cuts.add_binaries(model, by_start, clock)
        if by_start:
            steps = cuts.add_step_dependences(model, encodings, clock)
            if caps is not None:
                cuts.add_live_values(model, steps, self._ledger.problem.values, caps, clock)
        return model

    def _parameters(self, style: Style, effort: int, first_work: float, summing: bool) -> dict[str, Any]:
        parameters = BARE | {"random_seed": self._options.seed + abs(effort)}
        if self._options.long_holds and summing:  # the dependences bound the sum, once presolve has put them in order
            parameters = {"random_seed": self._options.seed + abs(effort)}
        elif style is Style.INTERVALS:
            parameters |= NO_LP
        elif summing and effort:  # a longer search repays one round of presolve, and the symmetries that it finds
            parameters |= WHOLE_LP | LIGHT_PRESOLVE
        elif summing or effort % 2:  # the whole LP refutes sooner and the lazy one finds sooner, so they take turns
            parameters |= WHOLE_LP
        else:
            parameters |= LAZY_LP
        work = first_work * budgets.GROWTH**effort
        workers = self._options.workers if work > budgets.THREADED_WORK else 1
        if workers > 1:
            parameters["subsolvers"] = SEARCHES[style]
        return parameters | {"work": work * workers, "num_workers": workers}

    def _first_work(self, given: ModelInput, style: Style, summing: bool) -> float:
        if self._options.long_holds:
            return budgets.LONG_HOLD_WORK
        long_tables = sum(any(offset for _, offset, _ in table) for table in given.tables)
        if summing:
            for_intervals, for_binaries = budgets.SUM_WORK
        elif self._ledger.problem.counts_registers:
            for_intervals = for_binaries = budgets.REGISTER_WORK
        elif 2 * long_tables > len(given.tables) or cuts.is_packing(given.tables, given.capacities, given.period):
            for_intervals, for_binaries = budgets.INTERVAL_WORK
        else:
            for_intervals, for_binaries = budgets.COUNTING_WORK
        return for_intervals if style is Style.INTERVALS else for_binaries
