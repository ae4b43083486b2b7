"""Small inputs on which a release failed, with their right values."""

import json

import pytest

from tests.support import FAULTS


@pytest.mark.parametrize(
    ("file", "expected"),
    [
        ("named_ranges.dzn", {"period": 2}),
        ("minizinc_data.json", {"period": 2}),
        ("project.dzn", {"period": None, "value": 5}),
        ("project.rcp", {"period": None, "value": 5}),
        ("project.sch", {"period": None, "value": 5}),
        ("ssp_trailing_attributes.mlir", {"period": 1}),
        ("ssp_locations.mlir", {"period": 1}),
        ("segfault_two_workers.json --objective registers --workers 2", {"period": 1, "value": 2}),
        ("registers_four_chains.json --max-registers 8 --objective stages", {"period": 24}),
        ("ssp_two_results.mlir --max-registers 1", {"status": "infeasible"}),
        ("ssp_two_results.mlir --max-registers 2", {"period": 1, "registers": 2}),
        ("either_unit.json", {"period": 3}),
        ("fractional_period.json --unroll 2", {"period": 3, "cycles_per_iteration": 1.5}),
    ],
)
def test_right_values(cli, file, expected):
    name, *options = file.split()
    run = cli("solve", FAULTS / name, *options, "--json")
    assert run.code == 0 and expected.items() <= json.loads(run.out).items()


@pytest.mark.parametrize(
    ("file", "message"),
    [
        ("blocking_zero.graphml", "blocking_zero_RM.xml: line 1: resource 'mul' has a limit, but with blockingTime 0"),
        ("stray_close.graphml", "line 7: invalid XML: </graphml> closes an element that was never opened"),
    ],
)
def test_refusals(cli, file, message):
    run = cli("solve", FAULTS / file)
    assert run.code == 2 and message in run.err
