"""Schedules with long periods, as tables and as Gantt charts."""

from collections import Counter
from itertools import combinations
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

import instances
import rcmsp
from crosscheck.report import listing
from crosscheck.report.gantt import Bar, bars_by_resource, jobs_of, stacked
from crosscheck.report.schedule_plot import draw_schedule
from rcmsp import Instance, Operation, Schedule
from tests.support import scaled

SHOP = "2 3\n0 30 2 0 1 20\n0 10 1 30\n"


def test_a_long_period_is_listed_by_operation():
    operations = [
        Operation("late", {"r": {"cycles": 90, "amount": 2}, "s": {"cycles": 5, "offset": 3}}, 90),
        Operation("early", choices=[{"s": 1}, {"r": [1, 0, 2]}]),
    ]
    loop = Instance({"r": 4, "s": 1}, operations)
    table = listing.kernel(loop, Schedule(100, {"late": 130, "early": 7}, {"early": 1}))
    assert table.header == ["operation", "start", "end", "stage", "slot", "holds"]
    assert table.rows == [
        ["early", 7, 8, 0, 7, "up to 2 r in 2 blocks"],
        ["late", 130, 220, 1, 30, "2 r, s for 5 from +3"],
    ]


@pytest.mark.parametrize(("period", "operations"), [(32, 1), (50, 50)])
def test_a_short_or_busy_period_is_listed_by_slot(period, operations):
    loop = Instance({}, [Operation(f"o{k}") for k in range(operations)])
    table = listing.kernel(loop, Schedule(period, {f"o{k}": k for k in range(operations)}))
    assert [row[0] for row in table.rows] == list(range(period)) and table.header[0] == "slot"


@pytest.mark.parametrize("options", [[], ["--height", "2"], ["--height", "2", "--pipeline"]])
def test_solve_prints_no_idle_cycles_and_draws_the_jobs(cli, save, options):
    run = cli("solve", save("shop", SHOP), *options, "--plot", "a.svg")
    assert run.code == 0 and "J2.2" in run.out and len(run.out.splitlines()) < 35
    picture = Path("a.svg").read_text(encoding="utf-8")
    assert ">J2.2<" in picture and ">J1.1 to J1.3<" in picture


def test_only_a_shop_has_jobs(save):
    jobs = jobs_of(rcmsp.read(save("shop", SHOP), height=1))
    assert [[step.name for step in job] for job in jobs] == [["J1.1", "J1.3"], ["J2.1", "J2.2"]]
    assert not any(jobs_of(instances.generate("long", 20, seed)) for seed in (1, 2))


def test_a_hold_wraps_at_the_end_of_the_period():
    loop = Instance({"r": 8, "idle": 1}, [Operation("a", {"r": {"cycles": 35, "amount": 2, "offset": 1}})])
    assert bars_by_resource(loop, Schedule(10, {"a": 16})) == {
        "r": [Bar(7, 10, 2, 1, "a"), Bar(0, 10, 6, 2, "a"), Bar(0, 2, 2, 5, "a")]
    }


@given(st.lists(st.tuples(st.integers(0, 6), st.integers(1, 4), st.integers(1, 3)), min_size=1, max_size=9))
def test_stacked_bars_fill_a_tight_capacity_without_overlap(holds):
    bars = [Bar(first, first + cycles, amount, 0, str(k)) for k, (first, cycles, amount) in enumerate(holds)]
    capacity = max(sum(other.amount for other in bars if other.first <= bar.first < other.stop) for bar in bars)
    placed, amounts = stacked(bars, capacity), Counter()
    for bar, unit in placed:
        assert 0 <= unit <= capacity - bar.amount
        amounts[bar.operation] += bar.amount
    assert amounts == {bar.operation: bar.amount for bar in bars}
    for (a, low), (b, high) in combinations(sorted(placed, key=lambda each: each[1]), 2):
        assert a.stop <= b.first or b.stop <= a.first or low + a.amount <= high


def test_a_bar_stays_whole_where_first_fit_would_slice_it():
    bars = [Bar(0, 2, 1, 0, "short"), Bar(1, 9, 1, 0, "long"), Bar(2, 9, 2, 0, "wide")]
    assert sorted(bar for bar, _ in stacked(bars, 3)) == bars


def test_the_size_of_a_picture_does_not_depend_on_the_unit_of_time(tmp_path):
    loop = Instance({"r": 2}, [Operation("a", {"r": [1, 1, 1]}, 3), Operation("b", {"r": [1, 0, 1]}, 2)])
    sizes = []
    for factor in (100, 10**8):
        draw_schedule(scaled(loop, factor), Schedule(4 * factor, {"a": 0, "b": 3 * factor})).savefig(tmp_path / "a.svg")
        sizes.append((tmp_path / "a.svg").stat().st_size)
    assert sizes[1] < 1.2 * sizes[0]
