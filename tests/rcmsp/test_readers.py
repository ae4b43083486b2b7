import contextlib
import json
import os
import re
import shutil
import subprocess
import sys
import warnings
from importlib.metadata import EntryPoint
from random import Random

import networkx
import psplib
import pytest
from hypothesis import settings

import rcmsp
from rcmsp import Dependence, InputError, Instance, Operation, Schedule, limits, readers
from rcmsp.errors import options_as_flags
from tests.support import DATA, ROOT

SAMPLES = DATA / "samples"
EXTENSIONS = ["json", "dzn", "graphml", "mlir", "sm", "rcp", "sch"]


def text_of(extension):
    return (SAMPLES / f"filter.{extension}").read_text(encoding="utf-8")


def clean(extension):
    return rcmsp.read(SAMPLES / f"filter.{extension}")


@pytest.fixture(scope="module")
def reread(tmp_path_factory):
    folder = tmp_path_factory.mktemp("mes boucles é")
    shutil.copy(SAMPLES / "filter_RM.xml", folder)

    def read(extension, content):
        path = folder / f"filter.{extension}"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return rcmsp.read(path)

    return read


def edited(extension, *pairs):
    text = text_of(extension)
    for old, new in zip(pairs[::2], pairs[1::2], strict=True):
        assert old in text
        text = text.replace(old, new, 1)
    return text


def test_json():
    loop = clean("json")
    assert loop.operations[1:3] == (Operation("scale", {"mul": [1, 1]}, 3), Operation("sum", {}, 1, 2))
    assert loop.dependences[0] == Dependence("entrée", "scale", 2, 0, "data")
    assert loop.dependences[-1] == Dependence("store", "entrée", 1, 3, "order")


def test_dzn():
    loop = clean("dzn")
    assert (loop.resources, loop.kinds_known) == ({"r1": 4, "r2": 1}, False)
    assert loop.operations[:2] == (Operation("1", {}, 0, 0), Operation("2", {"r1": 3, "r2": 1}))
    assert (loop.operations[-1], loop.dependences[3]) == (Operation("5", {}, 0, 0), Dependence("4", "2", 1, 2))


def test_graphml():
    assert clean("graphml") == Instance(
        {"port": 1, "mul": 2},
        [Operation("entrée", {"port": 1}, 2), Operation("scale", {"mul": [1, 1]}, 3), Operation("sum")],
        [Dependence("entrée", "scale", 2), Dependence("scale", "sum", 4), Dependence("sum", "entrée", 1, 2, "order")],
        name="filter",
    )


def test_ssp():
    assert clean("mlir") == Instance(
        {"port": 1},
        [Operation("entrée", {"port": 1}, 2), Operation("%1"), Operation("store", {"port": 1}, 2)],
        [
            Dependence("store", "entrée", 2, 3, "order"),
            Dependence("entrée", "%1", 2),
            Dependence("%1", "%1", 1, 1),
            Dependence("%1", "store", 1),
        ],
        name="filter",
    )
    assert rcmsp.read_schedule(SAMPLES / "filter.mlir") == Schedule(2, {"entrée": 0, "%1": 2, "store": 3})


def test_psplib():
    loop = clean("sm")
    assert loop.acyclic and loop.resources == {"R1": 3, "R2": 1}
    assert loop.operations[2] == Operation("3", {"R1": [2, 2], "R2": [1, 1]}, 2)
    assert loop.dependences[2] == Dependence("2", "4", 3)


@pytest.mark.parametrize("extension", EXTENSIONS)
@pytest.mark.parametrize(
    "encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "utf-32-be", "latin-1"]
)
@pytest.mark.parametrize("newline", ["\r\n", "\r"])
def test_encodings_line_ends_and_upper_case(reread, extension, encoding, newline):
    assert reread(extension.upper(), text_of(extension).replace("\n", newline).encode(encoding)) == clean(extension)


@pytest.mark.parametrize(
    ("extension", "pairs"),
    [
        ("json", ('"duration": 3', '"duration": 3.0 /* "a */', '"format": 1,', "// it's [ optional")),
        ("json", ('"name": "sum", "weight": 2', '"weight": 0.2e1, "name": "sum"')),
        ("json", ('"to": "sum"', '"to": " sum "', '"mul": 1}', '" mul": " 1 ",}', '"order"}', '"order "}, // last')),
        ("dzn", ("n_res = 2;", "", "0 |];\nn_prec", "0, |]; /* % */ n_res=+2.0;n_prec")),
        ("dzn", ("[| 0, 0 | 3, 1 | 2, 0 | 1, 1 | 0, 0 |]", "array2d(1..5, 1..2, [0,0, 3,1, 2,0, 1,1, 0,0])")),
        ("dzn", ("1, 0 |];\n", "1, 0 |]")),
        (
            "dzn",
            (
                "[4, 1]",
                "array1d(Res, [1: 4, 2: 1])",
                "[| 0, 0 |",
                "array2d(Tasks, 1..n_res, [| 0, 0 |",
                "0, 0 |]",
                "0, 0 |])",
            ),
        ),
        (
            "dzn",
            (
                "[4, 1]",
                "[1: 4, 1]",
                "[| 0, 0 | 3, 1 | 2, 0 | 1, 1 | 0",
                "[| 1: 2: | 1: 0, 0 | 2: 3, 1 | 3: 2, 0 | 4: 1, 1 | 5: 0",
            ),
        ),
        (
            "dzn",
            (
                "[| 0, 0 | 3, 1 | 2, 0 | 1, 1 | 0, 0 |]",
                "[(1,1):0, (1,2):0, (2,1):3, (2,2):1, (3,1):2, (3,2):0, (4,1):1, (4,2):1, (5,1):0, (5,2):0]",
            ),
        ),
        (
            "mlir",
            (
                "ssp.library",
                '#loc1 = loc(fused["a.c":1:2])\nssp.library',
                "  }\n}\n",
                "  } loc(#loc1)\n} {a = {}} loc(unknown)\n",
            ),
        ),
        ("rcp", ("5 2\n\n", "5\t2 ", "3 2 0", "# a comment\n3.0 2\n0")),
        ("sch", ("[-5]\t[2]", "[ -5 ][2]")),
        ("graphml", ('"delay">1<', '"latency"> 1.0\n<', ">mul<", "> mul <!-- c --><", "<?xml", "\n<?xml")),
        (
            "graphml",
            ("</graph>", '<node id="modsched_info"/></graph>', ">Data<", '>data</data><data key="backward">1<'),
        ),
        ("mlir", ("latency<2>", "#ssp.latency< 2.0 >", "uses[@port] [t<3>]", "[t<3>] uses[@port] // end")),
        ("mlir", ("ssp.library", "module { ssp.library", "  }\n}\n", "  }\n}}\n", "(%0,", "(%0#0,", "%0 =", "%0:1 =")),
        ("sm", ("  2      1     3       2    0\n", "", "  5      1     0 ", "2\t1 3.0 2 0 # late\n\n5 1 0 ")),
    ],
)
def test_other_spellings(reread, extension, pairs):
    assert reread(extension, edited(extension, *pairs)) == clean(extension)


@pytest.mark.parametrize(("extension", "dialect"), [("sm", "psplib"), ("rcp", "patterson"), ("sch", "rcpsp_max")])
def test_projects_agree_with_the_psplib_package(extension, dialect):
    loop, project = clean(extension), psplib.parse(SAMPLES / f"filter.{extension}", instance_format=dialect)
    assert list(loop.resources.values()) == [resource.capacity for resource in project.resources]
    for operation, activity in zip(loop.operations, project.activities, strict=True):
        [mode] = activity.modes
        assert operation.duration == mode.duration
        assert [operation.uses.get(resource, [0])[0] for resource in loop.resources] == mode.demands
        lags = activity.delays or [mode.duration] * len(activity.successors)
        expected = [(loop.operations[k].name, lag) for k, lag in zip(activity.successors, lags, strict=True)]
        assert [(d.target, d.latency) for d in loop.dependences if d.source == operation.name] == expected


@pytest.mark.parametrize("extension", ["json", "graphml", "sm", "rcp", "sch"])
def test_the_limit_on_reservation_tables_is_reported_with_a_place(monkeypatch, extension):
    monkeypatch.setattr(limits, "ALL_TABLE_CYCLES", 2)
    with pytest.raises(InputError, match="cycles in all reservation tables are above the limit of 2") as caught:
        clean(extension)
    assert caught.value.place


def test_patterson_is_the_same_project():
    assert clean("rcp") == clean("sm")


def test_rcpsp_max(reread):
    loop = clean("sch")
    assert loop.acyclic and loop.operations[1] == Operation("1", {"R1": [2, 2, 2]}, 3)
    assert loop.dependences[2:5] == (Dependence("1", "2", 1), Dependence("1", "3", 3), Dependence("2", "1", -5))
    unanchored = reread("sch", edited("sch", "2\t1\t2\t[0]\t[0]", "1\t2\t[0]"))
    assert unanchored.dependences[-1] == Dependence("0", "1", 0)


@pytest.mark.parametrize(
    "prec", ["[]", "[||]", "array2d(1..0, 1..4, [])", "array2d({}, 1..4, [| |])", "array2d(1..n_prec, 1..4, [])"]
)
def test_empty_ranges(reread, prec):
    text = f"prec = {prec}; n_prec = 0; n_res = 0; rcap = []; n_tasks = 2; rreq = array2d(1..2, 1..0, []);"
    assert reread("dzn", text) == Instance({}, [Operation(k, {}, 0, 0) for k in "12"], name="filter", kinds_known=False)


def test_rcpsp_data_in_both_spellings(reread):
    dzn = "n_res=2; rc=[3,1]; n_tasks=5; d=[0,3,2,1,0]; rr=[|0,2,2,1,0|0,0,1,1,0|]; "
    dzn += "suc=[2..3, {4}, {} union 5..5, {5}, 1..0];"
    fields = {"n_res": 2, "rc": [3, 1], "n_tasks": 5, "d": [0, 3, 2, 1, 0], "rr": [[0, 2, 2, 1, 0], [0, 0, 1, 1, 0]]}
    fields |= {"suc": [{"set": [[2, 3]]}, {"set": [4]}, [5], {"set": [5]}, {"set": []}], "_comment": "ignored"}
    assert reread("dzn", dzn) == reread("json", json.dumps(fields)) == clean("sm")
    with pytest.raises(InputError, match=r"rr\[1\]: n_tasks is 5, but row 2 of rr has 1 entries"):
        reread("json", json.dumps(fields | {"rr": [[0] * 5, [0]]}))
    with pytest.raises(InputError, match="suc: entry 1 of suc names unknown task 6"):
        reread("json", json.dumps(fields | {"suc": [{"set": [[2, 10**9]]}] * 5}))


def test_multi_mode_files_are_refused_by_name(reread):
    with pytest.raises(InputError, match=r"filter\.mm: multi-mode"):
        reread("mm", text_of("sm"))


def test_graphml_saved_by_networkx(tmp_path):
    graph = networkx.MultiDiGraph()
    for name, resource in (("entrée", "port"), ("scale", "mul"), ("sum", "adder")):
        graph.add_node(name, uses_resource=resource, colour="red")
    graph.add_edge("entrée", "scale", delay=0)
    graph.add_edge("scale", "sum", delay=1.0)
    graph.add_edge("sum", "entrée", distance=2, deptype="Precedence")
    networkx.write_graphml(graph, tmp_path / "filter.graphml")
    assert rcmsp.read(tmp_path / "filter.graphml", resources=SAMPLES / "filter_RM.xml") == clean("graphml")


def test_graphml_with_the_keys_and_graphics_of_yed(reread):
    keys = (
        '<graphml xmlns:y="urn:y"><key for="node" id="d6" yfiles.type="nodegraphics"/>'
        '<key for="edge" id="d9" attr.name="distance" attr.type="int"><default>2</default></key>'
    )
    shape = '<data key="d6"><y:ShapeNode><y:NodeLabel>7</y:NodeLabel></y:ShapeNode></data></node>'
    text = edited("graphml", "<graphml>", keys, "</node>", shape, '<data key="distance">2</data>', "")
    assert reread("graphml", text.replace('"delay">0</data>', '"d9"><![CDATA[0]]></data>')) == clean("graphml")


def test_ssp_with_limits_on_operator_types(reread):
    text = edited("mlir", "latency<2>", "latency<2>, limit<1>").replace(" uses[@port]", "")
    assert reread("mlir", text).operations[0] == Operation("entrée", {"mem": 1}, 2)


@pytest.mark.parametrize(
    ("extension", "old", "new", "message"),
    [
        ("json", '"weight": 2', '"wieght": 2', r"operations\[2\]: unknown key 'wieght'; did you mean 'weight'"),
        ("json", '"weight": 2', '"weight": -2', r"operations\[2\]: weight of operation 'sum' must not be negative"),
        ("json", '"weight": 2', '"weight": 2, "weight": 3', r"operations\[2\]: duplicate key 'weight'"),
        ("json", '"weight": 2', '"weight": 2.0000000000000000001', "must be a whole number, not 2.00"),
        ("json", '"weight": 2', '"weight": NaN', "must be a whole number, not nan"),
        ("json", '"weight": 2', '"weight": ' + "9" * 9000, "must be a whole number"),
        ("json", '"weight": 2', '"weight": 2 2', "line 7, column 33: invalid JSON"),
        ("json", '"weight": 2', '"weight": ' + "[" * 9000, "line 7.*nesting is deeper than the limit of 64"),
        ("json", '"mul": 1}', '"port": 1}', "resources: duplicate key 'port'"),
        ("json", '"to": "scale"', '"to": "scael"', r"dependences\[0\]: unknown operation 'scael'"),
        ("json", '"latency": 4', '"latency": null', r"dependences\[1\]: latency must be a whole number, not null"),
        ("json", '"latency": 4', '"latency": "four"', r"dependences\[1\]: latency must be a whole number.*'four'"),
        ("json", '"format": 1', '"format": 5', "format: version 5 is newer"),
        ("dzn", "n_tasks = 5", "n_tasks = 6", "line 5, column 1: n_tasks is 6, but rreq has 5 rows"),
        ("dzn", "3, 1 | 2, 0", "3 | 1, 2, 0", "line 5.*row 2 of rreq has 1 entries"),
        ("dzn", "n_prec = 5", "n_prec = 5; n_prec = 5", "line 6.*duplicate field 'n_prec'"),
        ("dzn", "rcap", "rcaps", "line 3.*did you mean 'rcap'"),
        ("dzn", "4, 5, 1, 0", "4, 6, 1, 0", "line 11.*unknown task 6"),
        ("dzn", "4, 2, 1, 2", "4, 2, 1, -2", "line 10.*must not be negative"),
        ("dzn", "[4, 1]", "[4.000, 1]", "line 3.*ambiguous"),
        ("dzn", "n_res = 2;", "/* n_res = 2;", "line 2.*never closed"),
        ("graphml", 'id="sum"', 'id="scale"', "line 6: duplicate node id 'scale'"),
        ("graphml", '"distance">2', '"distnace">2', "line 9: unknown key 'distnace'"),
        ("graphml", "<graphml>", '<graphml><key id="k" attr.name="Distance"/>', "line 2: unknown key 'Distance'"),
        ("graphml", ">adder<", ">addr<", "line 6: node 'sum' uses unknown resource 'addr'"),
        ("graphml", 'target="sum"', 'target="sun"', "line 8: unknown node 'sun'"),
        ("graphml", '"directed"', '"undirected"', "line 7: the edge is undirected"),
        ("graphml", "</graphml>", "", "invalid XML"),
        ("graphml", "<graphml>", '<!DOCTYPE g [<!ENTITY e "x">]><graphml>', "line 2: XML entities"),
        ("graphml", "<graphml>", "<graphml>" + "<a>" * 9000, "line 2: nesting"),
        ("mlir", '"ModuloProblem"', '"MyProblem"', "line 5.*'MyProblem', which cpmod does not model"),
        ("mlir", '"ModuloProblem"', '"ChainingCyclicProblem"', "a ChainingCyclicProblem has no limits"),
        ("mlir", "latency<1>", "latency<1>, incDelay<1.0>", "a ModuloProblem has no delays"),
        ("mlir", "(%0,", "(%0#1,", "line 14.*has 1 result"),
        ("json", '"weight": 2', '"choices": []', r"operations\[2\]: the list of choices of operation 'sum' is empty"),
        ("json", '"weight": 2', '"choices": [{"mull": 1}]', r"operations\[2\].*unknown resource 'mull'"),
        ("json", '"weight": 2', '"choices": {"mul": 1}', r"operations\[2\]: choices must be a list"),
        ("json", '"weight": 2', '"uses": {"mul": {"cycle": 2}}', "did you mean 'cycles'"),
        ("json", '"weight": 2', '"uses": {"mul": {"cycles": 1e10}}', "above the limit of 1,000,000,000"),
        ("json", '"weight": 2', '"results": {"a": "vector"}', r"operations\[2\].*unknown register file 'vector'"),
        ("json", '"weight": 2', '"results": {"a": "registers", "b": "registers"}', "must name its value"),
        ("json", '"weight": 2', '"results": {"a": {"size": 2}}', "lacks the key 'file'"),
        ("json", '"weight": 2', '"delay": -0.5', r"operations\[2\]: a delay must not be negative"),
        ("json", '"weight": 2', '"delay": "1,5"', "must be a number such as 2.5"),
        ("json", '"weight": 2', '"duration": 0, "delay": {"incoming": 1}', "delay must be equal"),
        ("json", '"latency": 4', '"value": "low"', r"dependences\[1\].*unknown value 'low'"),
        ("json", '"format": 1', '"registers": {"a": 1, "b": 2}', r"dependences\[0\].*no results to say in which file"),
        ("json", '"format": 1', '"registers": {"a": -1}', "registers: size of register file 'a' must not be negative"),
        ("json", '"format": 1', '"clock": 0', "clock: the clock period must be above 0"),
        ("mlir", '"ModuloProblem"', '"CyclicProblem"', "a CyclicProblem has no limits"),
        ("mlir", "(%0,", "(%7,", "line 14.*unknown operation '%7'"),
        ("mlir", "%1 =", "%0 =", "line 14.*duplicate value '%0'"),
        ("mlir", "@store(", '@"entrée"(', "line 15.*duplicate name"),
        ("mlir", "@Common::@add", "@add", "line 14.*unknown operator type 'add'"),
        ("mlir", "dist<3>", "dist<-3>", "line 13.*must not be negative"),
        ("mlir", "dist<3>", "distance<3>", "line 13.*did you mean 'dist'"),
        ("mlir", "limit<1>", "limit<0>", "line 10.*ambiguous"),
        ("mlir", "ssp.library", "module {" * 9000, "nesting"),
        ("dzn", "[4, 1]", "[k | k in 1..2]", "line 3.*a comprehension is not read"),
        ("dzn", "[4, 1]", "[4 | k in 1..2]", "line 3.*a comprehension is not read"),
        ("dzn", "[4, 1]", "[0: 4, 1: 1]", "line 3.*expected the index 1 in rcap"),
        ("dzn", "[4, 1]", "array1d(0..1, [4, 1])", "line 3.*must count from 1"),
        ("dzn", "[4, 1]", "[{4}, 1]", "line 3.*not a set"),
        ("dzn", "n_res = 2;", "n_res = 2", "line 2.*lacks the ';'"),
        ("dzn", "n_res = 2;", 'jobs = 2; machines = "a;b";', "line 2.*data of another MiniZinc model"),
        ("dzn", "n_res = 2;", "n_res = 2; n_opt = 7;", "line 2.*multi-mode"),
        ("graphml", "</graph>", "</grahp></graph>", "</grahp> closes an element that was never opened"),
        ("graphml", "</graph>", "", "<graph> of line 3 is never closed"),
        ("rcp", "1 1 5", "1 1 6", "line 7: unknown successor 6"),
        ("rcp", "3 2 0", "3 -2 0", "line 6: a demand of job 2 must not be negative"),
        ("rcp", "3 2 0", "3000000000 2 0", "line 6: the duration of job 2 is 3000000000, above the limit"),
        ("rcp", "5 2", "6 2", "end of file: expected the duration of job 6"),
        ("rcp", "0 0 0 0", "0 0 0 0 7", "line 10: the file goes on"),
        ("sch", "1\t1\t2\t2", "1\t3\t2\t2", "line 3: job 1 has 3 modes; multi-mode"),
        ("sch", "2\t1\t0\t0", "2\t1\t2\t0", "line 1: only renewable"),
        ("sch", "[-5]", "[-5 2]", "line 4: a lag of job 2 must be a whole number"),
        ("sch", "3\t1\t0\n", "4\t1\t0\n", "line 5: expected the row of job 3, found 4"),
        ("sm", "):  5", "):  6", "line 3: the header counts 6 jobs, but the tables have 5"),
        ("sm", "1           4", "2           4", "line 11: expected a job"),
        ("sm", "   3        1 ", "   3        2 ", "line 12: job 3 has 2 modes"),
        ("sm", "  4      1     1", "  3      1     1", "line 22: duplicate job 3"),
        ("sm", ":  0   N", ":  1   N", "line 6: only renewable"),
    ],
    ids=lambda value: value[:20],
)
def test_errors_have_file_place_and_cause(reread, extension, old, new, message):
    with pytest.raises(InputError, match=rf"filter\.{extension}: .*{message}") as caught:
        reread(extension, edited(extension, old, new))
    assert caught.value.place


def test_an_error_in_the_resource_file_names_that_file(tmp_path):
    path = tmp_path / "machine.xml"
    path.write_text((SAMPLES / "filter_RM.xml").read_text().replace('"mul"', '"port"'))
    with pytest.raises(InputError, match=r"machine\.xml: line 5: duplicate resource 'port'"):
        rcmsp.read(SAMPLES / "filter.graphml", resources=path)


def test_files_that_cannot_be_loops(tmp_path, monkeypatch):
    shutil.copy(SAMPLES / "filter.graphml", tmp_path)
    (tmp_path / "empty.json").touch()
    (tmp_path / "a.doc").write_text("x")
    causes = {
        "gone.json": "cannot be read",
        "empty.json": "empty",
        "a.doc": "extension",
        "filter.graphml": "name one with resources",
    }
    for name, cause in causes.items():
        with pytest.raises(InputError, match=f"{name}: .*{cause}"):
            rcmsp.read(tmp_path / name)
    monkeypatch.setattr(limits, "OPERATIONS", 2)
    for extension in EXTENSIONS:
        with pytest.raises(InputError, match="operations are above the limit of 2"):
            clean(extension)
    monkeypatch.setattr(limits, "FILE_BYTES", 100)
    with pytest.raises(InputError, match="larger than the limit"):
        clean("json")


@pytest.mark.parametrize("name", ["é", "Größe", "µ€", "“a”–b", "ÉÈÀÇ"])
@pytest.mark.parametrize("encoding", ["utf-8", "cp1252", "utf-16-le"])
def test_a_short_file_keeps_its_names(reread, name, encoding):
    assert reread("json", f'{{"operations":[{{"name":"{name}"}}]}}'.encode(encoding)).operations[0].name == name


@pytest.mark.parametrize(
    ("encoding", "name"),
    [("ISO-8859-15", "€"), ("windows-1251", "вход"), ("Shift_JIS", "入力"), ("GBK", "图"), ("ISO-2022-JP", "加算")],
)
def test_xml_is_read_in_the_encoding_that_it_declares(reread, encoding, name):
    text = text_of("graphml").replace("UTF-8", encoding).replace("entrée", name)
    assert reread("graphml", text.encode(encoding)).operations[0].name == name


def test_xml_that_wrongly_declares_utf_16_keeps_its_names(reread):
    for padding in ("", " "):
        text = text_of("graphml").replace("UTF-8", "UTF-16") + padding
        assert reread("graphml", text.encode("latin-1")) == clean("graphml")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32"])
def test_a_file_without_text_is_only_called_empty(reread, encoding, caplog):
    with pytest.raises(InputError, match="the file is empty"):
        reread("json", "".encode(encoding))
    assert not caplog.records


def test_a_file_that_is_not_all_utf_8_is_read_as_windows_1252(reread):
    loop = reread("json", '{"operations": [{"name": "é"}]}'.encode() + b"// \xe9")
    assert loop.operations[0].name == "é".encode().decode("cp1252")


def test_padding_that_is_used_throughout_is_part_of_a_name(reread):
    assert reread("json", text_of("json").replace('"sum"', '" sum,]"')).operations[2].name == " sum,]"


def test_several_instances(tmp_path):
    path = tmp_path / "two.mlir"
    path.write_text(f"{text_of('mlir')}// -----\n{text_of('mlir')}", encoding="utf-8")
    assert [loop.name for loop in rcmsp.read_all(path)] == ["filter", "filter#2"]
    assert rcmsp.read(path, instance="filter") == clean("mlir")
    with pytest.raises(InputError, match="holds 2 instances"):
        rcmsp.read(path)


def messages_of_misuse(folder):
    """The texts of the errors and warnings that advise the reader to give or drop an option."""
    shutil.copy(SAMPLES / "filter.graphml", folder)
    (folder / "two.mlir").write_text(f"{text_of('mlir')}// -----\n{text_of('mlir')}", encoding="utf-8")
    (folder / "empty").mkdir(exist_ok=True)
    messages = []
    for call in (
        lambda: rcmsp.read(folder / "filter.graphml"),
        lambda: rcmsp.read(folder / "two.mlir"),
        lambda: rcmsp.read(folder / "kernel.c"),
        lambda: rcmsp.read(folder / "kernel.c", machine="hls", cpu="cortex-a53"),
        lambda: rcmsp.read(folder / "kernel.dot", cpu="cortex-a53"),
        lambda: rcmsp.read_all(folder / "empty"),
        lambda: rcmsp.read(SAMPLES / "filter.json", height=2),
        lambda: rcmsp.write(Instance({}, [Operation("a", delay=1)], clock=5), folder / "clocked.mlir"),
    ):
        with warnings.catch_warnings(action="error"), pytest.raises((InputError, UserWarning)) as caught:
            call()
        messages.append(str(caught.value).replace(str(folder), "").replace(str(SAMPLES), ""))
    return messages


def test_messages_name_flags_only_on_the_command_line(tmp_path):
    in_a_call = messages_of_misuse(tmp_path)
    assert [message for message in in_a_call if "--" in message] == [] and "give clock=5)" in in_a_call[-1]
    with options_as_flags({}):
        in_a_shell = messages_of_misuse(tmp_path)
    assert [message for message in in_a_shell if "--" not in message] == [] and "give --clock 5)" in in_a_shell[-1]


PLUGIN = """import rcmsp
def read(path, options):
    options.warn("all durations are 1")
    names = path.read_text().split()
    return {path.stem: lambda: rcmsp.Instance({}, map(rcmsp.Operation, names), name=path.stem)}
"""


def test_an_installed_package_adds_a_format(tmp_path):
    metadata, loops = tmp_path / "words-1.0.dist-info", tmp_path / "loops"
    metadata.mkdir()
    loops.mkdir()
    (metadata / "METADATA").write_text("Metadata-Version: 2.1\nName: words\nVersion: 1.0\n")
    (metadata / "entry_points.txt").write_text("[cpmod.readers]\n.words = words:read\n")
    (tmp_path / "words.py").write_text(PLUGIN)
    (loops / "mine.WORDS").write_text("load add store")
    script = "import rcmsp; print(rcmsp.read_all('loops') == [loop := rcmsp.read('loops/mine.WORDS')], loop)"
    variables = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, (ROOT, tmp_path)))}
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, env=variables, capture_output=True, text=True)
    assert done.stdout.startswith("True <Instance 'mine': 3 operations"), done.stderr
    assert "mine.WORDS: all durations are 1" in done.stderr


def test_a_reader_that_is_missing_or_broken_is_named(tmp_path, monkeypatch):
    broken = EntryPoint(".words", "no_such_package:read", "cpmod.readers")
    monkeypatch.setattr("importlib.metadata.entry_points", lambda group: [broken] if group == broken.group else [])
    monkeypatch.setattr(readers, "registered", readers.registered.__wrapped__)
    for name, cause in (("a.words", "no_such_package:read cannot be imported"), ("a.c", "install cpmod again")):
        (tmp_path / name).write_text("text")
        with pytest.raises(InputError, match=cause):
            rcmsp.read(tmp_path / name)


JUNK = [
    "",
    "-1",
    "0",
    "1e99",
    "2.5",
    "null",
    "true",
    "[",
    "]",
    "{",
    "}",
    "[]",
    "{}",
    '"',
    '""',
    "<",
    ">",
    "|",
    "\\",
    "&",
    "٣",
    "\n",
]


@pytest.mark.parametrize("extension", EXTENSIONS)
def test_mangled_files_raise_only_input_errors(reread, extension):
    random, original = Random(extension), re.findall(r"\s+|\w+|.", text_of(extension))
    for _ in range(max(300, settings().max_examples)):
        words = list(original)
        for _ in range(random.randint(1, 3)):
            first = random.randrange(len(words))
            words[first : first + random.randint(0, 3)] = [random.choice(random.choice([JUNK, words]))]
        content = "".join(words).encode() + random.choice([b""] * 9 + [b"\xff", b"\0"])
        with contextlib.suppress(InputError):
            assert reread(extension, content).operations
