"""Faults planted in the code that we write. The checker must refuse each one that changes what the code does."""

import random
import re
from dataclasses import replace

import pytest

from tests.pipeliner.support import A55, CUBE, DATA, LinkedProgram, clangs  # isort: skip (it may skip this module)

import crosscheck
from pipeliner.checker import Refuted, check
from pipeliner.inputs.clang import outcomes
from pipeliner.inputs.clang.build import built
from pipeliner.inputs.clang.patching import obligation_of, patch_of, patched
from pipeliner.options import CompileOptions
from pipeliner.passes.planning import Planner
from rcmsp import InputWarning

HEAD = """typedef unsigned long word;
word f(word *restrict a, const word *restrict b, long n) {
  word sum = 0; long i = 0;
#pragma clang loop vectorize(disable) interleave(disable)
"""
LOOPS = {
    "counted": "for (; i < n; i++) a[i] = b[i] * b[i] * b[i] + 7;",
    "flags": "for (; i < n; i++) { word s = b[i] * 0x12345679 + b[i + 1]; sum += s < b[i + 1]; a[i] = s * s; }",
    "second exit": "for (; i < n; i++) { sum += b[i] * b[i] * b[i]; if (!(b[i + 1] & 31)) break; }",
    "conditional store": "for (; i < n; i++) { word v = b[i] * b[i] * b[i]; if (v & 8) a[i] = v; }",
    "through memory": "for (; i < n; i++) a[b[i] & 3] = a[b[i + 1] & 3] * 5 + b[i] * b[i] * b[i];",
}
MEMORY = random.Random(0).randbytes(0x1000)
COUNTS = (*range(26), 40, 67)
MOST_RUN = 12  # of the faults that the checker lets pass, for each loop


class Written:
    """The new code for one of the loops, which can be checked and run with other lines in place of its own."""

    def __init__(self, path):
        with built(path, A55, (), False, print) as self.build:
            self.analysis = next(iter(self.build.loops.values()))
            self.plan = Planner(self.analysis.machine_loop, self.build.core, CompileOptions(seconds=1)).plan()
        self.patch = patch_of(self.analysis, self.plan.code, "")
        self.places = [k for k, line in enumerate(self.patch.lines) if re.match(r"\t[a-z]", line)]

    def changed(self, lines, hints=None):
        new = [lines.get(k, line) for k, line in enumerate(self.patch.lines)]
        return replace(self.patch, lines=new, hints=self.patch.hints if hints is None else hints)

    def is_accepted(self, patch):
        expansion = self.plan.expansion
        try:
            check(obligation_of(self.analysis, patch, expansion))
        except Refuted:
            return False
        return True

    def behaviour(self, patches):
        function, lines = self.analysis.asm.function, self.build.lines
        text = "\n".join([*lines[: function.begin], *patched(function, patches), *lines[function.end :]])
        program = LinkedProgram(text, A55)
        return [program.call("f", (DATA, DATA + 0x800, n), MEMORY) for n in COUNTS]

    def faults(self):
        """A line is lost, names another register, constant or condition, or changes places with the next."""
        lines, hints = self.patch.lines, self.patch.hints
        for k in self.places:
            yield self.changed({k: ""})
            for pattern, other in (
                (r"\b([xw])(\d+)\b(?!.*\b[xw]\d)", lambda m: f"{m[1]}{(int(m[2]) + 1) % 18}"),
                (r"#(\d+)\b", lambda m: f"#{max(2 * int(m[1]), 1)}"),
                (r"\b(pl|mi|eq|ne|lo|hs)\b", lambda m: "gt"),
            ):
                if re.search(pattern, lines[k]):
                    yield self.changed({k: re.sub(pattern, other, lines[k], count=1)})
            if k + 1 in self.places:
                moved = {{k: k + 1, k + 1: k}.get(place, place): hint for place, hint in hints.items()}
                yield self.changed({k: lines[k + 1], k + 1: lines[k]}, moved)


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    def write(name):
        path = tmp_path_factory.mktemp("checker") / "f.c"
        path.write_text(f"{HEAD}{LOOPS[name]}\n  return sum + i;\n}}\n")
        return Written(path)

    return write


@pytest.mark.parametrize("name", LOOPS)
def test_whatever_it_accepts_runs_like_the_plain_loop(name, written):
    code = written(name)
    faults = list(code.faults())
    passed = [patch for patch in faults if code.is_accepted(patch)]
    assert code.is_accepted(code.patch) and len(passed) < len(faults) / 3
    expected = code.behaviour([])
    for patch in random.Random(0).sample(passed, min(len(passed), MOST_RUN)):
        assert code.behaviour([patch]) == expected, set(patch.lines) - set(code.patch.lines)


def test_it_refuses_a_reader_of_the_flags_that_has_lost_them(written):
    code = written("flags")
    readers = [k for k in code.places if re.match(r"\t(cinc|cset|adc|csinc)", code.patch.lines[k])]
    setters = [k for k in code.places if re.match(r"\t(adds|cmp)", code.patch.lines[k]) and k < readers[-1]]
    assert readers and setters
    for k in setters:
        lost = re.sub(r"\tcmp.*", "", code.patch.lines[k].replace("adds", "add"))
        assert not code.is_accepted(code.changed({k: lost}))


def test_it_refuses_accesses_that_pass_each_other_and_may_meet(written):
    code = written("counted")
    expansion = code.plan.expansion
    obligation = obligation_of(code.analysis, code.patch, expansion)
    with pytest.raises(Refuted, match="changed places"):
        check(obligation._replace(may_meet=lambda *_: True))
    with pytest.raises(Refuted, match="which is not free"):
        check(obligation._replace(writable=()))


def test_a_loop_that_it_refuses_keeps_clangs_code(save, monkeypatch):
    def faulty(*arguments):
        patch = patch_of(*arguments)
        return replace(patch, lines=[line.replace("fmul", "fadd") for line in patch.lines])

    monkeypatch.setattr(outcomes, "patch_of", faulty)
    path = save("a.c", CUBE)
    with pytest.warns(InputWarning, match="the checker does not accept our code"):
        ours = crosscheck.compile(path, A55, cflags="-g")
    assert "pipelined" not in ours.assembly and ours.assembly == clangs(path, cflags=["-g"])
    assert "differs" in ours.loops[0].cause
