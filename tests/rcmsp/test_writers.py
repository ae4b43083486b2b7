import contextlib
import warnings
from dataclasses import replace
from itertools import pairwise
from xml.etree import ElementTree

import networkx
import numpy
import psplib
import pytest
from hypothesis import given

import cpmod
import instances
import rcmsp
from rcmsp import ConversionWarning, Dependence, InputError, Instance, Operation, Schedule
from rcmsp.files import WRITABLE
from rcmsp.readers import READABLE
from tests.support import DATA, FAULTS, case, machine_loops, tiny_loops

BOTH_WAYS = [extension for extension in READABLE if extension in WRITABLE and extension != ".dot"]
AWKWARD = 'é "<b>&amp;\\ $x$'


@pytest.mark.parametrize("extension", BOTH_WAYS)
def test_each_format_keeps_its_own_files(tmp_path, extension):
    loop = rcmsp.read(DATA / "samples" / f"filter{extension}")
    with warnings.catch_warnings(action="error"):
        for target in (extension, ".json"):
            rcmsp.write(loop, tmp_path / f"filter{target}")
            assert rcmsp.read(tmp_path / f"filter{target}") == loop


@pytest.mark.filterwarnings("ignore::rcmsp.ConversionWarning")
@pytest.mark.parametrize("extension", BOTH_WAYS)
@given(tiny_loops(single_cycle=True))
def test_a_conversion_is_refused_or_keeps_period_and_cmax(tmp_path_factory, extension, loop):
    simple = [Operation(op.name, dict.fromkeys(list(op.uses)[:1], 1), 1) for op in loop.operations]
    natural = [replace(d, latency=None) for d in loop.dependences]
    for each in (loop, Instance(loop.resources, simple, natural)):
        path = tmp_path_factory.mktemp("converted") / f"loop{extension}"
        try:
            rcmsp.write(each, path)
        except InputError as error:
            assert "cannot express" in str(error) and not list(path.parent.iterdir())
        else:
            before, after = (cpmod.solve(one, acyclic=False) for one in (each, rcmsp.read(path)))
            assert (before.status, before.period, before.value) == (after.status, after.period, after.value)


@pytest.mark.parametrize("extension", [".json", ".graphml", ".mlir"])
def test_names_survive(tmp_path, extension):
    operations = [Operation(AWKWARD, {AWKWARD: 1}), Operation("b")]
    loop = Instance({AWKWARD: 1}, operations, [Dependence(AWKWARD, "b", kind="order")], name="x")
    rcmsp.write(loop, tmp_path / f"x{extension}")
    assert rcmsp.read(tmp_path / f"x{extension}") == loop


def test_losses_are_warned_of_or_refused(tmp_path):
    with pytest.warns(ConversionWarning, match="weights"):
        rcmsp.write(case("objectives-differ"), tmp_path / "a.mlir")
    before = (tmp_path / "a.mlir").read_text()
    with pytest.raises(InputError, match="SSP cannot express the uses of 'divide_x'"):
        rcmsp.write(instances.load("divide"), tmp_path / "a.mlir")
    assert (tmp_path / "a.mlir").read_text() == before
    with pytest.raises(InputError, match="cannot be written"):
        rcmsp.write(case("many-stages"), tmp_path / "no" / "a.json")


def test_a_resource_file_of_another_graph_is_left_alone(tmp_path):
    (tmp_path / "a_RM.xml").write_text("<mine/>")
    with pytest.raises(InputError, match="would replace"):
        rcmsp.write(case("many-stages"), tmp_path / "a.graphml")
    assert (tmp_path / "a_RM.xml").read_text() == "<mine/>"


def test_dot_quotes_names(tmp_path):
    rcmsp.write(Instance({}, [Operation(AWKWARD)], [Dependence(AWKWARD, AWKWARD, 2, 1, "order")]), tmp_path / "a.dot")
    text = (tmp_path / "a.dot").read_text(encoding="utf-8")
    assert r'n0 [label="é \"<b>&amp;amp;\\ $x$\nduration 1"]' in text
    assert 'n0 -> n0 [label="2, distance 1", style=dashed' in text


@pytest.mark.parametrize("period", [3, None])
def test_schedules(tmp_path, period):
    schedule = Schedule(period, {"a": 0, "b": 40, "c": 80})
    rcmsp.write_schedule(schedule, tmp_path / "s.json")
    rcmsp.write(case("many-stages"), tmp_path / "s.mlir", schedule=schedule)
    assert rcmsp.read_schedule(tmp_path / "s.json") == rcmsp.read_schedule(tmp_path / "s.mlir") == schedule


def test_a_stored_schedule_of_format_1_opens():
    assert rcmsp.read_schedule(DATA / "schedule-1.json") == Schedule(3, {"a": 0, "b": 40, "c": 80})


def test_graphml_is_what_the_reader_of_hatschet_takes(tmp_path):
    operations = [Operation("7", {"a b": 1}), Operation("modsched_info", {"a_b": 1})]
    loop = Instance({"a b": 1, "a_b": 2}, operations, [Dependence("7", "modsched_info")], name="x")
    rcmsp.write(loop, tmp_path / "x.graphml")
    graph = networkx.read_graphml(tmp_path / "x.graphml", node_type=int)
    declared = [resource.get("name") for resource in ElementTree.parse(tmp_path / "x_RM.xml").iter("Resource")]
    assert [graph.nodes[k]["uses_resource"].replace(" ", "") for k in (0, 1)] == declared == ["a_b_", "a_b"]
    assert rcmsp.read(tmp_path / "x.graphml") == loop
    networkx.write_graphml(graph, tmp_path / "x.graphml")
    assert rcmsp.read(tmp_path / "x.graphml") == loop


def test_ssp_keeps_the_tightest_order_dependence_of_a_pair(tmp_path):
    rcmsp.write(rcmsp.read(FAULTS / "two_order_dependences.json"), tmp_path / "o.mlir")
    assert "@load(@store [dist<1>])" in (tmp_path / "o.mlir").read_text()
    assert cpmod.solve(rcmsp.read(tmp_path / "o.mlir")).period == 4


def test_ssp_refuses_times_beyond_32_bits(tmp_path, cli):
    names = "abcdef"
    chain = Instance({}, [Operation(n, duration=10**9) for n in names], [Dependence(*pair) for pair in pairwise(names)])
    with pytest.raises(InputError, match="cannot express the time 6,000,000,000"):
        rcmsp.write(chain, tmp_path / "o.mlir", schedule=cpmod.solve(chain).schedule)
    rcmsp.write(chain, tmp_path / "o.mlir")
    assert "cannot express the time" in cli("solve", "o.mlir", "--out", "o.mlir").err


def test_a_project_gets_the_dummies_and_the_order_that_other_tools_assume(tmp_path):
    loop = Instance({}, [Operation("late", duration=2), Operation("early")], [Dependence("early", "late")])
    with pytest.warns(ConversionWarning, match="dummy job"):
        rcmsp.write(loop, tmp_path / "o.sm")
    project = psplib.parse(tmp_path / "o.sm")
    assert [(job.modes[0].duration, job.successors) for job in project.activities] == [
        (0, [1]),
        (1, [2]),
        (2, [3]),
        (0, []),
    ]
    lines = (tmp_path / "o.sm").read_text().splitlines()
    assert [lines[k].split()[-1] for k in (5, 6, 14)] == ["4", "3", "3"]  # jobs, horizon and longest path


def test_dot_splits_strings_that_graphviz_would_not_scan(tmp_path):
    rcmsp.write(Instance({}, [Operation("x" * 20_000)]), tmp_path / "a.dot")
    pieces = (tmp_path / "a.dot").read_text().split('" + "')
    assert max(map(len, pieces)) < 16_000 and "x" * 20_000 in "".join(pieces)


@given(machine_loops())
def test_format_2_survives_and_other_formats_refuse_or_keep_the_optimum(tmp_path_factory, loop):
    folder, loop = tmp_path_factory.mktemp("machine"), replace(loop, name="loop")
    rcmsp.write(loop, folder / "loop.json")
    assert rcmsp.read(folder / "loop.json") == loop
    before = cpmod.solve(loop)
    if before.schedule:
        rcmsp.write_schedule(before.schedule, folder / "schedule.json")
        rcmsp.write(loop, folder / "loop.dot", schedule=before.schedule)
        assert rcmsp.read_schedule(folder / "schedule.json") == before.schedule
    for extension in BOTH_WAYS[1:]:
        with contextlib.suppress(InputError), warnings.catch_warnings(action="ignore"):
            rcmsp.write(loop, folder / f"loop{extension}")
        if (folder / f"loop{extension}").exists():
            after = cpmod.solve(rcmsp.read(folder / f"loop{extension}", clock=loop.clock), acyclic=False)
            assert (after.status, after.period, after.value) == (before.status, before.period, before.value)


def test_results_and_delays_survive_in_ssp_and_graphml(tmp_path):
    pair = rcmsp.read(FAULTS / "ssp_two_results.mlir")
    rcmsp.write(pair, tmp_path / "pair.mlir")
    assert rcmsp.read(tmp_path / "pair.mlir") == pair and [d.value for d in pair.dependences] == ["0", "1"]
    adders = [Operation(name, duration=0, delay=0.1) for name in "abcdefgh"]
    chain = Instance({}, adders, [Dependence(*ends) for ends in pairwise("abcdefgh")], name="chain", clock=0.8)
    with pytest.warns(ConversionWarning, match="give clock=0.8"):
        rcmsp.write(chain, tmp_path / "chain.graphml")
        rcmsp.write(chain, tmp_path / "chain.mlir", schedule=cpmod.solve(chain).schedule)
    assert rcmsp.read(tmp_path / "chain.graphml", clock=0.8) == rcmsp.read(tmp_path / "chain.mlir", clock=0.8) == chain
    assert not any(rcmsp.read(tmp_path / "chain.graphml").operations[0].delay)
    solution = rcmsp.read_schedule(tmp_path / "chain.mlir")
    z = [numpy.float32(time) for time in solution.start_in_cycle.values()]
    assert all(earlier + numpy.float32(0.1) <= later for earlier, later in pairwise(z))  # as CIRCT checks it
    assert rcmsp.verify(chain, solution) == []
