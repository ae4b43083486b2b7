"""Nothing in C is timed by a guess without a warning, and machines' mistakes are named."""

import json
import shutil
import warnings

import pytest

import cpmod
import instances
import rcmsp
from loopgraph.graph import opcodes
from tests.support import FAULTS

pytestmark = pytest.mark.usefixtures("quick_llvm")
HLS = instances.machine("hls")


def read(path, machine=HLS, **options):
    with warnings.catch_warnings(record=True, action="always", category=rcmsp.InputWarning) as caught:
        loops = rcmsp.read_all(path, machine=machine, **options)
    return loops, [str(each.message) for each in caught if each.category is rcmsp.InputWarning]


@pytest.mark.parametrize(
    ("file", "periods", "warned"),
    [
        ("math_calls.c", [40], ["a mathematical routine: 'exp:2', 'sin:2' as 'math' of 20"]),
        ("block_copy.c", [128], ["'memcpy b|a:2' as 256 loads and stores of 4 bytes"]),
        ("callee.c", [1, 1], ["a call of row, whose body is not counted: 'row:2' as 'call' of 10"]),
        ("divide_by_constant.c", [1, 1], []),
        ("vector_of_doubles.c", [13, 7], ["a vector, taken for one element"]),
        ("thread_local.c", [1], []),
        ("assume_aligned.c", [1, 1], []),
    ],
)
def test_periods_and_warnings(file, periods, warned):
    loops, texts = read(FAULTS / file)
    assert [cpmod.solve(loop, objective="stages", time_limit=1).period for loop in loops] == periods
    assert len(texts) == len(warned) and all(part in text for part, text in zip(warned, texts, strict=True))


def test_the_main_loop_comes_before_its_remainder(cli):
    loops, _ = read(FAULTS / "by_four.c")
    assert [(loop.name, loop.unrolled) for loop in loops] == [("f:3", 4), ("f:3#2", 1)]
    assert "(0.5 cycles per iteration)" in cli("solve", FAULTS / "by_four.c", "--machine", "hls").out


def test_a_division_by_any_constant_needs_no_divider(save):
    lines = [
        f"{type} f{k}{number}{type[0]}({type} s, int n) {{ while (n--) s = (s ^ n) {sign} {number}; return s; }}"
        for k, sign in enumerate("/%")
        for number in (8, 10)
        for type in ("int", "unsigned")
    ]
    loops, _ = read(save("a.c", "\n".join(lines)), instances.machine("st200"))
    assert len(loops) == 8 and all(max(op.duration for op in loop.operations) <= 3 for loop in loops)


@pytest.mark.parametrize("name", instances.machine_names())
def test_bundled_machines_list_all_that_is_not_simple(name):
    assert opcodes.TIMED | set(opcodes.LIKE.values()) <= set(instances.machine(name).instructions)


@pytest.mark.parametrize("name", instances.machine_names())
def test_every_kind_of_instruction_takes_longer_than_an_addition_or_is_named(name, save):
    steps = {
        "float": ["__builtin_floorf(s) * 3", "__builtin_fminf(s * s, 2)", "__builtin_powf(s, s)", "erff(s)"],
        "_Float16": ["s * s"],
        "long double": ["s * s + 1"],
        "unsigned __int128": ["s * s + 1", "n / (s | 1)"],
        "long": ["__atomic_fetch_add(p, s, 5)", "__builtin_mul_overflow(s, s, &t) + t", "__builtin_readcyclecounter()"],
    }
    cases = [(type, step) for type, each in steps.items() for step in each]
    code = "float erff(float);\n" + "\n".join(
        f"{type} f{k}({type} s, long *p, int n) {{ long t; while (n--) s = {step}; return s; }}"
        for k, (type, step) in enumerate(cases)
    )
    loops, texts = read(save("a.c", code), instances.machine(name))
    assert len(loops) == len(cases)
    for loop in loops:
        assert max(op.duration for op in loop.operations) >= 2 or any(f"loop {loop.name}:" in text for text in texts)
    assert any("the intrinsic llvm.readcyclecounter" in text for text in texts)
    assert any("a mathematical routine: 'erff:" in text for text in texts)


@pytest.mark.parametrize("flag", ["-O0", "--target=arm-none-eabi", "--target=aarch64-linux-gnu"])
def test_the_bundled_compiler_takes_clangs_flags_and_adds_no_calls(flag, monkeypatch):
    which = shutil.which
    monkeypatch.setattr(shutil, "which", lambda name, **where: None if name == "clang" else which(name, **where))
    [loop], texts = read(FAULTS / "product.c", cflags=flag)
    assert texts == [] and cpmod.solve(loop).period == 3


@pytest.mark.parametrize("encoding", ["utf-16", "utf-16-le", "utf-32", "utf-8-sig"])
def test_other_encodings(encoding, tmp_path, save):
    text = '#include "beside.h"\n' + (FAULTS / "product.c").read_text()
    save("beside.h", "/* empty */")
    expected, _ = read(save("product.c", text))
    (tmp_path / "product.c").write_text(text, encoding=encoding)
    assert read(tmp_path / "product.c")[0] == expected


def test_keys_that_never_match():
    _, texts = read(FAULTS / "product.c", FAULTS / "misspelt_keys.json")
    for key, meant in (("FMUL", "fmul"), ("fmull", "fmul"), ("fmul.f32", "fmul.float")):
        assert any(f"'{key}'" in text and f"did you mean '{meant}'?" in text for text in texts)


def test_the_ports_of_one_array(save):
    assert (
        "'port of w' of the machine 'unused_resource' is unused"
        in read(FAULTS / "product.c", FAULTS / "unused_resource.json")[1][0]
    )
    [loop], texts = read(
        save("a.c", (FAULTS / "product.c").read_text().replace("x", "w")), FAULTS / "unused_resource.json"
    )
    assert texts == [] and loop.resources == {"port of w": 8}


def test_a_value_whose_file_is_guessed_is_named(save):
    machine = {"registers": {"a": 9, "b": 9}, "instructions": {"default": {}}}
    assert "with a value in the file 'a'" in read(FAULTS / "product.c", save("m.json", json.dumps(machine)))[1][0]
