"""CP-SAT on the surrogate relaxation of `cpsat/surrogate.py`, which is refined whenever it has a solution."""

from cpmod.cpsat import cuts
from cpmod.cpsat.solver import NO_LP, Verdict, decide
from cpmod.cpsat.surrogate import horizon, surrogate_model
from cpmod.methods.sat import SEARCH_WITH_LP, IntervalSearch
from cpmod.query import Query
from rcmsp.search.budgets import GROWTH

BINARIES_PER_CYCLE = 6  # of width, for each node: about three at either end


class SurrogateRelaxation(IntervalSearch):
    """The method that refutes a Cmax by the first and last cycles of an iteration alone."""

    first_search = SEARCH_WITH_LP
    _overlap = 4  # cycles that it models beyond those where iterations overlap; doubled whenever it has a solution

    def applies(self) -> bool:
        return self.state.is_reduced and self.objective in ("cmax", "stages")

    def step(self, query: Query, effort: int) -> bool:
        if not (windows := Query(self.state, None, query.end).tight_windows):
            return True
        data = windows.data
        while horizon(data) <= 2 * data.period:
            width = max(0, horizon(data) - data.period + 1) // 2 + self._overlap
            if BINARIES_PER_CYCLE * width * len(data.tables) > cuts.MOST_BINARIES:
                break
            verdict = decide(surrogate_model(data, width), self.ledger, self.first_search * GROWTH**effort, **NO_LP)
            if verdict is not Verdict.FOUND or 2 * width >= horizon(data):
                return verdict is Verdict.REFUTED
            self._overlap *= 2
        return False
