"""Seeded random programs of two translation units, built by `cpmod-cc` and by clang, and run under qemu-user.

The functions under test are in one unit. Their callers, which keep many values in registers, are in the other. A driver
that GCC builds calls each with many counts, and prints a hash of its results and of the registers that it must preserve.
"""
# ruff: noqa: E501 (lines of C)

import json
import random
from dataclasses import dataclass
from pathlib import Path

import jinja2

from tests.pipeliner.programs import HEAD, NEON, TRIPS, Writer
from tests.pipeliner.support import cc, clang, linked_and_run

DRIVER = jinja2.Template(Path(__file__).with_name("driver.c.jinja").read_text(), trim_blocks=True)
CPUS = ["cortex-a55", "cortex-a55", "cortex-a53", "cortex-a510+nosve", "cortex-a510"]
FURTHER_FLAGS = """-O3 -g -fPIC -ffunction-sections -mbranch-protection=standard -fstack-protector-all -fno-unroll-loops
    -fno-strict-aliasing -fomit-frame-pointer -ffixed-x9 -ffixed-x13 -ffixed-x18 -ffixed-x22 -fcall-saved-x11
    -fzero-call-used-regs=used -mno-implicit-float -fno-vectorize -moutline""".split()  # noqa: SIM905
INTEGERS = ["unsigned", "unsigned long", "unsigned short", "unsigned char"]
CONVENTIONS = ["preserve_most", "preserve_all", "preserve_none", "aarch64_vector_pcs", "swiftcall"]
IVDEPS = ["ivdep", "GCC ivdep"]
LOOP_PRAGMAS = ["unroll 2", "nounroll", "clang loop vectorize(disable)", "clang loop interleave_count(2)"]
APART, OVERLAPPING, IN_PLACE = range(3)  # where the driver may put the arrays a and b
ARGUMENTS = "a, b, c, pick, n, e0, e1, e2"
CASES = 14  # of a switch
SHORT_REACH = 1 << 15  # in bytes, of `tbz` and of a `short` difference of labels


@dataclass
class Entry:
    """What the driver needs to know of one function."""

    name: str
    type: str
    placing: int
    kind: str
    cases: int = 1
    keeps_vectors: bool = False
    throws: bool = False  # the unwinder is not built with our flags, so it keeps no reserved register


class FunctionWriter(Writer):
    """Writes one function, or two from a macro, with anything that the other unit needs."""

    def __init__(self, rng, name, is_cpp, flags):
        super().__init__(rng, is_cpp)
        self.name, self.flags, self.other_unit = name, flags, ""
        self.has_floats = "-mgeneral-regs-only" not in flags
        self.has_vectors = self.has_floats and not any("+nosimd" in flag for flag in flags)
        if not self.has_floats:
            self.use_integers()
        self.entries = [Entry(name, self.type, APART if self.apart else OVERLAPPING, "", 1, not self.has_floats)]

    def use_integers(self):
        self.type, self.is_float, self.has_vectors = self.rng.choice(INTEGERS), False, False

    def vectors(self):
        return super().vectors() if self.has_vectors else self.store()

    def statement(self):
        others = [
            f"__builtin_prefetch(b + i + {self.rng.choice([3, 16, 64, -5])}); {self.store()}",
            '__asm__("madd %0, %1, %1, %0" : "+r"(wide) : "r"((unsigned long)pick[i]));',
            '__asm__("ror %0, %1, #7" : "=r"(carry) : "r"(carry + pick[i]));',
        ]
        return self.rng.choice(others) if self.rng.random() < 0.12 else super().statement()

    def short_loop(self):
        pragma = f'_Pragma("{self.rng.choice(LOOP_PRAGMAS)}")' * (self.rng.random() < 0.15)
        count = self.rng.choice(["n", "n", "64", "(n & 31)"])
        return f"\n{pragma} for (i = 0; i < {count}; i++) a[i] = (T)(({self.wide})b[i] * c[i] + {self.rng.choice(['b[i]', '(T)i', '3', 'c[i + 1]'])});"

    @property
    def wide(self):
        """The type for arithmetic, in which no product overflows a signed integer."""
        return "unsigned" if self.type in ("unsigned short", "unsigned char") else "T"

    def parameters(self):
        return f"{self.type} *{self.apart} a, {self.type} *{self.apart} b, {self.type} *c, const unsigned char *restrict pick, long n, long e0, long e1, long e2"

    def definition(self, code, name="", head="LINKAGE", first=""):
        """Some values stay live across the code, so that registers are scarce."""
        live = range(self.rng.choice([0, 0, 6, 12]))
        before = "".join(f"unsigned long k{k} = opaque(pick[{k}] * n); " for k in live)
        after = "".join(f"wide = opaque(wide * 3) ^ k{k}; " for k in live)
        if self.has_vectors:
            suffix, vector, *_ = NEON[self.type]
            before, after = f"{before}{vector}_t kept = vdupq_n_{suffix}(1);", f"{after}vst1q_{suffix}(a - 200, kept);"
        return f"""{head} unsigned long {name or self.name}({first}{self.parameters()}) {{
  typedef {self.type} T; T sum = 0, old = 1, older = 2; long i = 0, j = 0; unsigned long carry = n, wide = 0; __int128 huge = n; {before}
  {code}
  {after} a[-180] = sum + older;
  return i + carry + wide + (huge >> 64);
}}
"""

    def caller(self, callee, first=""):
        """It holds integers and vectors in whatever registers the callee's convention preserves."""
        vectors = range(24 * self.has_vectors)
        before = "".join(f"unsigned long x{k} = opaque(pick[{k}] + n); " for k in range(18))
        before += "".join(
            f'uint8x16_t v{k} = vld1q_u8(pick + {k}); __asm__ volatile("" : "+w"(v{k})); ' for k in vectors
        )
        after = "".join(f"result = opaque(result * 3) ^ x{k}; " for k in range(18))
        after += "".join(f"result = opaque(result * 3) + vaddlvq_u8(v{k}); " for k in vectors)
        return f"LINKAGE unsigned long {self.name}({self.parameters()}) {{ {before} unsigned long result = {callee}({first}{ARGUMENTS}); {after} return result; }}\n"

    # The kinds of functions

    def nested(self):
        return self.definition(f"for (j = 0; j < {self.rng.choice(['1', '2', '(n & 3)'])}; j++) {{ {self.loop()} }}")

    def switch(self):
        rng, self.entries[0].cases = self.rng, CASES
        with_loops = rng.sample(range(CASES), rng.randint(3, 6))
        cases = (self.short_loop() if k in with_loops else f"a[{k}] = b[{k}] + {k};" for k in range(CASES))
        ends = ["break;"] * 5 + [""]
        return self.definition(
            f"switch (e0) {{ {' '.join(f'case {k}: {code} {rng.choice(ends)}' for k, code in enumerate(cases))} }}"
        )

    def padding(self, spare):
        return f'__asm__ volatile("b 1f\\n.space {SHORT_REACH - 4 * self.rng.randint(*spare)}\\n1:");'

    def far_branch(self):
        self.entries[0].cases = 2
        return self.definition(
            f"if (__builtin_expect(e0 & 1, 1)) {{ {self.short_loop()} {self.padding((20, 200))} {self.short_loop()} }}"
        )

    def computed_goto(self):
        """One case jumps through a table of C, and one through a signed halfword in inline assembly."""
        self.entries[0].cases = 3
        table = "static const int at[] = {0, (int)((char *)&&second - (char *)&&first)};"
        code = "adr x16, 1f; ldrsh x17, [x16]; add x16, x16, x17; br x16; 1: .hword %l[last] - 1b; .p2align 2"
        jumps = f'if (e0 == 2) __asm__ goto("{code}" : : : "x16", "x17" : last); goto *((char *)&&first + at[e0]);'
        loops = f"first:; {self.short_loop()} second:; {self.short_loop()}"
        return self.definition(f"{table} {jumps} {loops} {self.padding((400, 600))} last:;")

    def independent_loop(self):
        """Each iteration touches only its own elements, in any order, and a may be b."""
        rng, stride = self.rng, self.rng.choice([1, 2, 3])

        def own(array):
            return f"{array}[{stride} * i + {rng.randrange(stride)}]"

        def statement():
            kinds = [
                *[f"{own('a')} = (T)(({self.wide}){own('b')} * {own('c')} + 1);"] * 3,
                f"{own('a')} = (T)(({self.wide})old * {own('c')} + 2);",
                f"sum += (T)(({self.wide}){own('b')} * {own('b')});",
                f"old = {own('b')};",
                f"if (pick[i] & 1) {own('a')} = {own('c')};",
            ]
            return rng.choice(kinds)

        first, second = (" ".join(statement() for _ in range(rng.randint(least, 2))) for least in (1, 0))
        loops = [f"for (i = 0; i < n; i++) {{ {first} {second} }}"] * 2
        return rng.choice([*loops, f"for (i = 0;; i++) {{ {first} if (i == n) break; {second} }}"])

    def ivdep(self):
        self.apart, self.entries[0].placing = "", IN_PLACE
        return self.definition(f"old = b[0];\n#pragma {self.rng.choice(IVDEPS)}\n{self.independent_loop()}")

    def ivdep_with_known_dependence(self):
        rng, self.entries[0].placing = self.rng, APART
        branch = rng.choice(["", "if (pick[i] & 1) b[i] = x;", "if (pick[i] > 250) break;"])
        body = f"T x = a[i]; a[i + {rng.randint(1, 9)}] = (T)(({self.wide})x * c[i] + 1); {branch}"
        return self.definition(f"\n#pragma {rng.choice(IVDEPS)}\nfor (i = 0; i < n; i++) {{ {body} }}")

    def macro(self):
        """Two functions at one position of the source, of which only one has the pragma."""
        self.apart, self.entries[0].placing = "", OVERLAPPING
        self.entries.append(Entry(f"{self.name}_apart", self.type, APART, "", 1, not self.has_floats))
        loop = self.short_loop().rpartition(" for ")[2]
        pragma = self.rng.choice([*IVDEPS, "clang loop vectorize(assume_safety)"])
        both = [
            self.definition(f"for {loop}"),
            self.definition(f'_Pragma("{pragma}") for {loop}', self.entries[1].name),
        ]
        self.rng.shuffle(both)
        if self.rng.random() < 0.5:
            return "".join(f'#line 7 "{k}/kernel.h"\n{each}' for k, each in enumerate(both))
        return f"#define BOTH_{self.name} {' '.join(both).replace(chr(10), ' ')}\nBOTH_{self.name}\n"

    def reused_storage(self):
        """Each element is read as one type, and is then given another."""
        rng, self.apart = self.rng, ""
        pairs = [("float", "unsigned"), ("double", "long")] if self.has_floats else [("unsigned long", "long long")]
        (self.type, other), self.is_float = rng.choice(pairs), self.has_floats
        self.entries[0].type, self.entries[0].placing = self.type, APART
        branch = rng.choice(["", "", "if (pick[i] > 250) break;"])
        body = f"T v = b[i + {rng.choice([0, 0, 1, 2])}]; now[i] = i; {self.wide} t = c[i]; sum += (T)((t * t + 1) * t * v); {branch}"
        return self.definition(
            f'{other} *now = ({other} *)b; _Pragma("clang loop vectorize(disable)") for (i = 0; i < n; i++) {{ {body} }}'
        )

    def convention(self):
        head, inner = f"LINKAGE __attribute__(({self.rng.choice(CONVENTIONS)}))", f"{self.name}_inner"
        self.other_unit = f"{head} unsigned long {inner}({self.parameters()});\n{self.caller(inner)}"
        return self.definition(self.loop(), inner, head)

    def scalable_argument(self):
        if "-mcpu=cortex-a510" not in self.flags or not self.has_vectors:
            return self.internal()
        inner, first = f"{self.name}_inner", "__SVFloat32_t unused, "
        self.other_unit = (
            f"LINKAGE unsigned long {inner}({first}{self.parameters()});\n{self.caller(inner, '(__SVFloat32_t){}, ')}"
        )
        return self.definition(self.loop(), inner, first=first)

    def internal(self):
        inner = f"{self.name}_inner"
        return self.definition(self.loop(), inner, "static __attribute__((noinline))") + self.caller(inner)

    def own_features(self):
        self.use_integers()
        self.entries[0].type, self.entries[0].keeps_vectors = self.type, True
        feature = self.rng.choice(["+nofp", "+nosimd+nofp"])
        return self.definition(self.loop(), head=f'LINKAGE __attribute__((target("{feature}")))')

    def exceptions(self):
        """The function catches what the other unit throws, or lets it pass through its own frame."""
        if not self.is_cpp:
            return self.nested()
        self.entries[0].cases, self.entries[0].throws, inner = 4, True, f"{self.name}_inner"
        caught = f"try {{ Guard guard{{&carry}}; may_throw(e0 - 1); {self.loop()} may_throw(e0 - 2); }} catch (long thrown) {{ wide += thrown + 5; }}"
        code = self.rng.choice([caught, self.loop()]) + "may_throw(e0 - 3);"
        self.other_unit = f"""LINKAGE unsigned long {inner}({self.parameters()});
static unsigned long catching_{inner}({self.parameters()}) {{ try {{ return {inner}({ARGUMENTS}); }} catch (long) {{ return 7; }} }}
{self.caller(f"catching_{inner}")}"""
        return self.definition(code, inner)


KINDS = """nested nested switch far_branch computed_goto ivdep ivdep ivdep_with_known_dependence macro reused_storage
    convention scalable_argument internal own_features exceptions""".split()  # noqa: SIM905


def random_flags(rng):
    cpu = rng.choice(CPUS)
    registers = rng.choice([[f"-mcpu={cpu}"]] * 7 + [[f"-mcpu={cpu}+nosimd"], [f"-mcpu={cpu}", "-mgeneral-regs-only"]])
    between_functions = ["-mllvm", "-enable-ipra"] * (rng.random() < 0.04)
    return ["-O2", "-w", "-fno-builtin", *registers, *between_functions, *rng.sample(FURTHER_FLAGS, rng.randint(0, 2))]


def write_program(seed, kinds, folder):
    """Returns the two units, clang's flags and the driver's entries."""
    rng = random.Random(seed)
    is_cpp, flags, entries = rng.random() < 0.3 or kinds == ["exceptions"], random_flags(rng), []
    writers = [FunctionWriter(rng, f"f{k}", is_cpp, flags) for k in range(len(kinds))]
    head = HEAD if writers[0].has_vectors else HEAD.replace("#include <arm_neon.h>", "")
    texts = [head + "struct Guard { unsigned long *at; ~Guard() { *at += 3; } };\n" * is_cpp, head]
    texts[1] += "void may_throw(long k) { if (!k) throw k; }\n" * is_cpp
    for writer, kind in zip(writers, kinds, strict=True):
        texts[0] += getattr(writer, kind)()
        texts[1] += writer.other_unit
        for entry in writer.entries:
            entry.kind = kind
            entries.append(entry)
    units = [folder / f"{name}.{'cpp' if is_cpp else 'c'}" for name in ("loops", "callers")]
    for unit, text in zip(units, texts, strict=True):
        unit.write_text(text)
    kept = [int(flag.rpartition("x")[2]) for flag in flags if flag.startswith(("-ffixed-x", "-fcall-saved-x"))]
    (folder / "driver.c").write_text(DRIVER.render(entries=entries, trips=TRIPS, reserved=kept))
    return units, flags, entries


def compare(seed, kinds, folder):
    """Returns what clang's build and ours print, our warnings, and the reports on the loops of each kind."""
    units, flags, entries = write_program(seed, kinds, folder)
    report, printed, warnings = folder / "report.jsonl", [], ""
    ours = ["--cpmod-time-limit=0.1", f"--cpmod-report={report}"]
    for compiler, own_flags in ((clang, []), (cc, ours)):
        objects = [unit.with_suffix(f".{compiler.__name__}.o") for unit in units]
        for unit, out in zip(units, objects, strict=True):
            done = compiler(*flags, *own_flags, "-c", unit, "-o", out)
            assert done.returncode == 0, done.stderr
            warnings += done.stderr
        printed.append(linked_and_run(folder / "driver.c", *objects))
    kind_of, loops = {entry.name: entry.kind for entry in entries}, {kind: [] for kind in kinds}
    for loop in json.loads(report.read_text().splitlines()[0])["loops"]:
        loops[kind_of[loop["name"].partition(":")[0].partition("_")[0]]].append(loop)
    return *printed, warnings, loops
