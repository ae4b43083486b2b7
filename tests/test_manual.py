"""The examples of the README and docs/, run as they are written, page by page."""

import re
import shlex
from pathlib import Path

import pytest

from tests.support import ROOT

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
FOLDERS = {"tests", "examples", *(each.parent.name for each in ROOT.glob("*/__init__.py"))}
WIDTH = 80  # of the terminal in which the commands are shown
BLOCK = re.compile(
    r"(?:this as `(?P<file>[^`]+)`:\n\n)?^```(?P<language>\w+)\n(?P<body>.*?)^```$", re.DOTALL | re.MULTILINE
)


def comparable(text):
    """Lines without their padding and their times."""
    lines = (" ".join(re.sub(r"\b\d+\.\d{3}\b(?=.*(agree| s)$)", "#", line).split()) for line in text.splitlines())
    return [line for line in lines if line not in ("", "...")]


def examples(page):
    return [
        block
        for block in BLOCK.finditer(page.read_text(encoding="utf-8"))
        if block["language"] not in ("sh", "text", "toml")
    ]


@pytest.mark.parametrize("page", [page for page in PAGES if examples(page)], ids=lambda page: page.name)
def test_examples(cli, monkeypatch, page):
    monkeypatch.setenv("COLUMNS", str(WIDTH))
    names = {}
    for block in examples(page):
        if block["language"] == "python":
            exec(block["body"], names)
        elif block["language"] == "console":
            for entry in block["body"].split("$ cpmod")[1:]:
                command, _, shown = entry.partition("\n")
                run = cli(*shlex.split(command, comments=True))
                assert run.code == int(command.partition("# exit")[2] or 0), (command, run)
                assert max(map(len, ["", *shown.splitlines(), *run.out.splitlines()])) <= WIDTH, (command, run.out)
                printed = comparable(run.out + run.err)
                assert [line for line in comparable(shown) if line not in printed] == [], (command, run.out + run.err)
        else:
            Path(block["file"]).write_text(block["body"], encoding="utf-8")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for file, anchor in re.findall(r"\]\(([\w./-]*)#?([\w-]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / file if file else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_cited_source_files_exist(page):
    cited = re.findall(r"`(\w+/[\w/]*(?:\.py)?)`", page.read_text(encoding="utf-8"))
    assert [path for path in cited if path.partition("/")[0] in FOLDERS and not (ROOT / path).exists()] == []
