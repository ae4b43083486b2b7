"""The cores' tables and the simulator, against published figures of single instructions."""

import pytest

from pipeliner import tools
from pipeliner.aarch64.cores.core import Core
from pipeliner.aarch64.cores.simulator import Executed, cycles_per_trip, least_cycles
from pipeliner.aarch64.cores.tables import bundled, read_tables
from pipeliner.aarch64.instructions import decode
from rcmsp import InputError
from tests.support import lacking

OWN = """format = 1
name = "slow-multiplier"
like = "cortex-a55"
rules = [{ names = "mul", when = "general w", group = "multiply", latency = 9, source = "manual 2" }]
[sources]
manual = "The manual of the core"
"""


def cycles(cpu, *lines):
    """Of a repetition of the lines. Eight copies stand in a row, in which `{}` is another register each time."""
    trip = [Executed(decode(line.format(k))) for k in range(8) for line in lines]
    return cycles_per_trip(Core.named(cpu), trip) / 8


@pytest.mark.parametrize(
    ("cpu", "lines", "published"),
    [
        ("cortex-a55", ["ldr q{}, [x20]"], 2),
        ("cortex-a53", ["ldr q{}, [x20]"], 2),
        ("cortex-a55", ["ldp q{0}, q1{0}, [x20]"], 4),
        ("cortex-a53", ["ldp q{0}, q1{0}, [x20]"], 4),
        ("cortex-a55", ["mul x{}, x20, x21"], 3),
        ("cortex-a55", ["umulh x{}, x20, x21"], 4),
        ("cortex-a55", ["fmla v{}.4s, v20.4s, v21.4s"], 1),
        ("cortex-a55", ["subs x0, x0, #1", "b.ne .L"], 1),
        ("cortex-a55", ["mla v0.4s, v20.4s, v21.4s"], 1),
        ("cortex-a55", ["add x{}, x20, x21"], 0.5),
        ("cortex-a55", ["crc32w w0, w0, w1"], 1),
        ("cortex-a55", ["crc32x w0, w0, x1"], 2),
        ("cortex-a55", ["aese v0.16b, v1.16b"], 2),
        ("cortex-a55", ["pmull v0.1q, v0.1d, v1.1d"], 2),
        ("cortex-a55", ["fcvtn v{}.2s, v20.2d"], 1),
        ("cortex-a55", ["ldp x{0}, x1{0}, [x20]", "add x21, x21, #1"], 2),
        ("cortex-a55", ["ldp x{0}, x1{0}, [x20], #16", "add x21, x21, #1"], 3),
        ("cortex-a55", ["ld2r {{ v0.2d, v1.2d }}, [x20]"], 2),
        ("cortex-a55", ["ld3r {{ v0.2d, v1.2d, v2.2d }}, [x20]"], 3),
        ("cortex-a55", ["ld4r {{ v0.2d, v1.2d, v2.2d, v3.2d }}, [x20]"], 4),
        ("cortex-a55", ["ld2 {{ v0.s, v1.s }}[1], [x20]"], 3),
        ("cortex-a55", ["ld2 {{ v0.d, v1.d }}[1], [x20]"], 4),
        ("cortex-a55", ["ld3 {{ v0.d, v1.d, v2.d }}[1], [x20]"], 5),
        ("cortex-a55", ["ld4 {{ v0.d, v1.d, v2.d, v3.d }}[1], [x20]"], 6),
        ("cortex-a55", ["st2 {{ v0.d, v1.d }}[1], [x20]"], 2),
        ("cortex-a55", ["tbx v{}.16b, {{ v20.16b, v21.16b, v22.16b, v23.16b }}, v24.16b"], 5),
        ("cortex-a55", ["prfm pldl1keep, [x20, #64]"], 1),
        ("cortex-a53", ["fadd s0, s0, s1"], 4),
        ("cortex-a53", ["add v0.4s, v0.4s, v1.4s"], 2),
        ("cortex-a53", ["and v0.16b, v0.16b, v1.16b"], 1),
        ("cortex-a53", ["fsqrt s0, s0"], 12),
    ],
    ids=str,
)
def test_published_cycles(cpu, lines, published):
    assert cycles(cpu, *lines) == published


def test_the_bound_leaves_out_dependences():
    chain = [decode("fadd s0, s0, s1")] * 4
    core = Core.named("cortex-a55")
    assert least_cycles(core, chain) == 2 and cycles_per_trip(core, list(map(Executed, chain))) == 16


def test_an_instruction_that_the_tables_lack_is_timed_by_llvm_and_named():
    try:
        tools.folder()
    except InputError as missing:
        lacking(str(missing))
    core = Core.named("cortex-a55")
    assert core.timing(decode("sha256h q0, q1, v2.4s")).latency > 1 and core.timing(decode("add x0, x0, x1"))
    assert core.borrowed == {"sha256h"}


def test_a_users_core_goes_before_the_one_that_it_is_like(save):
    path = str(save("own.toml", OWN))
    assert (cycles(path, "mul w0, w0, w1"), cycles(path, "fadd s0, s0, s1")) == (9, 4)
    assert "not been checked" in Core.named(path).tables.accuracy


@pytest.mark.parametrize("width", [1, 2, 3, 4])
def test_the_issue_width_comes_from_the_file(width, save):
    text = OWN.replace("[sources]", f'issue = {{ width = {width}, source = "manual" }}\n[sources]')
    core, code = Core.named(str(save("own.toml", text))), [decode(f"add x{k}, x20, x21") for k in range(12)]
    assert cycles_per_trip(core, list(map(Executed, code))) == least_cycles(core, code) == 12 / width


def test_the_bundled_cores_have_their_widths_and_no_unknown_mnemonic():
    found = {name: (read_tables(name).width, read_tables(name).warnings) for name in bundled()}
    assert found == {"cortex-a53": (2, ()), "cortex-a55": (2, ()), "cortex-a510": (3, ())}


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("format = 1", "format = 3", "format: this release reads formats 1 and 2"),
        ("latency = 9", "latency = 0", r"rules\[1\].latency"),
        ("latency = 9", "latency = 9.5", r"rules\[1\].latency"),
        ("latency = 9", "latancy = 9", "unknown key 'latancy'"),
        ("latency = 9", "latency = 9, holds = { adder = 1 }", "unknown key 'adder'"),
        ("latency = 9", "latency = 9, cycles = 2", "needs the slot first or alone"),
        ("general w", "generel", "unknown word 'generel'"),
        ("manual 2", "rumour", "unknown source 'rumour'"),
        ('like = "cortex-a55"', 'like = "cortex-a76"', "like: must be one of"),
        ('name = "slow-multiplier"', "", "name: is missing"),
        ("[sources]", "units = { neon = 1 }\n[sources]", "units.neon: must be at least 2"),
        ("[sources]", 'issue = { width = 0, source = "manual" }\n[sources]', "issue.width"),
        ("[sources]", "[sources", "is not TOML"),
    ],
)
def test_a_bad_file_names_its_place(old, new, message, save):
    with pytest.raises(InputError, match=f"own.toml.*{message}"):
        Core.named(str(save("own.toml", OWN.replace(old, new))))
