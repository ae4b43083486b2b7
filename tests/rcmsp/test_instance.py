import pickle

import numpy as np
import pytest

from rcmsp import Dependence, InputError, Instance, Operation


def test_defaults_and_normal_forms():
    loop = Instance(
        {"alu": 2.0, "bus": np.int64(1)},
        [Operation("a", {"alu": 1, "bus": [0, 1, 0]}, duration=3), Operation("b", {"bus": [0, 0]})],
        [Dependence("a", "b")],
    )
    assert loop.resources == {"alu": 2, "bus": 1}
    assert [op.uses for op in loop.operations] == [{"alu": (1,), "bus": (0, 1)}, {}]
    assert loop.dependences == (Dependence("a", "b", 3, 0, "data"),)
    assert pickle.loads(pickle.dumps(loop)) == loop


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Operation("a", weight=-1), "weight of operation 'a' must not be negative"),
        (lambda: Operation("a", duration=1.5), "must be a whole number, not 1.5"),
        (lambda: Operation("a", duration=True), "must be a whole number, not True"),
        (lambda: Operation("a", duration=10**5000), "above the limit"),
        (lambda: Operation(" "), "non-empty text"),
        (lambda: Operation("\ud800"), "not valid Unicode"),
        (lambda: Operation("a", ["alu"]), "must map resources to amounts"),
        (lambda: Operation("a", {"alu": {"cycles": 10**9, "offset": 1}}), "above the limit of 1,000,000,000"),
        (lambda: Dependence("a", "b", distance=-1), "distance of 'a' -> 'b' must not be negative"),
        (lambda: Dependence("a", "b", kind="dta"), "did you mean 'data'"),
        (lambda: Instance({}, []), "at least one operation"),
        (lambda: Instance({}, [Operation("a"), Operation("a")]), r"operations\[1\]: duplicate operation name 'a'"),
        (lambda: Instance({"alu": 1}, [Operation("a", {"aul": 0})]), "unknown resource 'aul'"),
        (lambda: Instance({}, [Operation("a")], [Dependence("a", "b")]), r"dependences\[0\]: unknown operation 'b'"),
    ],
)
def test_bad_input_names_its_cause(build, message):
    with pytest.raises(InputError, match=message):
        build()


def test_numpys_arrays_and_numbers_are_accepted():
    given = Operation("b", {"m": np.array([1, 1])}, np.int8(2), np.float32(3), delay=np.array([0.1, 0.2], np.float32))
    assert given == Operation("b", {"m": [1, 1]}, 2, 3, delay=(0.1, 0.2))
    assert Operation("b", {"m": np.array(2)}) == Operation("b", {"m": 2})
    for amounts in (np.ones((2, 2), int), np.array([0.5]), np.array([True])):
        with pytest.raises(InputError, match="whole number"):
            Operation("b", {"m": amounts})
