"""CP-SAT with variable aggregation; see `cpsat/aggregation.py`. The register constraints are generated lazily."""

from cpmod.cpsat import cuts
from cpmod.cpsat.aggregation import OperationClasses, conflict_resources
from cpmod.cpsat.intervals import add_dependences, add_wrapped_intervals
from cpmod.cpsat.reduction import ReducedModel
from cpmod.cpsat.registers import add_registers
from cpmod.cpsat.solver import LAZY_LP, NO_LP, Verdict, decide
from cpmod.methods.sat import SEARCH, IntervalSearch, work_of_binaries
from cpmod.query import Query
from rcmsp.search.budgets import GROWTH


class SlotAggregation(IntervalSearch):
    """The method that counts interchangeable operations by class and slot.

    It first solves the *pattern*, a model of those counts alone, and then the schedule without register limits. Both
    are relaxations, so a refutation holds. The register limits are added once a schedule violates them.
    """

    _pattern_exists = False
    _needs_lifetimes = False

    def applies(self) -> bool:
        state = self.state
        if not state.is_reduced or state.is_packing or self.objective not in (None, "cmax", "stages"):
            return False
        return not self.problem.has_long_holds and bool(conflict_resources(state.tables, state.capacities))

    def first_work(self, query: Query) -> float:
        return super().first_work(query) + work_of_binaries(query.windows)

    def step(self, query: Query, effort: int) -> bool:
        relaxed = query if self._needs_lifetimes else Query(self.state, None, query.end)
        if not (windows := relaxed.tight_windows):
            return True
        data = windows.data
        classes = OperationClasses(data.tables, data.capacities, data.period)
        if self.objective is None and not self._pattern_exists:
            search = SEARCH * GROWTH**effort
            verdict = decide(classes.pattern(), self.ledger, search, random_seed=self.seed + effort, **LAZY_LP)
            if verdict is Verdict.REFUTED:
                return True
            self._pattern_exists = verdict is Verdict.FOUND
        model = ReducedModel(data)
        add_dependences(model)
        if data.choices:
            add_wrapped_intervals(model)
        classes.add_to(model, cuts.add_binaries(model, by_start=False, clock=self.clock))
        if relaxed.caps:
            add_registers(model, self.problem.values, relaxed.caps)
        verdict = self.solve(model, windows, effort, NO_LP).verdict
        if verdict is Verdict.FOUND and not query.is_met() and not self._needs_lifetimes:
            self._needs_lifetimes = True
            return self.step(query, effort)
        return verdict is Verdict.REFUTED
