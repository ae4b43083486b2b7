"""Holds of up to 10^9 cycles in files. A reader or writer that went through their cycles would fail here."""

import json

import pytest

import rcmsp
from crosscheck.runs.sources import LoopSource
from rcmsp import InputError, Instance, Operation
from rcmsp.rows import LongRow

pytestmark = pytest.mark.filterwarnings("ignore::rcmsp.ConversionWarning")

LONGEST = 10**9


@pytest.fixture(autouse=True)
def no_iteration(monkeypatch):
    monkeypatch.setattr(LongRow, "__iter__", None)


def holding(row, duration=1):
    return Instance({"r": 2}, [Operation("a", {"r": row}, duration)])


@pytest.mark.parametrize(
    ("row", "version"),
    [
        ([1, 1, 1], 1),
        ({"cycles": 9998, "amount": 2, "offset": 2}, 1),
        ([1] * 20 + [2], 1),
        ({"cycles": 10_001, "amount": 1}, 3),
        ([{"cycles": 5, "amount": 2}, {"cycles": 5, "amount": 1, "offset": LONGEST - 5}], 3),
    ],
)
def test_json_is_written_in_the_oldest_format(tmp_path, row, version):
    loop = Instance({"r": 2}, [Operation("a", choices=[{"r": 1}, {"r": row}])])
    for each, least in ((holding(row), 1), (loop, 2)):
        rcmsp.write(each, tmp_path / "a.json")
        document = json.loads((tmp_path / "a.json").read_text())
        [operation] = document["operations"]
        assert document["format"] == max(version, least) and rcmsp.read(tmp_path / "a.json") == each
        assert (operation["uses"] or operation["choices"][1]) == {"r": row}


def test_a_list_of_blocks_adds_up_and_takes_no_amounts(save):
    text = '{"resources": {"r": 2}, "operations": [{"name": "a", "uses": {"r": [{"cycles": "3"}, %s]}}]}'
    assert rcmsp.read(save("a.json", text % '{"cycles": 1.0, "offset": 1}')).operations[0].uses == {"r": (1, 2, 1)}
    with pytest.raises(InputError, match=r"operations\[0\]: a use lists both amounts and blocks"):
        rcmsp.read(save("a.json", text % "1"))


def test_the_hash_of_a_released_loop_stays_and_long_rows_have_their_own():
    assert (
        LoopSource("a", holding({"cycles": 500})).hash
        == "7973469ef77bb351e116799ec294b360f7478d26dffc875729bd353375880517"
    )
    assert LoopSource("a", holding({"cycles": LONGEST})).hash != LoopSource("a", holding({"cycles": LONGEST - 1})).hash


@pytest.mark.parametrize("extension", ["sm", "graphml"])
def test_projects_and_graphml_keep_a_long_hold_and_refuse_a_gap(tmp_path, extension):
    path = tmp_path / f"a.{extension}"
    rcmsp.write(holding({"cycles": LONGEST}, LONGEST), path)
    [row] = [row for operation in rcmsp.read(path).operations for row in operation.uses.values()]
    assert row.blocks == ((0, LONGEST, 1),)
    with pytest.raises(InputError, match="cannot express the uses"):
        rcmsp.write(holding([{"cycles": 1}, {"cycles": 1, "offset": LONGEST - 1}], LONGEST), path)


@pytest.mark.parametrize("extension", ["dzn", "mlir"])
def test_formats_of_single_cycles_refuse_a_long_hold(tmp_path, extension):
    with pytest.raises(InputError, match="cannot express"):
        rcmsp.write(holding({"cycles": LONGEST}), tmp_path / f"a.{extension}")


def test_dot_names_blocks(tmp_path):
    rcmsp.write(holding([{"cycles": 1}, {"cycles": 10**6, "amount": 2, "offset": 7}]), tmp_path / "a.dot")
    assert "r 1 for 1 cycle and 2 for 1000000 cycles from 7" in (tmp_path / "a.dot").read_text()
