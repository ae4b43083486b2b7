"""`compile` and `--cpu` as a user meets them."""

import json
import re
from pathlib import Path

import pytest

from tests.pipeliner.support import A55, CUBE, DATA, LinkedProgram, cc, clangs, function_in  # isort: skip (it may skip)

import cpmod
import crosscheck
import rcmsp
from pipeliner import tools
from pipeliner.aarch64.cores.tables import bundled
from pipeliner.inputs.clang import outcomes
from rcmsp import InputWarning

ON_A55 = ("--cpu", A55)
OTHERS = """void log_it(long);
void calls(long n) { for (long i = 0; i < n; i++) log_it(i); }
void polls(volatile int *x, long n) { for (long i = 0; i < n; i++) x[i] = x[i] * 3; }
double divides(double x, long n) { for (long i = 0; i < n; i++) x = 3 / x; return x; }
"""
SECOND = CUBE.replace("cube", "second")


def test_the_report_and_both_kinds_of_output(cli, save):
    path = save("a.c", CUBE + OTHERS)
    run = cli("compile", path, *ON_A55, "--out", "a.s", "--json")
    report = json.loads(run.out)
    cube, *others = (loop for loop in report["loops"] if "#" not in loop["name"])
    assert run.code == 0 and (cube["line"], cube["proved"], cube["pipelined"]) == (3, True, True)
    assert cube["cycles"] < cube["o2_cycles"] and cube["bytes"] > cube["o2_bytes"] > 0
    assert [loop["cause"].split(",")[0] for loop in others] == [
        "it calls a function",
        "it has a volatile or atomic access",
        "it gains nothing",
    ]
    assert all((loop["cycles"], loop["bytes"]) == (loop["o2_cycles"], loop["o2_bytes"]) for loop in others)
    assert report["cycles"] == "simulated" and "mean error" in report["accuracy"]
    assert Path("a.s").read_text() == crosscheck.compile(path, A55).assembly and ".loc" not in Path("a.s").read_text()
    run = cli("compile", path, *ON_A55, "--out", "a.o", "--cflags=-g")
    assert "simulated" in run.out and "calls:6 keeps LLVM's code: it calls a function" in run.out
    assert "T cube" in tools.run("llvm-nm", "a.o").text


def test_the_period_of_llvms_own_pipeliner_is_reported(save):
    loop = crosscheck.compile(save("a.c", CUBE), A55, cflags="-g -fno-unroll-loops").loops[0]
    assert loop.o2_iterations == 1 and 1 < loop.pipeliner_period < loop.o2_cycles


def test_a_limit_on_growth(save):
    path = save("a.c", CUBE)
    free, limited, none = (crosscheck.compile(path, A55, max_growth=most).loops[0] for most in (None, 4, 1))
    assert limited.pipelined and limited.bytes <= 4 * limited.o2_bytes < free.bytes and limited.cycles >= free.cycles
    assert none.bytes == none.o2_bytes


def test_restrict_lets_loads_pass_stores(save):
    path = save("a.c", CUBE.replace("restrict", ""))
    without, declared = (crosscheck.compile(path, A55, restrict=flag).loops[0] for flag in (False, True))
    assert declared.cycles < without.cycles / 2 and declared.o2_iterations == without.o2_iterations == 4


def test_only_the_named_functions_are_touched(cli, save):
    path = save("a.c", CUBE + SECOND)
    run = cli("compile", path, *ON_A55, "--function", "second", "--function", "third", "--out", "a.s")
    ours, theirs = Path("a.s").read_text(), clangs(path)
    assert function_in(ours, "cube") == function_in(theirs, "cube") != function_in(ours, "second")
    assert "its function was not asked for" in run.out and "no loop is in a function 'third'" in run.err


def test_llvm_ir_compiles_like_its_source(save, tmp_path):
    path = save("a.c", CUBE)
    assert cc("-mcpu=cortex-a55", "-O2", "-S", "-emit-llvm", path, "-o", tmp_path / "a.ll").returncode == 0
    compiled = crosscheck.compile(tmp_path / "a.ll", A55)
    memory, arguments = bytes(range(50, 66)) * 64, (DATA, DATA + 512, 37)
    ours, theirs = (
        LinkedProgram(text, A55).call("cube", arguments, memory) for text in (compiled.assembly, clangs(path))
    )
    assert compiled.loops[0].pipelined and ours.memory == theirs.memory != memory


@pytest.mark.parametrize("cpu", bundled())
def test_machine_loops_are_ordinary_instances(cpu, cli, save):
    path = save("a.c", CUBE.replace("interleave", "unroll"))
    loop = rcmsp.read(path, cpu=cpu)
    assert loop.registers.keys() == {"general", "vector"} and loop.operations[0].origin == "a.c:3"
    assert cpmod.solve(loop, objective="stages").period < 8  # the counted exit orders no access
    assert crosscheck.check(loop, period=20, time_limit=10).certified
    assert cli("convert", path, "a.json", "--cpu", cpu).code == 0 and rcmsp.read("a.json") == loop
    assert "The least period is" in cli("explain", path, "--cpu", cpu, "--time-limit", "1").out


def test_a_jump_table_beside_inline_assembly(save):
    cases = " ".join(f'case {k}: __asm__ volatile("nop"); x[{k}] = {k}; break;' for k in range(20))
    compiled = crosscheck.compile(
        save("a.c", f"{CUBE} void pick(long k, float *x) {{ switch (k) {{ {cases} }} }}"), A55
    )
    outcome = LinkedProgram(compiled.assembly, A55).call("pick", (7, DATA), bytes(100))
    assert compiled.loops[0].pipelined and outcome.written == set(range(DATA + 28, DATA + 32))


def test_a_function_on_which_we_fail_keeps_clangs_code_and_the_others_gain(save, monkeypatch):
    def failing(loop, core, options):
        planned.append(loop)
        if len(planned) == 1:
            raise KeyError("planted")
        return planner(loop, core, options)

    path, planner, planned = save("a.c", CUBE + SECOND), outcomes.Planner, []
    monkeypatch.setattr(outcomes, "Planner", failing)
    with pytest.warns(InputWarning, match="cube:3 keeps clang's code: an internal error: KeyError"):
        ours = crosscheck.compile(path, A55, cflags="-g").assembly
    assert function_in(ours, "cube") == function_in(clangs(path, cflags=["-g"]), "cube") != function_in(ours, "second")


def test_a_failing_llvm_mca_costs_only_the_gain(cli, save, monkeypatch, tmp_path):
    (tmp_path / "bin").mkdir()
    save("bin/llvm-mca", "#!/bin/sh\necho partial; echo 'error: out of luck' >&2; exit 1\n").chmod(0o755)
    monkeypatch.setattr(tools, "folder", lambda: tmp_path / "bin")
    path = save("a.c", CUBE)
    run = cli("compile", path, "--cpu", "cortex-a510", "--out", "a.s")
    assert run.code == 0 and "keeps clang's code: llvm-mca failed: error: out of luck" in run.err
    assert Path("a.s").read_text() == clangs(path, "cortex-a510")


def test_a_source_with_an_error_leaves_the_old_output(cli, save):
    old = save("a.o", "old")
    run = cli("compile", save("a.c", CUBE + "}"), *ON_A55, "--out", old)
    assert run.code == 2 and "a.c:5:1: error" in run.err and old.read_text() == "old"


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["compile", "a.c", "--cpu", "cortex-a76"], "'cortex-a76' is not supported.*issues in order"),
        (["compile", "a.c", *ON_A55, "--out", "a.txt"], "needs the extension .s"),
        (["compile", "a.c", *ON_A55, "--cflags=--target=x86_64-linux-gnu"], "x86_64|the target must stay"),
        (["compile", "missing.c", *ON_A55], "missing.c: cannot be read"),
        (["solve", "a.c", *ON_A55, "--machine", "hls"], "cannot stand beside --machine"),
    ],
)
def test_bad_input(words, message, cli, save):
    save("a.c", CUBE)
    run = cli(*words)
    assert run.code == 2 and re.search(message, run.err)


def test_a_file_without_gains_is_clangs_own_code(save):
    path = save("a.c", OTHERS)
    assert crosscheck.compile(path, A55).assembly == clangs(path)
