"""What is read from assembly: its statements, its loops, the live registers and the dependences through memory."""

import pytest

from tests.pipeliner.assembly.support import A, B, C, COUNT_DOWN, CUBE, FOLDER, assert_same, compiled, function  # isort: skip

import crosscheck
import rcmsp
from pipeliner.aarch64.registers import all_named
from pipeliner.inputs.assembly.loops import Source
from pipeliner.options import Assumptions
from rcmsp import InputError, InputWarning

A55 = "cortex-a55"


def loop_of(save, text, **assumed):
    return Source(save("f.S", text), (), Assumptions(**assumed), print).loops[0].machine_loop


def test_the_preprocessor_and_the_assembler_expand_a_source(save, tmp_path):
    (tmp_path / "inc").mkdir()
    save("inc/step.h", "#define STEP (16 * WIDE)\n")
    save("inc/square.inc", ".macro square v\n mul \\v\\().4s, \\v\\().4s, \\v\\().4s\n.endm\n")
    body = (
        "ldr q4, [in], STEP\n.rept 2\n.if DEEP\nsquare v4\n.endif\n.endr\n# a comment\nSTR Q4, [X0], #STEP /* done */"
    )
    path = save("f.S", '#include "step.h"\n.include "square.inc"\nin .req x1\n' + function(body))
    flags = f"-I{tmp_path}/inc -DWIDE=1 -Wa,-defsym,DEEP=1"
    loop = rcmsp.read(path, cpu=A55, cflags=flags)
    assert [each.name.partition(":")[0] for each in loop.operations] == ["ldr", "mul", "mul", "str", "subs", "b.eq"]
    assert loop.name == "f:7" and loop.operations[3].origin == "f.S:14"


def test_a_small_s_is_preprocessed_with_a_warning(save):
    with pytest.warns(InputWarning, match="C preprocessor are obeyed"):
        assert compiled(save("f.s", "#define N 1\n" + function(latch="subs x2, x2, #N; b.ne 1b"))).loops


def test_a_source_that_a_condition_empties_gets_a_warning(save):
    with pytest.warns(InputWarning, match="has no instruction once it is expanded"):
        assert not compiled(save("f.S", f"#ifdef NEON\n{function()}#endif\n")).loops


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_files_as_windows_saves_them(encoding, tmp_path):
    (path := tmp_path / "carry.S").write_text((FOLDER / "carry.S").read_text(), encoding=encoding, newline="\r\n")
    assert compiled(path).assembly == compiled(FOLDER / "carry.S").assembly


def test_both_engines_agree_on_a_loop_of_assembly(save):
    check = crosscheck.check(rcmsp.read(save("f.S", function()), cpu=A55, restrict=True))
    periods = {answer.result.period for answer in check.answers}
    first_slots = 2 + 1 + 1 + 1  # of the load, the products and the store; the counted exit orders none of them
    assert check.verdict == "agree" and periods == {first_slots}


def test_the_options_for_assembly_are_not_called_idle(cli):
    run = cli("explain", FOLDER / "carry.S", "--cpu", A55, "--restrict", "--cflags=-DX")
    assert "The least period is 28" in run.out and not run.err


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (function("ldr x3, [x1]; add X<sum>, x3, x3"), r"f.S: line 5: X<sum> is a symbolic register"),
        (".macro m\nfrob x1\n.endm\n" + function("nop; m"), r"f.S: line 8: unrecognized instruction.*'frob x1'"),
        ('#include "gone.h"\n', r"f.S: line 1: 'gone.h' file not found"),
        ("", r"f.S: the file is empty"),
    ],
)
def test_what_does_not_assemble_gets_its_line(text, message, save):
    with pytest.raises(InputError, match=message):
        compiled(save("f.S", text))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (function(f"{CUBE}; bl g"), "line 8: it calls a function"),
        (function(f"{CUBE}; cbz x5, elsewhere"), "line 8: it calls a function"),
        (function(f"{CUBE}; ldaxr x5, [x3]"), "line 8: its instruction ldaxr is not one"),
        (function(f"{CUBE}; .inst 0x4e809400"), "`.inst 0x4e809400` just before"),
        (function(f"{CUBE}; str x5, [sp, #-16]!"), "line 8: it changes the stack frame"),
        (function(f"{CUBE}; ldr x5, state", after="ret; .data; state: .quad 0"), "line 8: it loads a literal that"),
        (function(before="cbz x5, 2f", body=f"{CUBE}; 2:"), "it has a second entry"),
        (function(f"{CUBE}; 2:", after="ret; .data; .quad 2b"), "it has a second entry"),
        (function(before="adr x9, 2f; add x9, x9, x3; br x9; 2: ret; nop"), "computes with the address"),
        (function(before="cbz x2, .+28"), "its function computes with the address"),
        (function(before="adr x9, 2f; sub x9, x9, x3; br x9", after="2: ret"), "computes with the address"),
        (function(after="mrs x0, fpsr; ret"), "floating-point status"),
        (function(before="ptrue p0.b"), "uses SVE"),
        (function(f"{CUBE}; .cfi_undefined x9; nop", ".cfi_startproc", after="ret; .cfi_endproc"), "unwind directive"),
    ],
)
def test_a_loop_that_must_stay_gets_its_line_and_cause(text, cause, save):
    compilation = compiled(save("f.S", text), restrict=True)
    assert cause in compilation.loops[0].cause and "line" in compilation.loops[0].cause
    assert "Lpipelined" not in compilation.assembly


@pytest.mark.parametrize(
    ("text", "live", "dead"),
    [
        (function(), "x0 x1 v0-v3 v8-v15 x18-x30", "x3-x17 v6 v7 v16-v31"),
        (function(before="stp d8, d9, [sp, #-16]!", after="ldp d8, d9, [sp], #16; ret"), "v10", "v8 v9"),
        (function(after="b elsewhere"), "x0-x8 v6 v7", "x9"),
        (function(after="bl elsewhere; mov x0, x9; ret"), "x0-x9 v6 v7", "x10"),
        (function(after="ret; .global g; g: mov x15, x30; bl f; mov v0.16b, v20.16b; ret x15"), "x15 v20", "x14"),
        (function(after="br x9; 2: mov x0, x12; ret; .data; .quad 2b"), "x9 x12", "x13"),
        (function(after=".section .rodata; .word 1; .text; mov x0, x12; ret"), "x12", "x13"),
        (function(after="br x9; 2: .inst 0xd503249f; mov x0, x12; ret; .data; .quad 2b"), "x12", "x13"),
        (function(after="br x9; 2: .word 0xd503249f; mov x0, x12; ret; .data; .quad 2b"), "x12", ""),
        (function(after="ret; .set h, f; .global g; g: bl h; mov x0, x12; ret"), "x12", "x13"),
        (function(after="ret; .weakref h, f; .global g; g: bl h; mov x0, x12; ret"), "x12", "x13"),
        (function(after="ret; .global g; g: ldr x30, =2f; b f; 2: mov x0, x12; ret x15"), "x12", "x13"),
        (function(after="msr fpcr, x12; .inst 0xd50323bf; ret"), "x12", "x13"),
        (function(after="svc #0; ret"), "x3-x17 v16-v31", ""),
        (function(after=""), "x3-x17 v16-v31", ""),
    ],
)
def test_liveness(text, live, dead, save):
    loop = loop_of(save, text)
    assert all_named([live]) <= loop.live_in and all_named([dead]).isdisjoint(loop.live_in)
    assert all_named([dead]) <= loop.writable and loop.writable.isdisjoint(all_named(["x18-x30"]))


@pytest.mark.parametrize(
    "text",
    [
        function(f"{CUBE}; nop; csel x5, x1, x0, al; str x5, [x3]"),
        function(after=".subsection 1; 2: mov x0, #0; ret; .previous; mov x0, x1; ret"),
        function(after="ret; .set h, f; .global g; g: adrp x0, f; ret; .data; .quad f"),
        function(before=".inst 0xd503245f"),
    ],
)
def test_what_is_no_obstacle(text, save):
    path = save("f.S", text)
    compilation = compiled(path, restrict=True, functions="f")
    assert compilation.loops[0].pipelined
    assert_same(path, compilation, *((A, B, n, C) for n in (1, 5, 20)))


def test_unknown_code_after_a_loop_is_named_as_the_cause(save):
    [loop] = compiled(save("f.S", function(f"{CUBE}; cmp x1, x2", latch="b.ne 1b", after="svc #0; ret"))).loops
    assert "all count as live, since unknown code" in loop.cause


def test_results_and_reserved_registers(save):
    path = save("f.S", function())
    written = {
        name: compiled(path, restrict=True, **options).assembly.partition("_kernel:")[2].partition("_original:")[0]
        for name, options in {"free": {}, "kept": {"reserve": "v6-v7, v16", "live_out": ["v17", "v5"]}}.items()
    }
    assert all(f"v{k}." in written["free"] and f"v{k}." not in written["kept"] for k in (6, 7, 16, 17))
    returning_v5 = loop_of(save, function(), live_out=all_named(["v5"]))
    assert all_named(["v5"]) <= returning_v5.exits[0].live_out - loop_of(save, function()).exits[0].live_out


TABLE = "; .section .rodata; table: .space 4096"
SPILLED = "str x0, [sp, #-16]!; ldr x5, [sp], #16; mov x0, x5"


@pytest.mark.parametrize(
    ("before", "restrict", "distance"),
    [
        ("", False, 1),
        ("", True, None),
        ("add x0, x1, #48", True, 3),
        ("add x0, x1, #48", False, 3),
        ("add x0, x1, #40", True, 2),
        ("sub x0, x1, #48", False, None),
        ("add x0, x1, x3", True, 1),
        ("add x0, x3, x1; add x1, x4, x1", True, 1),
        ("ldr x5, [x0]; ldr x5, [x1]; add x0, x0, x3; add x1, x1, x3", True, None),
        ("ldr x5, [x0]; ldr x5, [x1]; sub x3, x1, x0; add x0, x0, x3; eor x1, x1, xzr", True, 1),
        ("cmp x3, #0; csel x0, x0, x1, eq", True, 1),
        ("fmov d7, x1; fmov x0, d7", True, 1),
        (SPILLED, True, None),
        (f"mov x0, x1; {SPILLED}", True, 1),
        ("ldp x0, x1, [x3]", True, 1),
        ("bl elsewhere", True, 1),
        ("adr x1, table", False, None),
        ("adr x1, unknown", False, 1),
        ("adr x1, table; ldrsw x5, [x1]; add x1, x1, x5", False, 1),
        ("adr x1, table; ldr w5, [x1]; add x1, x1, w5, sxtw", False, 1),
        ("adr x4, table; ldr x5, [x4]; sub x1, x3, x4; add x1, x4, x1", False, 1),
        ("mrs x5, fpcr", True, None),
    ],
)
def test_the_distance_from_a_store_to_a_load(before, restrict, distance, save):
    loop = loop_of(save, function(before=before, after="ret" + TABLE), restrict=restrict)
    load, *_, store = list(loop.code_by_position)[:4]
    overlap = loop.overlaps.get((store, load))
    assert (overlap and max(overlap.distance, 1)) == distance


def test_buffers_that_an_outer_loop_swaps_may_overlap(save):
    outer = "mov x9, x0; mov x0, x1; mov x1, x9; subs x3, x3, #1; b.ne 2b; ret"
    assert loop_of(save, function(before="2: mov x2, #8", after=outer), restrict=True).overlaps


@pytest.mark.parametrize(
    ("before", "latch", "after", "is_constant"),
    [
        ("mov w2, #12", COUNT_DOWN, "", True),
        ("mov x9, #12; 2: mov x2, x9", COUNT_DOWN, "subs x3, x3, #1; b.ne 2b", True),
        ("mov x2, #12; 2: ldr x9, [x1]; subs x3, x3, #1; b.ne 2b", COUNT_DOWN, "", True),
        ("add x2, x1, #192", "cmp x1, x2; b.lo 1b", "", True),
        ("mov x2, #11", "subs x2, x2, #1; b.pl 1b", "", True),
        ("mov x2, #290", "subs x2, x2, #8; b.gt 1b", "", True),
        ("mov x9, #12; 2: mov x2, x9", COUNT_DOWN, "add x9, x9, #1; subs x3, x3, #1; b.ne 2b", False),
        ("mov x2, #12; cbz x3, 1f; mov x2, #13", COUNT_DOWN, "", False),
        ("mov x2, #12; cbz x3, 2f; add x2, x2, #4; 2: nop", COUNT_DOWN, "", False),
        ("add x2, x3, #12", "add x3, x3, #1; cmp x3, x2; b.lo 1b", "", False),
    ],
)
def test_only_a_constant_trip_count_deletes_the_loop(before, latch, after, is_constant, save):
    path = save("f.S", function(before=before, latch=latch, after=f"{after}; ret"))
    compilation = compiled(path, restrict=True, loops=str(4 + before.count(";")))
    assert "_kernel:" in compilation.assembly and ("_original:" not in compilation.assembly) == is_constant
    assert compilation.loops[-1].cycles < 0.6 * compilation.loops[-1].o2_cycles
    assert_same(path, compilation, (A, B, C, 1), (A, B, C, 3))
