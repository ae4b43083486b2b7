"""The weighted sum by the linear relaxation: a bound, narrower windows, and schedules."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from cpmod import budgets
from cpmod.deductions.lags import ImpliedLags
from cpmod.deductions.reduced import Matrix
from cpmod.feasibility import PeriodSolver
from cpmod.model.input import ModelInput
from cpmod.relaxation import relax
from cpmod.relaxation.proof import Proof
from cpmod.relaxation.rounding import around

if TYPE_CHECKING:
    from cpmod.relaxation.method import Method


class PricedSum:
    """It keeps its prices from one round of effort to the next."""

    def __init__(self, solver: PeriodSolver) -> None:
        self._solver, self._ledger = solver, solver.ledger
        self._constant = solver.weighted_sum.constant
        self._random = np.random.default_rng(solver.options.seed)
        self._reach = budgets.first_reach(solver.period)
        self._widenings = 0
        self._root: Method | None = None
        self._proof: Proof | None = None
        self._windows: tuple[Matrix, Matrix] | None = None  # what the proofs so far have left

    def most(self) -> int:
        return int(self._ledger.value) - 1 - self._constant

    def _relax(self, given: ModelInput, cut: Sequence[int] | None = None) -> Method | None:
        """Each follower is one more node, which holds nothing."""
        total = self._solver.weighted_sum
        tables, arcs = given.tables + [()] * len(total.heads), sorted({*given.lags, *total.arcs})
        whole = replace(given, first=total.follow(given.first), last=total.follow(given.last), lags=arcs, tables=tables)
        cuts = None if cut is None else total.follow(list(map(min, cut, given.last)))
        return relax(whole, self._ledger.clock, total.weights, cuts)

    def _relax_near_best(self, lags: ImpliedLags) -> Method | None:
        times = np.maximum(lags.first, self._solver.best_times())
        given = self._solver.within(lags)
        return self._relax(given, list(map(int, times + self._reach)))

    def _raise_bound(self, bound: int) -> None:
        """The bound holds for the schedules that beat the best one."""
        self._ledger.raise_bound(self._solver.period, int(min(self._ledger.value, self._constant + bound)))

    def bound(self, lags: ImpliedLags, effort: int) -> None:
        """Windows are cut short at first, and the cut moves out while the relaxation makes use of it."""
        while not self._ledger.closed(self._solver.period):
            method = self._root = self._root or self._relax_near_best(lags)
            if method is None:
                return
            proof = method.minimise(method.steps + budgets.sum_steps(method.program.size, effort), self.most())
            if self._proof is None or proof.estimate > self._proof.estimate:
                self._proof = proof
            self._raise_bound(proof.bound)
            if method.later[method.program.last_column].max() < budgets.NEARLY_KEPT:
                return
            if self._widenings > effort + 1:
                return
            self._widenings += 1
            self._reach *= 2
            self._root = self._relax_near_best(lags) or method

    def narrow(self, lags: ImpliedLags) -> bool:
        """False if no better schedule is left."""
        if self._windows and not lags.confine(*self._windows):
            return False
        if self._proof:
            self._windows = self._proof.narrowed(lags.first, lags.last, lags.lag, self.most())
            return self._proof.bound <= self.most() and lags.confine(*self._windows)
        return True

    def round(self, lags: ImpliedLags, effort: int) -> None:
        """Schedules from the root's shares, and then from the relaxation of windows around the best one."""
        solver, ledger = self._solver, self._ledger
        if self._root is not None:
            answer = self._root.save()
            self._harden(self._root, lags)
            self._root.load(answer)
        given, failures = solver.within(lags), 0
        while failures < budgets.rounding_turns(effort) and not ledger.closed(solver.period):
            before, reach = ledger.value, self._random.choice(budgets.ROUNDING_REACHES)
            method = self._relax(around(given, lags.lag, solver.best_times(), reach))
            if method is None:
                return
            if method.minimise(budgets.NEARBY_STEPS, self.most()).bound <= self.most():
                self._harden(method, lags)
            failures += ledger.value == before

    def _harden(self, method: Method, lags: ImpliedLags) -> None:
        method.balance = budgets.SUM_BALANCE
        times = method.harden(budgets.HARDENING_ROUNDS, self._random)[: self._solver.size]
        self._solver.finder.mend_sum(lags, times)
