"""Certificates as a script uses them."""

import json
from pathlib import Path

import pytest

import instances
import rcmsp
from crosscheck.certification import certificate_files
from tests.support import FAULTS


def refutation(period, paths, steps):
    question = {"objective": "cmax", "period": period, "acyclic": False, "max_stages": None, "max_registers": None}
    document = json.loads((FAULTS / "other_question.json").read_text())
    return document | {
        "question": question,
        "periods": [["search", period, {"parts": None, "paths": paths, "steps": steps}]],
    }


def test_the_json_says_what_is_proved(cli):
    cli("solve", "mandelbrot", "--certificate", "c.json")
    found = json.loads(cli("verify", "mandelbrot", "c.json", "--json").out)
    assert (found["claim"], found["period"], found["value"], found["question"]["objective"]) == (
        "optimal",
        7,
        7,
        "cmax",
    )
    assert cli("verify", "mandelbrot", "c.json", "--objective", "cmax").code == 0
    for option in ("--objective=stages", "--period=7", "--max-stages=3", "--max-registers=9", "--acyclic"):
        run = cli("verify", "mandelbrot", "c.json", option, "--json")
        found = json.loads(run.out)
        assert run.code == 1 and found["claim"] is None and option.split("=")[0] in found["violations"][0]["message"]


def test_a_proof_under_another_limit_is_refused(cli):
    files = FAULTS / "two.json", FAULTS / "other_question.json"
    assert cli("verify", *files, "--max-registers", "0").code == 0
    run = cli("verify", *files, "--objective", "cmax")
    assert run.code == 1 and "it has --max-registers r=0" in run.out


def test_a_key_twice_is_refused(cli):
    run = cli("verify", FAULTS / "two.json", FAULTS / "duplicate_key.json")
    assert run.code == 2 and "duplicate key 'question'" in run.err


@pytest.mark.parametrize(
    ("loop", "made_with", "hint"),
    [
        ("saxpy", ["--unroll", "2"], "--unroll 2"),
        ("saxpy", ["--unroll", "3", "--period", "8"], "--unroll 3"),
        ("saturating_sum", ["--clock", "7"], "--clock"),
    ],
)
def test_a_missing_option_is_named(cli, loop, made_with, hint):
    assert cli("solve", loop, "--certificate", "c.json", *made_with).code == 0
    assert cli("verify", loop, "c.json", *made_with).code == 0
    run = cli("verify", loop, "c.json")
    assert run.code == 1 and hint in run.out


def test_the_cross_check_saves_a_certificate_of_each_answer(cli):
    for attempt in range(2):  # the second resumes from the log, and writes what is missing
        found = json.loads(cli("saxpy", "crc32", "--certificates", "proofs", "--out", "run.jsonl", "--json").out)
        assert len(list(Path("proofs").iterdir())) == len(found["points"]) == 4, attempt
        for point in found["points"]:
            assert (
                cli("verify", point["loop"], point["certification"]["file"], "--objective", point["objective"]).code
                == 0
            )
        min(Path("proofs").iterdir()).unlink()
    assert "schedule" not in Path("run.jsonl").read_text()


def test_too_much_work_or_memory_is_refused(cli, save, monkeypatch):
    loop = rcmsp.Instance(
        {"r": 1}, [rcmsp.Operation("a", choices=[{"r": 1}] * 1000)], [rcmsp.Dependence("a", "a", 1, 1)]
    )
    slow = refutation(999_999, [[0]], [["sum", ["step", 0, 0, 1]]] * 49)
    assert "time limit" in str(rcmsp.check_certificate(loop, slow, time_limit=0.05)[0])
    branches = refutation(10**9, [], [["time", 0, 999_999_990 - t] for t in range(10_002)])
    assert "too many cases" in str(rcmsp.check_certificate(instances.load("mandelbrot"), branches)[0])
    monkeypatch.setattr(certificate_files, "MOST_ENTRIES", 1000)
    monkeypatch.setattr(certificate_files, "_parsed", None)  # it must be counted first
    run = cli("verify", "mandelbrot", save("c.json", json.dumps(branches)))
    assert run.code == 2 and "above the limit" in run.err and run.err.count("\n") == 1
