"""Memory dependences against the addresses that seeded random loops really touch."""

import ctypes
import os
import random
import re
from collections import defaultdict
from itertools import product

import pytest
from llvmlite import binding

import instances
import rcmsp
from loopgraph.analysis.dependence_tests import gcd_test, least_distance
from loopgraph.analysis.innermost_loops import find_loops
from loopgraph.analysis.polyhedral import IterationDomain
from loopgraph.frontend import translate
from loopgraph.llvm.translation_unit import TranslationUnit
from tests.support import ROOT

MACHINE = ROOT / "tests" / "data" / "c" / "probe.json"
FUNCTIONS, NESTS = 60, 15
SEEDS = range(25 if os.environ.get("HYPOTHESIS_PROFILE") == "thorough" else 2)
BYTES = 2**17  # of a buffer, into whose middle the pointers lead
PRELUDE = """
typedef unsigned char u8;
typedef unsigned short __attribute__((may_alias, aligned(1))) u16;
typedef unsigned __attribute__((may_alias, aligned(1))) u32;
typedef unsigned long __attribute__((may_alias, aligned(1))) u64;
typedef struct __attribute__((may_alias, packed)) { u32 x; u16 y[3]; u8 z, w; } item;
u8 table[1 << 17];
static inline void add(u32 *restrict to, const u32 *restrict from) { to[0] += from[0]; to[1] ^= from[1]; }
"""


def random_function(rng, name):
    def index():
        stride, offset = rng.choice([-3, -2, -1, 0, 1, 1, 1, 2, 3, 4]), rng.randint(-4, 4)
        odd = ["pick[i & 15]", "i * k", "i + k", "n - i", "(u8)(i * 64)", "i / 2", "(i * 2) | 1", "i | 1", "j", "i * i"]
        return rng.choice(odd) + f" + {offset}" if rng.random() < 0.25 else f"(long)i * {stride} + {offset}"

    def place():
        base = rng.choice(bases)
        if rng.random() < 0.2:
            return f"((item *){base})[{index()}].{rng.choice(['x', 'y[0]', 'y[2]', 'z', 'y[i & 1]'])}"
        return (
            f"(({rng.choice(['u8', 'u16', 'u32', 'u32', 'u64'])} *)({base} + {rng.choice([0, 0, 0, 1, 4])}))[{index()}]"
        )

    def statement():
        simple = f"{place()} {rng.choice(['=', '+='])} {place()} + i;"
        return rng.choice(
            [
                *[simple] * 5,
                f"if (pick[i & 15] & 1) {simple}",
                f"if (pick[i & 15] & 2) {{ {simple} }} else {{ {place()} = 7; }}",
                f"if (pick[i & 15] > 6) continue; {simple}",
                "add((u32 *)a + 4 * (i & 1), (u32 *)a + 4 - 4 * (i & 1));",
                f"__builtin_memmove(&{place()}, &{place()}, 24);",
            ]
        )

    bases = rng.sample(["a", "b", "c", "p", "(table + 65536)", "(i & 1 ? a : c)", "(*held)"], rng.choice([1, 1, 2, 3]))
    counter = rng.choice(["int", "long", "unsigned", "short", "u8"])
    loop = rng.choice(["i = 0; i < n; i++", "i = 3; i < n; i += 2", "i = n; i > 0; i--", "i = k + 2; i < n; i++"])
    body = "\n    ".join(statement() for _ in range(rng.randint(1, 3)))
    body = body.replace("n - i", "(long)n - i").replace("i * k", "(long)i * k").replace("i + k", "(long)i + k")
    body = re.sub(r"(i / 2|\(i \* 2\) \| 1|i \| 1|i \* i) \+", r"(long)(\1) +", body)
    return f"""
void {name}(u8 *a, u8 *b, u8 *restrict c, const u8 *restrict pick, u8 **restrict held, int n, int k) {{
  u8 *p = a; long j = {rng.choice([-1, 0, 5])};
  for ({counter} {loop}, p += {rng.choice([-4, 1, 4, 8])}) {{
    {body}
    j = {rng.choice(["i", "j + 2", "j + i"])};
  }}
}}"""


def instrumented(text, loops):
    """Each loop reports the start of an iteration, and each access before it happens."""
    lines, sites = text.split("\n"), []

    def report(line, loop, operation, pointer="ptr null", size="i64 0", writes=False):
        sites.append((loop, operation, writes))
        lines[line - 1] = f"  call void @touch(i32 {len(sites) - 1}, {pointer}, {size})\n{lines[line - 1]}"

    original = list(lines)
    blocks_of = {
        name: found.loop.members for name, found in find_loops(TranslationUnit(text, text), "random.ll").items()
    }
    for loop in loops:
        for op in loop.operations:
            line = int(op.origin.rpartition(":")[2])
            written = original[line - 1]
            if match := re.search(r"(load|store) (i(\d+)|ptr)\b.*?, (ptr .*), align", written):
                report(line, loop, op.name, match[4], f"i64 {int(match[3] or 64) // 8}", match[1] == "store")
            elif match := re.search(r"@llvm\.mem(?:move|cpy)\S*\((ptr .*), (ptr .*), (i64 \d+), i1", written):
                for pointer, writes in ((match[1], True), (match[2], False)):
                    report(line, loop, op.name, pointer, match[3], writes)
            else:
                assert not op.name.startswith(("load", "store", "mem")), written
        first = int(loop.name.rpartition(":")[2])
        report(next(k for k in range(first, len(lines)) if " = phi " not in original[k - 1]), loop, None)
        # In a nest the loop runs many times. Its first phi tells whether an iteration is the first of a run.
        if phi := re.match(r"  %\S+ = phi ", original[first - 1]):
            blocks = re.findall(r", (%[\w.]+) \]", original[first - 1][phi.end() :])
            inside = blocks_of[loop.name]
            ways = ", ".join(f"[ {int(block not in inside)}, {block} ]" for block in blocks)
            lines[first - 1] = f"  %fresh.{len(sites)} = phi i64 {ways}\n{lines[first - 1]}"
            at = next(k for k in range(first, len(lines)) if " = phi " not in original[k - 1])
            lines[at - 1] = lines[at - 1].replace("ptr null, i64 0)", f"ptr null, i64 %fresh.{len(sites)})", 1)
    return "\n".join([*lines, "declare void @touch(i32, ptr, i64)"]), sites


def conflicts(trace, sites):
    """Each pair of operations that touched one byte, one of them writing, with the iterations between them."""
    iteration, history = 0, defaultdict(dict)
    for site, address, size in trace:
        loop, operation, writes = sites[site]
        if operation is None:
            iteration, history = iteration + 1, defaultdict(dict) if size else history
            continue
        for byte in range(address or 0, (address or 0) + size):
            earlier = history[loop.name, byte]
            for (other, other_writes), when in earlier.items():
                if (writes or other_writes) and (other, when) != (operation, iteration):
                    yield loop.name, other, operation, iteration - when
            earlier[operation, writes] = iteration


def executed(tmp_path, code):
    """The loops of some C code, where their accesses stand, and the compiled code."""
    (tmp_path / "random.c").write_text(code)
    text = translate(tmp_path / "random.c", ["-g0", "-fPIC"]).text  # then origins are the lines of the IR
    (tmp_path / "random.ll").write_text(text)
    loops = rcmsp.read_all(tmp_path / "random.ll", machine=MACHINE)
    text, sites = instrumented(text, loops)
    return loops, sites, compiled(text)


TRACE = []
TOUCH = ctypes.CFUNCTYPE(None, ctypes.c_int32, ctypes.c_void_p, ctypes.c_int64)(lambda *event: TRACE.append(event))


def compiled(text):
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    binding.add_symbol("touch", ctypes.cast(TOUCH, ctypes.c_void_p).value)
    target = binding.Target.from_default_triple().create_target_machine()
    module = binding.parse_assembly(text)
    module.data_layout = str(target.target_data)  # an old clang spells it otherwise
    engine = binding.create_mcjit_compiler(module, target)
    engine.finalize_object()
    return engine


def nearest_orders(loops):
    orders = [(loop.name, d) for loop in loops for d in loop.dependences if d.kind == "order"]
    return {(name, d.source, d.target): d for name, d in sorted(orders, key=lambda pair: -pair[1].distance)}


def missed(seen, least):
    return [found for found in seen if found[:3] not in least or least[found[:3]].distance > found[3]]


@pytest.mark.parametrize("seed", SEEDS)
def test_every_conflict_in_a_run_is_in_the_graph(seed, tmp_path):
    rng = random.Random(seed)
    loops, sites, engine = executed(
        tmp_path, PRELUDE + "".join(random_function(rng, f"f{k}") for k in range(FUNCTIONS))
    )
    buffers = [ctypes.create_string_buffer(BYTES) for _ in range(2)]
    a, c = (ctypes.addressof(buffer) + BYTES // 2 for buffer in buffers)
    table = engine.get_global_value_address("table") + BYTES // 2
    signature = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 5, ctypes.c_int, ctypes.c_int)
    seen = set()
    for function, k in product(range(FUNCTIONS), (-1, 0, 1, 2)):
        pick = bytes(rng.randrange(8) for _ in range(16))
        b, held = (rng.choice([a, a, table]) + rng.randint(-9, 9) for _ in range(2))
        TRACE.clear()
        signature(engine.get_function_address(f"f{function}"))(
            a, b, c, pick, ctypes.byref(ctypes.c_void_p(held)), 14, k
        )
        seen.update(conflicts(TRACE, sites))
    least = nearest_orders(loops)
    assert missed(seen, least) == []
    exact = {(*key, d.distance) for key, d in least.items() if not d.assumed}
    assert len(exact & seen) > max(50, len(exact) * 0.5)  # the others need longer runs, or other branches


def random_nest(rng, name):
    """Rectangles, triangles and bands, over rows of a fixed or a variable width."""
    counter, width = rng.choice(["int", "long", "unsigned", "unsigned long"]), rng.choice(["w", "w", "7", "(w + 1)"])

    def element():
        row = rng.choice(["i", "i", "i + 1", "j", "n - i", "0"])
        column = rng.choice(["j", "j", "j + 1", "i", "n - j", "j / 2", "j % 3", "(j & 3) + i", "2 * j", "j + n"])
        return f"a[({row}) * {width} + {column}]"

    inner = rng.choice(
        ["0; j < i", "0; j <= i", "i + 1; j < n", "0; j < w && j < n", "0; j < 4", "i; j < i + 3 && j < n", "0; j != n"]
    )
    statement = f"{element()} {rng.choice(['=', '+='])} {element()} + {element()};"
    guard = rng.choice(["", "", "", "if (j > i)", "if (j != i)", "if (j < 2 || j > 4)", "if (j >= w) break;"])
    return f"""
void {name}(unsigned *a, long given_n, long given_w) {{
  {counter} n = given_n, w = given_w;
  for ({counter} i = {rng.choice(["0", "1"])}; i < n; i += {rng.choice([1, 1, 2])})
    for ({counter} j = {inner}; j++) {{ {guard} {statement} }}
}}"""


@pytest.mark.parametrize("seed", SEEDS)
def test_bounds_of_nests_hide_no_conflict_and_remove_many(seed, tmp_path, monkeypatch):
    rng = random.Random(seed)
    loops, sites, engine = executed(tmp_path, "".join(random_nest(rng, f"f{k}") for k in range(NESTS)))
    buffer, seen = ctypes.create_string_buffer(BYTES), set()
    signature = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_long, ctypes.c_long)
    for function, n, w in product(range(NESTS), (3, 4, 7), (0, 1, 2, 4, 7)):
        TRACE.clear()
        signature(engine.get_function_address(f"f{function}"))(ctypes.addressof(buffer) + BYTES // 2, n, w)
        seen.update(conflicts(TRACE, sites))
    assert len(seen) > 25 and missed(seen, nearest_orders(loops)) == []
    monkeypatch.setattr(IterationDomain, "least_distance", lambda self, first, second, least, may_wrap: least)
    without_bounds = rcmsp.read_all(tmp_path / "random.ll", machine=MACHINE)
    with_bounds = nearest_orders(loops)
    assert sum(with_bounds.get(key) != d for key, d in nearest_orders(without_bounds).items()) >= 5


@pytest.mark.parametrize("seed", SEEDS)
def test_every_bank_that_a_run_touches_is_held(seed, tmp_path):
    """Each access has a line of its own, and a second build reports the elements that each line reads."""
    rng, rows, columns = random.Random(seed), 12, 10
    simple, reporting, cases = [], [], []
    for k in range(FUNCTIONS // 2):
        kind, factor, dim = rng.choice(["cyclic", "block", "complete"]), rng.choice([2, 3, 4]), rng.choice([0, 1, 2])
        indices = ["i", "j", "j + 1", "2 * j", "2 * j + 1", "9 - j", "j + 5", "j / 2", "(j * 3) % 10", "3", "pick[j]"]
        elements = rng.sample(list(product(indices, repeat=2)), 3)
        dim = dim or int(kind == "complete")  # complete in both dimensions, it would be registers
        pragma = f"#pragma HLS array_partition variable=a {kind} dim={dim}" + f" factor={factor}" * (kind != "complete")
        for lines, read in ((simple, "a[{1}][{2}]"), (reporting, "(touch({0}, (void *)(long)({1} + 1), {2}), 0)")):
            lines += [f"int f{k}(volatile int a[{rows}][{columns}], const int *pick) {{ int s = 0;", pragma]
            lines += ["for (int i = 0; i < 10; i++) for (int j = 0; j < 5; j++) {"]
            lines += [f"s += {read.format(len(lines) + 1 + n, *element)};" for n, element in enumerate(elements)]
            lines += ["} return s; }"]
        cases.append((kind, factor, dim))
    (tmp_path / "a.c").write_text("\n".join(simple))
    (tmp_path / "b.c").write_text("void touch(int, void *, long);" + "\n".join(reporting))
    loops = rcmsp.read_all(tmp_path / "a.c", machine=instances.machine("hls"))
    engine, exact = compiled(translate(tmp_path / "b.c", ["-g0", "-fPIC"]).text), 0
    for k, (loop, (kind, factor, dim)) in enumerate(zip(loops, cases, strict=True)):
        TRACE.clear()
        pick = (ctypes.c_int * 5)(*rng.sample(range(columns), 5))
        ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_void_p)(engine.get_function_address(f"f{k}"))(None, pick)
        by_bank = defaultdict(set)
        for line, row, column in TRACE:
            chosen = [
                (index, length) for d, index, length in ((1, row - 1, rows), (2, column, columns)) if dim in (0, d)
            ]
            bank = [
                {"cyclic": n % factor, "block": min(n // (length // factor), factor - 1), "complete": n}[kind]
                for n, length in chosen
            ]
            by_bank["port of a" + "".join(f"[{n}]" for n in bank)].add(f"a.c:{line}")
        held = {
            name: {op.origin for op in loop.operations if name in op.uses} for name in loop.resources if "a[" in name
        }
        for bank, lines in by_bank.items():  # of many banks with the same accesses, one stands for all
            assert lines <= held[bank] if bank in held else any(lines <= others for others in held.values())
        exact += held == by_bank
    assert exact >= len(loops) // 5


def test_distances_against_enumeration():
    for offset, *strides, first, second, least in product(range(-9, 10), *[range(-4, 5)] * 2, (1, 4), (2, 3), (0, 1)):
        meeting = (
            d
            for d in range(least, 16)
            if any(-second < offset + strides[1] * (n + d) - strides[0] * n < first for n in range(80))
        )
        assert least_distance(offset, tuple(strides), (first, second), least) == next(meeting, None)
    for offset, step, first, second in product(range(-9, 10), range(9), (1, 4), (2, 3)):
        expected = any(-second < offset + step * k < first for k in range(-15, 15))
        assert gcd_test(offset, step, (first, second)) == expected
