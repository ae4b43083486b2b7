import contextlib
import re
import warnings
from random import Random

import pytest

import rcmsp
from rcmsp import Dependence, InputError, InputWarning, Instance, Operation

pytestmark = pytest.mark.filterwarnings("error::rcmsp.InputWarning")

SHOP = "2 3\n0 4 1 2 2 5\n2 3 0 6 1 1\n"
RULE = " +++++++++++++++++++++++++++++\n"


@pytest.fixture
def read(save):
    return lambda text, name="shop", **options: rcmsp.read(save(name, text), **options)


def content(loop):
    return loop.resources, loop.operations, loop.dependences


@pytest.mark.parametrize("name", ["shop", "shop.txt", "shop.JSP", "shop.jss"])
def test_jobs_may_revisit_and_skip_machines_and_take_no_time(read, name):
    assert read("2 3\n1 2\n0 3 2 0 0 1\n", name) == Instance(
        {"M0": 1, "M1": 1, "M2": 1},
        [
            Operation("J1.1", {"M1": [1, 1]}, 2),
            Operation("J2.1", {"M0": [1, 1, 1]}, 3),
            Operation("J2.2", {}, 0, 0),
            Operation("J2.3", {"M0": 1}),
        ],
        [Dependence("J2.1", "J2.2"), Dependence("J2.2", "J2.3")],
        name="shop",
        acyclic=True,
        kinds_known=False,
    )


@pytest.mark.parametrize(
    "text",
    [
        "#++++\n# instance tiny\n# 2 2\n" + SHOP.replace("5\n", "5  # the first job\n\n"),
        SHOP.replace(" ", "\t").replace("\n", "\t\r\n"),
        f"{RULE}\n instance tiny\n\n{RULE} 2x3 instance (Table 1, instance 5)\n{SHOP} ++++ EOF ++++\n",
        SHOP.replace("4", "4.0").rstrip(),
    ],
)
def test_other_spellings(read, text):
    assert content(read(text)) == content(read(SHOP))


def test_the_text_before_the_numbers_is_the_description(read):
    assert read(f"{RULE} Two jobs\n{SHOP}").description == "Two jobs"


def test_machines_from_1_keep_their_numbers(read):
    with pytest.warns(InputWarning, match="shop: line 2: .*numbered from 1"):
        loop = read("2 3\n1 4 2 2 3 5\n3 3 1 6 2 1\n")
    assert list(loop.resources) == ["M1", "M2", "M3"] and loop.operations[2].uses == {"M3": (1,) * 5}


@pytest.mark.parametrize(
    "text",
    [
        "2 2\n1 2\n1 7\n1 2\n2 1\n",  # each row of times would pass for one step
        "Nb of jobs, Nb of Machines, Time seed, Machine seed\n2 2 84 39 9 8\nTimes\n1 2\n1 7\nMachines\n1 2\n2 1\n",
    ],
)
def test_the_layout_of_taillard(read, text):
    with pytest.warns(InputWarning, match="Taillard"):
        steps = [(*operation.uses, operation.duration) for operation in read(text).operations]
    assert steps == [("M1", 1), ("M2", 2), ("M2", 1), ("M1", 7)]


def test_several_shops(read, save):
    text = f"instance a\n{RULE}{SHOP}{RULE}# instance b\n1 1\n0 9\n{SHOP}"
    with pytest.warns(InputWarning, match="read as 3 job shops"):
        assert [loop.name for loop in rcmsp.read_all(save("all.txt", text))] == ["a", "b", "all#3"]
        assert read(text, instance="b").operations[0].duration == 9
        with pytest.raises(InputError, match="holds 3 instances"):
            read(text)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (SHOP + "optimum: 12\n", "line 4: the text after the last job is ignored"),
        (SHOP.removesuffix(" 1 1\n"), "line 3: .*may be cut off"),
        (SHOP.replace(" 1 1\n", "\n"), "line 3: only the last job has fewer steps"),
        ("1 2\n1 1 0 3\n", "line 2: .*also fit a flexible job shop"),
    ],
)
def test_doubts_are_warned_of(read, text, message):
    with pytest.warns(InputWarning, match=message):
        read(text)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("2 3 1.5\n1 1 1 4\n1 2 1 4 2 5\n", "line 1: .*flexible job shop"),
        ("2 3\n1 1 1 4\n2 1 3 2 2 1 4 2 5\n", "line 2: .*flexible job shop"),
        (SHOP.replace(" 5", ""), "line 2: expected pairs of machine and time, but the line has 5 numbers"),
        (SHOP.replace("2 5", "3 5"), "line 2: unknown machine 3; machines are 0 to 2"),
        (SHOP.replace("6", "-6"), "line 3: a processing time must not be negative"),
        (SHOP.replace("6", "6.5"), "line 3: a processing time must be a whole number"),
        (SHOP.replace("6", "six"), "line 3: .*not 'six'"),
        (SHOP.replace("2 3\n", "3 3\n"), "end of file: expected 3 lines of jobs, but found 2"),
        (SHOP.replace("2 3\n", "3 3\n") + "# instance b\n" + SHOP, "line 5: .*the next shop begins after 2"),
        (SHOP.replace("2 3\n", "1 3\n"), "line 3: the file goes on after the jobs that it counts"),
        (SHOP.replace("2 3\n", ""), "line 1: expected the numbers of jobs and machines"),
        (SHOP.replace("2 3\n", "0 3\n"), "line 1: the number of jobs must be at least 1"),
        (SHOP.replace("2 3\n", "2 999999999\n"), "line 1: the number of machines .*above the limit"),
        ("# a sheet\n" + SHOP.replace(" ", ","), "line 2: expected a job shop's numbers.*not '2,3'"),
        ("2 2\nTimes\n1 2\n1\nMachines\n1 2\n2 1\n", "line 4: expected 2 times"),
        ('{"operations": []}', "any other format needs its own extension"),
    ],
)
def test_errors_have_file_line_and_cause(read, text, message):
    with pytest.raises(InputError, match=f"shop: .*{message}"):
        read(text)


def test_mangled_shops_raise_only_input_errors(read):
    random, junk = Random(0), ["", "\n", "-1", "0", "1e99", "2.5", "Times", "\nTimes\n", "#", "instance x\n", "٣"]
    for _ in range(400):
        words = re.findall(r"\s|\S+", SHOP * random.randint(1, 2))
        for _ in range(random.randint(1, 3)):
            first = random.randrange(len(words))
            words[first : first + random.randint(0, 3)] = [random.choice(random.choice([junk, words]))]
        with contextlib.suppress(InputError), warnings.catch_warnings(action="ignore"):
            assert read("".join(words)).acyclic
