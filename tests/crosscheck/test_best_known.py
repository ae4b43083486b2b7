"""The table of best known values, and what a run says of it."""

import csv
from pathlib import Path

import pytest

import instances
from crosscheck.runs.sources import LoopSource
from instances import known_values
from instances.public_sets import SETS

HEADER = "loop,objective,period_bound,period,bound,value,ground,hash\n"


@pytest.fixture
def tabled(tmp_path, monkeypatch):
    """Make the table one line for `fir`, whose optimum is Cmax 11 at period 4."""

    def install(figures):
        content_hash = LoopSource("", instances.load("fir")).hash[: known_values.HASH_DIGITS]
        (tmp_path / "table.csv").write_text(f"{HEADER}any name,cmax,{figures},,{content_hash}\n")
        monkeypatch.setattr(known_values, "FOLDER", tmp_path)
        known_values._table.cache_clear()

    yield install
    known_values._table.cache_clear()


@pytest.mark.parametrize(
    ("figures", "standing", "note"),
    [
        ("4,4,11,11", "met", ""),
        ("4,4,10,12", "beaten", "cp finds period 4 and value 11; cpmod's best known has period 4 and value 12"),
        ("3,5,9,9", "beaten", "cp finds period 4 and value 11; cpmod's best known has period 5"),
        ("4,4,10,11", "beaten", "cp proves the bound 11; cpmod's best known is 10"),
        ("3,4,11,11", "beaten", "cp refutes every period below 4; cpmod's best known bound is 3"),
        ("4,4,10,10", "contradicted", "cp calls the value 11 optimal, but the best known schedule has period 4"),
        ("3,3,11,11", "contradicted", "cp refutes every period below 4, but the best known schedule has period 3"),
        ("4,4,12,12", "contradicted", "but the table of best known values bounds the value from below by 12"),
        ("5,5,11,11", "contradicted", "but the table of best known values refutes every period below 5"),
    ],
)
def test_a_run_says_how_it_stands(cli, tabled, figures, standing, note):
    tabled(figures)
    run, alone = cli("fir", "--objective", "cmax", "--out", "run.jsonl"), cli("solve", "fir")
    assert f"best known values: 1 {standing}." in run.out and note in run.out and note in alone.err
    assert run.code == alone.code == cli("report", "run.jsonl", "--out", "a.md").code == (standing == "contradicted")


@pytest.mark.parametrize(
    "words", ["--period 3", "--period 5", "--max-stages 1", "--acyclic", "--unroll 2", "--max-registers 30"]
)
def test_another_question_is_not_held_against_it(cli, tabled, words):
    tabled("4,4,11,11")
    run = cli("fir", "--objective", "cmax", "--no-certify", *words.split())
    assert run.code == 0 and "best known" not in run.out


def test_a_log_gives_a_table_of_the_same_form(cli):
    cli("fir", "--objective", "cmax", "--out", "run.jsonl")
    cli("report", "run.jsonl", "--table", "best", "--out", "best.csv")
    assert Path("best.csv").read_text().startswith(f"{HEADER}fir,cmax,4,4,11,11,certificate,")


def test_the_table_has_each_loop_of_each_set_and_one_answer_for_equal_loops():
    answers = {}
    for name, public in SETS.items():
        lines = list(csv.DictReader((known_values.FOLDER / f"{name}.csv").read_text().splitlines()))
        assert len({line["loop"] for line in lines}) == int(public.contents.split()[0])
        for line in lines:
            figures = [int(line[key] or 0) for key in known_values.BestKnown._fields]
            assert figures[0] <= figures[1] and figures[2] <= figures[3]
            assert answers.setdefault((line["hash"], line["objective"]), figures) == figures, line
