"""The files in tests/data/faults/compile, each of which once compiled wrongly, badly or not at all."""

import random
import re
import struct
import warnings
from dataclasses import replace
from pathlib import Path

import pytest

from tests.pipeliner.support import A55, CUBE, DATA, LinkedProgram, clangs, function_in  # isort: skip (it may skip)

import crosscheck
from crosscheck.cli import terminal
from pipeliner import tools
from pipeliner.aarch64.cores.core import Core
from pipeliner.aarch64.cores.simulator import Simulator
from pipeliner.inputs import driver
from pipeliner.inputs.clang import rivals
from pipeliner.inputs.clang.build import built
from tests.support import FAULTS

FOLDER = FAULTS / "compile"
MEMORY = random.Random(0).randbytes(0x3000)
A, B, C = DATA, DATA + 0x1000, DATA + 0x2000


def compiled(name, **options):
    with warnings.catch_warnings(action="error"):
        return crosscheck.compile(FOLDER / name, A55, **options)


def programs(name):
    return LinkedProgram(compiled(name).assembly, A55), LinkedProgram(clangs(FOLDER / name), A55)


def cycles(program, function, arguments):
    assert program.call(function, arguments, MEMORY).returned_with_convention
    return Simulator(Core.named(A55)).run(program.steps())


def test_copies_of_the_flags_survive():
    ours, theirs = programs("flags_copy.c")
    for n in range(20):
        assert ours.call("run", (A, B, C, n), MEMORY) == theirs.call("run", (A, B, C, n), MEMORY)


@pytest.mark.parametrize(
    ("name", "bystander"),
    [("landing_pad.cpp", "_Z7guardedv"), ("ten_args.c", "ten"), ("asm_goto.c", "zero"), ("bystander.c", "mix")],
)
def test_a_function_without_a_loop_stays_clangs_beside_one_that_is_pipelined(name, bystander, tmp_path):
    ours = compiled(name, out=tmp_path / "out.o")
    assert ours.loops[0].pipelined and (tmp_path / "out.o").read_bytes().startswith(b"\x7fELF")
    assert function_in(ours.assembly, bystander) == function_in(clangs(FOLDER / name), bystander)


def test_adjacent_loops():
    ours, theirs = programs("adjacent_loops.c")
    source = random.Random(1)
    memory = b"".join(source.choice([0, 3, 5, 7, 11]).to_bytes(8, "little") for _ in range(0x400))
    for rows in range(12):
        found, expected = (each.call("both", (A, B, 1, rows), memory) for each in (ours, theirs))
        assert found == expected and found.returned_with_convention


@pytest.mark.parametrize(("name", "loop"), [("named_off.c", "off:3"), ("non_ascii_inline.c", "norm:1")])
def test_names_stay_text(name, loop):
    first = compiled(name).loops[0]
    assert first.name == loop and first.pipelined


@pytest.mark.parametrize("restrict", [False, True])
def test_strings_stay_text(restrict):
    assembly = compiled("emission_string.c", restrict=restrict).assembly
    assert '"emissionKind: FullDebug"' in assembly and '"emissionKind: Another"' in assembly


def test_a_function_is_the_same_whatever_its_neighbours():
    together, alone = (compiled("lost_ld3.c", cflags=flags).assembly for flags in ("", "-DALONE"))
    assert function_in(together, "tri") == function_in(alone, "tri")
    ours, theirs = programs("lost_ld3.c")
    assert cycles(ours, "tri", (A, B, 256, 1)) <= cycles(theirs, "tri", (A, B, 256, 1))


def test_the_users_level_reaches_the_back_end():
    code = function_in(compiled("o3.c", cflags="-O3 -ffast-math").assembly, "re")
    assert [line.split()[0] for line in code] == ["fmul", "fmls", "ret"]


def test_pragmas_that_forbid_are_obeyed():
    ours = compiled("pragma.c")
    assert "pipeline(disable)` forbids it" in ours.loops[0].cause and ours.assembly == clangs(FOLDER / "pragma.c")


@pytest.mark.parametrize("pragma", ["nounroll", "unroll 1", "clang loop unroll(disable)", "GCC unroll 1"])
def test_each_spelling_of_them(pragma, save):
    path = save("a.c", CUBE.replace("  for", f"#pragma {pragma}\n  for"))
    assert crosscheck.compile(path, A55).assembly == clangs(path)


def test_an_assumed_overlap_is_named_and_each_remedy_works():
    loops = crosscheck.compile(FOLDER / "inplace.c", A55, cflags="-w").loops
    assumed, *declared = (loop for loop in loops if "#" not in loop.name)
    assert "a and d may overlap" in assumed.advice and "#pragma ivdep" in assumed.advice
    assert len(declared) == 3 and all(not loop.advice and loop.cycles < assumed.cycles / 2 for loop in declared)


@pytest.mark.parametrize("qualifier", ["", "volatile"])
def test_a_value_barrier_is_pipelined_and_still_hides_its_value(qualifier, save):
    path = save("a.c", (FOLDER / "barrier.c").read_text().replace("__asm__", f"__asm__ {qualifier}"))
    ours = crosscheck.compile(path, A55)
    mnemonics = [line.split()[0].replace("stur", "str") for line in function_in(ours.assembly, "canon")]
    assert ours.loops[0].pipelined and mnemonics.count("asr") == mnemonics.count("and") == mnemonics.count("strh") > 1
    found, expected = (
        LinkedProgram(text, A55).call("canon", (A, B, 99), MEMORY) for text in (ours.assembly, clangs(path))
    )
    assert found.memory == expected.memory


def test_a_barrier_for_memory_keeps_the_loop(save):
    path = save("a.c", (FOLDER / "barrier.c").read_text().replace('"+r"(v)', '"+r"(v) : : "memory"'))
    assert "must stay in place" in crosscheck.compile(path, A55).loops[0].cause


def test_clangs_warnings_are_shown_line_by_line(cli):
    run = cli("compile", FOLDER / "warn.c", "--cpu", A55, "--cflags=-Wall")
    assert run.code == 0 and "[-Wuninitialized]\n    1 | int f(int x)" in run.err


def test_side_files_are_named_after_the_output(cli, save):
    save("a.c", CUBE)
    assert cli("compile", "a.c", "--cpu", A55, "--out", "b.o", "--cflags=-MD -fstack-usage -g -gsplit-dwarf").code == 0
    assert Path("b.d").read_text().startswith("b.o: a.c") and "cube" in Path("b.su").read_text()
    assert b"cube" in Path("b.dwo").read_bytes() and b"b.dwo" in Path("b.o").read_bytes()


def test_short_calls_lose_a_few_cycles_at_most():
    ours, theirs = programs("short_trips.c")
    losses = [cycles(ours, "run", (A, B, C, n)) - cycles(theirs, "run", (A, B, C, n)) for n in (*range(17), 200)]
    assert max(losses) <= 5 and losses[-1] < -200


@pytest.mark.parametrize("pragma", ["", "#pragma clang loop vectorize(enable)"])
def test_no_other_flag_regroups_a_sum_of_floats(pragma, save):
    loop = f"\n{pragma}\nfor (unsigned i = 0; i < n; i++) sum += x[i];"
    path = save("a.c", f"void f(const float *x, float *out, unsigned n) {{ float sum = 0; {loop} *out = sum; }}")
    memory = struct.pack("<1024f", *(random.Random(k).uniform(-9, 9) for k in range(1024)))
    both = [LinkedProgram(text, A55) for text in (crosscheck.compile(path, A55).assembly, clangs(path))]
    for n in (7, 64, 515):
        ours, theirs = (program.call("f", (A + 4, A, n), memory).memory for program in both)
        assert ours == theirs


def test_facts_from_a_run_with_other_code_are_not_trusted(save, monkeypatch):
    """The second run of clang has other flags. Here they add a function, and change another outside its loop."""
    monkeypatch.setattr(driver, "_WITH_LINES", (*driver._WITH_LINES, "-DSECOND=1"))
    changed = "long g(float *restrict y, const float *restrict x, long n) { for (long i = 0; i < n; i++) y[i] = x[i] * x[i] * x[i]; return 5 + SECOND; }"  # noqa: E501
    path = save("a.c", f"#ifndef SECOND\n#define SECOND 0\n#else\nvoid more(void) {{}}\n#endif\n{changed}\n{CUBE}")
    main_loops = [loop for loop in crosscheck.compile(path, A55, cflags="-g").loops if "#" not in loop.name]
    assert [loop.cause for loop in main_loops] == ["clang's machine IR does not match its assembly", ""]


def test_a_long_file_shows_progress(cli, save, monkeypatch):
    monkeypatch.setattr(terminal, "SECONDS_BETWEEN_LINES", 0)
    path = save("a.c", "".join(f"void f{k}(volatile int *x) {{ while (*x); }}\n" for k in range(100)))
    assert "[50/100] f50:51" in cli("compile", path, "--cpu", A55).err


def test_rivals_are_compiled_only_for_functions_that_can_take_them_and_within_a_budget(monkeypatch):
    def watched(job):
        runs.append(job)
        return run(job)

    runs, run = [], driver.DriverJob.run
    monkeypatch.setattr(driver.DriverJob, "run", watched)
    assert compiled("rival_unroll_blowup.c", functions=["look", "main"], max_growth=2).loops
    forced = [job for job in runs if "-unroll-runtime" in job.words]
    assert forced and all(job.seconds < tools.MOST_SECONDS for job in forced)
    assert all(re.findall(r"^define (?!available|internal).*?@(\w+)", job.given, re.M) == ["look"] for job in forced)


def test_a_rival_that_runs_out_of_time_costs_only_itself(save, monkeypatch):
    monkeypatch.setattr(rivals, "LEAST_SECONDS", 0)
    monkeypatch.setattr(rivals, "TIME_FACTOR", 0)
    source = (FOLDER / "rival_unroll_blowup.c").read_text()
    with warnings.catch_warnings(action="error"):
        loops = crosscheck.compile(save("a.c", source), A55, functions="dot", time_limit=0.1).loops
    assert any(loop.pipelined for loop in loops) and not any(loop.flags for loop in loops)


def test_both_versions_of_a_loop_are_pipelined_and_told_apart():
    vector, scalar = compiled("strided_called_remainder.c", functions="column").loops
    assert (vector.version, scalar.version) == ("a stride of 1", "any other stride, and the remainder")
    ours, theirs = programs("strided_called_remainder.c")
    for step in (1, 3):
        assert cycles(ours, "column", (A, B, step, 300)) < 0.7 * cycles(theirs, "column", (A, B, step, 300))


def test_the_fallback_for_overlapping_arrays_is_no_mere_remainder(save):
    loop = "for (long i = 0; i < n; i++) y[i] = x[i] * x[i] * x[i];"
    path = save("a.c", f"void f(float *y, float *x, long n) {{\n#pragma ivdep\n{loop} }}")
    loops = crosscheck.compile(path, A55, cflags="-w -g", time_limit=0.1).loops
    assert [(loop.version, loop.pipelined) for loop in loops] == [
        ("arrays that are apart", True),
        ("arrays that overlap, and the remainder", True),
    ]


def test_an_unrolled_outer_loop_adds_no_iterations():
    loops = compiled("wrong_iteration_count.c", max_growth=1).loops
    assert len(loops) == 8 and {(loop.o2_iterations, loop.o2_cycles) for loop in loops} == {(4, 6.25)}


@pytest.mark.parametrize(
    ("outer", "count", "iterations"),
    [
        ("for (int c = 0; c < 3; c++)", "n", [8, 8, 8, 1, 1, 1]),
        ("for (int c = 0; c < 2; c++)", "1024", [8, 8]),
        ('_Pragma("unroll 2") for (int c = 0; c < n; c++)', "n", [8, 8, 8, 1, 1, 1]),
    ],
)
def test_nor_does_it_to_a_vector_loop_or_its_remainder(outer, count, iterations, save):
    nest = f"{outer}\nfor (long r = 0; r < {count}; r++) m[c * {count} + r] += w[r] * c;"
    path = save("a.c", f"void f(float *restrict m, float *restrict w, long n) {{ {nest} }}")
    assert [loop.o2_iterations for loop in crosscheck.compile(path, A55, max_growth=1).loops] == iterations


def test_a_loop_of_three_trips_is_left_alone():
    ours = compiled("tail_of_three.c")
    assert "it runs at most" in ours.loops[0].cause and ours.assembly == clangs(FOLDER / "tail_of_three.c")


@pytest.mark.parametrize(
    ("before", "count", "most"),
    [("", "n", None), ("", "n & 7", 7), ("if (n > 5) return;", "n", 5), ("", "(n < 3 ? n : 3)", 3), ("", "77", 77)],
)
def test_the_bound_on_the_trip_count(before, count, most, save):
    text = f"void f(float *y, long n) {{ {before} long m = {count}; for (long i = 0; i < m; i++) y[i] *= y[i + 99]; }}"
    with built(save("a.c", text), A55, ["-fno-unroll-loops", "-fno-vectorize"], False, print) as build:
        assert [each.machine_loop.trip_bound() for each in build.loops.values()] == [most]


@pytest.mark.parametrize(("name", "mnemonic"), [("prefetch.c", "prf"), ("one_asm_insn.c", "umaddl")])
def test_a_prefetch_or_one_instruction_in_asm_is_pipelined_with_the_rest(name, mnemonic):
    ours, theirs = programs(name)
    for n in (*range(12), 100):
        assert ours.call("run", (A, B, C, n), MEMORY) == theirs.call("run", (A, B, C, n), MEMORY)
    assert cycles(ours, "run", (A, B, C, 200)) < 0.55 * cycles(theirs, "run", (A, B, C, 200))
    assert sum(step.instruction.mnemonic.startswith(mnemonic) for step in ours.steps()) == 200


@pytest.mark.parametrize(
    "statement",
    [
        'volatile("mul %0, %0, %0" : "+r"(v))',
        '("mul %0, %0, %0" : "+r"(v) : : "memory")',
        '("mul %0, %0, %0; ror %0, %0, #3" : "+r"(v))',
        '("ldr %0, [%0]" : "+r"(v))',
        '("adc %0, %0, %0" : "+r"(v))',
        '("adds %0, %0, %0" : "+r"(v))',
        '("add %0, %0, x15" : "+r"(v))',
        '("mrs %0, cntvct_el0" : "+r"(v))',
        '(".inst 0xd503201f" : "+r"(v))',
    ],
)
def test_any_other_inline_assembly_keeps_its_loop(statement, save):
    loop = f"for (long i = 0; i < n; i++) {{ long v = x[i]; __asm__ {statement}; y[i] = v * v; }}"
    path = save("a.c", f"void f(long *restrict y, long *restrict x, long n) {{ {loop} }}")
    ours = crosscheck.compile(path, A55)
    assert "inline assembly" in ours.loops[0].cause and ours.assembly == clangs(path)


def source_lines(assembly, tmp_path):
    """Each mnemonic of the object with its file and line, as a profiler would look them up."""
    tools.run("llvm-mc", "-triple=aarch64", "-filetype=obj", "-dwarf-version=5", f"-o={tmp_path}/a.o", given=assembly)
    place, found = None, []
    for line in tools.run("llvm-objdump", "-dl", "--no-show-raw-insn", f"{tmp_path}/a.o").text.split("\n"):
        if located := re.fullmatch(r"; .*?(\w+\.[ch]:\d+)", line):
            place = located[1]
        elif instruction := re.match(r" +\w+:\s+(\S+)", line):
            found.append((instruction[1], place))
    return [each for each in found if each[0] != "nop"]  # the padding depends on the size of the new code


@pytest.mark.parametrize("is_in_header", [False, True])
def test_each_instruction_keeps_its_source_line(is_in_header, save, tmp_path):
    save("step.h", "static inline float step(float p, float v) {\n  return p * v + 1.0f;\n}\n")
    source = (FOLDER / "one_line_profile.c").read_text()
    path = save("a.c", '#include "step.h"\n' + source.replace("p * v + 1.0f", "step(p, v)") if is_in_header else source)
    compilation = crosscheck.compile(path, A55, cflags="-g")
    ours, theirs = (source_lines(text, tmp_path) for text in (compilation.assembly, clangs(path, cflags=["-g"])))
    arithmetic = [{each for each in lines if each[0] in ("fmul", "fadd")} for lines in (ours, theirs)]
    assert compilation.loops[0].pipelined and arithmetic[0] == arithmetic[1] and len(arithmetic[0]) == 6
    added = len(ours) - len(theirs)
    assert any(ours[:k] + ours[k + added :] == theirs for k in range(len(theirs)))


def test_the_advice_builds_with_every_warning_as_an_error(save):
    source = (FOLDER / "ivdep_werror.c").read_text()
    before = crosscheck.compile(save("a.c", source.replace("#pragma ivdep", "")), A55, time_limit=0.1).loops[0]
    flags = ["-Wall", "-Werror", *re.findall(r"add (-W\S+)", before.advice)]
    with_restrict = source.replace("#pragma ivdep", "").replace("*out", "*restrict out")
    assert "in and out may overlap" in before.advice or "at and out may overlap" in before.advice
    for remedy, text in (("`#pragma ivdep`", source), ("`restrict`", with_restrict)):
        after = crosscheck.compile(save("a.c", text), A55, cflags=flags, time_limit=0.1).loops[0]
        assert remedy in before.advice and after.cycles < 0.7 * before.cycles and not after.advice


def test_the_advice_names_no_temporary_and_no_remedy_that_would_fail(save):
    text = """struct job { long n; float *out, *in; };
    void f(struct job *job, long k) { if (k) job->n = k; float *out = job->out, *in = job->in;
    for (long i = 0; i < job->n; i++) {
        float v = in[3 * i];
        out[3 * i] = v * v * v; } }"""
    advice = crosscheck.compile(save("a.c", text), A55, cflags="-fno-vectorize", time_limit=0.1).loops[0].advice
    assert "the load on line 4 and the store on line 5 may overlap" in advice and "restrict" not in advice


def test_a_core_with_too_few_units_or_a_misspelt_mnemonic(cli):
    run = cli("compile", FOLDER / "core_loop.c", "--cpu", FOLDER / "core_units.toml")
    assert run.code == 2 and "core_units.toml: units.neon: must be at least 2" in run.err
    run = cli("compile", FOLDER / "core_loop.c", "--cpu", FOLDER / "core_misspelt.toml", "--time-limit", "0.1")
    assert run.code == 0 and "rules[1].names" in run.err and "'FMUL'; expected one of 'fmul'" in run.err
    assert "'fmull'; did you mean" in run.err


def test_functions_that_were_not_asked_for_are_not_analysed(save):
    others = "".join(CUBE.replace("cube", f"other{k}") for k in range(3))
    hidden = "__attribute__((noinline)) static " + CUBE + "void user(float *y, float *x, long n) { cube(y, x, n); }\n"
    with built(save("a.c", others + hidden), A55, (), False, print) as build:
        alone = replace(build, asked=frozenset(["cube"]))
        assert list(alone.loops) == ["cube:15"] and len(alone.machine_ir.functions) == 2 and len(build.loops) == 4


def test_a_literal_load_moves_only_if_it_reads_a_constant(save, monkeypatch):
    monkeypatch.setattr("pipeliner.inputs.clang.allow_list._BACK_END_OPTIONS", re.compile(".*"))
    source = CUBE.replace("x[i] * x[i] * x[i]", "(x[i] * 0.37 + 0.61) * x[i]").replace("float", "double")
    variable = CUBE.replace("cube", "scale").replace("restrict", "").replace("x[i] * x[i];", "g;")
    path = save("a.c", f"float g; {source}{variable}")
    flags = ["-mcmodel=tiny", "-mllvm", "-disable-machine-licm"]  # or the constants would be loaded before the loop
    ours = crosscheck.compile(path, A55, cflags=flags, time_limit=0)
    assert re.search(r"ldr\td\d+, .LCPI", ours.assembly.partition("_kernel:")[2].partition(".LBB")[0])
    assert any("loads a variable by its label" in loop.cause for loop in ours.loops)
    found, expected = (LinkedProgram(text, A55) for text in (ours.assembly, clangs(path, cflags=flags)))
    assert found.call("cube", (A, B, 99), MEMORY).memory == expected.call("cube", (A, B, 99), MEMORY).memory
