import csv
import re
from dataclasses import replace
from html.parser import HTMLParser
from pathlib import Path

import pytest

import cpmod
import crosscheck
import instances
from crosscheck.report import tables
from crosscheck.report.report import Report
from crosscheck.runs.log import read_log
from crosscheck.runs.verdicts import data_points
from crosscheck.runs.worker import OVERRAN
from rcmsp import InputWarning, Instance, Operation
from rcmsp.runtime.clock import TIME_IS_UP
from tests.support import DATA

NAME = '=1+<script>alert("x")<&$\\frac_|%\x1b'


@pytest.fixture
def rows():
    """A sweep over two periods of a loop with an awkward name."""
    stored = [replace(row, loop=NAME) for row in read_log(DATA / "run-1.jsonl")[1:]]
    later = [
        replace(row, question=replace(row.question, period=8), result=replace(row.result, period=8))
        for row in stored[2:4]
    ]
    return stored + later


def written(rows, path, **choice):
    crosscheck.Run(Report.of_log("run", rows)).write(path, **choice)
    return path.read_text(encoding="utf-8")


def test_the_page_is_self_contained_and_begins_with_verdicts(rows, tmp_path):
    page, tags, texts = written(rows, tmp_path / "r.html"), [], []
    parser = HTMLParser()
    parser.handle_starttag, parser.handle_data = lambda *tag: tags.append(tag), texts.append
    parser.feed(page)
    assert [name for name, _ in tags].count("svg") == 5 and not {"script", "link", "img"} & {name for name, _ in tags}
    assert all(value.startswith("#") for _, pairs in tags for key, value in pairs if key.endswith(("href", "src")))
    assert re.findall("<h2>(.*?)[<:]", page)[:9] == [
        "Verdicts",
        "Runs proved over time",
        "Performance profile",
        "Proofs over time around the least period",
        "Time to optimality against λ",
        "Optimum against λ",
        "Table 1",
        "Table 2",
        "Speed",
    ]
    assert texts.count(NAME.replace("\x1b", r"\x1b")) >= 8 and "\x1b" not in page


def test_names_stay_text_in_tables(rows, tmp_path):
    [first, *_] = csv.DictReader(written(rows, tmp_path / "r.csv").splitlines())
    assert first["loop"].startswith("'=1+") and (first["value"], first["verdict"]) == ("10", "agree")
    assert r'| =1+&lt;script&gt;alert("x")&lt;&amp;\$\\frac\_\|%\\x1b | cmax | 7 | 10 | 10 |' in written(
        rows, tmp_path / "r.md"
    )
    latex = written(rows, tmp_path / "r.tex", table="bounds")
    assert r"\textless{}\&\$\textbackslash{}frac\_\textbar{}\%\textbackslash{}x1b" in latex.replace("\\\\", "")
    assert r" & cmax & 7 & 10 \\" in latex


@pytest.mark.parametrize(("name", "magic"), [("r.pdf", b"%PDF"), ("r.PNG", b"\x89PNG")])
def test_figures(rows, tmp_path, name, magic):
    crosscheck.Run(Report.of_log("run", rows)).write(tmp_path / name)
    assert (tmp_path / name).read_bytes().startswith(magic)


def test_a_log_without_any_proof_still_has_a_page(rows, tmp_path):
    failed = [replace(row, result=None, relaxation=None, error="crashed") for row in rows]
    assert "<b>3</b>inconclusive" in written(failed, tmp_path / "r.html")


def test_repeats_give_the_median_and_the_weakest_status(rows):
    timed = [
        replace(rows[0], repeat=k, result=replace(rows[0].result, seconds=s)) for k, s in enumerate([9.0, 1.0, 2.0])
    ]
    assert tables.verdicts(data_points(timed)).rows[0][2:5] == [7, 10, "2.000 (1.000..9.000)"]
    timed[1] = replace(timed[1], result=replace(timed[1].result, status="feasible", bound=8))
    assert (
        tables.verdicts(data_points(timed)).rows[0][3] == "8..10"
        and tables.optima(data_points(timed)).rows[0][3] == "10 or NS"
    )


@pytest.mark.parametrize("acyclic", [False, True])
def test_the_picture_of_a_schedule_names_operations_and_resources(tmp_path, acyclic):
    awkward = Instance({"$\\bad{$": 1}, [Operation("$a_$", {"$\\bad{$": 1})])
    for loop in (instances.load("shared_bus"), awkward, Instance({}, [Operation("idle", duration=0)])):
        crosscheck.plot(loop, cpmod.solve(loop, acyclic=acyclic)).savefig(tmp_path / "p.svg")
        picture = Path(tmp_path / "p.svg").read_text(encoding="utf-8")
        assert all(f">{op.name}<" in picture for op in loop.operations) and all(
            f">{r} (" in picture for r in loop.resources
        )


@pytest.mark.parametrize(
    ("message", "in_cross_check", "in_comparison"),
    [(f"{TIME_IS_UP}; 8 registers would do", False, False), (f"it {OVERRAN}", True, False), ("too large", True, True)],
)
def test_a_time_out_gets_no_note_where_the_tables_show_it(rows, message, in_cross_check, in_comparison):
    stopped = replace(rows[0], result=replace(rows[0].result, status="feasible", message=message))
    report = Report.of_log("run", [stopped])
    assert (message in str(crosscheck.Run(report))) == in_cross_check
    assert (message in str(crosscheck.Run(replace(report, shown=["speed"])))) == in_comparison


def test_a_choice_that_no_file_takes_gets_a_warning(rows, tmp_path, cli):
    with pytest.warns(InputWarning, match="figure has no effect on .*r.md"):
        written(rows, tmp_path / "r.md", figure="time")
    run = cli("report", DATA / "run-1.jsonl", "--out", "a.md", "--out", "a.csv", "--table", "speed", "--figure", "time")
    assert "--figure has no effect" in run.err and "--table" not in run.err
