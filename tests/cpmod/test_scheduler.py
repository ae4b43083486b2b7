"""Who gets a turn, how workers end, and who gets the credit."""

import logging
import math
import threading
from collections import Counter
from types import SimpleNamespace

import pytest

import cpmod
import ilp
import instances
from cpmod.methods.annealing import Packing
from cpmod.methods.base import Method
from cpmod.objective_search import Turn
from cpmod.options import CpOptions
from cpmod.query import Queries
from cpmod.scheduler import MOST_TURNS, Scheduler
from cpmod.strategy import SUBSOLVERS, Subsolver
from cpmod.work import History
from rcmsp import InputError
from rcmsp.runtime.clock import Clock, OutOfTime
from tests.support import ROOT, period_of


def scripted(name, act, share=1):
    """A subsolver whose method calls a function of the test."""

    class Acting(Method):
        def first_work(self, query):
            return 1

        def step(self, query, effort):
            return bool(act(self, effort))

    return Subsolver(name, lambda: Acting, Turn.once, share)


def endless(method, effort):
    while True:
        method.clock.check()


def scheduler_of(*rows, workers=1, seconds=None):
    period = period_of(instances.load("dot_product"), 20)
    period.clock = period.ledger.clock = Clock(seconds)
    return Scheduler(period, rows, CpOptions(workers), History()), period.ledger


def test_work_follows_the_shares_and_nobody_starves():
    work = Counter()
    rows = [
        scripted(f"{share}", lambda _, effort, share=share: work.update({share: 3**effort}), share) for share in (1, 9)
    ]
    scheduler_of(*rows)[0].run(round_number=6)
    assert work[1] > 0 and 5 < work[9] / work[1] < 15


def test_the_method_that_has_refuted_a_period_goes_first_at_the_next():
    turns, history = [], History()
    rows = [
        scripted("idle", lambda *_: turns.append("idle")),
        scripted("able", lambda _, effort: turns.append("able") or effort == 1),
    ]
    for period in (20, 21):
        Scheduler(period_of(instances.load("dot_product"), period), rows, CpOptions(), history).run()
    assert turns == ["idle", "able", "idle", "able", "able", "able"]


def test_the_packer_waits_for_the_partition_only_at_the_least_period():
    def is_outdone(least):
        period = period_of(instances.generate("dense", 24, 1), 13, is_fixed=False)
        period.ledger.refute_below(least)
        return Packing(period, seed=0).is_outdone(Queries(period).nearest())

    assert is_outdone(least=13) and not is_outdone(least=12)


@pytest.mark.parametrize("order", [1, -1])
def test_a_worker_that_settles_the_question_stops_the_other(order):
    rows = [scripted("slow", endless), scripted("quick", lambda _, effort: effort == 2)][::order]
    scheduler, ledger = scheduler_of(*rows, workers=2)
    scheduler.run()
    assert ledger.refuted(20) and ledger.clock.left() == math.inf


@pytest.mark.parametrize("order", [1, -1])
def test_an_error_in_any_worker_reaches_the_caller(order):
    rows, threads = (
        [scripted("slow", endless), scripted("broken", lambda _, effort: 1 / effort)],
        threading.active_count(),
    )
    scheduler, ledger = scheduler_of(*rows[::order], workers=2)
    with pytest.raises(ZeroDivisionError):
        scheduler.run()
    assert ledger.clock.left() == math.inf and threading.active_count() <= threads


def test_a_spare_worker_gives_up_a_method_that_has_nothing_to_do():
    efforts, has_given_up = [], threading.Event()

    def idle(_, effort):
        efforts.append(effort)
        if effort == MOST_TURNS - 1:
            has_given_up.set()

    rows = [scripted("slow", lambda *_: has_given_up.wait()), scripted("idle", idle)]
    scheduler, ledger = scheduler_of(*rows, workers=2)
    scheduler.run()
    assert ledger.refuted(20) and efforts == list(range(MOST_TURNS))


def test_a_solve_ends_when_no_method_has_anything_to_do(monkeypatch):
    monkeypatch.setattr("cpmod.engine.SUBSOLVERS", [scripted("idle", lambda *_: False)])
    result = cpmod.solve(instances.load("mandelbrot"), objective="weighted-sum", time_limit=None)
    assert result.status == "feasible" and result.bound <= 47 <= result.value


def test_the_time_limit_ends_all_workers():
    with pytest.raises(OutOfTime):
        scheduler_of(scripted("a", endless), scripted("b", endless), workers=2, seconds=0.05)[0].run()


def test_a_turn_that_never_ends_leaves_the_plain_model_its_share(monkeypatch):
    now = [0]

    def dawdling(method, effort):
        while True:
            now[0] += 1
            method.clock.check()

    monkeypatch.setattr("rcmsp.runtime.clock.time", SimpleNamespace(monotonic=lambda: now[0]))
    monkeypatch.setattr(
        "cpmod.engine.SUBSOLVERS", [scripted("dawdling", dawdling), SUBSOLVERS[-1]._replace(share=1e-9)]
    )
    result = cpmod.solve(instances.load("mandelbrot"), objective="weighted-sum", time_limit=1000)
    assert (result.status, result.period_proved_by, result.value) == ("optimal", "plain", 47)


@pytest.mark.parametrize(
    ("solve", "finder", "last_resort"), [(cpmod.solve, "iterative", "plain"), (ilp.solve, "lists", "model")]
)
def test_a_result_and_the_log_name_the_methods(solve, finder, last_resort, caplog):
    loop = instances.load("crc32")
    with caplog.at_level(logging.INFO, "cpmod"):
        result = solve(loop)
    assert (result.found_by, result.period_proved_by, result.proved_by) == (finder, "recurrences", "bounds")
    assert f"{finder}: schedule of period {result.period} with cmax {result.value}" in caplog.text
    assert any(message.split()[2::2] == [finder, "1"] for message in caplog.messages)  # its line of the last table
    assert solve(loop, plain=True).found_by == last_resort


@pytest.mark.parametrize("engine", [cpmod, ilp])
def test_any_method_can_be_switched_off_and_is_in_the_manual(engine):
    loop, manual = instances.load("complex_multiply"), (ROOT / "docs/engines.md").read_text(encoding="utf-8")
    best = engine.solve(loop)
    for name in engine.METHODS:
        result = engine.solve(loop, without=[name])
        assert (result.status, result.period, result.value) == ("optimal", best.period, best.value)
        assert name not in (result.found_by, result.period_proved_by, result.bound_proved_by)
        assert f"| `{name}` |" in manual
    with pytest.raises(InputError, match="unknown method 'anealing'"):
        engine.solve(loop, without=["anealing"])
