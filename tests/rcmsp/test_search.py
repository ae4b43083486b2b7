"""The period search and the ledger, driven by scripted engines."""

from types import SimpleNamespace
from unittest.mock import patch

import pytest
from hypothesis import given
from hypothesis import strategies as st

from rcmsp import Dependence, EngineError, Instance, Operation
from rcmsp.runtime.clock import Clock, OutOfTime
from rcmsp.search.engine import Engine
from rcmsp.search.ledger import Ledger
from rcmsp.search.period_search import search
from rcmsp.search.problem import Problem
from tests.support import case


@pytest.fixture(autouse=True, scope="module")
def _without_compaction():
    """The scripts alone say which periods work."""
    with (
        patch("rcmsp.search.ledger.compacted", lambda problem, period, start, *_: (period, start)),
        patch("rcmsp.search.period_search._shorten_last_schedule"),
    ):
        yield


def roomy(latency):
    """Any period up to the ceiling of 31 would do. A negative latency makes feasibility non-monotone."""
    return Instance(
        {},
        [Operation("a", weight=0), Operation("b", weight=0)],
        [Dependence("a", "b", 30), Dependence("a", "b", latency)],
    )


class Scripted(Engine):
    most_effort = 2

    def __init__(self, loop, works, needs=lambda period: 0):
        super().__init__(Ledger(Problem(loop), "scripted", Clock()))
        self.works, self.needs = works, needs
        self.ledger.serial = None  # the script alone says what works

    def decide(self, period, effort):
        if effort >= self.needs(period):
            self.optimise(period)

    def optimise(self, period):
        if self.works(period):
            self.ledger.offer(period, [0, 30])
        else:
            self.ledger.refute(period)


@given(st.sets(st.integers(1, 30)), st.booleans(), st.dictionaries(st.integers(1, 31), st.integers(0, 2)))
def test_the_least_period_is_found_whatever_the_gaps_and_efforts(periods, monotone, needs):
    least = min(periods | {31})
    works = (lambda period: period >= least) if monotone else (lambda period: period in periods or period >= 31)
    result = search(Scripted(roomy(0 if monotone else -1), works, lambda period: needs.get(period, 0)), plain=False)
    assert (result.status, result.period, result.period_bound) == ("optimal", least, least)


@pytest.mark.parametrize("latency", [0, -1])
def test_an_undecided_period_is_not_refuted(latency):
    engine = Scripted(roomy(latency), lambda period: period >= 9, lambda period: 99 * (period == 8))
    result = search(engine, plain=False)
    assert (result.status, result.period, result.period_bound, result.proved_by) == ("feasible", 9, 8, None)


@pytest.mark.parametrize("plain", [False, True])
def test_the_search_ends_when_nothing_works(plain):
    assert search(Scripted(roomy(-1), lambda period: False), plain).status == "infeasible"


def test_a_time_out_proves_nothing():
    def works(period):
        if period > 3:
            raise OutOfTime

    result = search(Scripted(roomy(-1), works), plain=True)
    assert (result.status, result.period_bound, result.start) == ("unknown", 4, None)


def test_the_ledger_returns_no_invalid_or_self_refuted_schedule():
    ledger = Ledger(Problem(case("dependent-pair-shares-a-slot")), "cp", Clock())
    ledger.offer(2, [0, 1])
    ledger.raise_bound(2, 3)
    with pytest.raises(EngineError, match="ruled out its own schedule"):
        ledger.result()
    ledger.offer(1, [0, 0])
    with pytest.raises(EngineError, match="invalid schedule"):
        ledger.result()


def test_an_open_period_leaves_time_for_the_objective(monkeypatch):
    now = [0.0]
    monkeypatch.setattr("rcmsp.runtime.clock.time", SimpleNamespace(monotonic=lambda: now[0]))
    optimised_at = []

    class Undecided(Engine):
        most_effort = 1000

        def guess(self, period):
            if period >= 2:
                self.ledger.offer(period, [5])

        def decide(self, period, effort):
            now[0] += 1

        def optimise(self, period):
            optimised_at.append(now[0])
            self.ledger.offer(period, [0])

    ledger = Ledger(Problem(Instance({}, [Operation("a")])), "cp", Clock(100))
    result = search(Undecided(ledger), plain=False)
    assert (optimised_at, now[0]) == ([80], 100)
    assert (result.status, result.period, result.value) == ("feasible", 2, 1)


def test_a_loop_without_any_schedule_is_not_screened_period_by_period():
    engine, screened = Scripted(roomy(-1), lambda period: False), []
    engine.screen = lambda period: (screened.append(period), engine.ledger.refute(period))
    assert search(engine, plain=False).status == "infeasible"
    assert screened == [1, 2, 3, 4]


def test_a_plain_engine_leaves_an_undecided_period_for_larger_ones():
    loop = Instance({"m": 1}, [Operation(f"o{k}", {"m": 1} if k < 20 else {}) for k in range(40)], [])

    class Slow(Engine):
        def optimise(self, period):
            if period < 25:
                raise OutOfTime
            self.ledger.offer(period, [*range(20), *range(20)])
            self.ledger.raise_bound(period, 20)

    result = search(Slow(Ledger(Problem(loop, plain=True), "slow", Clock(1000))), plain=True)
    assert (result.status, result.period_bound, result.period, result.bound) == ("feasible", 20, 25, 20)
