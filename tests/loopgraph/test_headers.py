"""Our `ap_int.h` and `hls_stream.h`: the values that they compute, and the graphs that they give."""
# ruff: noqa: E501 (lines of C)

import ctypes
import math
import operator
import random
from fractions import Fraction
from typing import NamedTuple

import pytest

import cpmod
from loopgraph.frontend import translate
from loopgraph.hls.headers import FOLDER
from rcmsp import InputError
from tests.loopgraph.test_execution import compiled
from tests.loopgraph.test_timing import read
from tests.support import FAULTS

pytestmark = pytest.mark.usefixtures("quick_llvm")
QUICK = "#include <cpmod_operators.h>\n#include <hls_stream.h>\n"  # without the C++ library
HALF = Fraction(1, 2)
ROUNDINGS = {
    "AP_TRN": math.floor,
    "AP_TRN_ZERO": math.trunc,
    "AP_RND": lambda x: math.floor(x + HALF),
    "AP_RND_MIN_INF": lambda x: math.ceil(x - HALF),
    "AP_RND_ZERO": lambda x: math.ceil(x - HALF) if x > 0 else math.floor(x + HALF),
    "AP_RND_INF": lambda x: math.floor(x + HALF) if x > 0 else math.ceil(x - HALF),
    "AP_RND_CONV": round,
}


class Format(NamedTuple):
    width: int
    behind: int
    signed: bool
    rounding: str = ""  # an integer has none
    overflow: str = "AP_WRAP"

    @classmethod
    def random(cls, rng, fixed):
        width, signed = rng.choice([1, 2, 5, 12, 32, 40]), rng.random() < 0.5
        overflow = rng.choice(["AP_WRAP", "AP_SAT", "AP_SAT_ZERO", "AP_SAT_SYM"])
        return (
            cls(width, rng.randint(-2, 8), signed, rng.choice(list(ROUNDINGS)), overflow)
            if fixed
            else cls(width, 0, signed)
        )

    def __str__(self):
        name = "ap_" + "u" * (not self.signed)
        modes = f"{self.width - self.behind}, {self.rounding}, {self.overflow}"
        return f"{name}fixed<{self.width}, {modes}>" if self.rounding else f"{name}int<{self.width}>"

    def value(self, bits):
        bits %= 2**self.width
        return (bits - 2**self.width * (self.signed and bits >> self.width - 1)) / Fraction(2) ** self.behind

    def bits(self, value):
        steps = ROUNDINGS[self.rounding or "AP_TRN_ZERO"](Fraction(value) * Fraction(2) ** self.behind)
        most = 2 ** (self.width - self.signed) - 1
        least = -most - (self.overflow != "AP_SAT_SYM") if self.signed else 0
        if self.overflow != "AP_WRAP" and not least <= steps <= most:
            steps = 0 if self.overflow == "AP_SAT_ZERO" else min(max(steps, least), most)
        return steps % 2**self.width


def expressions(a, b):
    """Each with its exact value."""
    exact = {"a + b": operator.add, "a - b": operator.sub, "a * b": operator.mul, "a < b": operator.lt}
    exact |= {
        "a == b": operator.eq,
        "-a": lambda x, y: -x,
        "a * 3 - 1": lambda x, y: 3 * x - 1,
        "a.to_double()": lambda x, y: x,
    }
    if a.rounding or b.rounding:
        return exact
    unsigned_a, unsigned_b = (each._replace(signed=False) for each in (a, b))
    return exact | {
        "b != 0 ? decltype(a / b)(a / b) : decltype(a / b)(0)": lambda x, y: y and math.trunc(x / y),
        "b != 0 ? decltype(a % b)(a % b) : decltype(a % b)(0)": lambda x, y: y and x - y * math.trunc(x / y),
        "a ^ b": lambda x, y: int(x) ^ int(y),
        "a >> int(y & 63)": None,
        "(a, b)": lambda x, y: unsigned_a.bits(x) << b.width | unsigned_b.bits(y),
        f"a.range({a.width - 1}, {a.width // 2})": lambda x, y: unsigned_a.bits(x) >> a.width // 2,
        "a[0]": lambda x, y: int(x) & 1,
        "a.xor_reduce()": lambda x, y: unsigned_a.bits(x).bit_count() & 1,
    }


def test_values_against_exact_arithmetic(save):
    rng, cases, code = random.Random(0), [], QUICK
    for k in range(120):
        a, b, c = (Format.random(rng, fixed=k % 2 and rng.random() < 0.8) for _ in range(3))
        text, exact = rng.choice(list(expressions(a, b).items()))
        code += f'extern "C" unsigned long f{k}(unsigned long x, unsigned long y) {{ {a} a = 0; {b} b = 0; a.range() = x; b.range() = y; {c} c = {text if text[0] == "(" else f"({text})"}; return c.range(); }}\n'
        cases.append((a, b, c, text, exact))
    engine = compiled(translate(save("a.cpp", code), ["-g0", "-fPIC"]).text)
    for k, (a, b, c, text, exact) in enumerate(cases):
        function = ctypes.CFUNCTYPE(*[ctypes.c_uint64] * 3)(engine.get_function_address(f"f{k}"))
        for x, y in (
            [rng.choice([0, 1, 2**64 - 1, rng.getrandbits(6), rng.getrandbits(64)]) for _ in "xy"] for _ in range(40)
        ):
            expected = exact(a.value(x), b.value(y)) if exact else int(a.value(x)) >> (y & 63)
            assert function(x, y) == c.bits(expected), (str(a), str(b), str(c), text, x, y)


# A statement, and the operations that it costs beside addresses, accesses and the loop's own
OPERATIONS = [
    ("ap_int<12>", "o[i] = a[i] + b[i];", ["add"]),
    ("ap_uint<100>", "o[i] = a[i] - b[i];", ["sub"]),
    ("ap_int<7>", "o[i] = a[i] * b[i];", ["mul"]),
    ("ap_uint<12>", "o[i] = a[i] >> b[i];", ["lshr"]),
    ("ap_int<12>", "o[i] = a[i] << 3;", []),
    ("ap_uint<12>", "o[i] = (a[i].range(9, 4), b[i](5, 0));", []),
    ("ap_uint<12>", "T x = a[i]; x[3] = b[i][7]; x(11, 8) = b[i]; o[i] = x;", []),
    ("ap_uint<600>", "o[i] = a[i] ^ b[i];", ["xor"]),
    ("ap_fixed<18, 4>", "o[i] = a[i] * b[i] + T(0.25);", ["add", "mul"]),
    ("ap_fixed<18, 4, AP_RND>", "o[i] = a[i] * b[i];", ["add", "mul"]),
    ("ap_ufixed<18, 4, AP_TRN, AP_SAT>", "o[i] = a[i] + b[i];", ["add", "umin"]),
]


def test_an_operation_is_one_operation(save):
    code = QUICK
    for k, (type, statement, _) in enumerate(OPERATIONS):
        code += f"namespace n{k} {{ using T = {type}; void f(const T *a, const T *b, T *o) {{ for (int i = 0; i < 64; i++)\n{{ {statement} }} }} }}\n"
    loops, _ = read(save("a.cpp", code), restrict=True)
    for loop, (type, statement, expected) in zip(loops, OPERATIONS, strict=True):
        own_line = f"a.cpp:{int(loop.name.rpartition(':')[2]) + 1}"
        names = sorted(op.name.partition(":")[0] for op in loop.operations if op.origin == own_line)
        assert [name for name in names if " " not in name and name != "zext"] == expected, (type, statement)
        assert cpmod.solve(loop).period == 1


@pytest.mark.parametrize(
    ("parameters", "statement", "period"),
    [
        ("S &a, S &b, S &o", "o << a.read() + b.read();", 1),
        ("S &a, S &o", "{ int x = a.read(); o.write(x - a.read()); }", 2),
        ("S &a, S &o", "{ int x; a >> x; o << x; o << i; o << x; }", 3),
        ("S a[3], S &o", "o << (a[0].read() ^ a[1].read() ^ a[2].read());", 1),
        ("S a[3], S &o", "o << (a[i % 3].read() ^ a[1].read());", 2),
        ("S &a, S &o", "{ int x; if (a.read_nb(x)) o.write_nb(x); }", 1),
        ("S &a", "a.write(a.read() * i);", 3),
    ],
)
def test_streams(parameters, statement, period, save):
    code = f"{QUICK}using S = hls::stream<int>; void f({parameters}) {{ for (int i = 0; i < 64; i++) {statement} }}"
    [loop], warnings = read(save("a.cpp", code))
    assert (cpmod.solve(loop).period, warnings) == (period, [])


def test_a_stream_whose_pointer_is_loaded_twice_keeps_its_order(save):
    loop = "for (int i = 0; i < 64; i++) { int x = (*p)->read(); *c = x; x -= (*p)->read(); o << x; }"
    [loop], _ = read(save("a.cpp", f"{QUICK}using S = hls::stream<int>; void f(S **p, char *c, S &o) {{ {loop} }}"))
    assert any(
        each.source.startswith("read") and each.target.startswith("read") and each.source != each.target
        for each in loop.dependences
    )


def test_ours_stand_in_for_the_vendors(save, tmp_path):
    theirs = "#error this is the model for simulation\n"
    save("hls_stream.h", theirs)
    kernel = (FAULTS / "hls" / "stream.cpp").read_text()
    for code, flags in ((kernel, f"-I{tmp_path}"), (kernel.replace("<hls_stream.h>", '"hls_stream.h"'), "")):
        [loop], warnings = read(save("a.cpp", code), cflags=flags)
        assert cpmod.solve(loop).period == 1 and (flags or "own header is read in place of" in warnings[0])


def test_wide_numbers_on_an_arm_host(save):
    code = QUICK + "void f(ap_uint<512> *a) { for (int i = 0; i < 64; i++) a[i] ^= a[i + 64]; }"
    [loop], warnings = read(save("a.cpp", code), cflags="--target=aarch64-linux-gnu")
    assert (cpmod.solve(loop).period, warnings) == (2, [])


def test_every_header_reads(save):
    code = "".join(f"#include <{path.name}>\n" for path in sorted(FOLDER.glob("*.h")))
    code += """int others(ap_int<4> a, volatile ap_int<4> *p) { switch (hls::abs(a)) { case 1: return *p; } return a.to_string()[0]; }
    using V = hls::vector<ap_int<9>, 4>; using P = ap_axiu<32, 1, 1, 1>;
    void lanes(const V *a, V *o) { for (int i = 0; i < 64; i++) o[i] = a[i] + a[i + 1]; }
    void packets(hls::stream<P> &a, hls::stream<P> &o) { for (int i = 0; i < 64; i++) { P p = a.read(); p.data += 1; o << p; } }
    void bursts(hls::burst_maxi<int> m) { m.read_request(0, 64); for (int i = 0; i < 64; i++) m.write(m.read() + 1); }
    void blocks(hls::stream_of_blocks<int[64]> &s) { hls::write_lock<int[64]> b(s); for (int i = 0; i < 64; i++) b[i] = i; }"""
    loops, _ = read(save("a.cpp", code), restrict=True)
    assert [cpmod.solve(loop).period for loop in loops] == [1, 1, 1, 1]


@pytest.mark.parametrize(
    ("code", "cause"),
    [
        ('ap_uint<8> x("ff", 16);', "lack the constructor from a string"),
        ("ap_fixed<8, 4, AP_TRN, AP_WRAP_SM> x;", "lacks AP_WRAP_SM"),
        ("#include <hls_fft.h>", "cpmod has no hls_fft.h. Its headers are ap_axi_sdata.h"),
    ],
)
def test_what_they_lack(code, cause, save):
    with pytest.raises(InputError, match=cause):
        read(save("a.cpp", QUICK + code))
