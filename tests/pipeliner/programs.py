"""Seeded random functions in C and C++, and how their compiled code differs from clang's in an emulator."""
# ruff: noqa: E501 (lines of C)

import random
import struct
import warnings

from tests.pipeliner.support import DATA, LinkedProgram, clangs  # isort: skip (it may skip the importing module)

import crosscheck

MEMORY_BYTES = 0x8000
PICKS = MEMORY_BYTES * 7 // 8  # where the bytes begin that decide branches and indices
FLAGS = ["-fno-builtin"]  # or some loops would become calls of memset
TRIPS = [*range(20), 31, 32, 33, 47, 64, 65, 100, 131]
TYPES = ["float", "float", "double", "unsigned", "unsigned long", "unsigned short", "unsigned char"]
NEON = {
    "float": ("f32", "float32x4", 4, "vaddq vmulq vsubq vmaxq vabdq vzip1q", "vfmaq vfmsq"),
    "double": ("f64", "float64x2", 2, "vaddq vmulq vminq vtrn2q", "vfmaq"),
    "unsigned": ("u32", "uint32x4", 4, "vaddq vmulq vqsubq vuzp1q veorq", "vmlaq vbslq vabaq"),
    "unsigned long": ("u64", "uint64x2", 2, "vaddq vqaddq veorq vzip2q", "vbslq"),
    "unsigned short": ("u16", "uint16x8", 8, "vaddq vmulq vrhaddq vcgtq", "vmlsq vbslq vabaq"),
    "unsigned char": ("u8", "uint8x16", 16, "vqaddq vmulq vqtbl1q vpaddq", "vmlaq vqtbx1q vbslq"),
}
NAMES = ["f", "f", "f", "off", "x1", "s0", "null", "_$", "größe", "LBB0_1"]
STRINGS = [
    "emissionKind: FullDebug",
    "\\t//APP",
    ".Lfunc_end0:",
    "// =>This Inner Loop Header",
    "...\\n---\\n",
    "é\\377",
]
HEAD = """#include <arm_neon.h>
#ifdef __cplusplus
#define restrict __restrict
#define LINKAGE extern "C"
void may_throw(long);
#else
#define LINKAGE
#endif
#define opaque(e) ({ unsigned long hidden = (e); __asm__("" : "+r"(hidden)); hidden; })
"""


class Writer:
    """Of one function."""

    def __init__(self, rng, is_cpp):
        self.rng, self.is_cpp, self.type = rng, is_cpp, rng.choice(TYPES)
        self.apart, self.is_float = rng.choice(["restrict", "restrict", ""]), self.type in ("float", "double")

    def element(self, arrays):
        rng = self.rng
        stride, offset = rng.choice([1, 1, 1, 1, 2, 3, -1]), rng.choice([0, 0, 0, 1, 2, -1, -3])
        index = rng.choice([f"{stride} * i + {offset}"] * 8 + ["pick[i] & 7", "j * n + i"])
        return f"{rng.choice(arrays)}[{index}]"

    def value(self, depth):
        rng = self.rng
        if not depth:
            return rng.choice(
                [self.element("abc"), self.element("bc"), self.element("bc"), "old", "older", "(T)3", "(T)i"]
            )
        left, right = self.value(depth - 1), self.value(rng.randrange(depth))
        if rng.random() < 0.2:
            return f"({left} > {right} ? {rng.choice(['old', '(T)2', left])} : {right})"
        wide, operator = ("T", rng.choice("+-**")) if self.is_float else ("unsigned long", rng.choice("+-**^"))
        return f"(T)(({wide}){left} {operator} {right})"

    def store(self):
        return f"{self.element('a')} = {self.value(self.rng.choice([1, 2]))};"

    def vectors(self):
        rng, (suffix, vector, lanes, binary, ternary) = self.rng, NEON[self.type]
        members, place = rng.choice([2, 3, 4]), f"{rng.choice([1, 2, lanes])} * i"
        two, three = (f"{rng.choice(names.split())}_{suffix}" for names in (binary, ternary))
        x, y = (f"vld1q_{suffix}({array} + {place} + {rng.choice([0, 0, 1, lanes])})" for array in "bc")
        return rng.choice(
            [
                f"vst1q_{suffix}(a + {place}, {three}({two}({x}, {y}), {x}, kept));",
                f"kept = {three}(kept, {x}, {y});",
                f"{{ {vector}x{members}_t s = vld{members}q_{suffix}(b + {place}); s.val[0] = {two}(s.val[1], s.val[0]); vst{members}q_{suffix}(a + {place}, s); }}",
                f"{{ {vector}x{members}_t s = vld{members}q_{suffix}(c + {place}); kept = {three}(s.val[0], s.val[{members - 1}], kept); }}",
                f"kept = {two}(vld1q_lane_{suffix}(b + i, kept, 1), {y}); vst1q_lane_{suffix}(a + i, kept, 0);",
                f"vst1q_{suffix}(a + {place}, {two}(vld1q_dup_{suffix}(c + i), vextq_{suffix}(kept, {x}, 1))); kept = {x};",
            ]
        )

    def statement(self):
        value, store = self.value, self.store
        kinds = [
            *[store] * 8,
            *[self.vectors] * 5,
            lambda: f"a[2 * i] = {value(1)}; a[2 * i + 1] = {value(1)};",
            lambda: f"sum += {value(1)};",
            lambda: f"sum += {value(2)};",
            lambda: f"older = old; old = {self.element('bc')};",
            lambda: f"old = {value(1)};",
            lambda: f"if (pick[i] & 1) {store()}",
            lambda: f"if (pick[i] > 99) a[wide++ & 63] = {value(0)};",
            lambda: f"if (pick[i]) sum += {self.element('bc')};",
            lambda: f"if (b[i] > old) {{ old = c[i]; carry += i; }} else a[i] = {value(0)};",
            lambda: "carry = ((unsigned __int128)carry * pick[i] + carry + wide) >> 60; wide += carry < 99;",
            lambda: "wide = __builtin_addcl(wide, carry * pick[i] << 55, carry & 1, &carry) * 3;",
            lambda: (
                "{ __int128 t; carry += __builtin_add_overflow(huge, (__int128)pick[i] << 119, &t); huge = t * 3; }"
            ),
            lambda: "carry += __builtin_mul_overflow(wide | 1, pick[i] + 0x1234567UL, &wide);",
            lambda: "wide += opaque(pick[i] * carry) >> 3;",
            lambda: "wide += e0 * pick[i] + e1 * i + (e2 ^ carry);",
            lambda: (
                f"switch (pick[i] & 7) {{ case 0: {store()} break; case 1: wide++; case 2: carry *= 3; break; case 3: old = 1; break; case 5: sum += old; }}"
            ),
        ]
        return self.rng.choice(kinds)()

    def loop(self):
        rng = self.rng
        body = " ".join(self.statement() for _ in range(rng.randint(1, 3)))
        loop = rng.choice(
            [
                *[f"for (i = 0; i < n; i++) {{ {body} }}"] * 4,
                f"for (i = n; i > 0; i -= 2) {{ {body} }}",
                f"for (i = 1; i <= n; i += 3) {{ {body} }}",
                f"for (unsigned k = n; k; k--, i++) {{ {body} }}",
                f"for (int k = -5; k < (int)n - 5; k += 2, i++) {{ {body} }}",
                f"for (i = 0; i < 40; i++) {{ {body} }}",
                f"for (i = 0; i < n; i++) {{ {body} if (pick[i] > 250) break; }}",
                f"for (i = 0; i < n && pick[i] < 250; i++) {{ {body} }}",
                f"i = 0; do {{ {body} }} while (pick[++i + n] < 240 && i < 131);",
                f"i = 0; do {{ {body} }} while (pick[++i + n] < 200);",
            ]
        )
        hint = rng.choice(["", "", '_Pragma("clang loop vectorize(disable) interleave(disable)")'])
        return f"i = 0;\n {hint * loop.startswith('for')} {loop}\n"

    def function(self, name):
        rng, (suffix, vector, *_) = self.rng, NEON[self.type]
        loops = "".join(self.loop() for _ in range(rng.choice([1, 1, 1, 2])))
        if self.is_cpp:
            loops = f"try {{ if (n < 0) may_throw(n); {loops} if (n < -1) may_throw(i); }} catch (long thrown) {{ wide = thrown; }}"
        return f"""
const char *text_{name} = "{rng.choice(STRINGS)}";
LINKAGE unsigned long {name}({self.type} *{self.apart} a, {self.type} *{self.apart} b, {self.type} *c, const unsigned char *restrict pick, long n,
    long e0, long e1, long e2{", long unused, long on_the_stack" * rng.choice([0, 1])}) {{
  typedef {self.type} T; T sum = 0, old = 1, older = 2; long i = 0; unsigned long carry = n, wide = 0; __int128 huge = n;
  {vector}_t kept = vdupq_n_{suffix}(1);
  for (long j = 0; j < {rng.choice(["1", "1", "(n & 3)"])}; j++) {{ {loops} }}
  vst1q_{suffix}(a - 200, kept); a[-180] = sum + older;
  return i + carry + wide + (huge >> 64);
}}"""


def random_file(seed, functions):
    """Its name, its text, and the element type of each function with whether its arrays are apart."""
    rng = random.Random(seed)
    is_cpp = rng.random() < 0.25
    writers = {f"{rng.choice(NAMES)}{k or ''}": Writer(rng, is_cpp) for k in range(functions)}
    text = HEAD + "\n".join(writer.function(name) for name, writer in writers.items())
    return (
        f"random.{'cpp' if is_cpp else 'c'}",
        text,
        {name: (each.type, bool(each.apart)) for name, each in writers.items()},
    )


def random_memory(rng, type):
    """Floats are small, so that a NaN is rare, whose bits LLVM does not promise."""
    code = {"float": "f", "double": "d"}.get(type)
    if code is None:
        return rng.randbytes(MEMORY_BYTES)
    count = PICKS // struct.calcsize(code)
    return struct.pack(f"<{count}{code}", *(rng.uniform(-0.5, 0.5) for _ in range(count))) + rng.randbytes(
        MEMORY_BYTES - PICKS
    )


def differences(path, cpu, kinds, seed):
    """The calls that behave otherwise than at -O2, the loops, and our warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        rng, ours = random.Random(seed), crosscheck.compile(path, cpu, cflags=[*FLAGS, "-w"], time_limit=0.1)
    programs = [LinkedProgram(text, cpu) for text in (clangs(path, cpu, FLAGS), ours.assembly)]
    wrong = set()
    for name, (type, apart) in kinds.items():
        memory = random_memory(rng, type)
        other_flags = any(loop.flags for loop in ours.loops if loop.name.startswith(f"{name}:"))
        for n in TRIPS:
            a, b, c = (DATA + 0x800 + k * 0x2400 for k in range(3))
            if not apart and n % 3:
                b, c = (a + 8 * rng.randint(-3, 3) for _ in range(2))
            expected, found = (each.call(name, (a, b, c, DATA + PICKS, n, 3, 5, 7), memory) for each in programs)
            if expected.returned_with_convention and not alike(expected, found, type, other_flags):
                wrong.add((name, n))
    return wrong, ours.loops, [str(each.message) for each in caught]


def alike(expected, found, type, other_flags):
    """Under other flags, clang itself may read other bytes, and give a NaN other bits."""
    code = {"float": "f", "double": "d"}.get(type)
    has_nan = code and any(x != x for (x,) in struct.iter_unpack(code, expected.memory[:PICKS]))
    same_results = (expected.value, expected.memory) == (found.value, found.memory) or (other_flags and has_nan)
    same_accesses = (other_flags or found.read == expected.read) and found.written == expected.written
    return same_results and same_accesses and found.returned_with_convention
