"""A static program for AArch64 Linux that times three builds of each kernel, and compares their results."""

import os
import tempfile
from collections.abc import Sequence
from pathlib import Path

import jinja2

from pipeliner import tools
from pipeliner.aarch64 import TRIPLE
from pipeliner.benchmark.measuring import BUFFER_BYTES, ENTRY, LONG, MARGIN, O2, OURS, Kernel
from rcmsp.formats.text import atomic_write

COUNTS = (4, 16, LONG)


def write_program(kernels: Sequence[tuple[Kernel, str]], out: Path) -> None:
    """Link the program. Each kernel comes with the name of its build under clang's best flags."""
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        objects = [_harness([kernel.name for kernel, _ in kernels], folder)]
        for k, (kernel, best) in enumerate(kernels):
            data = ",".join(map(str, kernel.memory))
            objects.append(
                _assembled(f".section .rodata\n.globl memory_{k}\nmemory_{k}: .byte {data}\n", folder / f"{k}.o")
            )
            for number, build in enumerate((O2, best, OURS)):
                unit, entry = _assembled(kernel.builds[build], folder / f"{k}_{number}.o"), f"{ENTRY}_{k}_{number}"
                tools.run("llvm-objcopy", f"--redefine-sym={ENTRY}={entry}", f"--keep-global-symbol={ENTRY}", unit)
                objects.append(unit)
        with atomic_write(out) as linked:
            tools.run_zig("ld.lld", "-static", *objects, "-o", str(linked))


def _assembled(assembly: str, path: Path) -> str:
    tools.run("llvm-mc", f"-triple={TRIPLE}", "-mattr=+all", "-filetype=obj", f"-o={path}", given=assembly)
    return str(path)


def _harness(names: Sequence[str], folder: Path) -> str:
    template = jinja2.Template(Path(__file__).with_name("board.c.jinja").read_text(encoding="utf-8"), trim_blocks=True)
    as_literals = ["".join(f"\\{byte:03o}" for byte in os.fsencode(name)) for name in names]
    source, unit = folder / "board.c", str(folder / "board.o")
    source.write_text(template.render(kernels=as_literals, counts=COUNTS, buffer_bytes=BUFFER_BYTES, margin=MARGIN))
    tools.run_zig("clang", f"--target={TRIPLE}", "-O2", "-ffreestanding", "-fno-pic", "-c", str(source), "-o", unit)
    return unit
