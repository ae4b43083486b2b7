"""No engine changes what it is judged on, and no command loses or overwrites a file."""

import json
import os
import re
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import pytest

import cpmod
import crosscheck
import ilp
import instances
import rcmsp
from rcmsp.runtime.method_profile import SHARED_METHODS
from tests.support import FAULTS, ROOT

LEAST_PERIOD_OF_FIR = 4


def more_units(loop, limits):
    for name in loop.resources:
        loop.resources[name] *= 4


def no_uses(loop, limits):
    for operation in loop.operations:
        operation.uses.clear()


def no_dependences(loop, limits):
    vars(loop)["dependences"] = ()


def more_registers(loop, limits):
    limits["vector"] = 99


@pytest.mark.parametrize("change", [more_units, no_uses, no_dependences, more_registers])
@pytest.mark.parametrize("through_closure", [False, True])
def test_an_engine_cannot_change_what_it_is_judged_on(change, through_closure):
    own_loop, own_limits = instances.load("complex_multiply"), {"vector": 4}
    right = cpmod.solve(own_loop, max_registers=own_limits)

    def relaxed(loop, **options):
        loop, limits = (own_loop, own_limits) if through_closure else (loop, options["max_registers"])
        change(loop, limits)
        return cpmod.solve(loop, **options | {"max_registers": limits})

    check = crosscheck.check(own_loop, {"mine": relaxed, "cp": cpmod.solve}, max_registers=own_limits)
    assert (check.verdict, check.wrong) == ("disagree", ("mine",))
    assert (check.answers[1].result.period, check.answers[1].result.value) == (right.period, right.value)
    assert through_closure or (own_loop, own_limits) == (instances.load("complex_multiply"), {"vector": 4})


def test_nor_can_it_in_a_worker(cli, save):
    body = "loop.resources.update({name: 99 for name in loop.resources}); return cpmod.solve(loop, **options)"
    save("relaxing.py", f"import cpmod\ndef solve(loop, **options):\n    {body}\n")
    run = cli("fir", "--engine", "relaxing:solve", "--objective", "cmax")
    assert run.code == 1 and re.findall(r"(\S+) is wrong", run.out) == ["relaxing:solve"]


def test_a_user_may_change_a_loop_before_solving_it():
    loop = instances.load("fir")
    assert crosscheck.check(loop).agreed.period == LEAST_PERIOD_OF_FIR
    more_units(loop, None)
    assert crosscheck.check(loop).agreed.period == cpmod.solve(loop).period == ilp.solve(loop).period == 1


@pytest.mark.parametrize(
    ("of_cp", "of_ilp", "ground"),
    [("counting", "model", "engines"), ("a new bound", "a new bound", "shared"), ("rotation", "rotation", "shared")],
)
def test_a_method_is_shared_unless_its_engine_declares_it_its_own(of_cp, of_ilp, ground):
    def crediting(solve, method):
        return lambda loop, **options: replace(solve(loop, **options), bound_proved_by=method)

    engines = {"cp": crediting(cpmod.solve, of_cp), "fds": crediting(ilp.solve, of_ilp)}
    assert crosscheck.check(instances.load("fir"), engines, certify=False).ground == ground


def test_every_name_that_the_shared_search_credits_is_listed():
    sources = "".join(path.read_text() for path in (ROOT / "rcmsp" / "search").rglob("*.py"))
    credited = set(re.findall(r'(?:\.turn|on_behalf_of|@method)\("([\w-]+)"', sources))
    assert credited and credited <= set(SHARED_METHODS)


@pytest.mark.parametrize(
    "words",
    [
        ["solve", "fir", "--out", "s.json"],
        ["solve", "fir", "--json", "--out", "s.json"],
        ["sweep", "fir", "--out", "s.jsonl", "--above", "0", "--objective", "cmax"],
    ],
    ids=" ".join,
)
def test_a_reader_that_leaves_costs_no_file_and_no_message(words, tmp_path):
    reader, writer = os.pipe()
    os.close(reader)
    command, variables = [sys.executable, "-m", "crosscheck", *words], os.environ | {"PYTHONPATH": str(ROOT)}
    done = subprocess.run(command, cwd=tmp_path, env=variables, stdout=writer, stderr=subprocess.PIPE, text=True)
    os.close(writer)
    assert done.returncode == 0 and "rror" not in done.stderr
    assert (tmp_path / words[words.index("--out") + 1]).stat().st_size


@pytest.mark.parametrize("command", ["reproduce", "compare"])
@pytest.mark.parametrize("report", ["same.csv", "./folder/../same.csv", "link.csv"])
def test_a_report_never_replaces_the_log(command, report, cli):
    Path("folder").mkdir()
    Path("link.csv").symlink_to("same.csv")
    run = cli(command, "fir", "--out", "same.csv", "--report", report)
    assert run.code == 2 and "choose another name" in run.err and not Path("same.csv").exists()


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="it needs Linux's devices")
def test_a_device_is_no_run_log(cli):
    os.mkfifo("pipe")
    for out in ("/dev/full", "/dev/zero", "pipe"):
        run = cli("fir", "--out", out)
        assert run.code == 2 and f"{out}: a run log must be a regular file" in run.err
    assert "is a device" in cli("report", "/dev/zero", "--out", "page.html").err


def test_the_library_takes_a_machine_by_its_name_as_the_command_does(cli):
    source = FAULTS / "product.c"
    loop = rcmsp.read(source, machine="hls")
    assert loop == rcmsp.read(source, machine=instances.machine("hls"))
    assert cpmod.solve(loop).period == json.loads(cli("solve", source, "--machine", "hls", "--json").out)["period"]
    with pytest.raises(rcmsp.InputError, match=r"unknown bundled machine 'hsl'"):
        rcmsp.read(source, machine="hsl")
