"""Seeds, time-outs and grounds in tables and figures, and the two ready-made experiments."""

import csv
import json
import re
import shutil
import subprocess
from dataclasses import replace
from pathlib import Path

import pytest

from crosscheck.engines import COMPARED, Setup
from crosscheck.report import tables
from crosscheck.report.figures import NO_MODEL, NO_PROOF, Charts, compose
from crosscheck.report.latex import as_latex
from crosscheck.report.statistics import performance_ratios
from crosscheck.runs.jobs import LogRow
from crosscheck.runs.log import read_log
from crosscheck.runs.verdicts import data_points
from rcmsp import Result
from rcmsp.question import Question
from tests.support import FAULTS


def row(engine, seconds, seed=0, period=3, status="optimal", proved_by="solver", loop="loop"):
    result = Result(
        status=status, period=period, value=9, bound=9, start={"a": 8}, seconds=seconds, proved_by=proved_by
    )
    setup = Setup.from_label(engine, time_limit=5, seed=seed)
    return LogRow("solve", loop, question=Question(period=period), setup=setup, result=result)


def test_one_wrong_seed_is_a_disagreement(cli):
    run = cli("report", FAULTS / "harness" / "one_wrong_seed.jsonl", "--out", "a.md")
    assert run.code == 1 and "with seed 1 is wrong" in run.out and "disagree" in Path("a.md").read_text()


def test_seeds_from_one_command_or_several_all_count(cli):
    cli("fir", "--objective", "cmax", "--seed", 1, "--seed", 2, "--out", "s.jsonl")
    run = cli("fir", "--objective", "cmax", "--seed", 3, "--no-certify", "--json", "--out", "s.jsonl")
    document = json.loads(run.out)
    assert document["points"][0]["ground"] == "shared" and document["grounds"]["shared"] == 1
    assert "ground: 1 certificate" in cli("report", "s.jsonl", "--out", "s.csv").out
    solves = [line for line in csv.DictReader(Path("s.csv").read_text().splitlines()) if line["kind"] == "solve"]
    assert sorted((line["engine"], line["seed"]) for line in solves) == [(e, s) for e in ("cp", "fds") for s in "123"]
    assert {line["ground"] for line in solves} == {"certificate"}


def test_a_time_out_on_one_seed_shows_in_every_table():
    found = data_points([row("cp", 1, seed=1), row("cp", 4.9, seed=2, status="feasible"), row("cp", 2, seed=3)])
    speed = tables.speed(found)
    line = dict(zip(speed.header, speed.rows[0], strict=True))
    assert (line["runs"], line["proved"], line["median s"], line["spread s"]) == (3, 2, "2.0000", "1.0000..5.0000")
    assert tables.optima(found).rows[0][3] == "9 or NS"
    assert tables.verdicts(found).rows[0][3:5] == ["9..9", "2.000 (1.000..4.900)"]
    assert tables.periods(found).rows[0][1:5] == ["least", "cp", 3, 2]


def test_the_profile_has_dolan_and_mores_ratios():
    rows = [row("cp", 1), row("fds", 3), row("cp", 1, period=4, status="feasible"), row("fds", 4, period=4)]
    rows.append(row("cp", 1, period=5))  # no problem of the profile, since fds has not run it
    assert performance_ratios(data_points(rows), ["cp", "fds"]) == ({"cp": [1], "fds": [3, 1]}, 2)


def test_the_times_of_a_sweep_mark_time_outs_and_points_without_a_model():
    rows = [row("cp", 0.01, period=period, proved_by="bounds") for period in (3, 4)]
    rows += [row("fds", 2, period=3), row("fds", 5.1, period=4, status="feasible")]
    [axes] = compose([Charts(data_points(rows)).all()["time"]]).axes
    marks = [(line.get_marker(), line.get_markerfacecolor(), *line.get_ydata()) for line in axes.lines]
    assert [mark[2:] for mark in marks if mark[0] == "x" and mark[2:]] == [(5,)]
    assert [mark[2:] for mark in marks if mark[1] == "white" and mark[2:]] == [(0.01,), (0.01,)]
    assert {NO_PROOF, NO_MODEL} <= set(axes.get_legend_handles_labels()[1])


def test_the_figure_of_periods_counts_proofs_over_time_and_names_loops_and_limit():
    rows = []
    for k in range(1, 5):
        refuted = row("cp", k / 10, period=2, loop=f"data/set/{k}.json")
        rows.append(replace(refuted, result=Result(status="infeasible", period=2, seconds=k / 10)))
        rows += [row("cp", k, period=period, loop=refuted.loop) for period in (3, 4, 5)]
        rows.append(row("fds", k, loop=refuted.loop, status="optimal" if k == 2 else "feasible"))
    figure = compose([Charts(data_points(rows)).all()["periods"]], titled=False)
    assert figure.subfigs[0].get_suptitle() == "4 loops of set, time limit 5 s"
    assert [axes.get_title().split()[0] for axes in figure.axes] == ["Below", "At", "Above"]
    assert [axes.get_ylabel().partition(",")[0] for axes in figure.axes] == ["loops proved"] * 2 + ["runs proved"]
    curves = {line.get_label(): line.get_xydata()[1:-1].tolist() for line in figure.axes[1].lines}
    assert (curves["cp"], curves["fds"]) == ([[1, 1], [2, 2], [3, 3], [4, 4]], [[2, 1]])


@pytest.mark.parametrize(("bound", "shown"), [(0.0, "stopped"), (2.9996, ">= 2.999")])
def test_a_stopped_lp_shows_no_false_figure(bound, shown):
    stopped = replace(row("me", 1), kind="relax", result=None, relaxation={"bound": bound, "complete": False})
    assert tables.bounds(data_points([stopped])).rows[0][-1] == shown


def latex_of_eight_engines():
    names = ["a/long_name_of_a_loop_in_a_folder/graph_with_a_number_12.graphml", "b/" + "W" * 40]
    found = data_points(row(e, 12.3456 * seed, seed, loop=name) for e in COMPARED for seed in (1, 2) for name in names)
    return [as_latex(make(found)) for make in tables.TABLES.values()]


def test_latex_keeps_every_column_of_a_wide_table():
    verdicts = latex_of_eight_engines()[0]
    assert verdicts.count(r"\begin{longtable}") > 1 and verdicts.count("(12.346..24.691)") == 2 * len(COMPARED)


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_latex_fits_the_page(tmp_path):
    body = "\n\\clearpage\n".join(latex_of_eight_engines())
    page = rf"\documentclass{{article}}\usepackage{{longtable}}\begin{{document}}{body}\end{{document}}"
    (tmp_path / "page.tex").write_text(page, encoding="utf-8")
    done = subprocess.run(["pdflatex", "-halt-on-error", "page.tex"], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0 and re.findall(r"Overfull \\hbox.*", done.stdout) == []


def test_reproduce_makes_both_tables(cli):
    run = cli("reproduce", "mandelbrot", "--report", "tables.md")
    text = Path("tables.md").read_text()
    assert run.code == 0 and "| loop | objective | period | fd | fds | fdi | fdd | me |" in text
    assert "| mandelbrot | cmax | 7 | 7 | 7 | 7 | 7 | 7 | 7 |" in text and "me/plain" in text


def test_compare_times_eight_engines_around_the_least_period(cli):
    assert cli("compare", "mandelbrot", "--report", "nowhere/t.csv").code == 2
    run = cli("compare", "mandelbrot", "--below", 1, "--above", 1, "--json", "--report", "figures.svg")
    found = json.loads(run.out)["points"]
    assert run.code == 0 and [point["period"] for point in found] == [6, 7, 8] and Path("figures.svg").exists()
    assert all(set(point["results"]) == set(COMPARED) for point in found)
    assert [point["ground"] for point in found] == ["engines"] * 3


def test_compare_times_a_variable_period_beside_the_climb(cli):
    variants = ["--engine", "cp/variable-period", "--engine", "fds/variable-period"]
    run = cli("compare", "saturating_sum", "--below", 0, "--above", 0, *variants, "--out", "run.jsonl")
    sought = {line.split()[2]: line.split()[4] for line in run.out.splitlines() if " sought " in line}
    assert run.code == 0 and sought["cp/plain"] == sought["cp/variable-period"] == sought["fds/variable-period"] == "1"
    logged = read_log(Path("run.jsonl"))
    assert [row.question.period for row in logged if row.setup.variable_period] == [None, None]
