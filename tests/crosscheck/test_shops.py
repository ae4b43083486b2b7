"""Job shops and `--height` on the command line."""

import json
import shutil
from pathlib import Path

import pytest

import rcmsp
from crosscheck.runs.sources import LoadOptions, find_sources
from tests.support import DATA

SHOP = "2 2\n0 3 1 2\n0 1 1 3\n"


def found_in(folder):
    warnings = []
    sources = find_sources([folder], LoadOptions(warn=warnings.append))
    return {Path(source.name).name: bool(source.loop) for source in sources}, warnings


def test_a_folder_gives_its_shops_and_not_its_other_texts(save, tmp_path):
    others = {"README": "Shops of\n2024\n", "Makefile": "all:\n\ttrue\n", "optima.txt": "1 55\n2 930\n", "empty": ""}
    for name, text in (others | {"a": SHOP, "b.txt": SHOP, "c.jss": SHOP, "program": "\x7fELF\0"}).items():
        save(name, text)
    assert found_in(tmp_path) == ({"a": True, "b.txt": True, "c.jss": True}, [])


def test_a_damaged_shop_is_an_error_among_shops_and_a_warning_among_other_loops(save, tmp_path):
    save("a", SHOP)
    save("b", SHOP[:-3])
    assert found_in(tmp_path) == ({"a": True, "b": False}, [])
    shutil.copy(DATA / "samples" / "filter.json", tmp_path)
    found, [warning] = found_in(tmp_path)
    assert found == {"a": True, "filter.json": True} and "b is left out" in warning and "line 3" in warning


def test_each_of_several_shops_has_its_own_name(save):
    assert list(found_in(save("all.txt", f"instance a\n{SHOP}instance b\n{SHOP}"))[0]) == ["all.txt:a", "all.txt:b"]


def test_the_cross_check_and_fuzz_take_a_height(cli, save):
    shop = save("shop", SHOP)
    assert "acyclic, cmax 6" in cli("solve", shop).out
    for height, period in (("1", 6), ("2", 5)):
        [point] = json.loads(cli(shop, "--height", height, "--objective", "cmax", "--json").out)["points"]
        assert point["verdict"] == "agree" and point["results"]["cp"]["period"] == period
    assert cli("fuzz", shop, "--height", "1", "--engine", "fds", "--no-plain", "--time-limit", "60").code == 0


def test_the_height_counts_iterations_before_unrolling(cli, save):
    assert cli("convert", save("shop", SHOP), "a.json", "--height", "3", "--unroll", "2").code == 0
    assert rcmsp.read("a.json") == rcmsp.unroll(rcmsp.read("shop", height=3), 2)


def test_a_height_without_effect_or_against_acyclic(cli, save):
    assert "--height has no effect on fir" in cli("solve", "fir", "--height", "1").err
    run = cli("solve", save("shop", SHOP), "--height", "1", "--acyclic")
    assert run.code == 2 and "cannot stand beside --acyclic" in run.err


def test_a_solution_under_a_height_is_not_filled_into_the_acyclic_file(cli):
    rcmsp.write(rcmsp.Instance({}, [rcmsp.Operation("a", duration=2)], acyclic=True), "a.mlir")
    assert cli("solve", "a.mlir", "--height", "1", "--out", "b.mlir").code == 0
    assert "valid; period 2" in cli("verify", "b.mlir").out


@pytest.mark.parametrize(
    ("made_with", "checked_with", "hints"),
    [
        ("--height 1 --out", "", ["made with --height"]),
        ("--out", "--height 1", ["made without --height"]),
        ("--height 1 --certificate", "", ["made with --height"]),
        ("--height 1 --unroll 2 --certificate", "", ["made with --height", "made with --unroll 2"]),
        ("--height 2 --certificate", "--height 1", ["another --height"]),
        ("--height 1 --period 5 --certificate", "", ["made with --height"]),
    ],
)
def test_verify_names_a_missing_height(cli, save, made_with, checked_with, hints):
    shop = save("shop", SHOP)
    assert cli("solve", shop, *made_with.split(), "a.json").code == 0
    run = cli("verify", shop, "a.json", *checked_with.split())
    assert run.code == 1 and all(hint in run.out for hint in hints), run.out
