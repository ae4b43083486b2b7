"""Compiling a text of assembly, and running it beside its source."""

import random

from tests.pipeliner.support import A55, DATA, LinkedProgram  # isort: skip (it may skip this module)

import crosscheck
from pipeliner.inputs.assembly.assembler import preprocessed
from tests.support import DATA as FILES

FOLDER = FILES / "assembly"
MEMORY = random.Random(0).randbytes(0x6000)
A, B, C = DATA + 0x800, DATA + 0x2800, DATA + 0x4800
CUBE = "ldr q4, [x1], #16; mul v5.4s, v4.4s, v4.4s; mul v4.4s, v5.4s, v4.4s; str q4, [x0], #16"
COUNT_DOWN = "subs x2, x2, #1; b.ne 1b"


def function(body=CUBE, before="", latch=COUNT_DOWN, after="ret"):
    """A function `f` with one statement on each line. Without anything `before` it, its loop begins on line 4."""
    statements = ".text", ".global f", f"f: {before}", f"1: {body}", latch, after
    return "\n".join(statements).replace("; ", "\n") + "\n"


def compiled(path, **options):
    return crosscheck.compile(path, A55, **{"time_limit": 0} | options)


def programs(path, compilation):
    """The source and the output, linked."""
    return LinkedProgram(preprocessed(path, (), print)[0], A55), LinkedProgram(compilation.assembly, A55)


def assert_same(path, compilation, *calls, name="f"):
    """The output returns, reads and writes what its source does."""
    theirs, ours = programs(path, compilation)
    for arguments in calls:
        expected = theirs.call(name, arguments, MEMORY)
        assert expected.returned_with_convention and ours.call(name, arguments, MEMORY) == expected, arguments
