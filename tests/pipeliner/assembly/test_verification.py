"""`cpmod verify` on pipelined assembly, and the faults that it must find there."""

import json
import random
import re

import pytest

from tests.pipeliner.assembly.support import MEMORY, A, B, CUBE, FOLDER, LinkedProgram, compiled, function  # isort: skip
from pipeliner.checker import Refuted
from pipeliner.inputs.assembly.loops import Source
from pipeliner.inputs.assembly.verification import verified
from pipeliner.options import Assumptions
from rcmsp import InputError
from tests.pipeliner.support import A55

SCALAR = "ldr x4, [x1], #8; mul x5, x4, x4; mul x4, x5, x4; str x4, [x0], #8"
CHAIN = "ldp x4, x5, [x1], #16; adcs x4, x4, x4; adcs x5, x5, x4; mul x6, x4, x5; str x6, [x0], #8"
SOURCES = {
    "constant": function(SCALAR, "mov x2, #12"),
    "tested at the top": function(
        f"ldr x7, [x1]; cbz x2, 2f; {SCALAR}", "mov x2, #9", "sub x2, x2, #1; b 1b", "2: add x0, x0, x7; ret"
    ),
    "one stage": function("ldr x4, [x1], #8; mul x4, x4, x4; ldr x5, [x1]; mul x5, x5, x5; stp x4, x5, [x0], #16"),
    "carried flags": function(CHAIN, "cmp x0, x1", "sub x2, x2, #1; cbnz x2, 1b", "adc x0, x0, x0; ret"),
}
MOST_FAULTS = 40  # for each source


class Written:
    def __init__(self, path, **options):
        self.text = compiled(path, **options).assembly
        self.source = Source(path, (), Assumptions(options.get("restrict", False)), print)

    def reason(self, text):
        try:
            verified(self.source, text)
        except (Refuted, InputError) as refusal:
            return str(refusal)
        return ""

    def faults(self):
        """A line is lost, names another register or constant, or changes places with the next."""
        lines = self.text.split("\n")
        for k in (k for k, line in enumerate(lines) if re.match(r"\t[a-z][\w.]* ", line)):
            others = [
                re.sub(r"\bx(\d+)\b", lambda m: f"x{int(m[1]) + 1}", lines[k], count=1),
                re.sub(r"#(\d+)", lambda m: f"#{int(m[1]) + 1}", lines[k], count=1),
                re.sub(r"#(\d+)", lambda m: f"#{int(m[1]) - 1}", lines[k], count=1),
            ]
            yield from ("\n".join([*lines[:k], new, *lines[k + 1 :]]) for new in ("", *others) if new != lines[k])
            yield "\n".join([*lines[:k], lines[k + 1], lines[k], *lines[k + 2 :]])


def behaviour(text):
    program = LinkedProgram(text, A55)
    return [program.call("f", (A, B, n), MEMORY) for n in (*range(1, 14), 30)]


@pytest.mark.parametrize("name", SOURCES)
def test_whatever_it_accepts_runs_like_the_source(name, save, monkeypatch):
    if name == "one stage":
        monkeypatch.setattr("pipeliner.passes.planning.UNROLL_FACTORS", [1])
    code = Written(save("f.S", SOURCES[name]), restrict=name != "one stage")
    assert "_kernel:" in code.text and ("// 1 stage(s), 1 iteration" in code.text or name != "one stage")
    faults = list(code.faults())
    of_control = [text for text in faults if "x2" in "".join(set(text.split("\n")) ^ set(code.text.split("\n")))]
    tried = of_control + random.Random(0).sample(faults, MOST_FAULTS - min(len(of_control), MOST_FAULTS))
    passed, expected = [text for text in tried if not code.reason(text)], behaviour(SOURCES[name])
    assert of_control and len(passed) < len(tried) / 3
    for text in passed:
        assert behaviour(text) == expected, set(text.split("\n")) - set(code.text.split("\n"))


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    (path := tmp_path_factory.mktemp("verification") / "f.S").write_text(function(SCALAR))
    return Written(path, restrict=True)


@pytest.mark.parametrize(
    ("place", "added", "reason"),
    [
        ("_kernel:", "tbz x9, #0, .Lpipelined1_over1\n.Lpipelined1_over1:", "a branch on data"),
        (".Lpipelined1:", "cbz x9, .Lpipelined1_original", "branches on more than the loop's trip count"),
        ("_kernel:", "ldr x17, [x9]", "stands for no access of the loop"),
        ("_kernel:", "ldr x17, [x9] // op 1 of 0", "an access differs"),
        ("_kernel:", "mov x19, #0", "it writes x19, which is not free"),
        ("_kernel:", "ldr x17, elsewhere", "cannot be checked"),
        ("_kernel:", "#ifdef NEVER", "depends on whether it is preprocessed"),
        ("_kernel:", "br x17", "cannot be checked"),
        ("_kernel:", "add x17, x17, #1; .inst 0xd4200000", "cannot be checked"),
        (".Lpipelined1:", "cbz x2, f", "the label f does not exist"),
        ("_original:", "nop", "outside the new code it has 'nop'"),
        ("\tret", ".data; .word 1", "outside the new code it has '.data' where its source has nothing"),
    ],
)
def test_what_is_added_is_refused(place, added, reason, written):
    assert place in written.text and not written.reason(written.text)
    assert reason in written.reason(written.text.replace(place, f"{place}\n\t{added}", 1))


def test_comments_may_be_added(written):
    text = written.text.replace("_kernel:", "_kernel: // hot\n/* one\n  two */").replace(
        "_original:", "_original: // cold"
    )
    assert text != written.text and not written.reason(text)


def test_a_loop_without_a_counter_gets_no_guard(save):
    code = Written(
        save("f.S", function("ldr x4, [x1], #8; mul x5, x4, x4; mul x5, x5, x5; add x0, x0, x5", latch="cbnz x4, 1b"))
    )
    assert ".Lpipelined1_end:" in code.text
    loop = [line for line in code.source.listing.lines if line.startswith("\t") and "." not in line[:2]][:4]
    kept = "\n".join([".Lpipelined1_original:", *loop, "\tcbnz x4, .Lpipelined1_original"])
    text = code.text.replace(".Lpipelined1_end:", kept)
    assert not code.reason(text)
    guarded = text.replace(".Lpipelined1:", ".Lpipelined1:\n\ttbnz x0, #3, .Lpipelined1_original")
    assert "it has an exit of its own" in code.reason(guarded)


def test_a_branch_that_new_code_puts_out_of_range_fails_the_run(save):
    text = function(before="tbz x3, #0, 2f", after="ret; .space 32720; 2: ret")
    with pytest.raises(InputError, match="does not assemble: fixup value out of range, in 'tbz"):
        compiled(save("f.S", text), restrict=True)


def test_a_table_of_bytes_that_new_code_outgrows_fails_the_run(save):
    table = "2: ret; .section .rodata; .byte 2b - 3b"
    with pytest.raises(InputError, match="no longer fits"):
        compiled(save("f.S", function("; ".join([CUBE] * 3), "b 1f; 3: .space 56", after=table)), restrict=True)


def test_the_command_needs_no_solver_and_says_what_it_assumes(cli, save, monkeypatch):
    save("f.S", function(latch="subs x2, x2, #STEP; b.ne 1b"))
    cli("compile", "f.S", "--cpu", A55, "--restrict", "--reserve", "v6", "--cflags=-DSTEP=1", "--out", "fast.s")
    monkeypatch.setattr("pipeliner.passes.planning.Planner.plan", None)
    run = cli("verify", "f.S", "fast.s", "--cflags=-DSTEP=1")
    assert run.code == 0 and "f:4 is equivalent" in run.out and "assumed: AAPCS64 --restrict --reserve v6" in run.out
    other = cli("verify", "f.S", "fast.s", "--cflags=-DSTEP=2", "--json")
    assert other.code == 1 and "#2" in json.loads(other.out)["violations"][0]["message"]
    text = save("empty", "").with_name("fast.s").read_text()
    save("unasserted.s", text.replace(" --restrict", ""))
    assert "changed places" in cli("verify", "f.S", "unasserted.s", "--cflags=-DSTEP=1").out
    save("later.s", text.replace("format 1", "format 2"))
    assert "reads format 1 of pipelined assembly, not 2" in " ".join(cli("verify", "f.S", "later.s").err.split())
    assert "it lacks the comment" in cli("verify", "f.S", "f.S").err


def test_an_output_of_format_1_stays_valid(cli):
    run = cli("verify", FOLDER / "carry.S", FOLDER / "carry-1.s")
    assert run.code == 0 and "multiply_add:33 is equivalent" in run.out
