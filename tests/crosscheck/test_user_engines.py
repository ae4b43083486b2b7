"""A researcher's engine, on the command line and in the library."""

import csv
import json
import sys
from functools import partial
from itertools import count
from pathlib import Path

import numpy as np
import pytest

import cpmod
import crosscheck
import ilp
import instances
from rcmsp import InputError, Result

LOOP = instances.load("crc32")
RIGHT = "def solve(loop, **options):\n    return cpmod.solve(loop, **options)\n"
WRONG = "def solve(loop, **options):\n    return rcmsp.Result(status='infeasible')\n"
NUMBERS = count()


@pytest.fixture
def engine(save):
    """Writes a module into the working folder. Each has a new name, since the tests share their workers."""

    def write(text):
        name = f"engine_{next(NUMBERS)}"
        save(f"{name}.py", f"import cpmod, os, rcmsp, sys, time\n{text}")
        return f"{name}:solve"

    return write


def test_it_gets_the_options_and_stands_in_logs_and_reports(cli, engine):
    name = engine(
        "def solve(loop, **options):\n"
        "    assert (options['time_limit'], options['workers'], options['objective']) == (7, 2, 'cmax')\n"
        "    found = cpmod.solve(loop, **options)\n"
        "    return rcmsp.Result(status=found.status, period=found.period, start=found.start, message=options['seed'])"
    )
    words = ["crc32", "--engine", name, "--seed", 4, "--seed", 5, "--time-limit", 7, "--workers", 2]
    assert cli("sweep", *words, "--above", 0, "--out", "run.jsonl").code == 0
    rows = [json.loads(line) for line in Path("run.jsonl").read_text().splitlines()]
    own = [row for row in rows if row["setup"]["engine"] == name]
    assert {(row["format"], row["result"]["message"], row["result"]["value"]) for row in own} == {
        (4, "4", 10),
        (4, "5", 10),
    }
    assert all(row["result"]["seconds"] > 0 and "folder" not in row["setup"] for row in own)
    Path(f"{name.partition(':')[0]}.py").write_text("open('imported', 'w')")
    assert cli("report", "run.jsonl", "--out", "r.csv", "--out", "r.html").code == 0
    assert {row["engine"] for row in csv.DictReader(Path("r.csv").read_text().splitlines())} >= {"cp", "fds", name}
    assert not Path("imported").exists() and name.partition(":")[0] not in sys.modules


def test_a_wrong_one_is_named_and_runs_again_once_it_is_mended(cli, engine, spawn):
    name = engine(WRONG)
    words = ["crc32", "--objective", "cmax", "--engine", name, "--out", "run.jsonl"]
    run = cli(*words)
    assert run.code == 1 and f"{name} is wrong: it reports infeasible" in run.out and "cp is wrong" not in run.out
    Path(f"{name.partition(':')[0]}.py").write_text(f"import cpmod\n{RIGHT}")
    assert spawn("crosscheck", *words).wait(60) == 0
    assert cli("report", "run.jsonl", "--out", "r.md").code == 0


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("import no_such_package", "cannot be imported: ModuleNotFoundError: No module named 'no_such_package'"),
        ("def solve(:", "cannot be imported: SyntaxError"),
        ("sys.exit(0)", "cannot be imported: SystemExit"),
        ("", "has no attribute 'solve'"),
        ("solve = 3", "it is no function"),
        ("def solve(loop, **_): return 1 / 0", "crashed: ZeroDivisionError"),
        ("def solve(loop, **_): os._exit(7)", "crashed: its process ended with exit code 7"),
        ("def solve(loop, **_): return {}", "which is no rcmsp.Result"),
        ("def solve(loop, **_): return rcmsp.Result(status='done')", "the status 'done'"),
        ("def solve(loop, **_): return rcmsp.Result(status='optimal', start=[1])", "cannot be read"),
        ("def solve(loop, **_): raise rcmsp.InputError('no tables')", "refused the question: no tables"),
        ("def solve(loop): pass", "cannot be given seed=1"),
        ("def solve(loop, **_): time.sleep(60)", "overran its time limit"),
    ],
)
def test_a_broken_one_costs_only_its_rows(cli, engine, text, said):
    limit = 0.5 if "sleep" in text else 60
    run = cli("crc32", "--objective", "cmax", "--engine", engine(text), "--seed", 1, "--time-limit", limit, "--json")
    [point] = json.loads(run.out)["points"]
    assert (run.code, point["verdict"], point["results"]["cp"]["value"]) == (3, "agree", 10)
    assert said in point["notes"][0]


@pytest.mark.parametrize("name", ["folder/engine:solve", "engine.py:solve", "engine:", ":solve"])
def test_a_bad_name_is_a_usage_error(cli, name):
    run = cli("crc32", "--engine", name)
    assert run.code == 2 and "module:function" in run.err


def test_fuzzing_finds_a_wrong_one_and_refuses_a_missing_one(cli, engine):
    words = ["fuzz", "--count", 2, "--size", 2, "--no-plain", "--time-limit", 60, "--engine"]
    assert cli(*words, engine(RIGHT)).code == 0
    run = cli(*words, name := engine(WRONG))
    assert run.code == 1 and f"{name} is wrong" in run.err and name in run.out
    run = cli(*words, "no_such_module:solve")
    assert run.code == 2 and "cannot be imported" in run.err


def test_a_function_stands_beside_ours():
    def mine(loop, **options):
        found = cpmod.solve(loop, **options)
        start = {name: np.int64(time) for name, time in found.start.items()}
        return Result(status="optimal", period=np.int32(found.period), start=start)

    check = crosscheck.check(LOOP, ["fds", mine])
    assert check and [answer.engine.rpartition(":")[2] for answer in check.answers] == ["cp", "fds", "mine"]
    assert json.loads(json.dumps(check.answers[2].result.to_dict()))["value"] == 10
    assert check.answers[2].result.seconds > 0
    assert crosscheck.check(LOOP, {"fds": ilp.solve, "mine": mine})


def test_one_side_alone_gets_a_reason():
    check = crosscheck.check(LOOP, {"fds": ilp.solve, "fd": partial(ilp.solve, formulation="fd")})
    assert check.verdict == "inconclusive" and "two independent engines" in check.reasons[0]


def test_no_option_of_check_is_ignored():
    seen = {}

    def spy(loop, solver="highs", **options):
        seen.update(options, solver=solver)
        return ilp.solve(loop, solver=solver, **options)

    check = crosscheck.check(LOOP, {"cp": cpmod.solve, "fds": spy}, plain=True, seed=3, workers=2, solver="cbc")
    assert [answer.result.bound_proved_by for answer in check.answers] == ["plain", "model"]
    assert seen.items() >= {"plain": True, "seed": 3, "workers": 2, "solver": "cbc"}.items()
    with pytest.raises(InputError, match="nonsense"):
        crosscheck.check(LOOP, {"cp": cpmod.solve, "fds": ilp.solve}, solver="nonsense")
    with pytest.raises(InputError, match="cannot be passed on"):
        crosscheck.check(LOOP, {"cp": cpmod.solve, "again": cpmod.solve}, solver="cbc")
    assert "cannot be given plain=True" in repr(crosscheck.check(LOOP, [cpmod.heuristic], plain=True))


def test_a_function_keeps_the_options_that_are_bound_into_it():
    check = crosscheck.check(LOOP, [partial(cpmod.solve, plain=True)])
    assert check.answers[2].result.bound_proved_by == "plain"


@pytest.mark.parametrize(
    ("engines", "options", "ground"),
    [
        (["fds"], {"certify": True}, "certificate"),
        (["fds"], {}, "shared"),  # the longest paths close this loop
        (["fds/plain"], {}, "shared"),
        (["fds/plain", "cp/plain"], {}, "engines"),
        (["fds"], {"plain": True, "period": 1}, "shared"),  # the recurrences refute it before any model
        ({"a": cpmod.solve, "b": cpmod.solve}, {"plain": True}, "shared"),
        ({"a": cpmod.solve, "b": ilp.solve}, {"plain": True}, "engines"),
        ({"a": cpmod.solve}, {}, None),
    ],
)
def test_the_ground_of_an_agreement(engines, options, ground):
    assert crosscheck.check(LOOP, engines, **{"certify": False} | options).ground == ground
