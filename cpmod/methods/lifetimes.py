"""Clause learning under register limits, in the narrow windows that an LP of the lifetimes leaves.

A target for all files together says little about any lifetime. So it is split among the files in every way that the
LP allows, and each split is a query of its own.
"""

from dataclasses import replace
from functools import cached_property
from itertools import islice
from operator import le

from cpmod.cpsat.cuts import MOST_BINARIES
from cpmod.cpsat.order_encoding import FullOrderEncoding, literals_needed
from cpmod.cpsat.solver import NO_LP, Verdict
from cpmod.deductions.lifetimes import MOST_SPLITS, LifetimeBounds, register_splits
from cpmod.deductions.longest_paths import LagMatrix
from cpmod.methods.sat import PER_BINARY, SEARCH_WITH_LP, IntervalSearch
from cpmod.period import PeriodState
from cpmod.query import Query, TimeWindows
from rcmsp.runtime.lru_cache import LruCache
from rcmsp.search.problem import RegisterCaps

PER_PAIR = 2e-5  # the work of all LPs for one split, for each pair of operations


class RegisterLimits(IntervalSearch):
    """The method that decides a query with a limit on each register file."""

    first_search = SEARCH_WITH_LP

    def __init__(self, state: PeriodState, seed: int) -> None:
        super().__init__(state, seed)
        self._lags = LruCache[LagMatrix | None]()
        self._models = LruCache[tuple[TimeWindows | None, FullOrderEncoding | None]]()

    def applies(self) -> bool:
        is_limited = bool(self.problem.register_limits) and self.objective in (None, "cmax", "stages")
        return is_limited and self.state.is_reduced and bool(self.problem.values and self.state.lags)

    def first_work(self, query: Query) -> float:
        nodes = self.state.nodes
        return super().first_work(query) + PER_PAIR * nodes**2 + PER_BINARY * nodes * self.state.period

    def _lengthened(self, caps: RegisterCaps) -> LagMatrix | None:
        lags = self.state.with_lifetimes(caps)
        if lags is None:
            return None
        lp = LifetimeBounds(lags, self.state.arcs)
        return lags if lp.limit(caps.by_file) and lp.lengthen() else None

    def _model(self, query: Query) -> tuple[TimeWindows | None, FullOrderEncoding | None]:
        """The windows and the order encoding of a query. No windows refute it, and no model means they are too wide."""
        caps, values = query.caps, self.problem.values
        assert caps
        lags = self._lags.get(caps, lambda: self._lengthened(caps))
        windows = query.with_lags(lags).tight_windows if lags else None
        if not windows or literals_needed(windows.data, values) > MOST_BINARIES:
            return windows, None
        return windows, FullOrderEncoding(windows.data, values, caps, self.clock)

    def step(self, query: Query, effort: int) -> bool:
        windows, model = self._models.get((query.caps, query.end), lambda: self._model(query))
        if windows and model:
            return self.solve(model, windows, effort, NO_LP).verdict is Verdict.REFUTED
        return windows is None


class RegisterSplits(RegisterLimits):
    """The method for the objective `registers`, which tries each split of a total among the files."""

    def __init__(self, state: PeriodState, seed: int) -> None:
        super().__init__(state, seed)
        self._refuted: list[tuple[int, ...]] = []

    def applies(self) -> bool:
        return self.state.is_reduced and self.objective == "registers"

    @cached_property
    def _least_needs(self) -> list[int]:
        assert self.state.lags
        lp = LifetimeBounds(self.state.lags, self.state.arcs)
        return [lp.least_need(file) for file in range(len(self.problem.files))]

    def step(self, query: Query, effort: int) -> bool:
        caps = query.caps
        assert caps and caps.total is not None
        used, least = {value.file for value in self.problem.values}, self._least_needs
        most = [limit or 0 if file in used else 0 for file, limit in enumerate(caps.by_file)]
        all_splits = list(islice(register_splits(caps.total, least, most), MOST_SPLITS + 1))
        if len(all_splits) > MOST_SPLITS:
            return False
        for split in all_splits:
            if query.is_met():
                return False
            if not self._is_refuted(split) and super().step(replace(query, caps=RegisterCaps(split)), effort):
                self._refuted.append(split)
        return all(map(self._is_refuted, all_splits))

    def _is_refuted(self, split: tuple[int, ...]) -> bool:
        return any(all(map(le, split, refuted)) for refuted in self._refuted)
