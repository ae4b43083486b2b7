"""The methods that run CP-SAT on the interval model. Each turn restarts it, with a budget of deterministic time."""

from __future__ import annotations

import math
from contextlib import suppress
from typing import Any

from cpmod.cpsat import cuts, objectives, solver
from cpmod.cpsat.base import BaseModel, cp_model
from cpmod.cpsat.input import ModelInput
from cpmod.cpsat.intervals import IntervalModel, add_dependences, add_wrapped_intervals
from cpmod.cpsat.plain import plain_model
from cpmod.cpsat.precedences import PrecedenceLiterals, cumulatives_of
from cpmod.cpsat.reduction import ReducedModel, reduced_sum
from cpmod.cpsat.registers import add_registers
from cpmod.cpsat.solver import LAZY_LP, LIGHT_PRESOLVE, NO_LP, NO_PRESOLVE, WHOLE_LP, SatOutcome, Verdict
from cpmod.methods.base import Method
from cpmod.query import Query, TimeWindows
from cpmod.work import JIT_LOADING, PER_DETERMINISTIC_SECOND
from rcmsp.errors import ModelTooLarge
from rcmsp.search.budgets import GROWTH

SEARCH = 0.02  # the first budget without an LP
SHORT_SEARCH = 0.005  # the only budget of `Probe`
SEARCH_WITH_LP = 0.1
SEARCH_OF_SUM = 0.3  # the LP of a weighted sum is worth solving to the end
SEARCH_PER_BINARY = 1e-4
PER_BINARY = 2e-5  # the work to build one binary
PER_CONSTRAINT = 5e-6


def work_of_binaries(windows: TimeWindows | None) -> float:
    """The work of building a binary for each slot, which is infinite if there would be too many."""
    binaries = cuts.binaries_needed(windows.data, by_start=False) if windows else 0
    return PER_BINARY * binaries if binaries <= cuts.MOST_BINARIES else math.inf


class IntervalSearch(Method):
    """CP-SAT on the wrapped intervals by clause learning alone, which searches fastest."""

    first_search = SEARCH

    def applies(self) -> bool:
        """Whether the values are few enough to decide in turn: not for a weighted sum, or Cmax with long holds."""
        if self.objective == "cmax":
            return self.state.size.cycles_are_cheap
        return self.objective != "weighted-sum"

    def first_work(self, query: Query) -> float:
        return 2 * self.state.size.of_model(self.state.nodes) + PER_DETERMINISTIC_SECOND * self.first_search

    def step(self, query: Query, effort: int) -> bool:
        if not (windows := query.tight_windows):
            return True
        model, _ = self.model(windows.data, query, effort)
        return self.solve(model, windows, effort, NO_LP).verdict is Verdict.REFUTED

    def model(
        self, data: ModelInput, query: Query, effort: int = 0
    ) -> tuple[IntervalModel, cp_model.LinearExpr | None]:
        """The reduced model of a query, and the expression for its register need if that is limited."""
        model = ReducedModel(data)
        add_dependences(model)
        precedences_suffice = False
        if self.problem.has_long_holds:
            files = self.problem.values_within(query.caps)
            cumulatives = cumulatives_of(data.tables, data.choices, data.capacities, files)
            precedences = PrecedenceLiterals(model, data.period, data.period, data.first, data.last)
            precedences_suffice = precedences.add(cumulatives, effort)
        if not precedences_suffice:
            add_wrapped_intervals(model)
        cuts.add_set_partitioning(model)
        return model, add_registers(model, self.problem.values, query.caps) if query.caps else None

    def budget(self, building: float) -> float:
        """A search is given as long as the model took to build, besides its own budget."""
        return self.first_search + building / PER_DETERMINISTIC_SECOND

    def solve(self, model: BaseModel, windows: TimeWindows, effort: int, parameters: dict[str, Any]) -> SatOutcome:
        building = self.state.size.of_model(self.state.nodes)
        search = self.budget(building) * GROWTH**effort
        settings = NO_PRESOLVE | parameters | {"random_seed": self.seed + effort, "num_workers": 1}
        outcome = solver.run(model, self.ledger, windows.offer, search, **settings)
        loading = PER_CONSTRAINT * len(model.cp.proto.constraints)
        self.used += loading + building + PER_DETERMINISTIC_SECOND * outcome.work
        return outcome

    def minimise_sum(self, model: IntervalModel, query: Query) -> None:
        total = reduced_sum(model, self.state.weighted_sum)
        model.cp.minimize(total)
        model.cp.add(total <= query.most_without_constant)

    def record(self, outcome: SatOutcome, most: int, constant: int = 0) -> None:
        """Raise the lower bound by the outcome of minimising over the schedules with a value up to `most`."""
        period = self.state.period
        unsearched = int(min(self.ledger.value, most + 1))
        if outcome.complete:
            self.ledger.raise_bound(period, unsearched)
        elif outcome.bound is not None:
            bound = self.problem.value_at_end(period, constant + outcome.bound)
            self.ledger.raise_bound(period, min(unsearched, bound))


class Probe(IntervalSearch):
    """One very short search, before the larger models. Clause learning decides many targets at once."""

    first_search, repeats = SHORT_SEARCH, False

    def applies(self) -> bool:
        """A probe is to end a query before JIT code is loaded, so its model must take less work than that."""
        return super().applies() and self.state.size.of_model(self.state.nodes) < JIT_LOADING

    def budget(self, building: float) -> float:
        return self.first_search


class Minimisation(IntervalSearch):
    """CP-SAT minimises the objective on the interval model, over the wide windows of all values up to a target."""

    def applies(self) -> bool:
        return self.objective is not None and (self.state.is_reduced or self.objective != "weighted-sum")

    def is_outdone(self, query: Query) -> bool:
        """Whether `TimeIndexedSearch` can take a weighted sum, for which it has the same model and a far better LP."""
        windows = query.windows if query.most is not None else None
        return windows is not None and cuts.binaries_needed(windows.data, by_start=True) <= cuts.MOST_BINARIES

    def step(self, query: Query, effort: int) -> bool:
        if not (windows := query.tight_windows):
            return True
        period, constant = self.state.period, 0
        model, registers = self.model(windows.data, query, effort)
        if query.most is not None:
            most, constant = query.most, self.state.weighted_sum.constant
            self.minimise_sum(model, query)
        elif query.end is not None:
            most, least = self.problem.value_at_end(period, query.end), self.ledger.bound(period)
            tails = query.lags.tails if self.state.is_reduced and query.lags else self.state.whole.tails
            earliest = min(query.end, self.problem.latest_end(period, least - 1) + 1)
            model.cp.minimize(objectives.cmax(model, map(int, tails), earliest, query.end))
        else:
            assert registers is not None and query.caps and query.caps.total is not None
            most = query.caps.total
            model.cp.minimize(registers)
        # Sums of starts and of lifetimes are bounded by an LP, once presolve has put the dependences in order.
        outcome = self.solve(model, windows, effort, NO_LP if query.end is not None else LAZY_LP | LIGHT_PRESOLVE)
        self.record(outcome, most, constant)
        return outcome.verdict is Verdict.REFUTED


class TimeIndexedSearch(IntervalSearch):
    """CP-SAT on the interval model with a time-indexed binary for each slot or start.

    The LP of these binaries sees the pigeonhole arguments that clause learning does not.
    """

    def applies(self) -> bool:
        return self.state.is_reduced and self.objective != "registers"

    def first_work(self, query: Query) -> float:
        """The first search is short on a small model, which so ends before any JIT code is loaded."""
        if windows := query.windows:
            by_start = query.most is not None
            longest = SEARCH_OF_SUM if by_start else SEARCH_WITH_LP
            self.first_search = min(longest, SEARCH_PER_BINARY * (1 + cuts.binaries_needed(windows.data, by_start)))
        return super().first_work(query) + work_of_binaries(windows)

    def with_binaries(self, data: ModelInput, query: Query) -> IntervalModel | None:
        """The interval model with time-indexed rows; `None` where that would be too large."""
        by_start = query.most is not None and cuts.binaries_needed(data, by_start=True) <= cuts.MOST_BINARIES
        if cuts.binaries_needed(data, by_start) > cuts.MOST_BINARIES:
            return None
        model, _ = self.model(data, query)
        encodings = cuts.add_binaries(model, by_start, self.clock)
        if by_start:
            cuts.add_disaggregated_lags(model, encodings, self.clock)
        if query.most is not None:
            self.minimise_sum(model, query)
        return model

    def step(self, query: Query, effort: int) -> bool:
        if not (windows := query.tight_windows):
            return True
        if not (model := self.with_binaries(windows.data, query)):
            return False
        if query.most is None:  # the whole LP refutes sooner and the lazy one finds sooner, so they take turns
            return self.solve(model, windows, effort, WHOLE_LP if effort % 2 else LAZY_LP).verdict is Verdict.REFUTED
        # A longer search repays one round of presolve, and the symmetries that it finds.
        outcome = self.solve(model, windows, effort, WHOLE_LP | (LIGHT_PRESOLVE if effort else {}))
        self.record(outcome, query.most, self.state.weighted_sum.constant)
        return False


class PlainSearch(Method):
    """CP-SAT on the plain model of the whole loop, with its own default settings."""

    def applies(self) -> bool:
        return True

    def first_work(self, query: Query) -> float:
        return self.state.size.of_model(len(self.problem.names)) + PER_DETERMINISTIC_SECOND * SEARCH

    def step(self, query: Query, effort: int) -> bool:
        search = self.first_work(query) / PER_DETERMINISTIC_SECOND * GROWTH**effort
        self._solve(self.state.period, work=search, num_workers=1, random_seed=self.seed + effort)
        return False

    def take_long_turn(self, workers: int) -> None:
        """Climb from the least open period as `plain=True` does. What that proves in this time is proved here too."""
        ledger, fixed = self.ledger, self.problem.period
        with suppress(ModelTooLarge):
            for period in [fixed] if fixed else range(ledger.least, self.problem.ceiling + 1):
                if not ledger.closed(period):
                    self._solve(period, num_workers=workers, random_seed=self.seed)
                if not ledger.refuted(period):
                    return

    def _solve(self, period: int, **parameters: Any) -> None:
        solver.solve_period(plain_model(self.problem, period, self.clock), period, self.ledger, **parameters)
