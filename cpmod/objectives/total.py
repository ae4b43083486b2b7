"""Lowering the weighted sum."""

import math

import numpy as np

from cpmod import budgets
from cpmod.deductions.blas import product
from cpmod.deductions.lags import ImpliedLags
from cpmod.deductions.reduced import FAR, Matrix
from cpmod.deductions.sums import Sum
from cpmod.feasibility import PeriodSolver
from cpmod.model import goals
from cpmod.model.input import ModelInput
from cpmod.model.intervals import Model
from cpmod.model.solver import Verdict
from cpmod.objectives.priced import PricedSum
from cpmod.objectives.targets import Objective, gap, nothing_is_better, record
from cpmod.relaxation.proof import furthest


class Total(Objective):
    mostly_proving = True

    def __init__(self, solver: PeriodSolver) -> None:
        super().__init__(solver)
        self._priced, self._caps = PricedSum(solver), solver.problem.caps()
        self._searches = solver.options.heuristics and solver.size > budgets.NEARBY_FROM
        self._bounded = -1  # the last effort at which the relaxation was solved

    def _goal(self, model: Model) -> None:
        total = goals.reduced_sum(model, self.solver.weighted_sum)
        model.cp.minimize(total)
        model.cp.add(total <= self._priced.most())

    def _all_windows(self) -> ImpliedLags:
        lags = self.solver.windows(self._caps)
        assert lags, "counting refuted a period that has a schedule"
        return lags

    def _better_windows(self) -> ImpliedLags | None:
        """Those of the schedules that beat the best one; `None` once the period is closed."""
        if gap(self.solver) > 0:
            lags = self._all_windows()
            if lags.limit(_affordable(lags, self.solver.weighted_sum, self._priced.most())) and self._priced.narrow(
                lags
            ):
                return lags
            nothing_is_better(self.solver)
        return None

    def _shorten(self) -> None:
        """A schedule found for feasibility alone may sprawl over many stages; a short one has a small sum too."""
        solver, problem, start = self.solver, self.solver.problem, self.ledger.start
        assert start
        least, slack = self._all_windows().least_end(), budgets.first_slack(solver.period)
        length = problem.timing(solver.period, start).value(problem.loop, "cmax")
        while least + slack < length and solver.trial(0, self._caps, least + slack) is not Verdict.FOUND:
            slack *= 2

    def begin(self) -> None:
        if self._searches or self.solver.options.long_holds or self.solver.dense:
            self._shorten()

    def bound(self, effort: int) -> None:
        if effort > self._bounded and self.solver.relaxes(effort) and (lags := self._better_windows()):
            self._bounded = effort
            self._priced.bound(lags, effort)

    def find(self, effort: int) -> None:
        solver, lags = self.solver, self._all_windows()
        rounds = solver.options.heuristics and solver.relaxes(effort) and solver.relaxation_is_exact
        if rounds:
            self.bound(effort)  # in a lane of its own, that is still to be done
            self._priced.round(lags, effort)
        if self._searches and gap(solver) > 0 and (effort or solver.size > budgets.SUM_ANNEALED_AT_ONCE):
            solver.finder.anneal_sum(lags, effort)
        if self._searches and gap(solver) > 0 and (effort or not rounds):
            self._search_nearby(lags, effort - rounds)

    def _search_nearby(self, lags: ImpliedLags, effort: int) -> None:
        """Solve again and again within narrow windows around the best schedule."""
        solver, reach, before = self.solver, budgets.nearby_cycles(effort), math.inf
        while self.ledger.value < before * (1 - budgets.nearby_least_gain(effort)):
            before = self.ledger.value
            times = np.array(solver.best_times(), dtype=np.float64)
            first = np.maximum(lags.first, times - 2 * reach)
            given = ModelInput.within(solver.reduced, first, np.maximum(first, times + reach), lags.lag)
            solver.portfolio.explore(given, effort, solver.offer, self._caps, self._goal)

    def _ordered(self, lags: ImpliedLags) -> ModelInput | None:
        """Put twins in order within these lags, unless a swap could delay a follower, which the lags do not see."""
        _, weights, followers = self.solver.split_sum
        return self.solver.model_input(lags, self._caps, weights, twins=not followers)

    def prove(self, effort: int) -> None:
        solver = self.solver
        if not (lags := self._better_windows()):
            return
        given = self._ordered(lags)
        if given is None:
            nothing_is_better(solver)
            return
        outcome = solver.portfolio.solve(given, effort, solver.offer, self._caps, self._goal)
        record(solver, outcome, constant=solver.weighted_sum.constant)


def _affordable(lags: ImpliedLags, total: Sum, budget: int) -> Matrix:
    """The latest start of each node at which it and the nodes that it pushes stay within the budget."""
    if budget >= FAR:  # floats are no longer exact
        return lags.last
    factors = np.array(total.weights, dtype=np.float64)
    first, paths = np.array(total.follow(list(map(int, lags.first)))), np.hstack([lags.lag, total.to_followers])
    latest: Matrix = furthest(
        lags.first, lags.last, lambda times: product(np.maximum(first, times[:, None] + paths), factors) <= budget
    )
    return latest
