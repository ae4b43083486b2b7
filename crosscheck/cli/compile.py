"""The command `compile`, which software-pipelines the loops of a source file and tabulates what each gained."""

import sys
from collections.abc import Iterator
from itertools import compress
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from crosscheck.cli import options as o
from crosscheck.cli.common import refuse_overwrite
from crosscheck.cli.terminal import Progress, print_err, print_json, print_out, print_table, warn, write_lines
from crosscheck.report.table import Table, visible
from loopgraph.readers import split_flags
from pipeliner.api import assumptions_of, compile_to, is_assembly, options_for, options_of
from pipeliner.options import MOST_GROWTH, SECONDS
from pipeliner.results import Cause, Compilation, CompiledLoop

MaxGrowth = Annotated[float, Option(min=1, metavar="FACTOR", help="No loop's code grows by more.")]
_COLUMNS = ["loop", "-O2 cycles", "cycles", "LLVM's period", "period", "least", "stages", "-O2 bytes", "bytes"]
_FOR_ASSEMBLY = ["loop", "as written", "cycles", None, "period", "least", "stages", "old bytes", "bytes"]
_CHECKED = "Each is checked against its source, taking results to be in x0, x1, v0 to v3 and any --live-out."
_NOT_ASKED = (Cause.NOT_ASKED, Cause.OTHER_LOOPS_ASKED)


def _assembly_option(metavar: str, text: str) -> Any:
    return Option(metavar=metavar, help=f"For assembly: {text}; repeatable.")


def compile_source(
    path: Annotated[Path, Argument(metavar="FILE", help="A file of C, C++, LLVM IR or assembly.")],
    *,
    cpu: Annotated[str, Option(metavar="NAME", help=f"{o.CPUS}.")],
    out: Annotated[Path | None, Option(metavar="FILE", help="Assembly as .s, or an object file as .o.")] = None,
    cflags: o.Cflags = None,
    restrict: o.Restrict = False,
    function: Annotated[list[str] | None, Option(metavar="NAME", help="Only this function. Repeat for more.")] = None,
    loop: Annotated[list[str] | None, _assembly_option("NAME", "only the loop with this label or line")] = None,
    live_out: Annotated[list[str] | None, _assembly_option("REGS", "further results, such as x2,v4-v7")] = None,
    reserve: Annotated[list[str] | None, _assembly_option("REGS", "registers that new code must not take")] = None,
    split_loads: Annotated[
        bool | None, Option(help="Split 128-bit loads where that is faster; by default in C, but not in assembly.")
    ] = None,
    max_growth: MaxGrowth = MOST_GROWTH,
    time_limit: Annotated[
        float, Option(min=0, metavar="SECONDS", help="For each solve; in assembly, for each function.")
    ] = SECONDS,
    json: o.Json = False,
) -> None:
    """Compile a file for an Arm core, with its loops pipelined."""
    refuse_overwrite(out, [path])
    flags = [flag for text in cflags or () for flag in split_flags(text)]
    options = options_for(path, options_of(max_growth, time_limit, function or ()), loop or (), split_loads)
    assumptions, progress = assumptions_of(path, restrict, live_out or (), reserve or ()), Progress()

    def warn_above_progress(text: str) -> None:
        progress.clear()
        first, *rest = text.expandtabs().split("\n")  # clang's warnings quote the source
        warn(first)
        for line in rest:
            write_lines([visible(line)], sys.stderr)

    try:
        compilation = compile_to(path, cpu, out, flags, assumptions, options, warn_above_progress, progress.update)
    finally:
        progress.clear()
    if json:
        print_json(compilation.to_dict())
    else:
        _print(compilation, is_assembly(path))
    print_err(f"wrote {out}" if out else "nothing was written; give --out")


def _print(compilation: Compilation, of_assembly: bool) -> None:
    loops = [loop for loop in compilation.loops if loop.cause not in _NOT_ASKED]
    columns, unchanged = (_FOR_ASSEMBLY, "stays as written") if of_assembly else (_COLUMNS, "keeps LLVM's code")
    if loops:
        rows = [list(compress(_row(loop), columns)) for loop in loops]
        print_table(Table("Loops", list(filter(None, columns)), rows, keys=1, minor=["stages"]))
        print_out("", *(note for loop in loops for note in _notes(loop, unchanged)))
    scheduled = sum(loop.period is not None for loop in loops)
    taken = sum(loop.pipelined for loop in loops) - scheduled
    if others := [loop for loop in compilation.loops if loop.cause in _NOT_ASKED]:
        print_out(f"Each of {len(others)} other loop(s) {unchanged}: {others[0].cause}.")
    print_out(
        f"{scheduled} of {len(loops)} loops are pipelined for {compilation.cpu}.",
        *[f"{taken} more take(s) clang's code under other flags."] * bool(taken),
        *[_CHECKED] * (of_assembly and scheduled > 0),
        "Cycles are per iteration of the source. They are simulated, and have not been measured on hardware.",
        f"Of the model of this core: {compilation.accuracy}.",
    )
    if compilation.timed_by_llvm:
        print_out(f"Its tables lack these, which have LLVM's timing: {', '.join(compilation.timed_by_llvm)}.")


def _notes(loop: CompiledLoop, unchanged: str) -> Iterator[str]:
    if loop.version:
        yield f"{loop.name} is the version for {loop.version}"
    if loop.cause:
        yield f"{loop.name} {unchanged}: {loop.cause}"
    if loop.flags:
        yield f"{loop.name} {'starts from' if loop.period else 'takes'} clang's code for {loop.flags}"
    if loop.advice:
        yield f"{loop.name}: {loop.advice}"


def _row(loop: CompiledLoop) -> list[str | int | float | None]:
    def period(cycles: int | None, iterations: int | None) -> str | None:
        return None if cycles is None else str(cycles) + (f" for {iterations}" if iterations != 1 else "")

    return [
        loop.name,
        *(None if cycles is None else f"{cycles:.2f}" for cycles in (loop.o2_cycles, loop.cycles)),
        period(loop.pipeliner_period, loop.o2_iterations),
        period(loop.period, loop.iterations),
        None if loop.period is None else "proved" if loop.proved else "open",
        loop.stages,
        loop.o2_bytes,
        loop.bytes,
    ]
