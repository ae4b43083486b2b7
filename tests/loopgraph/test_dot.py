"""DOT as mappers and benchmark sets write it."""

import random
import re

import pygraphviz
import pytest

import cpmod
import instances
import rcmsp
from loopgraph.dot.parser import DotGraph
from tests.support import FAULTS

ST200 = instances.machine("st200")


@pytest.mark.parametrize(
    ("file", "machine", "period"),
    [
        *[("join_phi.dot", "st200", 4), ("two_phis.dot", "st200", 2), ("dist.dot", "st200", 1)],
        *[("memname.dot", "hls", 1), ("ports.dot", "st200", 1), ("node_latency.dot", "st200", 9)],
        *[("labels.dot", "st200", 2), ("semicolons.gv", "st200", 1)],
    ],
)
def test_periods(file, machine, period):
    assert cpmod.solve(rcmsp.read(FAULTS / file, machine=instances.machine(machine))).period == period


def test_a_kind_in_any_case():
    assert rcmsp.read(FAULTS / "kind_case.dot", machine=ST200).dependences[0].kind == "order"


@pytest.mark.parametrize(
    "attributes", ["op=mul", "type=MUL", 'label="MUL_7"', 'type=i32, label="3: mul\\nx"', "opcode=Mul.i32"]
)
def test_spellings_of_an_opcode(attributes, save):
    assert rcmsp.read(save("a.dot", f"digraph {{ a [{attributes}] }}"), machine=ST200).operations[0].duration == 3


@pytest.mark.parametrize(
    ("statements", "warning"),
    [
        ("m [opcode=MULT]", r"unknown opcode 'MULT' \(did you mean 'mul'\?\): 'm' as 'default'"),
        ("m [opcode=mul, delay=4, cycles=2]", "'cycles', 'delay' of nodes may be timing"),
        ("m [opcode=mul]; m -> m [iter_dist=2]", "'iter_dist' of edges may be timing"),
        ("m [opcode=mul]; m -> m [kind=memory]", "kind 'memory' are read as data"),
        ("m [opcode=sin]", "a routine: 'm' as 'math'"),
        ("node [opcode=phi]; m [opcode=mul]; p -> q -> m -> p", "each phi of 'p', 'q' is guessed to take"),
    ],
)
def test_warnings(statements, warning, save):
    with pytest.warns(rcmsp.InputWarning, match=warning):
        rcmsp.read(save("a.dot", f"digraph {{ {statements} }}"), machine=ST200)


@pytest.mark.parametrize(
    ("statements", "error"),
    [
        ("node [opcode=phi]; a [opcode=add]; b [opcode=add]; p -> a -> q -> b -> p", "several phis"),
        ("a [opcode=add]; a [opcode=mul]", "two values of opcode"),
        ("a [opcode=add]; a -> a [dist=1, distance=2]", "its distance and its dist differ"),
    ],
)
def test_what_the_order_of_lines_would_decide_is_an_error(statements, error, save):
    with pytest.raises(rcmsp.InputError, match=error):
        rcmsp.read(save("a.dot", f"digraph {{ {statements} }}"), machine=ST200)


def test_the_order_of_lines_never_matters(save):
    def outcome(lines):
        try:
            return set(rcmsp.read(save("a.dot", f"digraph {{ {'; '.join(lines)} }}"), machine=ST200).dependences)
        except rcmsp.InputError as error:
            return re.sub(r"the cycle .*", "", str(error))

    rng, accepted = random.Random(0), 0
    for _ in range(40):
        lines = [f"n{k} [opcode={rng.choice(['phi', 'phi', 'mul'])}]" for k in range(5)]
        lines += [f"n{rng.randrange(5)} -> n{rng.randrange(5)}" for _ in range(6)]
        first = outcome(lines)
        assert outcome(rng.sample(lines, len(lines))) == first
        accepted += isinstance(first, set)
    assert accepted >= 20


@pytest.mark.parametrize(
    "statements",
    [
        'a [x=1; y="p" + "q"][z=-.5] b; a -> b -> "c d":port:n [w=2]',
        "NODE [k=1] a; subgraph s { node [k=2] edge [e=3] b -> c } d; {b c} -> {a; e} // no\n rankdir = LR",
        'a, b [k="say \\"x\\""] /* c -> d */ a -> b, é\n# e\n "node" -> 1.5 [k="two\\\nlines"]',
    ],
)
def test_the_parser_reads_what_graphviz_reads(statements):
    def given(attributes):
        return sorted(
            (key, value) for key, value in attributes.items() if value not in ("", "\\N") and "port" not in key
        )

    text = f"digraph g {{ {statements}\n}}"
    ours, theirs = DotGraph(text), pygraphviz.AGraph(string=text)
    assert {n: given(a) for n, a in ours.nodes.items()} == {n: given(n.attr.to_dict()) for n in theirs.nodes()}
    assert sorted((i, j, given(a)) for i, j, a in ours.edges) == sorted((*e, given(e.attr)) for e in theirs.edges())
