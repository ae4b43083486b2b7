"""What a loop remembers of its source, and what survives pickling, editing and JSON."""

import json
import pickle
from dataclasses import replace

import pytest

import cpmod
import crosscheck
import rcmsp
from rcmsp.provenance import Provenance, RemedyKind, provenance_of
from tests.loopgraph.test_timing import HLS

pytestmark = pytest.mark.usefixtures("quick_llvm")
SCALE = "void f(float *a, float *b) { for (int i = 0; i < 64; i++) {\n#pragma HLS pipeline II=2\na[i] = b[i] * 3; } }"
SCATTER = "void f(float *m, int *restrict k, float *x) { for (int i = 0; i < 64; i++) m[k[i]] += x[i]; }"


@pytest.mark.parametrize("clock", [None, 50])
def test_a_pickled_loop_can_still_be_read_again_with_an_edit(clock, save):
    loop = rcmsp.read(save("a.c", SCALE), machine=HLS, clock=clock)
    provenance = provenance_of(pickle.loads(pickle.dumps(loop)))
    assert provenance.target == 2 and provenance.remedies == provenance_of(loop).remedies
    assert provenance.reread([]) == loop
    edited = provenance.reread([remedy for remedy in provenance.remedies if remedy.kind is RemedyKind.RESTRICT])
    assert edited.clock == loop.clock and clock in (None, edited.clock)
    assert cpmod.solve(edited).period == 1 < cpmod.solve(loop).period


def test_a_changed_loop_has_no_provenance(save):
    loop = rcmsp.read(save("a.c", SCALE), machine=HLS)
    assert provenance_of(loop).reread and provenance_of(replace(loop, name="other")) == Provenance()


def test_only_two_different_pointers_may_alias_and_json_keeps_that(save):
    loop = rcmsp.read(save("a.c", SCATTER), machine=HLS)
    assert {(d.assumed, d.may_alias) for d in loop.dependences} == {
        ("", False),
        ("m and x may overlap", True),
        ("two accesses to m may meet", False),
    }
    rcmsp.write(loop, path := save("a.json", ""))
    assert json.loads(path.read_text())["format"] == 4
    assert [d.may_alias for d in rcmsp.read(path).dependences] == [d.may_alias for d in loop.dependences]


@pytest.mark.parametrize("may_alias", [False, True])
@pytest.mark.parametrize("text", ["p and q may overlap", "two accesses to p may meet", "the bus is shared"])
def test_explain_groups_assumptions_by_may_alias_and_not_by_their_text(text, may_alias, save):
    back = rcmsp.Dependence("store", "load", 3, 1, "order", assumed=text, may_alias=may_alias)
    operations = [rcmsp.Operation("load"), rcmsp.Operation("store")]
    rcmsp.write(rcmsp.Instance({}, operations, [rcmsp.Dependence("load", "store"), back]), path := save("a.json", ""))
    [found] = crosscheck.explain(rcmsp.read(path)).assumptions
    assert (found.claims, found.restrict, found.period) == ((text,), may_alias, 1)


def test_a_loop_whose_source_is_gone_is_explained_by_its_graph(save):
    path = save("gone.c", "void f(float *a, float *b, int n) { for (int i = 0; i < n; i++) a[i] = b[i] * 3; }")
    loop = pickle.loads(pickle.dumps(rcmsp.read(path, machine="hls")))
    path.unlink()
    [assumption] = crosscheck.explain(loop).assumptions
    assert (assumption.claims, assumption.restrict, assumption.advice) == (("a and b may overlap",), True, ())
