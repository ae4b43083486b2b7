"""Lanes end together, and leave the clock as it was."""

import math
import threading

import pytest

from cpmod.lanes import side_by_side
from rcmsp.search.clock import Clock, OutOfTime


def endless(clock):
    def lane(effort):
        while True:
            clock.check()

    return lane


@pytest.mark.parametrize("order", [1, -1])
def test_a_lane_that_settles_the_question_stops_the_other(order):
    clock, efforts = Clock(), []
    side_by_side([endless(clock), efforts.append][::order], clock, lambda: len(efforts) == 3, effort=2, once=False)
    assert efforts == [2, 3, 4] and clock.left() == math.inf


@pytest.mark.parametrize("order", [1, -1])
def test_an_error_in_any_lane_reaches_the_caller(order):
    clock, threads = Clock(), threading.active_count()
    with pytest.raises(ZeroDivisionError):
        side_by_side([endless(clock), lambda effort: 1 / effort][::order], clock, lambda: False, effort=0, once=False)
    assert clock.left() == math.inf and threading.active_count() <= threads


def test_once_waits_for_the_slowest_lane():
    clock, second_round, finished = Clock(), threading.Event(), []
    lanes = [
        lambda effort: effort and second_round.set(),
        lambda effort: second_round.wait() and finished.append(effort),
    ]
    side_by_side(lanes, clock, lambda: False, effort=0, once=True)
    assert finished == [0]


def test_the_time_limit_still_ends_them():
    clock = Clock(0.05)
    with pytest.raises(OutOfTime):
        side_by_side([endless(clock)] * 2, clock, lambda: False, effort=0, once=False)
