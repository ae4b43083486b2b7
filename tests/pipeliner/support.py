"""What the tests of compiled code share. Importing it skips a module where LLVM's tools or the emulator are missing."""

import importlib.util
import re
import shutil
import subprocess
import sys
from pathlib import Path

from pipeliner import tools
from rcmsp import InputError
from tests.support import ROOT, lacking

try:
    tools.folder()
except InputError as missing:
    lacking(str(missing))
if not importlib.util.find_spec("unicorn"):
    lacking("unicorn is not installed")

from loopgraph.c.clang_binary import find_clang
from pipeliner.aarch64 import TRIPLE
from pipeliner.benchmark.emulator import DATA, LinkedProgram
from pipeliner.inputs.clang.build import built

__all__ = ["DATA", "LinkedProgram"]

QEMU, GCC = "qemu-aarch64", f"{TRIPLE}-g++"
A55 = "cortex-a55"
CUBE = """void cube(float *restrict y, const float *restrict x, long n) {
#pragma clang loop vectorize(disable) interleave(disable)
  for (long i = 0; i < n; i++) y[i] = x[i] * x[i] * x[i];
}
"""


def clangs(path, cpu=A55, cflags=()):
    """The assembly without us."""
    with built(Path(path), cpu, cflags, False, lambda _: None) as build:
        return build.assembly


def function_in(assembly, name):
    """Its instructions, with the labels of any file."""
    body = re.search(rf"^{re.escape(name)}:.*?^\.Lfunc_end", assembly, re.MULTILINE | re.DOTALL)[0]
    return [re.sub(r"(\.L[A-Z]+)\d+", r"\1", line) for line in body.split("\n") if re.match(r"\t[a-z]", line)]


def cc(*arguments, entry="main", **options):
    script = f"import sys; sys.path.insert(0, {str(ROOT)!r}); from pipeliner.cc import {entry}; {entry}()"
    return subprocess.run(
        [sys.executable, "-c", script, *map(str, arguments)], capture_output=True, text=True, **options
    )


def clang(*arguments, **options):
    command = [*find_clang(searches_path=False).command, f"--target={TRIPLE}", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, **options)


def require(*programs):
    for program in programs:
        if not shutil.which(program):
            lacking(f"{program} is not installed")


def linked_and_run(driver, *objects):
    """The exit code and the output of a program whose `main` GCC compiles from C, with MAIN defined."""
    require(QEMU, GCC)
    program = Path(objects[0]).with_suffix("")
    flags = ["-O1", "-w", "-DMAIN", "-fno-strict-aliasing", "-static", "-o", program]
    subprocess.run([GCC, *flags, "-x", "c", driver, "-x", "none", *objects], check=True)
    done = subprocess.run([QEMU, program], capture_output=True, text=True, timeout=60, cwd=program.parent)
    return done.returncode, done.stdout
