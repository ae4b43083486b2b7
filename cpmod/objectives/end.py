"""Lowering Cmax or the stage count."""

from functools import partial

from cpmod import budgets
from cpmod.deductions.lags import ImpliedLags
from cpmod.model import goals
from cpmod.model.solver import Outcome, Verdict
from cpmod.objectives.targets import Objective, climb, gap, record
from rcmsp.search.annealing.squeezing import squeeze


class End(Objective):
    def _end(self, target: int) -> int:
        return self.solver.problem.latest_end(self.solver.period, target)

    def _windows(self, end: int, counted: bool = True) -> ImpliedLags | None:
        return self.solver.windows(self.solver.problem.caps(), end, counted)

    def begin(self) -> None:
        solver = self.solver
        if solver.options.counting and not solver.options.long_holds:
            climb(solver, self._by_windows, cheap=True)

    def guess(self) -> None:
        """The bound is often met sooner than it is relaxed."""
        finder, least = self.solver.finder, self._end(self.ledger.bound(self.solver.period))
        if finder.anneals_briefly and not self._annealed(0, least) and finder.rounds(0):
            self._rounded(budgets.rounding_turns(0), least, from_best=True)

    def bound(self, effort: int) -> None:
        if not self.solver.dense and self.solver.relaxes(effort):
            climb(self.solver, partial(self._by_relaxation, effort), cheap=True)

    def _by_windows(self, target: int) -> Verdict:
        return Verdict.UNDECIDED if self._windows(self._end(target), counted=False) else Verdict.REFUTED

    def _by_relaxation(self, effort: int, target: int) -> Verdict:
        lags = self._windows(self._end(target), counted=False)
        return Verdict.REFUTED if lags is None or self.solver.relaxation_fails(lags, effort) else Verdict.UNDECIDED

    def find(self, effort: int) -> None:
        if self.solver.finder.rounds(effort):
            self._widen(effort)
            squeeze(self.ledger, self.solver.period, partial(self._rounded_from_best, effort))
        elif self.solver.finder.anneals(effort):
            squeeze(self.ledger, self.solver.period, partial(self._annealed, effort))

    def _annealed(self, effort: int, end: int) -> bool:
        lags = self._windows(end, counted=False)
        return lags is not None and self.solver.finder.annealed(lags, self.solver.problem.caps(), effort)

    def _rounded(self, turns: int, end: int, from_best: bool = False) -> bool:
        lags = self._windows(end, counted=False)
        return lags is not None and self.solver.finder.rounded(lags, turns, from_best)

    def _widen(self, effort: int) -> None:
        """Widen the windows from the bound until the last overloads go."""
        solver, slack = self.solver, 0
        solver.finder.forget_rounding()
        while slack < gap(solver) - 1:
            bound = self.ledger.bound(solver.period)
            if self._rounded(budgets.rounding_turns(effort), self._end(bound + slack)):
                return
            slack += max(1, slack, int(min(solver.finder.missed_by, gap(solver)) * budgets.CYCLES_PER_OVERLOAD))
            if self.ledger.bound(solver.period) > bound:  # another lane has raised it
                slack = 0

    def _rounded_from_best(self, effort: int, end: int) -> bool:
        last_cycle = end == self._end(int(self.ledger.value) - 1)
        turns = budgets.rounding_turns(effort + last_cycle)
        return self._annealed(effort, end) or self._rounded(turns, end, from_best=True)

    def prove(self, effort: int) -> None:
        solver, caps = self.solver, self.solver.problem.caps()

        def trial(target: int) -> Verdict:
            return solver.prove(effort, caps, self._end(target))

        if solver.options.long_holds:
            self._descend_by_periods(effort)
        elif solver.dense:
            self._descend(effort)
            climb(solver, trial)
        else:
            climb(solver, trial)
            few_nodes = solver.size <= (budgets.DESCENT_REGISTER_NODES if caps else budgets.DESCENT_NODES)
            if few_nodes and gap(solver) > 1:  # a gap of 1 was just tried
                self._descend(effort)

    def _descend_by_periods(self, effort: int) -> None:
        """With long holds, a target that moves cycle by cycle would hardly change the model."""
        solver = self.solver
        reach = solver.problem.value_at_end(solver.period, solver.period)
        while gap(solver) > 0 and self._descend(effort, self.ledger.bound(solver.period) + reach):
            reach *= 2
        if effort:
            self._descend(effort - 1)

    def _descend(self, effort: int, most: int | None = None) -> bool:
        """Minimise over the values below the best one, and up to `most`. Returns whether the search ended."""
        solver, caps = self.solver, self.solver.problem.caps()
        most = int(self.ledger.value) - 1 if most is None else min(most, int(self.ledger.value) - 1)
        earliest, latest = self._end(self.ledger.bound(solver.period) - 1) + 1, self._end(most)
        lags = self._windows(latest) if earliest <= latest else None
        given = solver.model_input(lags, caps) if lags else None
        outcome = Outcome(complete=True, solved=False)
        if lags and given:
            tails = list(map(int, lags.tails))
            outcome = solver.portfolio.descend(
                given,
                effort,
                solver.offer,
                caps,
                lambda model: model.cp.minimize(goals.cmax(model, tails, earliest, latest)),
            )
        record(solver, outcome, most)
        return outcome.complete
