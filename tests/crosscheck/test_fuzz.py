import json
import shlex
from dataclasses import replace
from random import Random

import pytest
from hypothesis import given

import ilp
import instances
import rcmsp
from cpmod import engine
from cpmod.scheduler import Scheduler
from crosscheck.engines import Setup
from crosscheck.fuzz.differential import FuzzCase, metamorphic_variants
from crosscheck.fuzz.exhaustive import brute_force
from crosscheck.fuzz.reduction import shrink
from rcmsp.question import Question
from rcmsp.rows import work_of
from tests.support import case, tiny_problems

BOTH = (Setup("cp"), Setup("fds"))


def test_a_short_run_finds_nothing(cli):
    run = cli("fuzz", "--count", "8", "--size", "4", "--time-limit", "60", "--json")
    found = json.loads(run.out)
    assert (run.code, found["agree"], found["failures"]) == (0, 8, []) and found["brute_force"] >= 6


def test_a_planted_fault_is_found_shrunk_and_reproduced(cli, plant, monkeypatch):
    plant("""
cut = [dataclasses.replace(op, uses={key: row[:1] for key, row in op.uses.items()}) for op in loop.operations]
loop = dataclasses.replace(loop, operations=cut)  # forgets all but the first cycle of each table
""")
    run = cli(
        "fuzz",
        "--family",
        "tables",
        "--count",
        "1",
        "--seed",
        "5",
        "--engine",
        "fds",
        "--no-plain",
        "--jobs",
        "1",
        "--json",
    )
    [command] = json.loads(run.out)["failures"]
    words = shlex.split(command)[3:]
    small = rcmsp.read(words[1])
    assert run.code == 1 and "fds is wrong" in run.err and command in small.description
    assert len(small.operations) <= 2 and not small.dependences
    assert cli(*words).code == 1
    monkeypatch.delenv("PYTHONPATH")
    assert cli(*words).code == 0


@given(tiny_problems())
def test_metamorphic_variants_change_no_optimum(problem):
    loop, question, truth = problem
    for _, other, _ in (
        metamorphic_variants(loop, Random(0)) if question.objective != "registers" and not loop.registers else ()
    ):
        again = brute_force(other, question, 10**7)
        assert (again.status, again.period, again.value) == (truth.status, truth.period, truth.value)


@pytest.mark.parametrize(
    ("how", "notices"),
    [
        ("renamed", lambda loop, original: loop.resources.keys() != original.resources.keys()),
        (
            "reordered",
            lambda loop, original: loop.operations != original.operations and loop.resources == original.resources,
        ),
        ("implied", lambda loop, original: len(loop.dependences) > len(original.dependences)),
    ],
)
def test_an_engine_that_fails_on_a_variant_is_caught(monkeypatch, how, notices):
    original, real = instances.load("fir"), ilp.solve

    def solve(loop, **options):
        return rcmsp.Result(status="infeasible") if notices(loop, original) else real(loop, **options)

    monkeypatch.setattr(ilp, "solve", solve)
    assert FuzzCase(original, Question(acyclic=False), BOTH).run().wrong == (f"fds/{how}",)


def test_brute_force_catches_a_mistake_that_all_engines_share(monkeypatch):
    real = Setup.solve
    monkeypatch.setattr(Setup, "solve", lambda setup, loop, question: real(setup, loop, replace(question, period=9)))
    check = FuzzCase(instances.generate("vliw", 3), Question(acyclic=False), BOTH).run()
    assert {"cp", "fds"} <= set(check.wrong) and "brute force has a verified schedule" in repr(check)


def test_cases_start_threads_and_take_the_paths_of_large_loops(monkeypatch):
    seen, real, rows = set(), Scheduler.__init__, list(engine.SUBSOLVERS)

    def observed(scheduler, period, rows, options, *rest):
        seen.update({("workers", options.workers), ("reduced", period.is_reduced), ("few methods", len(rows) < 7)})
        real(scheduler, period, rows, options, *rest)

    monkeypatch.setattr(Scheduler, "__init__", observed)
    for seed in range(48, 72):
        assert FuzzCase(case("maximum-lag"), Question(period=6, acyclic=False), BOTH, seed).run()
    assert len(seen) == 6 and list(engine.SUBSOLVERS) == rows


def test_a_long_hold_is_shrunk_in_few_steps():
    tried = []

    def fails(loop):
        tried.append(loop)
        assert len(tried) < 1000
        return any(work_of(row) >= 123_456_789 for row in loop.operations[0].uses.values())

    loop = rcmsp.Instance({"r": 1}, [rcmsp.Operation("a", {"r": {"cycles": 10**9}}, 10**9)])
    assert shrink(loop, fails).operations == (rcmsp.Operation("a", {"r": {"cycles": 123_456_789}}, 0, 0),)
