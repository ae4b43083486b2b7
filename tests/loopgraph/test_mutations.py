"""Damaged input gives a loop or an `InputError`, and never a traceback. The thorough profile runs far more."""

import json
import os
import random
import re
from contextlib import suppress

import instances
import rcmsp
from crosscheck.certification.certificate_files import read_certificate
from loopgraph.frontend import translate
from loopgraph.llvm import verifier
from tests.support import DATA, FAULTS, normalised_here

ROUNDS = 20_000 if os.environ.get("HYPOTHESIS_PROFILE") == "thorough" else 150
WORD = re.compile(r'"[^"\n]*"|[%@!]?[\w.]+|\S')
ODD = ["0", "-1", "1e9", "99999999999999999999", "null", "true", '""', "[]", "{}", "poison", "i1", "i128", "phi", "é"]
HLS = instances.machine("hls")


def mutants(text, seed, within=None):
    """A word is dropped, doubled, or replaced by an odd one or by another of its kind."""
    rng = random.Random(seed)
    words = [word for word in WORD.finditer(text) if within is None or within(word)]
    by_kind = {}
    for word in words:
        by_kind.setdefault(re.sub(r"(?<=.).*", "", re.sub(r"[a-z]", "a", re.sub(r"\d", "0", word[0]))), []).append(
            word[0]
        )
    kind_of = {word: kind for kind, each in by_kind.items() for word in each}
    for _ in range(ROUNDS):
        mutant = text
        for word in sorted(rng.sample(words, rng.choice([1, 1, 2])), key=lambda each: -each.start()):
            alike = rng.choice(by_kind[kind_of[word[0]]])
            other = rng.choice(["", f"{word[0]} {word[0]}", rng.choice(ODD), alike, alike, alike])
            mutant = mutant[: word.start()] + other + mutant[word.end() :]
        yield mutant


def count_read(read, texts):
    count = 0
    for text in texts:
        with suppress(rcmsp.InputError):
            read(text)
            count += 1
    return count


def test_ir(save, monkeypatch):
    code = """struct s { int a[4]; float *p; }; int g(int);
    void f(struct s *s, volatile char *c, int w, int n) { for (int j = 1; j < n; j++) for (int i = 0; i < w; i++) {
      if (s->a[i & 3] / 7 > *c) break; s->p[j * w + i] = s->p[(j - 1) * w + i / 2]; s[i] = s[g(i % 5)]; } }"""
    text = translate(save("a.c", code), ["-g0"]).text
    monkeypatch.setattr(verifier, "normalised", normalised_here)
    body = range(text.index("define"), text.index("\n}"))
    texts = mutants(text, 1, within=lambda word: word.start() in body)
    assert count_read(lambda text: rcmsp.read_all(save("a.ll", text), machine=HLS), texts) >= ROUNDS // 20


def test_dot(save):
    text = """digraph g { node [opcode=add]; p [opcode=phi]; m [label="MUL_1"; latency=2]; l [op=load, memName="x"];
    p -> m -> {a b} -> p; subgraph s { edge [dist=2]; a:n -> l [kind=order, latency=-1] } c [label=<<b>mul</b>>] }"""
    assert count_read(lambda text: rcmsp.read(save("a.dot", text), machine=HLS), mutants(text, 2)) >= ROUNDS // 10


def test_machines(save):
    machine = {
        **{"format": 1, "resources": {"port": 2, "port of a": 1, "u": 1}, "per_array": ["port"], "clock": 5},
        "registers": {"r": 4, "s": None},
        "instructions": {
            "load": {"duration": 2, "uses": {"port": [1, 0, 1]}, "delay": {"incoming": 1.5}, "results": {"v": "r"}},
            "default": {"choices": [{"u": {"cycles": 2}}, {}], "results": {"v": {"file": "s", "size": 2}}},
        },
    }
    texts = mutants(json.dumps(machine), 3)
    assert count_read(lambda text: rcmsp.read(FAULTS / "memname.dot", machine=save("m.json", text)), texts) > 0


def test_certificates(cli, save):
    release = DATA / "releases" / "dd4f0f6"
    original = read_certificate(release / "certificate.json")
    for text in mutants((release / "certificate.json").read_text(), 4):
        run = cli("verify", release / "loop.json", save("c.json", text), "--max-registers", "vector=4", "--json")
        assert run.code in (1, 2) or json.loads(run.out)["value"] == original["value"]
