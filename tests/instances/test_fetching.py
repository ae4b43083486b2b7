"""`fetch`, on repositories that the tests make."""

import os
import re
import runpy
import subprocess
from dataclasses import replace
from pathlib import Path

import pytest

import instances
import rcmsp
from instances.public_sets import SETS
from tests.support import DATA, ROOT

LOOP = (DATA / "samples" / "filter.dzn").read_bytes()
WITH_CARRIAGE_RETURNS = LOOP.replace(b"\n", b"\r\n") + b"% another\r\n"


def git(folder, *words):
    identity = ["-c", "user.name=test", "-c", "user.email=test@example.invalid", "-c", "commit.gpgsign=false"]
    command = ["git", "-C", folder, *identity, "-c", "core.autocrlf=false", *words]
    return subprocess.run(command, check=True, capture_output=True, text=True).stdout.strip()


def committed(folder, files):
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content)
    git(folder, "init")
    git(folder, "add", ".")
    git(folder, "commit", "--message", "Add files")
    return git(folder, "rev-parse", "HEAD")


@pytest.fixture
def upstream(tmp_path_factory, monkeypatch):
    """A repository in the place of st200's, which has moved on since the pinned commit."""
    folder = tmp_path_factory.mktemp("upstream")
    loops = {"cyclic-rcpsp/a.dzn": LOOP, "cyclic-rcpsp/b.dzn": WITH_CARRIAGE_RETURNS}
    commit = committed(folder, loops | {"LICENSE": b"Take it.", "cyclic-rcpsp/model.mzn": b"", "other/c.dzn": LOOP})
    committed(folder, {"cyclic-rcpsp/a.dzn": b"changed", "cyclic-rcpsp/later.dzn": LOOP})
    for name, public in SETS.items():  # so that no test can reach a real one
        monkeypatch.setitem(SETS, name, replace(public, repository=folder.as_uri(), commit=commit))
    monkeypatch.setitem(SETS, "st200", replace(SETS["st200"], files=2))
    return folder


def contents(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir()}


@pytest.mark.parametrize("source", ["upstream", "clone", "bare"])
def test_a_set_is_the_selected_files_of_the_pinned_commit_with_its_licence(cli, upstream, source):
    if source == "bare":
        git(".", "clone", "--bare", upstream, "mirror.git")
    words = {"upstream": [], "clone": ["--from", upstream], "bare": ["--from", "mirror.git"]}[source]
    assert cli("fetch", "st200", *words).code == 0
    files = contents("st200")
    assert SETS["st200"].commit in files.pop("SOURCE.md").decode()
    assert files == {"a.dzn": LOOP, "b.dzn": WITH_CARRIAGE_RETURNS, "LICENSE": b"Take it."}
    assert "2 agree" in cli("st200", "--objective", "cmax").out


def test_a_second_fetch_needs_no_repository_and_changes_nothing(cli, upstream):
    cli("fetch", "st200")
    Path("st200/a.dzn").write_text("edited")
    assert "is here already" in cli("fetch", "st200", "--from", "nowhere").out
    assert instances.fetch("st200", repository="nowhere") == Path("st200") and contents("st200")["a.dzn"] == b"edited"


def test_a_users_own_folder_is_left_alone(cli, upstream):
    Path("st200").mkdir()
    Path("st200/mine.txt").write_text("mine")
    run = cli("fetch", "st200")
    assert run.code == 2 and "was not made by fetching st200" in run.err and contents("st200") == {"mine.txt": b"mine"}
    Path("empty").mkdir()
    inode = Path("empty").stat().st_ino
    assert cli("fetch", "st200", "--out", "empty").code == 0 and Path("empty").stat().st_ino == inode
    assert sorted(contents("empty")) == ["LICENSE", "SOURCE.md", "a.dzn", "b.dzn"]


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ("no repository", "could not be fetched"),
        ("another repository", "with the commit"),
        ("a missing file", "has 2 of the 3 files"),
        ("a missing blob", "lacks the content of"),
        ("no git", "needs git"),
        ("a full disk", "No space left"),
    ],
)
def test_a_failure_names_its_cause_and_leaves_nothing(cli, upstream, tmp_path_factory, monkeypatch, fault, cause):
    def write_all_but_the_last(path, content, write=Path.write_bytes):
        if path.name == "SOURCE.md":
            raise OSError(28, os.strerror(28))
        write(path, content)

    source = upstream
    if fault == "no repository":
        source = upstream / "nothing"
    elif fault == "another repository":
        committed(source := tmp_path_factory.mktemp("other"), {"LICENSE": b""})
    elif fault == "a missing file":
        monkeypatch.setitem(SETS, "st200", replace(SETS["st200"], files=3))
    elif fault == "a missing blob":
        blob = git(upstream, "rev-parse", "HEAD:cyclic-rcpsp/b.dzn")
        (upstream / ".git" / "objects" / blob[:2] / blob[2:]).unlink()
    elif fault == "no git":
        monkeypatch.setenv("PATH", "")
    else:
        monkeypatch.setattr(Path, "write_bytes", write_all_but_the_last)
    run = cli("fetch", "st200", "--from", source)
    assert run.code == 2 and cause in run.err and os.listdir() == []


def test_the_list_names_every_set_and_a_missing_one_suggests_the_command(cli):
    assert [line.split()[0] for line in cli("fetch").out.splitlines()[2:-2]] == list(SETS)
    for words in (["st200"], ["compare", "st200"], ["solve", "st200/easy_1.dzn"]):
        run = cli(*words)
        assert run.code == 2 and "cpmod fetch st200" in run.err
    assert "cpmod fetch allocations" in cli(DATA / "samples" / "filter.graphml", "--resources", "allocations").err
    assert "did you mean 'st200'" in cli("fetch", "st20").err


@pytest.mark.parametrize(
    ("name", "path", "selected"),
    [
        ("chstone", "benchmarks/ChStone/aes/graph12.200MHz.graphml", "aes/graph12.200MHz.graphml"),
        ("chstone", "benchmarks/ChStone/aes/graph12.graphml", None),
        ("chstone", "benchmarks/ChStone/dfsin/graph1_RM.xml", None),
        ("chstone", "benchmarks/ChStone/dfsin/graph10_RM.xml", "dfsin/graph10_RM.xml"),
        ("origami", "benchmarks/origami_old/iir4.graphml", None),
        ("allocations", "benchmarks/Origami_Pareto/iir4/RM1.xml", "origami/iir4/RM1.xml"),
        ("allocations", "benchmarks/Origami_Pareto/iir4/iir4.graphml", None),
        ("psplib", "data/rcpsp/j30.sm/j3011_1.sm", "j3011_1.sm"),
        ("psplib", "data/rcpsp/j30.sm/j3011_10.sm", None),
        ("psplib", "data/rcpsp/j30.sm/j3010_1.sm", None),
    ],
)
def test_selections(name, path, selected):
    matches = ((re.fullmatch(pattern, path), target) for pattern, target in SETS[name].selection.items())
    assert [match.expand(target) for match, target in matches if match] == ([selected] if selected else [])


def test_only_fetching_can_download():
    downloaders = r"^\s*(import|from) (urllib|http|requests|socket|ftplib)\b|\[\"git\""
    packages = ("cpmod", "crosscheck", "ilp", "instances", "loopgraph", "metaheuristics", "pipeliner", "rcmsp")
    files = (path for package in packages for path in (ROOT / package).rglob("*.py"))
    found = [path.name for path in files if re.search(downloaders, path.read_text(encoding="utf-8"), re.MULTILINE)]
    assert found == ["download.py"]


def test_the_example_fetches_compares_and_draws(upstream, tmp_path, monkeypatch, capsys):
    example = ROOT / "examples" / "compare_models.py"
    monkeypatch.chdir(tmp_path)
    run = runpy.run_path(str(example))["run"]
    assert run and len(example.read_text(encoding="utf-8").splitlines()) <= 15
    assert Path("periods.pdf").read_bytes().startswith(b"%PDF") and len(rcmsp.read_all("st200")) == 2
    assert re.search(r"^me/plain .* 2 +2$", capsys.readouterr().out, re.MULTILINE)
