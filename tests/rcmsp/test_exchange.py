"""Loops and results in a Python session: networkx, plain data, folders, and their short forms."""

import json
import shutil

import networkx
import numpy
import pytest
from hypothesis import given
from hypothesis import strategies as st

import cpmod
import crosscheck
import instances
import rcmsp
from rcmsp import Dependence, InputError, InputWarning, Instance, Operation, Result
from tests.support import DATA, machine_loops, scaled, tiny_loops


@given(st.one_of(tiny_loops(), machine_loops(), st.sampled_from(instances.names()).map(instances.load)))
def test_a_loop_comes_back_from_networkx_unchanged(loop):
    assert rcmsp.from_networkx(rcmsp.to_networkx(loop)) == loop


def test_long_holds_come_back_too():
    loop = scaled(instances.load("shared_bus"), 100_000)
    assert rcmsp.from_networkx(rcmsp.to_networkx(loop)) == loop


def test_a_graph_of_ones_own_takes_defaults_and_says_what_it_ignores():
    graph = networkx.DiGraph()
    graph.add_node(1, uses={"m": 1}, duration=numpy.int64(3), colour="red")
    graph.add_edge(1, 2, weight=5)
    graph.add_edge(2, 1, distance=1, latency=2)
    with pytest.warns(InputWarning) as warned:
        loop = rcmsp.from_networkx(graph, {"m": 1})
    operations = [Operation("1", {"m": 1}, 3), Operation("2")]
    assert loop == Instance({"m": 1}, operations, [Dependence("1", "2", 3), Dependence("2", "1", 2, 1)])
    assert [str(each.message).split()[1:4:2] for each in warned] == [["node", "'colour'"], ["edge", "'weight'"]]


@pytest.mark.parametrize(
    ("graph", "cause"),
    [
        (networkx.path_graph(2), "dependences are directed"),
        (networkx.DiGraph([(1, 2, {"distance": -1})]), "edge 1 -> 2: distance"),
        (networkx.DiGraph([(1, "1")]), "duplicate operation name '1'"),
        (networkx.DiGraph(), "at least one operation"),
    ],
)
def test_a_bad_graph_names_the_place(graph, cause):
    with pytest.raises(InputError, match=cause):
        rcmsp.from_networkx(graph)


@pytest.mark.parametrize("options", [{}, {"period": 2}, {"max_registers": {"vector": 4}}, {"acyclic": True}])
def test_a_result_comes_back_from_json(options):
    result = cpmod.solve(instances.load("complex_multiply"), **options)
    assert Result.from_dict(json.loads(json.dumps(result.to_dict()))) == result


@pytest.mark.parametrize("file", sorted((DATA / "releases").glob("*/result.json")), ids=lambda file: file.parent.name)
def test_the_result_of_each_release_opens_whole(file):
    document = json.loads(file.read_text())
    of_result = {key: value for key, value in document.items() if key not in ("loop", "pipeline")}
    assert Result.from_dict(document).to_dict() == of_result


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"format": 4}, "newer than this release"),
        ({"status": "best"}, "unknown status"),
        ({"vaule": 3}, "did you mean 'value'"),
        ({"value": "3"}, "value: "),
        ({"start": {"a": 1.5}}, "start: "),
        ({"start": "a"}, "start: has the wrong type"),
        ({"message": None}, "message: has the wrong type"),
    ],
)
def test_a_damaged_result_names_the_key(change, cause):
    with pytest.raises(InputError, match=cause):
        Result.from_dict({"status": "feasible"} | change)


def test_a_folder_gives_its_loops_under_distinct_names(tmp_path):
    for folder in ("a", "b/c", ".hidden"):
        (tmp_path / folder).mkdir(parents=True)
        shutil.copy(DATA / "samples" / "filter.dzn", tmp_path / folder)
    (tmp_path / "LICENSE").write_text("Take it.")
    assert [loop.name for loop in rcmsp.read_all(tmp_path)] == ["a/filter", "b/c/filter"]
    (tmp_path / "bad.json").write_text("{")
    errors = []
    assert len(rcmsp.read_all(tmp_path, on_error=errors.append)) == 2 and "bad.json" in errors[0].file
    with pytest.raises(InputError, match=r"bad\.json"):
        rcmsp.read_all(tmp_path)
    (tmp_path / "empty").mkdir()
    with pytest.raises(InputError, match="holds no file"):
        rcmsp.read_all(tmp_path / "empty")


def test_short_forms():
    loop = instances.load("mandelbrot")
    assert repr(loop) == "<Instance 'mandelbrot': 15 operations, 19 dependences, 5 resources>"
    stopped = Result(status="feasible", engine="cp", period=8, period_bound=6, value=12, bound=9, seconds=1)
    assert repr(stopped) == "<Result feasible: period 8, no period below 6, cmax 9..12, cp in 1.000 s>"
    assert repr(Result(status="infeasible", period=6, period_bound=7)) == "<Result infeasible: period 6, in 0.000 s>"


def test_names_stay_text_in_a_notebook_and_a_long_table_is_cut():
    name = "<script>&"
    loop = Instance({name: 1}, [Operation(name, {name: 1})], name=name)
    check = crosscheck.check(loop, {name: cpmod.solve})
    for shown in (loop, check, check.answers[0].result, check.answers[0].result.schedule):
        assert "&lt;script&gt;&amp;" in shown._repr_html_() and name not in shown._repr_html_()
    assert "and 940 more" in instances.generate("vliw", 1000)._repr_html_()
