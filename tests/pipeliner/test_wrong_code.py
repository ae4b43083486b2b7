"""What we must know before we rewrite a function: its convention, the reach of its labels, and its dependences."""
# ruff: noqa: E501 (lines of C)

import json
import re
import warnings

import pytest

from tests.pipeliner.support import A55, CUBE, cc, clang, clangs, linked_and_run  # isort: skip (it may skip)

import crosscheck
from pipeliner.checker import truncations, with_probes
from pipeliner.inputs.clang import analysis, branch_range
from pipeliner.inputs.clang.build import built
from tests.support import FAULTS

FOLDER = FAULTS / "wrong-code"
ROLLED = '_Pragma("clang loop vectorize(disable) interleave(disable)")'


def loops_of(path, cflags="-w", **options):
    with warnings.catch_warnings(action="error"):
        return crosscheck.compile(path, A55, cflags=cflags, time_limit=0.2, **options).loops


def overlaps_of(path, *cflags):
    """For each loop, the mnemonics of each pair of accesses that must keep its order, and our warnings."""
    said = []
    with built(path, A55, ["-w", "-fno-vectorize", "-fno-unroll-loops", *cflags], False, said.append) as build:
        pairs = {
            name: {tuple(each.asm.code_by_position[k].mnemonic for k in pair) for pair in each.machine_loop.overlaps}
            for name, each in build.loops.items()
        }
    return pairs, said


def has_flow(pairs):
    return any(first.startswith("st") and second.startswith("ld") for first, second in pairs)


@pytest.mark.parametrize(
    ("name", "more_flags"),
    [
        *((path.name, "") for path in sorted(FOLDER.glob("*.c"))),
        ("general_regs.c", "-mcpu=cortex-a55+nofp"),
        ("general_regs.c", "-mno-implicit-float"),
        ("jump_table.c", "-g -fPIC -mbranch-protection=standard"),
    ],
)
def test_each_file_prints_what_clangs_code_prints(name, more_flags, tmp_path):
    path, report = FOLDER / name, tmp_path / "report.jsonl"
    flags = re.search(r"^// flags: (.*)", path.read_text(), re.MULTILINE)[1]
    flags = [*(flags.replace("-mgeneral-regs-only", "") if more_flags else flags).split(), *more_flags.split(), "-w"]
    assert clang(*flags, "-c", path, "-o", tmp_path / "clangs.o").returncode == 0
    assert cc(*flags, "-c", path, "-o", tmp_path / "ours.o", f"--cpmod-report={report}").stderr == ""
    expected = linked_and_run(path, tmp_path / "clangs.o")
    assert linked_and_run(path, tmp_path / "ours.o") == expected and expected[0] == 0
    assert any(loop["pipelined"] for loop in json.loads(report.read_text())["loops"]) == (name != "sve_pcs.c")


@pytest.mark.parametrize(
    ("attribute", "cflags", "cause"),
    [
        ("preserve_most", "", "signature has `preserve_mostcc`"),
        ("aarch64_vector_pcs", "", "signature has `aarch64_vector_pcs`"),
        ("speculative_load_hardening", "", "attribute `speculative_load_hardening`"),
        ("xray_always_instrument", "-fxray-instrument", "attribute `function-instrument`"),
        ("noinline", "-mharden-sls=all", "feature `harden-sls-"),
        ("noinline", "-mllvm -enable-ipra", "option `enable-ipra`"),
    ],
)
def test_what_is_not_on_the_list_keeps_clangs_code(attribute, cflags, cause, save):
    path = save("a.c", f"__attribute__(({attribute})) {CUBE}" + CUBE.replace("cube", "bystander") * (not cflags))
    cube, *others = (loop for loop in loops_of(path, cflags) if "#" not in loop.name)
    assert cause in cube.cause and all(loop.pipelined for loop in others)


@pytest.mark.parametrize("flag", ["-ffixed-x10", "-ffixed-x12", "-fcall-saved-x11"])
def test_new_code_leaves_a_reserved_register_alone(flag, save):
    ours, number = crosscheck.compile(save("a.c", CUBE.replace("float", "int")), A55, cflags=flag), flag[-2:]
    new_code = re.search(r"pipelined by cpmod.*?^\.LBB", ours.assembly, re.DOTALL | re.MULTILINE)[0]
    assert not re.search(rf"\b[wx]{number}\b", new_code)


def test_new_code_needs_no_feature_that_its_function_lacks(save):
    body = "float v = x[i] * x[i] * x[i]; if (__builtin_expect(v > 9, 0)) { sum += v / 3; y[i] = v; } y[i + n] = sum;"
    path = save(
        "a.c",
        f"void f(float *restrict y, float *restrict x, long n) {{ float sum = 0; for (long i = 0; i < n; i++) {{ {body} }} }}",
    )
    with_neon, without = (
        loops_of(path, f"-fno-unroll-loops -mcpu=cortex-a55{each}", max_growth=40)[0] for each in ("", "+nosimd")
    )
    assert with_neon.pipelined and "target features lack: instruction requires: neon" in without.cause


def test_a_callee_saved_register_is_free_only_where_it_has_been_saved(save):
    loop = "for (long i = 0; i < n; i++) y[i] *= y[i];"
    early = f"void g(void); void f(float *y, long n, long k) {{ if (k) {{ {loop} return; }} g(); {loop} g(); *y = n; }}"
    with built(save("a.c", early), A55, ["-fno-vectorize", "-fno-unroll-loops"], False, print) as build:
        assert sorted(20 in each.asm.writable - each.asm.written for each in build.loops.values()) == [False, True]


@pytest.mark.parametrize(
    ("line", "gap", "is_reached"),
    [
        (".LJTI0_0:\n\t.byte\t(.Lend-.Lstart)>>2", 1020, True),
        (".LJTI0_0:\n\t.byte\t(.Lend-.Lstart)>>2", 1024, False),
        (".LJTI0_0:\n\t.hword\t(.Lend-.Lstart)>>2", 1 << 18, False),
        ("table:\n\t.byte\t.Lend-.Lstart", 124, True),
        ("table:\n\t.byte\t.Lend-.Lstart", 128, False),
        ("table:\n\t.byte\t(.Lstart-.Lend)/4 // backward", 516, False),
        ("\t.set\tsize, .Lend-.Lstart\n\t.hword\tsize", 1 << 16, False),
        ("\t.word\telsewhere-.\n\t.word\t.Lend-.", 1 << 16, True),
    ],
)
def test_the_check_of_the_object_finds_a_truncated_difference(line, gap, is_reached, save):
    """The assembler would notice it itself if no alignment lay between the labels."""
    lines = f".Lstart:\n\t.space\t{gap}\n\t.p2align\t2\n.Lend:\n\t.section\t.rodata\n{line}".split("\n")
    with built(save("a.c", CUBE), A55, (), False, print) as build:
        assert (not list(truncations(lines, build.job.assembled(with_probes(lines))))) == is_reached


@pytest.mark.parametrize("branch", ["b\t", "b.ne\t", "cbz\tx0, ", "tbnz\tw1, #3, ", "adr\tx2, "])
def test_it_decodes_each_branch(branch, save):
    lines = [".Lback:", "\tnop", f"\t{branch}.Lback", f"\t{branch}.Lnear", ".Lnear:", "\tb\t.Lfar", ".Lfar:"]
    moved = [line.replace(f"{branch}.Lnear", f"{branch}.Lfar") for line in lines]
    with built(save("a.c", CUBE), A55, (), False, print) as build:
        assembled = build.job.assembled(with_probes(lines))
    assert list(truncations(lines, assembled)) == [] and [each.position for each in truncations(moved, assembled)] == [
        3
    ]


def test_a_jump_table_keeps_the_loops_that_fit():
    causes = [loop.cause for loop in loops_of(FOLDER / "jump_table.c")]
    assert set(causes) == {"", branch_range.OUT_OF_REACH}


def test_so_does_one_whose_overflow_the_assembler_reports():
    causes = [loop.cause for loop in loops_of(FOLDER / "jump_table.c", "-mtune=generic -falign-loops=1")]
    assert set(causes) == {"", branch_range.OUT_OF_REACH}


def test_a_short_branch_over_new_code_stays_in_reach(save):
    loop = "for (long i = 0; i < 64; i++) y[i] = x[i] * x[i] * x[i];"
    far = f'if (__builtin_expect(k & 4, 4)) {{ {loop} __asm__ volatile("b 1f\\n.space 32660\\n1:"); }} y += 64; {loop}'
    path = save("a.c", f"void f(float *restrict y, float *restrict x, long k) {{ {far} }}")
    assert "\ttb" in clangs(path, cflags=["-fno-unroll-loops"])
    assert [loop.cause for loop in loops_of(path, "-fno-unroll-loops")] == [branch_range.OUT_OF_REACH, ""]


def test_types_rule_out_only_a_flow_between_unrelated_addresses(save):
    body = "for (long i = 0; i < n; i++) { float v = was[i]; now[i + 1] = v * v; }"
    apart = f"void apart(float *was, int *now, long n) {{ {body} }}"
    related = f"void related(float *was, long n) {{ int *now = (int *)was; {body} }}"
    branching = related.replace("related", "branching").replace("v * v;", "v * v; if (v > 9) break;")
    pairs, _ = overlaps_of(save("a.c", f"{apart}\n{related}\n{branching}"))
    assert pairs["apart:1"] == {("ldr", "st1")} and has_flow(pairs["related:2"]) and has_flow(pairs["branching:3"])


@pytest.mark.parametrize(
    ("loop", "stays"),
    [
        ("for (long i = 0; i < n; i++) d[i] = s[i] * t[i];", False),
        ("for (long i = 0; i < n; i++) d[i] = square(s[i]);", False),
        ("for (long i = 0; i < n; i++) if (s[i] > 1) d[i] = t[i];", False),
        ("for (long i = 0; i < n; i++) d[i + n] = d[i] * 3;", False),
        ("for (long i = 0; i < n; i++) d[i + 2] = d[i] * 3;", True),
        ("for (long i = 0; i < n; i++) { if (s[i] > 1) break; d[i + 2] = d[i] * 3; }", True),
        ("for (long i = 0; i < n; i++) { d[i] = x; x = s[i + 1] * 3; }", True),
        ("for (long i = 0; i < n; i++) { d[i] = x * x; x = s[i + 1]; }", True),
        ("for (long i = 0;; i++) { d[i] = 1; if (i == n) break; x += s[i]; }", True),
        ("for (long i = 0; i < n; i++) x += put_and_get(d + i, s + i);", True),
        (
            'for (long i = 0; i < n; i++)\n_Pragma("unroll") for (int k = 0; k < 2; k++) d[2 * i + k] = s[2 * i + k];',
            True,
        ),
        ("for (long i = 0; i < n; i++) { own[(long)s[i] & 7] = i; x += own[(long)t[i] & 7]; }", True),
    ],
)
def test_ivdep_removes_only_flows_between_iterations_of_the_source(loop, stays, save):
    helpers = "static float square(float x) { return x * x; } static float put_and_get(float *d, float *s) { *d = 1; return *s; }"
    head = "float f(float *d, float *s, float *t, long n) { float x = s[0], own[8] = {0};"
    pairs, said = overlaps_of(save("a.c", f"{helpers}\n{head}\n#pragma ivdep\n{loop}\nreturn x; }}"))
    assert has_flow(pairs["f:4"]) == stays and said == []


def test_ivdep_tells_the_statements_of_a_body_apart_by_their_arguments(save):
    text = "void f(int *d, short *s, long *e, char *t, long n) {\n#pragma ivdep\nfor (long i = 0; i < n; i++) { d[i] = s[i]; e[i] = t[i]; } }"
    pairs, _ = overlaps_of(save("a.c", text), "-fno-strict-aliasing")
    assert {pair for pair in pairs["f:3"] if has_flow([pair])} == {("str", "ldrb")}


def test_a_pragma_reaches_only_the_loop_that_is_compiled_after_it(save):
    loop = "for (long i = 0; i < n; i++) d[i] = s[i] * 3;"
    save("twice.h", f"void NAME(float *d, float *s, long n) {{\n#if APART\n#pragma ivdep\n#endif\n{loop} }}\n")
    twice = "".join(f'#define NAME {name}\n#define APART {k}\n#include "twice.h"\n' for k, name in enumerate("gh"))
    one_line = f'void both(float *d, float *s, long n) {{ _Pragma("ivdep") {loop} s += n; {loop} }}\n'
    stray = f"void stray(float *d, float *s, long n) {{\n#pragma ivdep\nn++; {loop} }}\n"
    pairs, said = overlaps_of(save("a.c", twice + one_line + stray))
    assert [name for name in pairs if not has_flow(pairs[name])] == ["h:5"] and len(pairs) == 5
    assert sorted(each.partition("is ignored, since ")[2] for each in said) == [
        "2 loops of its function begin on that line",
        "no loop follows it",
    ]


@pytest.mark.parametrize("second_pointer", ["y", "z"])
def test_the_checker_refuses_an_overlap_that_the_analysis_has_missed(second_pointer, save, monkeypatch):
    """With `z`, only the code before the loop shows that the two pointers are related."""
    monkeypatch.setattr(analysis, "overlaps_of", lambda *_: {})
    moved = 'float *z = y + 1; __asm__("" : "+r"(z));' * (second_pointer == "z")
    store = "z[i]" if second_pointer == "z" else "y[i + 1]"
    loop = f"for (long i = 0; i < 99; i++) {{ float v = y[i - 1]; {store} = v * v * v; }}"
    path = save("a.c", f"void f(float *y) {{ {moved} {ROLLED} {loop} }}")
    with pytest.warns(match="changed places that must not"):
        assert not crosscheck.compile(path, A55, cflags="-g -fno-unroll-loops").loops[0].pipelined


def test_the_labels_of_debug_information_are_in_reach(save):
    """The assembler makes temporary labels of its own, with the same names as clang's."""
    path = save("a.c", "".join(CUBE.replace("cube", f"cube{k}").replace("#pragma", "//") for k in range(12)))
    causes = {loop.cause for loop in loops_of(path, "-g", functions=["cube0", "cube11"]) if "#" not in loop.name}
    assert causes == {"", "its function was not asked for"}
