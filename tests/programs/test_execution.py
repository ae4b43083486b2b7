"""Memory dependences against the addresses that seeded random loops really touch."""

import ctypes
import os
import random
import re
from collections import defaultdict
from itertools import product

import pytest
from llvmlite import binding

import rcmsp
from rcmsp.formats.llvm.distances import least_distance, may_meet
from rcmsp.formats.llvm.toolchain import to_ir
from tests.support import ROOT

MACHINE = ROOT / "tests" / "data" / "c" / "probe.json"
FUNCTIONS = 60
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
        plain = f"{place()} {rng.choice(['=', '+='])} {place()} + i;"
        return rng.choice(
            [
                *[plain] * 5,
                f"if (pick[i & 15] & 1) {plain}",
                f"if (pick[i & 15] & 2) {{ {plain} }} else {{ {place()} = 7; }}",
                f"if (pick[i & 15] > 6) continue; {plain}",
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
    return "\n".join([*lines, "declare void @touch(i32, ptr, i64)"]), sites


def conflicts(trace, sites):
    """Each pair of operations that touched one byte, one of them writing, with the iterations between them."""
    iteration, history = 0, defaultdict(dict)
    for site, address, size in trace:
        loop, operation, writes = sites[site]
        iteration += operation is None
        for byte in range(address or 0, (address or 0) + size):
            earlier = history[loop.name, byte]
            for (other, other_writes), when in earlier.items():
                if (writes or other_writes) and (other, when) != (operation, iteration):
                    yield loop.name, other, operation, iteration - when
            earlier[operation, writes] = iteration


@pytest.mark.parametrize("seed", SEEDS)
def test_every_conflict_in_a_run_is_in_the_graph(seed, tmp_path):
    rng = random.Random(seed)
    (tmp_path / "random.c").write_text(PRELUDE + "".join(random_function(rng, f"f{k}") for k in range(FUNCTIONS)))
    text, _ = to_ir(tmp_path / "random.c", ["-g0", "-fPIC"])  # then origins are the lines of the IR
    (tmp_path / "random.ll").write_text(text)
    loops = rcmsp.read_all(tmp_path / "random.ll", machine=MACHINE)
    text, sites = instrumented(text, loops)

    trace = []
    touch = ctypes.CFUNCTYPE(None, ctypes.c_int32, ctypes.c_void_p, ctypes.c_int64)(lambda *event: trace.append(event))
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    binding.add_symbol("touch", ctypes.cast(touch, ctypes.c_void_p).value)
    target = binding.Target.from_default_triple().create_target_machine()
    module = binding.parse_assembly(text)
    module.data_layout = str(target.target_data)  # an old clang spells it otherwise
    engine = binding.create_mcjit_compiler(module, target)
    engine.finalize_object()
    buffers = [ctypes.create_string_buffer(BYTES) for _ in range(2)]
    a, c = (ctypes.addressof(buffer) + BYTES // 2 for buffer in buffers)
    table = engine.get_global_value_address("table") + BYTES // 2
    signature = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 5, ctypes.c_int, ctypes.c_int)
    seen = set()
    for function, k in product(range(FUNCTIONS), (-1, 0, 1, 2)):
        pick = bytes(rng.randrange(8) for _ in range(16))
        b, held = (rng.choice([a, a, table]) + rng.randint(-9, 9) for _ in range(2))
        trace.clear()
        signature(engine.get_function_address(f"f{function}"))(
            a, b, c, pick, ctypes.byref(ctypes.c_void_p(held)), 14, k
        )
        seen.update(conflicts(trace, sites))

    least = {(loop.name, d.source, d.target): d for loop in loops for d in loop.dependences if d.kind == "order"}
    missed = [found for found in seen if found[:3] not in least or least[found[:3]].distance > found[3]]
    assert missed == []
    exact = {(*key, d.distance) for key, d in least.items() if not d.assumed}
    assert len(exact & seen) > max(50, len(exact) * 0.6)  # the others need longer runs, or other branches


def test_distances_against_counting():
    for offset, *strides, first, second, least in product(range(-9, 10), *[range(-4, 5)] * 2, (1, 4), (2, 3), (0, 1)):
        meeting = (
            d
            for d in range(least, 16)
            if any(-second < offset + strides[1] * (n + d) - strides[0] * n < first for n in range(80))
        )
        assert least_distance(offset, tuple(strides), (first, second), least) == next(meeting, None)
    for offset, step, first, second in product(range(-9, 10), range(9), (1, 4), (2, 3)):
        expected = any(-second < offset + step * k < first for k in range(-15, 15))
        assert may_meet(offset, step, (first, second)) == expected
