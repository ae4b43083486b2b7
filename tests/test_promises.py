"""Programs written against a release keep working, and the files that it stored keep opening."""

import json
import shutil
import tomllib
from importlib import metadata

import pytest

import crosscheck
import instances
import rcmsp
from crosscheck.runs.log import read_log
from pipeliner.aarch64.cores.tables import read_tables
from tests import surface
from tests.support import DATA

RELEASES = sorted((DATA / "releases").iterdir())
each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda folder: folder.name)


def split(parameters):
    positional = [parameter for parameter in parameters if "KEYWORD_ONLY" not in parameter]
    return positional, [parameter for parameter in parameters if parameter not in positional]


@each_release
def test_names_parameters_and_flags(release):
    today = surface.names()
    for name, released in json.loads((release / "surface.json").read_text()).items():
        if "." not in name:
            assert released and set(released) <= set(surface.flags(name)), name
            continue
        (positional, keywords), (now_positional, now_keywords) = split(released), split(today[name])
        assert now_positional[: len(positional)] == positional and set(keywords) <= set(now_keywords), name
        assert not [added for added in today[name] if added not in released and added.endswith(" required")], name


# Of each release: the bundled loop that it stored, and the register limit under which that was solved
STORED = {
    "f69fc55": ("shared_bus", "9", 9),
    "dd4f0f6": ("complex_multiply", "vector=4", {"vector": 4}),
    "d8427ce": ("complex_multiply", "vector=4", {"vector": 4}),
    "ae56f54": ("complex_multiply", "vector=4", {"vector": 4}),
}


@each_release
def test_stored_loops(release):
    assert rcmsp.read(release / "loop.json") == instances.load(STORED[release.name][0])


@pytest.mark.parametrize("file", ["named.graphml", "project.sm", "data.dzn", "solved.mlir"])
def test_stored_loops_of_other_formats(file):
    stored = rcmsp.read(DATA / "releases" / "f69fc55" / file)
    sample = rcmsp.read(DATA / "samples" / f"filter.{file.partition('.')[2]}")
    assert (stored.operations, stored.dependences) == (sample.operations, sample.dependences)


@each_release
def test_stored_schedules_and_results(release):
    name, _, limit = STORED[release.name]
    schedule = rcmsp.read_schedule(release / "schedule.json")
    assert schedule == rcmsp.read_schedule(release / "result.json")
    assert rcmsp.verify(instances.load(name), schedule, max_registers=limit) == []


@each_release
def test_a_stored_log_opens_whole_and_is_resumed(release, cli):
    lines = [json.loads(line) for line in (release / "run.jsonl").read_text().splitlines()]
    for line, row in zip(lines, read_log(release / "run.jsonl"), strict=True):
        assert (row.relaxation, row.certification) == (line["relaxation"], line.get("certification"))
        assert line["result"] is None or line["result"].items() <= row.result.to_dict().items()
    for name in ("loop.json", "run.jsonl"):
        shutil.copy(release / name, name)
    run = cli("loop.json", "--objective", "cmax", "--max-registers", STORED[release.name][1], "--out", "run.jsonl")
    assert run.code == 0 and "2 result(s) were reused" in run.err
    assert cli("report", "run.jsonl", "--out", "run.md").code == 0


@each_release
def test_this_release_has_a_number_of_its_own(release):
    assert metadata.version("cpmod") not in {
        row["version"] for row in crosscheck.read_log(release / "run.jsonl").rows()
    }


def test_a_stored_machine_and_certificate(cli):
    release = DATA / "releases" / "dd4f0f6"
    machine = rcmsp.read_machine(release / "machine.json")
    assert machine.instructions.keys() == json.loads((release / "machine.json").read_text())["instructions"].keys()
    assert machine.instructions["fdiv.double"] == instances.machine("dual-issue").instructions["fdiv.double"]
    for question in ([], ["--max-registers", "vector=4"]):
        assert cli("verify", release / "loop.json", release / "certificate.json", *question).code == 0


@pytest.mark.parametrize("commit", ["d8427ce", "ae56f54"])
def test_a_stored_machine_and_certificate_of_format_2(commit, cli):
    release = DATA / "releases" / commit
    machine = rcmsp.read_machine(release / "machine.json")
    assert machine.instructions.keys() == json.loads((release / "machine.json").read_text())["instructions"].keys()
    assert cli("verify", release / "loop.json", release / "certificate.json", "--max-registers", "vector=4").code == 0


@pytest.mark.parametrize("file", ["core.toml", "whole-core.toml"])
def test_a_stored_core_opens_whole(file):
    path = DATA / "releases" / "ae56f54" / file
    stored, tables = tomllib.loads(path.read_text()), read_tables(str(path))
    assert (tables.name, tables.accuracy) == (stored["name"], stored["accuracy"])
    rules = [(set(rule.names), rule.timing.latency) for rule in tables.rules[: len(stored["rules"])]]
    assert rules == [(set(rule["names"].split()), rule["latency"]) for rule in stored["rules"]]
    assert len(tables.amendments) >= len(stored["amendments"]) and len(tables.forwarding) >= len(stored["forwarding"])
