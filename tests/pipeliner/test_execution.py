"""Pipelined code against clang's, on seeded random loops in an emulator and on whole programs under qemu-user."""

import os
import random

import pytest

from tests.pipeliner.programs import differences, random_file
from tests.pipeliner.whole_programs import KINDS, compare

CPUS = ("cortex-a55", "cortex-a53", "cortex-a55", "cortex-a510")
FUNCTIONS = 5  # in each file
IS_CAMPAIGN = "CPMOD_PROGRAMS" in os.environ
FIRST, _, LAST = os.environ.get("CPMOD_PROGRAMS", "0-3").partition("-")
SEEDS = range(int(FIRST), int(LAST or FIRST) + 1)  # each for one file
# In this file clang keeps a loaded byte in the register of a pointer, between that pointer's uses.
KEPT_SEEDS = [] if IS_CAMPAIGN else [1505]
LEAST_PIPELINED = 0.2  # of the loops in all files; about a third are

# For each kind of function, a seed at which one of its loops is pipelined
SEED_OF_KIND = dict.fromkeys(KINDS, 0) | {
    "exceptions": 1,
    "far_branch": 2,
    "switch": 6,
    "ivdep": 11,
    "ivdep_with_known_dependence": 10,
    "macro": 7,
    "reused_storage": 1,
    "scalable_argument": 3,
    "own_features": 1,
}
LEFT_ALONE = {"convention": "its function's signature has", "scalable_argument": "`vscale`"}


def test_random_loops_do_what_they_did_at_o2(save):
    pipelined = []
    for seed in [*SEEDS, *KEPT_SEEDS]:
        name, text, kinds = random_file(seed, FUNCTIONS)
        wrong, loops, warnings = differences(save(name, text), CPUS[seed % len(CPUS)], kinds, seed)
        assert (wrong, warnings) == (set(), []), seed
        pipelined += [loop.pipelined for loop in loops]
    assert sum(pipelined) > LEAST_PIPELINED * len(pipelined)


@pytest.mark.parametrize("kind", dict.fromkeys(KINDS))
def test_each_kind_of_whole_function_runs_as_clangs_does(kind, tmp_path):
    clangs, ours, warnings, loops = compare(SEED_OF_KIND[kind], [kind], tmp_path)
    assert (ours, warnings) == (clangs, "") and clangs[0] == 0 and kind in clangs[1]
    if kind in LEFT_ALONE:
        assert loops[kind] and all(LEFT_ALONE[kind] in loop["cause"] for loop in loops[kind])
    else:
        assert any(loop["pipelined"] for loop in loops[kind])


def test_random_programs_run_as_clangs_do(tmp_path):
    pipelined = []
    for seed in SEEDS if IS_CAMPAIGN else SEEDS[:1]:
        (folder := tmp_path / str(seed)).mkdir()
        clangs, ours, warnings, loops = compare(seed, random.Random(seed).sample(KINDS, 2 * FUNCTIONS), folder)
        assert (ours, warnings) == (clangs, "") and clangs[0] == 0, seed
        pipelined += [loop["pipelined"] for of_kind in loops.values() for loop in of_kind]
    assert sum(pipelined) > LEAST_PIPELINED * len(pipelined)
