"""What `compile` writes for assembly, and what it reports."""

import json
import re
import subprocess

import pytest

from tests.pipeliner.assembly.support import MEMORY, A, B, C, FOLDER, assert_same, compiled, function, programs  # isort: skip
import crosscheck
from pipeliner.aarch64 import TRIPLE
from pipeliner.aarch64.cores.core import Core
from pipeliner.aarch64.cores.simulator import Simulator
from pipeliner.inputs.assembly import compiler
from pipeliner.results import Cause
from rcmsp import InputError
from tests.pipeliner.support import A55, require

FRAMED = """/* Copyright: a notice that must stay. */
        .text
        .global f
        .type f, %function
f:      .cfi_startproc
        stp d8, d9, [sp, #-16]!
        .cfi_def_cfa_offset 16
        mov x2, #8
        .p2align 4
first:  ldr q8, [x1], #16
        ldr q9, factor
        mul v8.4s, v8.4s, v9.4s
middle: mul v8.4s, v8.4s, v8.4s
        str q8, [x0], #16
        subs x2, x2, #1
        b.ne first
second: ldr x4, [x1], #8
        mul x4, x4, x4
        mul x4, x4, x4
        str x4, [x0], #8
        subs x3, x3, #1
        b.ne second
        ldp d8, d9, [sp], #16
        .cfi_def_cfa_offset 0
        hint #22
        ret
        msr s3_3_c4_c2_5, x3
        .cfi_endproc
        .size f, . - f
        .section .rodata
        .balign 16
factor: .word 3, 5, 7, 11
text:   .asciz "a // b; c"
"""


def cycles(program, name, arguments):
    program.call(name, arguments, MEMORY)
    return Simulator(Core.named(A55)).run(program.steps())


def test_the_filter_is_within_a_sixth_of_its_busiest_unit():
    path = FOLDER / "fir.S"
    compilation = compiled(path, restrict=True)
    assert_same(path, compilation, *((A, B, C, n) for n in (*range(8, 100, 8), 256)), name="fir")
    assert cycles(programs(path, compilation)[1], "fir", (A, B, C, 256)) <= 900 * 7 / 6


@pytest.mark.parametrize("restrict", [False, True])
def test_carries_survive_from_one_iteration_to_the_next(restrict):
    path, factor = FOLDER / "carry.S", 2**64 - 59
    compilation = compiled(path, restrict=restrict)
    calls = [(A, source, factor, n) for n in (*range(4, 40, 4), 64) for source in ([B] if restrict else [B, A, A - 8])]
    assert_same(path, compilation, *calls, name="multiply_add")
    theirs, ours = (cycles(program, "multiply_add", (A, B, factor, 64)) for program in programs(path, compilation))
    assert ours <= 0.9 * theirs


def test_gnu_as_finds_the_symbols_data_and_unwind_rules_of_the_source(save, tmp_path):
    require(f"{TRIPLE}-as")
    path = save("f.S", FRAMED)
    compilation = compiled(path, out=tmp_path / "out.s", restrict=True)
    assert all(loop.pipelined for loop in compilation.loops) and compilation.assembly.startswith("/* Copyright: a")
    assert_same(path, compilation, *((A, B, 0, n) for n in (1, 2, 9, 20)))

    def contents(source):
        subprocess.run([f"{TRIPLE}-as", "--fatal-warnings", source, "-o", tmp_path / "f.o"], check=True)
        dumps = [["nm", "--format=just-symbols"], ["objdump", "-sj.rodata"], ["readelf", "--debug-dump=frames"]]
        text = "".join(
            subprocess.check_output([f"{TRIPLE}-{t}", flag, tmp_path / "f.o"], text=True) for t, flag in dumps
        )
        return [line for line in text.split("\n") if not re.search("advance_loc|FDE|nop", line)]

    assert contents(tmp_path / "out.s") == contents(path) and "middle" in contents(path)


def test_the_comments_give_the_schedule(save):
    compilation = compiled(save("f.S", FRAMED), restrict=True, loops="first")
    loop = compilation.loops[0]
    assert f"// f:10: period {loop.period}, proved least" in compilation.assembly and loop.proved
    kernel = re.search(r"\.p2align\t4\n\S+_kernel:\n(.*?_kernel +//[^\n]*)", compilation.assembly, re.DOTALL)[1]
    issues = [re.search(r"// cycle (\d+), stage (\d)", line) for line in kernel.split("\n")]
    numbers = [int(issue[1]) for issue in issues]
    assert numbers == sorted(numbers) and numbers[-1] == loop.period - 1
    assert {int(issue[2]) for issue in issues} == set(range(loop.stages))
    assert compilation.loops[1].cause is Cause.OTHER_LOOPS_ASKED


def test_a_slow_clock_changes_no_byte(monkeypatch):
    expected = crosscheck.compile(FOLDER / "fir.S", A55, restrict=True, time_limit=0.4)
    assert not expected.loops[0].proved  # so the limit has cut the search short
    ticks = iter(range(0, 10**12, 1000))
    monkeypatch.setattr("rcmsp.runtime.clock.time", type("Time", (), {"monotonic": lambda: next(ticks)}))
    assert crosscheck.compile(FOLDER / "fir.S", A55, restrict=True, time_limit=0.4) == expected


def test_the_report_gives_the_cost_of_aliasing(save):
    path = save("f.S", function())
    [loop], [restricted] = compiled(path).loops, compiled(path, restrict=True).loops
    assert "the store at line 7 and the load at line 4 may overlap" in loop.advice and not restricted.advice
    assert f"costs {loop.cycles / restricted.cycles - 1:.0%}" in loop.advice and restricted.cycles < loop.cycles / 2


def test_loads_are_split_only_on_request(save):
    path = save("f.S", function())
    whole, split = (compiled(path, restrict=True, **options) for options in ({}, {"split_loads": True}))
    assert ".d[1]" not in whole.assembly and ".d[1]" in split.assembly and split.loops[0].cycles < whole.loops[0].cycles
    assert_same(path, split, *((A, B, n) for n in range(1, 20)))


def test_a_loop_that_uses_every_register_is_reordered_in_one_stage(save):
    state = [f"v{k}.4s" for k in (*range(8), *range(16, 31))]
    step = "mul v31.4s, {0}, {0}; add {0}, {0}, v31.4s; mul {0}, {0}, {0}; mul {0}, {0}, {0}"
    rounds = "; ".join(map(step.format, state))
    sums = "; ".join(f"eor v0.16b, v0.16b, {each.replace('4s', '16b')}" for each in state[1:])
    path = save("f.S", function(rounds, "mov x2, #3", after=f"{sums}; str q0, [x0]; ret"))
    compilation = compiled(path)
    [loop] = compilation.loops
    assert loop.stages == 1 and loop.cycles < 0.7 * loop.o2_cycles and loop.bytes <= loop.o2_bytes + 4
    assert_same(path, compilation, (A,))


def test_nothing_is_written_that_the_checker_refuses(save, tmp_path, monkeypatch):
    spliced = compiler.spliced
    monkeypatch.setattr(compiler, "spliced", lambda *given: spliced(*given).replace("mul    ", "add    ", 1))
    with pytest.raises(InputError, match="the checker does not accept our code"):
        compiled(save("f.S", function()), out=tmp_path / "out.s", restrict=True)
    assert not (tmp_path / "out.s").exists()


def test_the_command(cli, save):
    save("f.S", FRAMED)
    run = cli("compile", "f.S", "--cpu", A55, "--restrict", "--loop", "second", "--out", "f.o")
    assert run.code == 0 and "1 of 1 loops are pipelined" in run.out and "as written" in run.out
    assert "LLVM" not in run.out and save("empty", "").with_name("f.o").read_bytes().startswith(b"\x7fELF")
    report = json.loads(cli("compile", "f.S", "--cpu", A55, "--function", "f", "--json").out)
    assert [(loop["name"], loop["line"]) for loop in report["loops"]] == [("f:10", 10), ("f:17", 17)]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["f.S", "--loop", "secnd"], "unknown loop 'secnd'; did you mean 'second'?"),
        (["f.S", "--function", "g"], "unknown function with a loop 'g'"),
        (["f.S", "--reserve", "x31"], "--reserve: 'x31' is not a register"),
        (["f.S", "--live-out", "x4-v5"], "--live-out: 'x4-v5' is not a register"),
        (["f.S", "--out", "f.S"], "is an input or output of this command too"),
        (["a.c", "--loop", "3"], "--loop: is for assembly"),
        (["a.c", "--reserve", "x9"], "--reserve: is for assembly"),
    ],
)
def test_bad_options(words, message, cli, save):
    save("f.S", FRAMED)
    run = cli("compile", *words, "--cpu", A55)
    assert run.code == 2 and message in " ".join(run.err.split())
