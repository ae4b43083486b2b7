"""Published figures, on loops that are not part of the repository."""

import csv

import pytest

import cpmod
import crosscheck
import ilp
import rcmsp
from crosscheck.runs.allocation_files import allocations_in
from crosscheck.runs.sources import LoopSource
from instances.known_values import best_known

TUNING_SETS = ("st200", "chstone", "origami")


def table(path):
    if not path.exists():
        pytest.skip(f"there is no {path.name} with reference values")
    with path.open() as rows:
        return list(csv.DictReader(rows))


def test_every_file_loads_and_cp_meets_the_reference(real_loops):
    rows = [row for row in table(real_loops / "reference.csv") if row["path"].startswith(TUNING_SETS)]
    assert len(rows) == 304
    for row in rows:
        loop = rcmsp.read(real_loops / row["path"])
        assert len(loop.operations) == int(row["operations"])
        assert max(rcmsp.resource_bound(loop), rcmsp.recurrence_bound(loop)) == int(row["mii"])
        if int(row["cmax_proofs"]) and len(loop.operations) < 1000:
            result = cpmod.solve(loop)
            assert (result.status, result.period, result.value) == ("optimal", int(row["period"]), int(row["cmax"])), (
                row
            )


@pytest.mark.parametrize(
    ("name", "period", "bounds", "cmax"), [("hard_1", 21, [29, 29.5, 29, 29.5], 30), ("hard_2", 26, [31.5] * 4, 32)]
)
def test_the_tables_of_the_paper(real_loops, name, period, bounds, cmax):
    loop = rcmsp.read(real_loops / "st200" / f"{name}.dzn")
    assert [ilp.relax(loop, period, each) for each in ("fd", "fds", "fdi", "fdd")] == pytest.approx(bounds)
    for result in (cpmod.solve(loop), ilp.solve(loop)):
        assert (result.status, result.period, result.value) == ("optimal", period, cmax)


def test_feasible_set_bounds(real_loops):
    expected = {"easy_3": 24, "easy_4": 12, "hard_4": 59, "hard_5": 15, "hard_6": 20, "hard_7": 41, "hard_8": 30}
    expected |= {"medium_1": 13, "medium_2": 12, "medium_3": 31}
    assert {
        name: rcmsp.feasible_set_bound(rcmsp.read(real_loops / "st200" / f"{name}.dzn")) for name in expected
    } == expected


@pytest.mark.parametrize(("name", "period"), [("easy_4", 12), ("hard_5", 15), ("medium_1", 13), ("medium_2", 12)])
def test_me_refutes_what_fdi_cannot(real_loops, name, period):
    loop = rcmsp.read(real_loops / "st200" / f"{name}.dzn")
    result = ilp.solve(loop, "me")
    assert (result.status, result.period, result.value) == ("optimal", period, period)
    assert ilp.relax(loop, period - 1, "me") is None and ilp.relax(loop, period - 1, "fdi") > 0


def test_psplib(real_loops):
    for row in table(real_loops / "psplib" / "optimum.csv")[:4]:
        result = cpmod.solve(rcmsp.read(real_loops / "psplib" / row["problem"]))
        assert (result.status, result.period, result.value) == ("optimal", None, int(row["optimum"]))


def test_circt(real_loops, cli):
    folder = real_loops / "circt"
    assert [cpmod.solve(loop).period for loop in rcmsp.read_all(folder / "modulo-problems.mlir")] == [3, 3, 4, 4]
    for name in ("modulo-problems", "cyclic-problems", "shared-operators-problems"):
        assert cli("verify", folder / f"{name}.mlir").code == 0
    rejected = cli("verify", folder / "modulo-problem-errors.mlir")
    assert rejected.code == 1 and "'limited_rsrc' holds 3 in slot 1" in rejected.out
    library = rcmsp.read(folder / "standalone-lib.mlir")
    assert ([op.duration for op in library.operations], list(library.resources.values())) == (
        [3, 3, 3, 1, 2],
        [3, 1, 2],
    )


@pytest.mark.parametrize(
    ("path", "least", "kind"),
    [
        ("st200/easy_2.dzn", 9, "conflict"),
        ("st200/hard_5.dzn", 15, "packing"),
        ("chstone/sha/graph14.200MHz.graphml", 14, "conflict"),
    ],
)
def test_explanations(real_loops, path, least, kind):
    found = crosscheck.explain(rcmsp.read(real_loops / path))
    assert (found.least_period, [reason.kind for reason in found.reasons], found.proved) == (least, [kind], True)
    assert len(str(found).splitlines()) <= 20


@pytest.mark.parametrize("solve", [cpmod.solve, ilp.solve])
def test_energetic_reasoning_closes_a_large_recurrence(real_loops, solve):
    result = solve(rcmsp.read(real_loops / "chstone/aes/graph4.200MHz.graphml"), time_limit=None)
    assert (result.status, result.period, result.value) == ("optimal", 82, 83)


def test_every_allocation_is_paired_with_its_graph(real_loops):
    folder, count = real_loops / "allocations", 0
    for files in (*folder.glob("chstone/*"), *folder.glob("origami/*")):
        suite = real_loops / files.parent.name
        stems = {file.name.partition("_RM")[0] for file in files.glob("graph*.xml")}
        graphs = [suite / files.name / f"{stem}.200MHz.graphml" for stem in stems] or [suite / f"{files.name}.graphml"]
        paired = [(file, graph) for graph in graphs for file in allocations_in(files, graph)]
        assert sorted(file for file, _ in paired) == sorted(files.glob("*.xml"))
        assert rcmsp.read(paired[-1][1], resources=paired[-1][0]).resources
        count += len(paired)
    assert count == 787


def test_chaining_in_circt(real_loops, cli):
    folder = real_loops / "circt"
    loops = rcmsp.read_all(folder / "chaining-cyclic-problems.mlir", clock=5)
    for solve in (cpmod.solve, ilp.solve):
        assert [solve(loop).period for loop in loops] == [2, 3, 4, 3, 1, 1, 1, 2, 1]
        assert [solve(loop).start["last"] for loop in rcmsp.read_all(folder / "chaining-problems.mlir", clock=5)] == [
            2,
            5,
            8,
        ]
    for name in ("chaining-cyclic-problems", "chaining-problems"):
        assert cli("verify", folder / f"{name}.mlir").code == 0
        assert cli("solve", folder / f"{name}.mlir", "--clock", "5", "--out", "solved.mlir").code == 0
        assert cli("verify", "solved.mlir", "--clock", "5").code == 0


def test_real_machines_have_the_reference_bound_and_a_schedule_at_once(real_loops):
    for row in table(real_loops / "cpu" / "reference.csv"):
        result = cpmod.solve(rcmsp.read(real_loops / "cpu" / row["path"]), time_limit=0)
        assert result.start and result.period_bound == int(row["period_bound"]), row


def test_the_best_known_values_are_for_these_loops_and_fit_the_reference(real_loops):
    for row in table(real_loops / "reference.csv"):
        if row["path"].startswith(TUNING_SETS):
            content_hash = LoopSource("", rcmsp.read(real_loops / row["path"])).hash
            for objective, column in (("cmax", "cmax"), ("weighted-sum", "weighted_sum")):
                best = best_known(content_hash, objective, acyclic=False)
                assert best.period_bound <= int(row["period"] or best.period), row
                if row[column] and best.period == int(row["period"]):
                    assert best.bound <= int(row[column]), row
                    assert best.value >= int(row[column]) or not int(row[f"{column}_proofs"]), row
