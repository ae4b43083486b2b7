"""Simulated cycles of our code, of -O2, of the best flags and of GCC, for kernels that have one entry point."""

import random
import re
import struct
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from statistics import geometric_mean, median
from typing import Any

from pipeliner.aarch64.cores.core import Core
from pipeliner.aarch64.cores.simulator import Simulator, least_cycles
from pipeliner.api import compile_to
from pipeliner.benchmark.emulator import DATA, CallRecord, LinkedProgram
from pipeliner.benchmark.gcc import gcc_builds
from pipeliner.inputs.clang.build import built
from pipeliner.inputs.clang.rivals import FLAGS, SHORT_COUNTS, SLACK_CYCLES, SLACK_SHARE
from pipeliner.options import Assumptions, CompileOptions
from rcmsp import InputError
from rcmsp.errors import located
from rcmsp.formats.text import read_text

ENTRY = "run"  # long run(void *a, void *b, void *c, long n)
OURS, O2 = "cpmod", "-O2"
LONG = 515  # a few past a power of two, so that remainders count but do not dominate
CHECKED = (*range(41), *range(48, 200, 17), 64, 128, 256, LONG)
BUFFER_BYTES, MARGIN = 0x8000, 0x1000  # of each of the three buffers, and before the pointer into it
_FILL = re.compile(r"^// fill:((?: (?:floats|doubles|bytes)){3})\s*$", re.MULTILINE)


@dataclass(frozen=True)
class Kernel:
    """A file's builds as assembly, by their names, and the three buffers that `run` gets. GCC's are objects."""

    name: str
    builds: dict[str, str]
    memory: bytes
    seconds: float
    gcc_builds: dict[str, bytes]


@dataclass(frozen=True)
class Measurement:
    """Simulated cycles for a call with n = `LONG`, and bytes of code.

    `least_cycles` is what the slots and units allow for the instructions that our code executes. `short` has the n,
    our cycles and those of -O2 for the short call on which we lose most. `best_flags` are clang's. `gcc_flags` are
    GCC's best, if it is installed and one of its builds runs without a library and gives clang's result.
    """

    name: str
    o2_cycles: int
    best_flags: str
    best_cycles: int
    cycles: int
    least_cycles: float
    o2_bytes: int
    bytes: int
    short: tuple[int, int, int]
    seconds: float
    wrong: str
    gcc_flags: str | None
    gcc_cycles: int | None

    @property
    def rival_cycles(self) -> int:
        """The cycles of the better of clang and GCC."""
        return min(self.best_cycles, self.gcc_cycles or self.best_cycles)

    @property
    def short_is_slower(self) -> bool:
        _, ours, o2 = self.short
        return ours - o2 > max(SLACK_CYCLES, SLACK_SHARE * o2)


def kernel_of(path: Path, cpu: str, options: CompileOptions, warn: Callable[[str], object]) -> Kernel:
    with located(file=str(path)):
        memory, builds = _memory(path), {}
        for flags in ((), *FLAGS):
            with built(path, cpu, flags, False, lambda _: None) as build:
                builds[" ".join(flags) or O2] = build.assembly
        if not re.search(rf"^{ENTRY}:", builds[O2], re.MULTILINE):
            raise InputError(f"it needs a function `long {ENTRY}(void *a, void *b, void *c, long n)`")
    start = time.perf_counter()
    builds[OURS] = compile_to(path, cpu, None, (), Assumptions(), options, warn).assembly
    seconds = time.perf_counter() - start
    return Kernel(path.stem, builds, memory, seconds, gcc_builds(path, Core.named(cpu).tables.llvm, warn))


def _memory(path: Path) -> bytes:
    """Random contents for the three buffers, as the kernel's `fill` line asks. Floats lie between -1 and 1."""
    kinds, source = _FILL.search(read_text(path)), random.Random(path.stem)
    if kinds is None:
        raise InputError("it needs a line such as `// fill: floats doubles bytes`, which says what a, b and c hold")

    def buffer(kind: str) -> bytes:
        if kind == "bytes":
            return source.randbytes(BUFFER_BYTES)
        count = BUFFER_BYTES // struct.calcsize(kind[0])
        return struct.pack(f"<{count}{kind[0]}", *(source.uniform(-1, 1) for _ in range(count)))

    return b"".join(map(buffer, kinds[1].split()))


def call(program: LinkedProgram, kernel: Kernel, n: int) -> CallRecord:
    return program.call(ENTRY, [*(DATA + k * BUFFER_BYTES + MARGIN for k in range(3)), n], kernel.memory)


def difference(ours: CallRecord, theirs: CallRecord) -> str:
    if not ours.returned_with_convention:
        return "it crashes, or breaks the calling convention"
    if (ours.value, ours.memory) != (theirs.value, theirs.memory):
        return "it computes something else"
    return "" if ours.read <= theirs.read and ours.written <= theirs.written else "it touches other memory"


def measured(kernel: Kernel, core: Core) -> Measurement:
    programs = {name: LinkedProgram(assembly, core.tables.llvm) for name, assembly in kernel.builds.items()}

    def cycles(build: str, n: int) -> int:
        if not call(programs[build], kernel, n).returned_with_convention and build != OURS:
            raise InputError(f"with {build} it crashes or calls a library at n = {n}", file=kernel.name)
        return _simulated(programs[build], core)

    long = {name: cycles(name, LONG) for name in programs}
    least = least_cycles(core, (step.instruction for step in programs[OURS].steps()))
    best = min(long.keys() - {OURS}, key=lambda name: (long[name], len(name), name))
    short = max(((n, cycles(OURS, n), cycles(O2, n)) for n in SHORT_COUNTS), key=lambda row: row[1] - row[2])
    sizes = programs[O2].code_bytes, programs[OURS].code_bytes
    wrong = _mistake(kernel, programs[OURS], [programs[O2], *(programs[each] for each in long.keys() - {OURS, O2})])
    gcc = _best_of_gcc(kernel, core, call(programs[O2], kernel, LONG))
    return Measurement(
        kernel.name, long[O2], best, long[best], long[OURS], least, *sizes, short, kernel.seconds, wrong, *gcc
    )


def _simulated(program: LinkedProgram, core: Core) -> int:
    """The simulated cycles of the program's last call."""
    steps = program.steps()
    core.learn(step.instruction for step in steps)
    return Simulator(core).run(steps)


def _best_of_gcc(kernel: Kernel, core: Core, expected: CallRecord) -> tuple[str | None, int | None]:
    cycles = {}
    for flags, unit in kernel.gcc_builds.items():
        program = LinkedProgram(unit, core.tables.llvm)
        found = call(program, kernel, LONG)
        if found.returned_with_convention and (found.value, found.memory) == (expected.value, expected.memory):
            cycles[flags] = _simulated(program, core)
    return min(cycles.items(), key=lambda each: each[1], default=(None, None))


def _mistake(kernel: Kernel, ours: LinkedProgram, clangs: Sequence[LinkedProgram]) -> str:
    """Differential testing: say where our code behaves like none of clang's builds, which differ only in what they
    read.
    """
    for n in CHECKED:
        outcome = call(ours, kernel, n)
        if all(difference(outcome, call(each, kernel, n)) for each in clangs):
            return f"at n = {n} {difference(outcome, call(clangs[0], kernel, n))}"
    return ""


def summary(rows: Iterable[Measurement]) -> dict[str, Any]:
    """The figures of a whole folder. Ratios are geometric means, and that over GCC is for the kernels that it has
    built.
    """
    rows = list(rows)
    over_gcc = [row.gcc_cycles / row.cycles for row in rows if row.gcc_cycles]
    return {
        "kernels": len(rows),
        "wrong": sum(bool(row.wrong) for row in rows),
        "over_o2": geometric_mean(row.o2_cycles / row.cycles for row in rows),
        "over_best_flags": geometric_mean(row.best_cycles / row.cycles for row in rows),
        "least_over_best_flags": min(row.best_cycles / row.cycles for row in rows),
        "gcc_kernels": len(over_gcc),
        "over_gcc": geometric_mean(over_gcc) if over_gcc else None,
        "over_best_rival": geometric_mean(row.rival_cycles / row.cycles for row in rows),
        "size": geometric_mean(row.bytes / row.o2_bytes for row in rows),
        "slower_on_short_calls": sum(row.short_is_slower for row in rows),
        "median_seconds": median(row.seconds for row in rows),
        "most_seconds": max(row.seconds for row in rows),
    }
