from dataclasses import replace

import pytest
from hypothesis import given

import cpmod
import rcmsp
from rcmsp import Dependence, InputError, InputWarning, Instance, Operation
from rcmsp.height import with_height
from rcmsp.search.bounds import recurrence_bound
from tests.support import DATA, tiny_loops

SAMPLES = DATA / "samples"


def added_arcs(loop, height):
    return {(d.source, d.target, d.distance) for d in with_height(loop, height).dependences[len(loop.dependences) :]}


@pytest.mark.parametrize("extension", ["sm", "rcp", "sch"])
def test_the_least_period_at_height_1_is_the_makespan(tmp_path, extension):
    project = rcmsp.read(SAMPLES / f"filter.{extension}")
    rcmsp.write(project, tmp_path / "project.json")
    [cyclic] = rcmsp.read_all(tmp_path / "project.json", height=1)
    assert cyclic == rcmsp.read(SAMPLES / f"filter.{extension}", height=1)
    assert cpmod.solve(cyclic).period == cpmod.solve(project).value


def test_a_greater_height_lets_iterations_overlap(save):
    path = save("line", "1 3\n0 4 1 4 2 4\n")
    assert [cpmod.solve(rcmsp.read(path, height=height)).period for height in (1, 2, 3, 4)] == [12, 6, 4, 4]


def test_only_arcs_that_nothing_implies_are_added():
    operations = [Operation("b", duration=2), Operation("a", duration=9), Operation("c"), Operation("d")]
    lags = [Dependence("a", "b", 1), Dependence("b", "c", -1), Dependence("c", "d", 0), Dependence("d", "c", 0)]
    assert added_arcs(Instance({}, operations, lags), 2) == {
        *(("begin", name, 0) for name in "ac"),
        *((name, "end", 0) for name in "abc"),
        ("end", "begin", 2),
    }


@given(tiny_loops())
def test_the_added_arcs_bound_every_operation(loop):
    within = [d for d in loop.dependences if not d.distance]
    cyclic = with_height(replace(loop, dependences=within), 1)
    for operation in loop.operations:
        # Each probe closes a long cycle, but only if the operation follows `begin`, or precedes `end`.
        early, late = Dependence(operation.name, "begin", 100, 1), Dependence("end", operation.name, 100, 1)
        for probe, least in ((early, 100), (late, 100 + operation.duration)):
            try:
                bound = recurrence_bound(replace(cyclic, dependences=(*cyclic.dependences, probe)))
            except InputError:  # the loop itself has a positive cycle
                return
            assert bound >= least


def test_the_dummies_avoid_the_names_of_the_loop():
    loop = Instance({}, [Operation("end"), Operation("_begin")], [Dependence("end", "_begin")])
    assert added_arcs(loop, 1) == {("__begin", "end", 0), ("_begin", "__end", 0), ("__end", "__begin", 1)}


def test_a_cyclic_loop_takes_no_height():
    with pytest.warns(InputWarning, match="^height has no effect on .*filter.json"):
        assert rcmsp.read(SAMPLES / "filter.json", height=2) == rcmsp.read(SAMPLES / "filter.json")
    with pytest.raises(InputError, match="the height must be at least 1"):
        rcmsp.read(SAMPLES / "filter.json", height=0)
