"""`cpmod-cc` beside the clang that it stands in for."""

import json
import re
import shlex
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from tests.pipeliner.support import CUBE, cc, clang  # isort: skip (it may skip this module)

from loopgraph.c.clang_binary import find_clang
from pipeliner import tools
from pipeliner.inputs import driver

FAST = ("-mcpu=cortex-a55", "-O2")
PIPELINED = "pipelined by cpmod"


@pytest.fixture(autouse=True)
def in_a_project(tmp_path, monkeypatch, save):
    monkeypatch.chdir(tmp_path)
    save("a.c", CUBE)


def test_it_is_quiet_and_reports_to_a_file():
    done = cc(*FAST, "-c", "a.c", "-MD", "--cpmod-report=report.jsonl")
    assert (done.returncode, done.stdout, done.stderr) == (0, "", "") and Path("a.d").read_text().startswith("a.o: a.c")
    report = json.loads(Path("report.jsonl").read_text())
    assert (report["format"], report["file"], report["loops"][0]["pipelined"]) == (1, "a.c", True)
    clang(*FAST, "-c", "a.c", "-o", "plain.o")
    assert Path("a.o").stat().st_size > Path("plain.o").stat().st_size


@pytest.mark.parametrize(
    "flags",
    [["-O2"], ["-mcpu=cortex-a76", "-O2"], *(["-mcpu=cortex-a55", each] for each in ("-O0", "-Os")), [*FAST, "-flto"]],
    ids=" ".join,
)
def test_without_a_known_core_or_a_level_for_speed_the_object_is_clangs(flags):
    assert cc(*flags, "-c", "a.c", "-o", "ours.o").returncode == clang(*flags, "-c", "a.c").returncode == 0
    assert Path("ours.o").read_bytes() == Path("a.o").read_bytes()


@pytest.mark.parametrize(
    "arguments",
    [["--version"], ["-E", "a.c"], ["-MM", "a.c"], ["-c", "missing.c"], ["-c", "-Wall", "warns.c"], ["--nonsense"]],
    ids=" ".join,
)
def test_messages_and_exit_codes_are_clangs(arguments, save):
    save("warns.c", CUBE + "int f(void) { int unused; return 0; }")
    ours, theirs = cc(*FAST, *arguments), clang(*FAST, *arguments)
    assert (ours.returncode, ours.stdout, ours.stderr) == (theirs.returncode, theirs.stdout, theirs.stderr)


def test_a_source_from_a_pipe_is_clangs():
    arguments = (*FAST, "-x", "c", "-", "-S", "-o", "-")
    assert cc(*arguments, input=CUBE).stdout == clang(*arguments, input=CUBE).stdout


def test_response_files_cpp_and_several_sources(save):
    save("b.cpp", "template <class T> " + CUBE.replace("restrict", "__restrict").replace("float", "T"))
    save("c.cpp", '#include "b.cpp"\ntemplate void cube(double *, const double *, long);')
    save("flags.rsp", "-mcpu=cortex-a53 -O3 -S")
    assert cc("@flags.rsp", "a.c", "c.cpp").returncode == 0
    assert PIPELINED in Path("a.s").read_text() and PIPELINED in Path("c.s").read_text()
    assert cc(*FAST, "-S", "c.cpp", "-o", "d.s", entry="main_for_cpp").returncode == 0
    assert PIPELINED in Path("d.s").read_text()


def test_it_adds_no_flag_that_changes_results(save):
    save("a.c", CUBE.replace("* x[i];", "+ x[i];"))
    for flags, is_fused in (([], True), (["-ffp-contract=off"], False)):
        cc(*FAST, *flags, "-S", "a.c")
        assert ("fmadd" in Path("a.s").read_text()) == is_fused and PIPELINED in Path("a.s").read_text()


def test_debug_information_covers_the_new_code():
    assert cc(*FAST, "-g", "-c", "a.c").returncode == 0
    assert "No errors" in tools.run("llvm-dwarfdump", "--verify", "a.o").text


def test_parallel_builds_and_rebuilds_give_the_same_bytes_and_an_edit_gives_others(save):
    def build(k):
        assert cc(*FAST, "-c", "a.c", "-o", f"{k}.o", "--cpmod-report=report.jsonl").returncode == 0
        return Path(f"{k}.o").read_bytes()

    with ThreadPoolExecutor() as pool:
        objects = {*pool.map(build, range(2)), build(2)}
    assert len(objects) == 1 and len(list(map(json.loads, Path("report.jsonl").read_text().splitlines()))) == 3
    save("a.c", CUBE.replace("* x[i];", "- x[i];"))
    assert build(3) not in objects


@pytest.mark.parametrize(
    ("flag", "message"),
    [
        ("--cpmod-reprot=x", "--cpmod-report"),
        ("--cpmod-max-growth=big", "must be a number"),
        ("--cpmod-core=missing.toml", "missing.toml: cannot be read"),
        ("--cpmod-function", "needs a value"),
    ],
)
def test_a_bad_flag_of_ours(flag, message):
    done = cc(*FAST, "-c", "a.c", flag)
    assert done.returncode == 1 and message in done.stderr and not Path("a.o").exists()


@pytest.mark.parametrize("words", [["-MJ", "k.json"], ["-MJk.json"], ["@flags.rsp"]], ids=" ".join)
def test_the_entry_for_the_compilation_database_stays(words, save):
    save("flags.rsp", "-MJ k.json")
    assert cc(*FAST, *words, "-c", "--", "a.c").returncode == 0
    assert json.loads(Path("k.json").read_text().rstrip(",\n"))["file"] == "a.c"


@pytest.mark.parametrize(
    ("flags", "cause", "warns"),
    [
        ([*FAST, "--cpmod-function=tapz"], "no loop is in a function 'tapz'", True),
        ([*FAST, "--cpmod-function=cub"], "no loop is in a function 'cub'", True),
        (["-O2"], "-mcpu names none of", False),
        (["-O2", "--cpmod-function=cube"], "-mcpu names none of", True),
        ([*FAST, "-flto"], "as with -flto", False),
        ([*FAST, "-flto=thin", "--cpmod-function=cube"], "as with -flto", True),
    ],
    ids=str,
)
def test_the_report_says_why_nothing_was_done(flags, cause, warns):
    done = cc(*flags, "-c", "a.c", "--cpmod-report=report.jsonl")
    assert done.returncode == 0 and cause in json.loads(Path("report.jsonl").read_text())["cause"]
    assert (cause in done.stderr) == warns


def test_the_report_never_goes_into_a_file_of_the_build():
    done = cc(*FAST, "-c", "a.c", "--cpmod-report=a.c")
    assert done.returncode == 1 and "choose another name" in done.stderr and Path("a.c").read_text() == CUBE


@pytest.mark.parametrize("words", [["compile", "--cpu", "cortex-a55"], ["solve", "--machine", "hls"]], ids=" ".join)
def test_the_named_clang_serves_every_command(words, cli, save, monkeypatch):
    script = save(
        "my-clang", f'#!/bin/sh\necho run >> used\nexec {shlex.join(find_clang(searches_path=False).command)} "$@"\n'
    )
    script.chmod(0o755)
    monkeypatch.setenv("CPMOD_CLANG", str(script))
    assert cli(*words, "a.c").code == 0 and Path("used").exists()


def test_a_clang_that_is_too_old_is_named_as_the_cause(cli, monkeypatch):
    monkeypatch.setattr(driver, "_major_version", lambda _: 14)
    run = cli("compile", "a.c", "--cpu", "cortex-a55", "--json")
    assert "compiled by clang 14" in run.err and "clang 16 or later" in json.loads(run.out)["cause"]


@pytest.mark.parametrize(
    ("flags", "cause"),
    [(["-mcpu=cortex-a510"], "uses SVE.*[+]nosve"), (["-fbasic-block-address-map"], "a label or directive")],
)
def test_the_cause_is_the_true_one(flags, cause, save):
    save("a.c", CUBE.replace("vectorize(disable)", "vectorize_width(4, scalable)" if "SVE" in cause else ""))
    assert cc(*FAST, *flags, "-c", "a.c", "--cpmod-report=report.jsonl").returncode == 0
    assert re.search(cause, json.loads(Path("report.jsonl").read_text())["loops"][0]["cause"])


@pytest.mark.parametrize("name", ["cube", "Filter::cube", "dsp::Filter::cube", "_ZN3dsp6Filter4cubeEPfPKfl"])
def test_a_method_is_named_with_or_without_its_scopes(name, save):
    method = CUBE.replace("restrict", "__restrict").replace("void cube", "void Filter::cube")
    save("b.cpp", f"namespace dsp {{ struct Filter {{ void cube(float *, const float *, long); }};\n{method} }}")
    assert cc(*FAST, "-S", "b.cpp", f"--cpmod-function={name}").stderr == "" and PIPELINED in Path("b.s").read_text()
