import warnings
from dataclasses import replace

import pytest
from hypothesis import given

import cpmod
import instances
import rcmsp
from rcmsp import ConversionWarning, Dependence, InputError, Instance, Operation, Schedule
from rcmsp.formats import READABLE
from tests.support import DATA, case, tiny_loops

AWKWARD = 'é "<b>&amp;\\ $x$'


@pytest.mark.parametrize("extension", READABLE)
def test_each_format_keeps_its_own_files(tmp_path, extension):
    loop = rcmsp.read(DATA / "samples" / f"filter{extension}")
    with warnings.catch_warnings(action="error"):
        for target in (extension, ".json"):
            rcmsp.write(loop, tmp_path / f"filter{target}")
            assert rcmsp.read(tmp_path / f"filter{target}") == loop


@pytest.mark.filterwarnings("ignore::rcmsp.ConversionWarning")
@pytest.mark.parametrize("extension", READABLE)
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
