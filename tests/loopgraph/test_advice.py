"""Whatever `explain` says would gain does gain, once it is written into the source."""

import json
import re

import pytest

import cpmod
import crosscheck
import instances
import rcmsp
from crosscheck.report.graph import lay_out
from tests.support import FAULTS, ROOT

pytestmark = pytest.mark.usefixtures("quick_llvm")
HLS = instances.machine("hls")
LOOP = "for (int i = 0; i < 64; i++) {"
KERNELS = {
    "parameters": "void f(float *a, float *b) { LOOP a[i] = b[i] * 3; } }",
    "locals": "void f(float **r) { float *a = r[0]; float *b = r[1]; LOOP a[i] = b[i] * 3; } }",
    "globals": "float *a; float *b; void f(void) { LOOP a[i] = b[i] * 3; } }",
    "fields": "struct s { float *p, *q; }; void f(struct s *s) { LOOP s->p[i] = s->q[i] * 3; } }",
    "inlined": "static void g(float *x, float *y) { LOOP x[i] = y[i] * 3; } } void f(float *a, float *b) { g(a, b); }",
    "scatter": "void f(float *m, int *k, float *x) { LOOP m[k[i]] += x[i]; } }",
    "ports": "void f(int *restrict y, int w[512]) { LOOP y[i] = w[6*i] ^ w[6*i+1] ^ w[6*i+2] ^ w[6*i+3] ^ w[6*i+4]; } }",  # noqa: E501
    "two arrays": "void f(int *restrict y, int u[64][3], int v[3][64]) { LOOP y[i] = u[i][0] ^ u[i][1] ^ u[i][2] ^ v[0][i] ^ v[1][i] ^ v[2][i]; } }",  # noqa: E501
    "complex": (FAULTS / "complex_product.c").read_text(),
}


def followed(code, advice, claims):
    """The source and the compiler's flags after following the advice as a user would."""
    flags = []
    for step in advice:
        quoted = step.split("`")[1]
        if quoted == "restrict":
            named = step.partition(" on ")[2].replace("these pointers", " ".join(claims))
            for name in set(re.findall(r"\b\w\b", named)):
                code = re.sub(rf"(float|int) \*{name}\b", rf"\1 *restrict {name}", code)
        elif quoted.startswith("cflags="):
            flags.append(quoted.partition("=")[2].strip("'"))
        else:
            code = code.replace(LOOP, f"\n{quoted}\n{LOOP}" if "before the loop" in step else f"{LOOP}\n{quoted}\n")
    return code, flags


@pytest.mark.parametrize("name", KERNELS)
def test_advice_gains_when_it_is_followed(name, save):
    code = KERNELS[name].replace("LOOP", LOOP)
    found = crosscheck.explain(rcmsp.read(save("a.c", code), machine=HLS, instance=None if name != "inlined" else "f"))
    assert found.assumptions and found.assumptions[-1].period <= 2
    claims = [claim for each in found.assumptions for claim in each.claims]
    for each in found.assumptions:
        changed, flags = followed(code, each.advice, claims)
        assert cpmod.solve(rcmsp.read(save("b.c", changed), machine=HLS, cflags=flags)).period == each.period
        assert each.period < found.least_period
        if "So does restrict=True" in each.text:
            assert cpmod.solve(rcmsp.read(save("a.c", code), machine=HLS, restrict=True)).period == each.period


def test_one_more_port_gains_when_the_machine_gives_it(save):
    path = save("a.c", KERNELS["ports"].replace("LOOP", LOOP))
    gain = crosscheck.explain(rcmsp.read(path, machine=HLS)).gains["port of w"]
    machine = json.loads((ROOT / "instances" / "machines" / "hls.json").read_text())
    machine["resources"]["port of w"] = 3
    assert cpmod.solve(rcmsp.read(path, machine=save("m.json", json.dumps(machine)))).period == gain == 2


@pytest.mark.parametrize("step", ["a[(i - 3) * w] = 3.f * a[i * w]", "a[i / 2] = 3.f * a[i / 2] + i", "a[i & 3] *= i"])
def test_no_advice_denies_a_dependence_that_exists(step, save):
    code = f"void f(float *restrict a, long w) {{ for (long i = 99; i > 3; i--) {step}; }}"
    found = crosscheck.explain(rcmsp.read(save("a.c", code), machine=HLS))
    assert found.least_period > 1 and all(each.period > 1 for each in found.assumptions)


@pytest.mark.parametrize(
    ("file", "present", "absent"),
    [
        (
            "certain_dependence.c",
            ["period is 10", "reads from a what was stored there 1 iteration(s) before"],
            "assumed",
        ),
        ("fields.c", ["period is 1.", "'port of x', 'port of y'"], "->data"),
        ("complex_product.c", ["complex product", "-fcx-limited-range` gives period 2"], "__mulsc3"),
        ("volatile_ports.c", ["Volatile accesses keep their order"], "assumed"),
    ],
)
def test_causes_in_the_words_of_the_source(cli, file, present, absent):
    run = cli("explain", FAULTS / file, "--machine", "hls")
    assert all(words in run.out for words in present) and absent not in run.out + run.err


def test_a_loop_without_its_source_gets_no_promise_about_it(save):
    rcmsp.write(
        rcmsp.read(save("a.c", KERNELS["parameters"].replace("LOOP", LOOP)), machine=HLS), path := save("a.json", "")
    )
    [found] = crosscheck.explain(rcmsp.read(path)).assumptions
    assert (found.period, found.restrict, found.advice) == (1, True, ()) and "`restrict`" not in found.text


def test_in_the_picture_no_boxes_overlap_and_each_latency_stands_beside_its_own_arrow():
    loop = instances.generate("packing", 40, 1)
    arrows = list(dict.fromkeys(loop.dependences))
    graph = lay_out([op.name for op in loop.operations], arrows, arrows[::5])

    def point(text):
        return complex(*map(float, text.split(",")[-2:]))

    def along(edge):
        controls = list(map(point, edge.attr["pos"].split()[1:]))
        pieces = [controls[k : k + 4] for k in range(0, len(controls) - 1, 3)]
        times = [k / 50 for k in range(51)]
        return [
            a * (1 - t) ** 3 + 3 * b * t * (1 - t) ** 2 + 3 * c * t * t * (1 - t) + d * t**3
            for a, b, c, d in pieces
            for t in times
        ]

    boxes = [(point(node.attr["pos"]), 36 * float(node.attr["width"])) for node in graph.nodes()]
    assert all(a.imag != b.imag or abs(a - b) >= r + s for k, (a, r) in enumerate(boxes) for b, s in boxes[:k])
    labelled = [edge for edge in graph.edges() if edge.attr["lp"]]
    assert len(labelled) == len(arrows[::5])
    for edge in labelled:
        half_width = float(re.search(r'WIDTH="(\d+)"', edge.attr["label"])[1]) / 2
        assert min(abs(point(edge.attr["lp"]) - each) for each in along(edge)) < half_width + 12
