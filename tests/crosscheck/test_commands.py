import json
import shutil
from pathlib import Path

import pytest

import instances
import rcmsp
from tests.support import DATA

SAMPLES = DATA / "samples"


def test_the_bundled_loops_agree(cli):
    run = cli()
    questions = 2 * len(instances.names())
    assert run.code == 0 and run.out.endswith(
        f"\n{questions} agree; ground: {questions} certificate, 0 engines, 0 shared\n"
    )
    assert all(f" {engine} s " in run.out for engine in ("cp", "fds", "cp/plain", "fds/plain"))
    assert f"Certified: {2 * len(instances.names())} of" in run.out
    assert f"[{4 * questions}/" in run.err


def test_a_folder_of_every_format_with_one_bad_file(cli):
    shutil.copytree(SAMPLES, "my loops")
    Path("my loops/bad.JSON").write_text('{"operations": [{"nme": "a"}]}')
    Path("my loops/._junk.json").write_text("\0")
    run = cli("my loops", "--json", "--engine", "fdi", "--engine", "heuristic")
    assert (run.code, json.loads(run.out)["counts"]) == (
        2,
        {"agree": 14, "disagree": 0, "inconclusive": 0, "bad input": 1},
    )
    assert "error: my loops/bad.JSON: operations[0]: unknown key 'nme'; did you mean 'name'?" in run.err


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["nothing.json"], "nothing.json: cannot be read"),
        (["solve", "fir", "--engine", "fdx"], "unknown engine 'fdx'"),
        (["solve", "fir", "--objective", "time"], "unknown objective 'time'"),
        (["solve", "fir", "--acyclic", "--pipeline"], "has no pipeline"),
        (["solve", "fir", "--plot", "a.gif"], "a.gif: a picture needs"),
        (["solve", SAMPLES / "filter.dzn", "--max-registers", "3"], "filter.dzn: registers cannot be counted"),
        ([SAMPLES / "filter.dzn", "--max-registers", "3"], "filter.dzn: registers cannot be counted"),
        (["fir", "--acyclic", "--period", "3"], "neither a period nor stages"),
        (["fir", "--solver", "nope"], "unknown solver 'nope'"),
        (["fir", "--out", "no/such.jsonl"], "cannot be written"),
        (["verify", "fir"], "holds no solution"),
        (["relax", "fir", "--engine", "cp"], "have a relaxation"),
        (["sweep", "fir", "--from", "5", "--to", "4"], "--to"),
        (["generate", "vlwi"], "did you mean 'vliw'"),
        (["export", "fir", "--out", "m.lp", "--engine", "cp"], "needs the extension"),
        (["export", "crc32", "--out", "m.lp", "--period", "2"], "has latency 7"),
        (["convert", "fir", "fir.mlir"], "SSP cannot express"),
        (["report", SAMPLES / "filter.json"], "line 1: not a row of a run log"),
    ],
)
def test_bad_input_gets_one_message(cli, words, message):
    run = cli(*words)
    [line] = [line for line in run.err.splitlines() if line.startswith("error: ")]
    assert (run.code, run.out) == (2, "") and message in line


def test_solve_then_verify(cli):
    run = cli("solve", "divide", "--json", "--pipeline", "--out", "kept.json")
    result = json.loads(run.out)
    assert (run.code, result["status"], result["period"], result["value"]) == (0, "optimal", 12, 17)
    assert len(result["pipeline"]["kernel"]) == len(result["start"]) == 11
    Path("printed.json").write_text(run.out)
    assert cli("verify", "divide", "printed.json").code == cli("verify", "divide", "kept.json").code == 0
    assert cli("verify", "divide", "kept.json", "--max-registers", "1").code == 1
    result["start"]["divide_y"] = result["start"]["divide_x"]
    Path("broken.json").write_text(json.dumps(result))
    broken = cli("verify", "divide", "broken.json")
    assert broken.code == 1 and broken.out.count("resource 'DIV' holds 2") == 6


def test_exit_codes_of_solve(cli):
    refuted = cli("solve", "fir", "--period", "3")
    assert refuted.code == 0 and "infeasible" in refuted.out
    short = cli("solve", "mandelbrot", "--time-limit", "0")
    assert short.code == 3 and "no period below 6" in short.out


def test_ssp_solutions_are_filled_in_and_the_rest_is_kept(cli):
    text = (SAMPLES / "filter.mlir").read_text(encoding="utf-8")
    bare = text.replace(" [II<2>]", "").replace(" [t<2>]", "").replace("[t<3>]", "[t<99>]")
    Path("two.mlir").write_text(f"{bare}// -----\n{bare}", encoding="utf-8")
    assert cli("verify", "two.mlir").code == 2
    assert cli("solve", "two.mlir", "--out", "two.mlir").code == cli("verify", "two.mlir").code == 0
    assert Path("two.mlir").read_text(encoding="utf-8") == f"{text}// -----\n{text}"


def test_an_input_is_not_overwritten(cli):
    shutil.copy(SAMPLES / "filter.json", "a.json")
    for words in (
        ["solve", "a.json", "--out", "a.json"],
        ["convert", "a.json", "a.json"],
        ["a.json", "--out", "a.json"],
    ):
        assert cli(*words).code == 2
    assert Path("a.json").read_bytes() == (SAMPLES / "filter.json").read_bytes()


def test_convert_warns(cli):
    run = cli("convert", DATA / "cases" / "objectives-differ.json", "a.mlir")
    assert (run.code, run.err) == (0, "warning: SSP does not keep: weights (all become 1)\n")
    assert "solution" in cli("convert", SAMPLES / "filter.mlir", "a.json").err


def test_a_sweep_over_millions_of_periods_needs_its_range(cli):
    holds = [rcmsp.Operation(name, {"unit": {"cycles": 10**6}}) for name in "ab"]
    arcs = [rcmsp.Dependence("a", "b", 2 * 10**6), rcmsp.Dependence("b", "a", 0, 1)]
    rcmsp.write(rcmsp.Instance({"unit": 1}, holds, arcs), "long.json")
    run = cli("sweep", "long.json", "--to", 3 * 10**6)
    assert run.code == 2 and "1,000,001 periods from 2000000 to 3000000; choose some with --from" in run.err


def test_sweep_shows_the_gaps(cli):
    run = cli("sweep", DATA / "cases" / "gap-in-periods.json", "--repeat", "3", "--json", "--out", "run.jsonl")
    points = json.loads(run.out)["points"]
    assert [(p["period"], p["results"]["fds"]["value"]) for p in points] == [
        (None, 5),
        (2, None),
        (3, 5),
        (4, None),
        (5, 5),
        (6, 5),
    ]
    assert run.code == 0 and points[2]["relaxations"]["fds"]["bound"] == 5
    assert len(Path("run.jsonl").read_text().splitlines()) == 6 * 2 * 3 + 5 + 6


def test_generate_and_export(cli):
    assert cli("generate", "tables", "--size", "5", "--count", "2", "--out", "made").code == 0
    assert rcmsp.read("made/tables-5-1.json") == instances.generate("tables", 5, 1)
    for name in ("m.lp", "m.mps", "m.pb"):
        run = cli("export", "mandelbrot", "--out", name)
        assert run.code == 0 and "period 7" in run.err and Path(name).stat().st_size > 500


def test_names_stay_text_in_the_terminal(cli):
    name = "[bold]x[/red]\x1b[2J:smile:"
    rcmsp.write(rcmsp.Instance({name: 1}, [rcmsp.Operation(name, {name: [1, 1]})]), "[red]a.json")
    for words in (["solve"], ["solve", "--pipeline"], ["explain"]):
        out = cli(*words, "[red]a.json").out
        assert r"[bold]x[/red]\x1b[2J:smile:" in out and "\x1b" not in out
    assert "[red]a.json" in cli("[red]a.json").out


def test_a_machine_goes_through_solve_verify_log_and_report(cli):
    options = ["--max-registers", "vector=6", "--max-registers", "general=3"]
    run = cli("solve", "complex_multiply", *options, "--pipeline", "--out", "s.json", "--plot", "p.svg")
    assert run.code == 0 and "] on pipe1" in run.out and "by file: vector" in run.out
    assert "Live in vector" in Path("p.svg").read_text(encoding="utf-8")
    assert cli("verify", "complex_multiply", "s.json", *options).code == 0
    assert "must name one" in cli("solve", "complex_multiply", "--max-registers", "6").err
    assert "given twice" in cli("solve", "complex_multiply", *options, "--max-registers", "vector=7").err
    words = [
        "saturating_sum",
        "--unroll",
        "2",
        "--clock",
        "5",
        "--objective",
        "stages",
        "--max-registers",
        "registers=30",
        "--out",
        "run.jsonl",
    ]
    assert "per iteration" in cli(*words).out and "were reused" in cli(*words).err
    assert cli("report", "run.jsonl", "--out", "r.csv", "--out", "r.html").code == 0
    assert "registers=30" in Path("r.csv").read_text()
    assert "is above the clock period 2" in cli("solve", "saturating_sum", "--clock", "2").err


def test_a_method_can_be_switched_off_and_the_log_tells_the_rest(cli):
    words = [
        "crc32",
        "--engine",
        "cp/no-iterative",
        "--engine",
        "fds/no-lists",
        "--objective",
        "cmax",
        "--out",
        "r.jsonl",
    ]
    run = cli(*words, "--verbose", "--json")
    results = json.loads(run.out)["points"][0]["results"]
    assert results["cp"]["found_by"] == "iterative" != results["cp/no-iterative"]["found_by"]
    assert results["fds/no-lists"]["found_by"] != "lists"
    assert "iterative: schedule of period" in run.err and "seconds schedules bounds" in run.err
    again = cli(*words)
    assert "3 result(s) were reused" in again.err and "schedule of period" not in again.err
    assert "schedule of period" in cli("solve", "crc32", "--verbose").err
    for label, cause in (("cp/no-lists", "unknown method 'lists'"), ("cp/plain/no-passes", "has no methods")):
        refused = cli("solve", "crc32", "--engine", label)
        assert refused.code == 2 and cause in refused.err


def test_a_tree_of_allocations_gives_each_graph_those_of_its_own_folder(cli):
    for folder in ("set/a", "set/b", "set/c"):
        Path(folder).mkdir(parents=True)
        shutil.copy(SAMPLES / "filter.graphml", folder)
    for file in ("all/set/a/filter_RM1.xml", "all/set/a/filter_RM2.xml", "all/set/b/filter/RM7.xml"):
        Path(file).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(SAMPLES / "filter_RM.xml", file)
    run = cli("set", "--resources", "all", "--objective", "cmax", "--json")
    names = [point["loop"].replace("filter.graphml", "") for point in json.loads(run.out)["points"]]
    assert names == ["set/a/:filter_RM1.xml", "set/a/:filter_RM2.xml", "set/b/:RM7.xml"]
    assert run.code == 0 and "set/c/filter.graphml is left out" in run.err
