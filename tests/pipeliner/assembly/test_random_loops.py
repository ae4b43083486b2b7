"""Random loops in the shapes that people write, run in the emulator beside their source."""

import random

import pytest

from tests.pipeliner.assembly.support import A, B, C, assert_same, compiled  # isort: skip (it may skip this module)

# What precedes the loop, its test at the top, its latch, and the count in x2 for n iterations
SHAPES = [
    ("", "", "subs x2, x2, #1; b.ne 1b", lambda n: n),
    ("", "", "sub x2, x2, #4; cbnz x2, 1b", lambda n: 4 * n),
    ("", "", "subs w2, w2, #8; b.gt 1b", lambda n: 8 * n - 3),
    ("", "", "subs x2, x2, #2; b.hs 1b", lambda n: 2 * n - 1),
    ("", "", "subs x2, x2, #1; b.ge 1b", lambda n: n - 1),
    ("", "", "subs x2, x2, #1; b.pl 1b", lambda n: n - 1),
    ("mov x3, #0", "", "add x3, x3, #1; cmp x3, x2; b.lt 1b", lambda n: n),
    ("add x3, x1, x2", "", "cmp x1, x3; b.lo 1b", lambda n: 32 * n),
    ("add x3, x1, x2", "", "cmp x3, x1; b.ne 1b", lambda n: 32 * n),
    ("neg x2, x2", "", "adds x2, x2, #1; b.ne 1b", lambda n: n),
    ("neg w2, w2", "", "adds w2, w2, #2; b.mi 1b", lambda n: 2 * n),
    ("", "cbz x2, 2f", "sub x2, x2, #1; b 1b", lambda n: n),
    ("", "eor x4, x4, x2; subs x2, x2, #1; b.lt 2f", "b 1b", lambda n: n),
    ("b 3f", "", "3: subs x2, x2, #1; b.ge 1b", lambda n: n),
]
ALIASES = ["", "", "add x0, x1, #0", "add x0, x1, #40", "sub x0, x1, #24", "str x1, [sp, #-16]!; ldr x0, [sp], #16"]


def statement(r, k):
    x, y, z = (f"x{r.randrange(4, 10)}" for _ in range(3))
    u, v, w = (r.choice([0, 1, 2, 4, 5, 16, 17]) for _ in range(3))
    offset = 8 * r.randrange(-4, 6)
    return r.choice(
        [
            f"mul {x}, {y}, {z}",
            f"umulh {x}, {y}, {z}",
            f"eor {x}, {y}, {z}, ror #7",
            f"add w{x[1:]}, w{y[1:]}, w{z[1:]}",
            f"adds {x}, {y}, {z}",
            f"adcs {x}, {y}, {z}",
            f"csel {x}, {y}, {z}, lo",
            f"ldr {x}, [x1, #{offset}]",
            f"ldr {x}, [x0, #{offset}]",
            f"ldr {x}, ={r.getrandbits(60)}",
            f"and {x}, {y}, #56; ldr {x}, [x11, {x}]",
            f"str {x}, [x0, #{offset}]",
            f"stp {x}, {y}, [x0, #{offset}]",
            f"ldr q{u}, [x1, #{offset}]",
            f"str q{u}, [x0, #{offset}]",
            "ld2 {v4.4s, v5.4s}, [x1]",
            f"mla v{u}.4s, v{v}.4s, v{w}.4s",
            f"sqrdmulh v{u}.8h, v{v}.8h, v2.h[1]",
            f"ins v{u}.d[0], {x}; ins v{u}.d[1], {y}",
            f"umov {x}, v{u}.d[1]",
            f"mov v{u}.16b, v{v}.16b",
            *[f"tbz {x}, #3, .Lover{k}; add {y}, {y}, {z}; .Lover{k}:", f"and {x}, {y}, #31; cbz {x}, 2f"][
                : k % 8 // 3
            ],
        ]
    )


def program(seed):
    """The text, whether its arrays are apart, and the counts to call it with."""
    r = random.Random(seed)
    before, top, latch, count_of = SHAPES[seed % len(SHAPES)]
    constant, alias = r.choice([None, r.choice([2, 3, 4, 7, 12, 16, 41, 67])]), r.choice(ALIASES)
    body = [statement(r, k) for k in range(r.randrange(4, 14))]
    body.insert(r.randrange(len(body)), r.choice(["add x1, x1, #32", "ldp q16, q17, [x1], #32"]))
    body.insert(r.randrange(len(body)), r.choice(["str q16, [x0], #16", "stp x4, x5, [x0, #32]!"]))
    results = [f"eor x0, x0, x{k}" for k in r.sample([1, 2, 4, 5, 6, 7], 3)] + ["cinc x0, x0, hi"] * r.randrange(2)
    text = [
        ".global f",
        "f: mov x11, x3; cmp x4, x5",
        alias,
        f"mov x2, #{count_of(constant)}" * bool(constant) if constant else "",
    ]
    text += [before, f"1: {top}", *body, latch, "2: stp q0, q5, [x11, #64]", *results, "ret"]
    counts = [0] if constant else [count_of(n) for n in (*range(1, 11), 17, 30)]
    return "\n".join(text) + "\n", r.random() < 0.6, counts


def check(seed, path):
    text, restrict, counts = program(seed)
    path.write_text(text)
    compilation = compiled(path, restrict=restrict, split_loads=seed % 3 == 0)
    targets = [A] if restrict else [A, B + 8, B - 40]
    assert_same(path, compilation, *((target, B, count, C) for count in counts for target in targets))
    return compilation.loops[0]


@pytest.mark.parametrize("first", range(0, 3 * len(SHAPES), len(SHAPES)))
def test_each_shape_runs_like_its_source(first, tmp_path):
    loops = [check(seed, tmp_path / "f.S") for seed in range(first, first + len(SHAPES))]
    assert sum(loop.pipelined for loop in loops) > len(loops) / 2
