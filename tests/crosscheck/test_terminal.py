"""What the commands look like in a terminal, and the layout behind that."""

import fcntl
import os
import pty
import re
import struct
import subprocess
import sys
import termios
from contextlib import suppress
from dataclasses import replace
from importlib import metadata

import pytest
from hypothesis import given
from hypothesis import strategies as st
from rich.cells import cell_len

import instances
import rcmsp
from crosscheck.cli import COMMANDS
from crosscheck.engines import Setup
from crosscheck.report.table import Table
from crosscheck.report.text import table_lines, wrapped
from crosscheck.report.verdict_table import questions
from crosscheck.runs.jobs import LogRow
from crosscheck.runs.verdicts import data_points
from rcmsp import Result
from tests.support import ROOT


def in_terminal(folder, columns, *words):
    """The exit code, and the lines that stay on the screen of a pseudo-terminal."""
    screen, device = pty.openpty()
    fcntl.ioctl(device, termios.TIOCSWINSZ, struct.pack("HHHH", 24, columns, 0, 0))
    variables = {name: value for name, value in os.environ.items() if name not in ("COLUMNS", "NO_COLOR")}
    variables |= {"TERM": "xterm", "PYTHONPATH": str(ROOT)}
    command = [sys.executable, "-m", "crosscheck", *map(str, words)]
    with subprocess.Popen(command, cwd=folder, env=variables, stdin=device, stdout=device, stderr=device) as process:
        os.close(device)
        written = b""
        with suppress(OSError):  # the last writer has left
            while chunk := os.read(screen, 4096):
                written += chunk
    os.close(screen)
    text = re.sub(r"\x1b\[[\d;]*m", "", written.decode())
    assert max(map(len, re.split(r"[\r\n]|\x1b\[K", text))) <= columns, text  # also of the progress line
    return process.returncode, [line.rpartition("\x1b[K")[2] for line in text.split("\r\n")[:-1]]


def test_the_default_run_has_a_line_a_question_and_ends_with_the_times_across_periods(tmp_path):
    code, lines = in_terminal(tmp_path, 80)
    count = 2 * len(instances.names())
    assert code == 0 and lines[0].split()[4:] == ["cp", "cp/plain", "fds", "fds/plain", "verdict"]
    assert sum(bool(re.fullmatch(r"\w+ +[\w-]+ +\d+ +\d+( +\d+\.\d+){4} +agree", line)) for line in lines) == count
    assert lines[-9].split() == ["period", "loops", "cp", "cp/plain", "fds", "fds/plain"]
    assert [line.split()[0] for line in lines[-7:-4]] == ["least-1", "least", "least+1"]
    assert lines[-2:] == [
        f"Certified: {count} of {count} agreed answers.",
        f"{count} agree; ground: {count} certificate, 0 engines, 0 shared",
    ]


@pytest.mark.parametrize(("columns", "has_ground"), [(80, False), (120, True)])
def test_a_wider_terminal_gets_more_columns(tmp_path, columns, has_ground):
    code, lines = in_terminal(tmp_path, columns, "sweep", "complex_multiply", "--from", 5, "--to", 6)
    [refuted] = [line for line in lines if "infeasible" in line]
    assert code == 0 and ("certificate" in refuted) == has_ground and refuted.endswith("agree")


def test_the_benchmark_suite_fits_a_terminal(tmp_path):
    code, lines = in_terminal(tmp_path, 80, "bench", "crc32", "--engine", "cp", "--benchmark-max-time=0")
    assert code == 0 and any("2 passed" in line for line in lines)


@pytest.mark.parametrize(
    "words",
    [
        "solve wide.json --pipeline",
        "explain mandelbrot --full",
        "explore saxpy --cost MEM=2 --cost ISSUE=1",
        "fetch",
        "solve fir --time-limt 3",
        "convert divide divide.mlir",
        "--help",
        *(f"{command} --help" for command in COMMANDS),
    ],
)
def test_a_narrow_screen_breaks_no_word(cli, monkeypatch, words):
    def printed(columns):
        monkeypatch.setenv("COLUMNS", str(columns))
        run = cli(*words.split())
        return re.sub(r"\d\.\d{3}|--+(?!\w)", "", run.out + run.err)

    rcmsp.write(rcmsp.Instance({}, [rcmsp.Operation(f"a-long-name-{k}") for k in range(30)]), "wide.json")
    narrow, wide = printed(80), printed(1000)
    assert max(map(len, narrow.splitlines())) <= 80 and narrow.split() and set(narrow.split()) <= set(wide.split())


def test_methods_are_for_verbose(cli):
    for words in (["solve", "crc32"], ["crc32"]):
        assert "recurrences" not in cli(*words).out and "recurrences" in cli(*words, "--verbose").out


def test_version(cli):
    run = cli("--version")
    assert run.code == 0 and run.out.startswith(f"cpmod {metadata.version('cpmod')}\n") and "ortools" in run.out


def solve_of(engine, loop="loop", **facts):
    proved = Result(status="optimal", period=7, period_bound=7, value=12000, bound=12000, start={"a": 0}, seconds=0.5)
    return LogRow("solve", loop, setup=Setup.from_label(engine), result=replace(proved, **facts))


def test_answers_stand_apart_only_where_they_differ():
    stopped = {"status": "feasible", "value": 13000, "bound": 11000, "seconds": 60}
    rows = [solve_of("cp"), solve_of("fds"), solve_of("fd", **stopped), solve_of("me", **stopped)]
    assert [line.split() for line in table_lines(questions(data_points(rows)))[2:]] == [
        ["loop", "cmax", "7", "12000", "0.500", ">60.0", "0.500", ">60.0", "engines", "agree"],
        ["fd,", "me:", "period", "7,", "value", "11000..13000"],
    ]
    disagreeing = table_lines(questions(data_points([solve_of("cp"), solve_of("fds", value=11999, bound=11999)])))
    assert disagreeing[2].split() == ["loop", "cmax", "0.500", "0.500", "disagree"]
    assert disagreeing[3:] == ["  cp: period 7, value 12000", "  fds: period 7, value 11999"]


def test_a_long_name_and_an_open_answer_still_take_one_line():
    stopped = {"status": "feasible", "period_bound": 3, "bound": 11000, "seconds": 60}
    names = ["chstone/blowfish/graph10.200MHz.graphml", "origami/r2_FFT.graphml"]
    rows = [solve_of(engine, name, **stopped) for engine in ("cp", "fds") for name in names]
    lines = table_lines(questions(data_points(rows)), 80)
    assert lines[2].split()[0] == "chstone/blowfish/graph10" and lines[2].split()[-3:] == [">60.0"] * 2 + [
        "inconclusive"
    ]


WORDS = st.text("ab-/.1語", min_size=1, max_size=12)


@given(st.lists(WORDS, min_size=1, max_size=30), st.integers(30, 100))
def test_wrapping_keeps_every_word(words, width):
    lines = wrapped(" ".join(words), width)
    assert " ".join(lines).split() == words and max(map(cell_len, lines)) <= width


@given(st.data(), st.integers(1, 12), st.integers(60, 130))
def test_any_table_fits_with_whole_cells_and_says_what_it_drops(data, engines, width):
    header = ["loop", *(f"e{k}" for k in range(engines)), "verdict"]
    row = st.tuples(st.text("ab/語", min_size=1, max_size=25), *[WORDS] * engines, st.just("agree"))
    rows = data.draw(st.lists(row, min_size=1, max_size=4))
    lines = table_lines(Table("", header, rows, keys=1), width)
    shown, _, dropped = " ".join(lines).partition("No room for ")
    assert max(map(cell_len, lines)) <= width and "verdict" in shown
    for k, name in enumerate(header):
        is_shown = all(cells[k] in shown.split() or f"{cells[k]}:" in shown.split() for cells in rows)
        assert is_shown or name in re.split(r"[,:] +", dropped)
