"""The benchmark of compiled kernels, and its program for a real board."""

import json
import subprocess
from dataclasses import replace

import pytest

from tests.pipeliner.support import A55, GCC, QEMU, require  # isort: skip (it may skip this module)

from pipeliner.benchmark import gcc, measuring
from tests.support import ROOT

KERNEL = ROOT / "tests" / "data" / "kernels" / "lerp.c"


def on_the_board(program):
    require(QEMU)
    done = subprocess.run([QEMU, program], capture_output=True, text=True)
    return done.returncode, [line.split("\t") for line in done.stdout.splitlines()[1:]]


def test_the_figures_and_the_program_for_a_board(cli):
    run = cli("speedups", KERNEL, "--cpu", A55, "--json", "--board", "board")
    report = json.loads(run.out)
    (row,), summary = report["kernels"], report["summary"]
    assert run.code == 0 and report["cycles"] == "simulated" and not row["wrong"]
    assert row["least_cycles"] <= row["cycles"] < row["best_cycles"] <= row["o2_cycles"]
    assert (
        summary["over_o2"] == pytest.approx(row["o2_cycles"] / row["cycles"]) and not summary["slower_on_short_calls"]
    )
    code, rows = on_the_board("board")
    assert code == 0 and [(row[0], row[1], row[-1]) for row in rows] == [
        ("lerp", n, "same") for n in ("4", "16", "515")
    ]


def test_gcc_is_a_rival_where_it_is_installed(cli, monkeypatch):
    require(GCC)
    report = json.loads(cli("speedups", KERNEL, "--cpu", A55, "--json").out)
    (row,), summary = report["kernels"], report["summary"]
    assert row["gcc_flags"].startswith("-O") and summary["over_gcc"] == pytest.approx(row["gcc_cycles"] / row["cycles"])
    assert summary["over_best_rival"] == min(summary["over_gcc"], summary["over_best_flags"])
    monkeypatch.setattr(gcc, "GCC", "no-such-compiler")
    assert "GCC is no rival here" in cli("speedups", KERNEL, "--cpu", A55).out


def test_wrong_code_is_named_in_the_table_and_on_the_board(cli, monkeypatch):
    def planted(*arguments):
        compilation = compile_to(*arguments)
        return replace(compilation, assembly=compilation.assembly.replace("\tfsub\t", "\tfadd\t"))

    compile_to = measuring.compile_to
    monkeypatch.setattr(measuring, "compile_to", planted)
    run = cli("speedups", KERNEL, "--cpu", A55, "--board", "board")
    assert run.code == 1 and "lerp is WRONG: at n = 1 it computes something else" in run.out
    code, rows = on_the_board("board")
    assert code == 1 and {row[-1] for row in rows} == {"DIFFERENT"}


@pytest.mark.parametrize(
    ("text", "message"), [("long run(void);", "fill:"), ("// fill: bytes bytes bytes\n", "needs a function")]
)
def test_a_file_that_is_no_kernel(text, message, cli, save):
    run = cli("speedups", save("a.c", text), "--cpu", A55)
    assert run.code == 2 and "a.c" in run.err and message in run.err
