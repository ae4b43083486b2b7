"""The command `speedups`, which simulates pipelined C kernels beside the code of clang and GCC."""

import importlib.util
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Exit, Option

from crosscheck.cli import options as o
from crosscheck.cli.common import refuse_overwrite
from crosscheck.cli.compile import MaxGrowth
from crosscheck.cli.terminal import Progress, print_err, print_json, print_out, print_table, warn
from crosscheck.report.table import Table
from crosscheck.runs.exit_codes import CONTRADICTION
from loopgraph.readers import require_packages
from pipeliner.api import options_of
from pipeliner.options import MOST_GROWTH, SECONDS
from rcmsp import InputError

if TYPE_CHECKING:
    from pipeliner.benchmark.measuring import Measurement

_COLUMNS = ["kernel", "-O2", "clang", "GCC", "cpmod", "over -O2", "over best", "bound", "size", "short call"]


def speedups(
    paths: Annotated[list[Path], Argument(metavar="PATH...", help="Kernels in C, or folders of them.")],
    *,
    cpu: Annotated[str, Option(metavar="NAME", help=f"{o.CPUS}.")],
    board: Annotated[Path | None, Option(metavar="FILE", help="Write a program that times them on a board.")] = None,
    max_growth: MaxGrowth = MOST_GROWTH,
    time_limit: o.TimeLimit = SECONDS,
    json: o.Json = False,
) -> None:
    """Simulate compiled kernels beside -O2, the best flags and GCC."""
    require_packages("cpu")
    if importlib.util.find_spec("unicorn") is None:
        raise InputError("running kernels needs unicorn: pip install 'cpmod[speedups]'")
    from pipeliner.aarch64.cores.core import Core
    from pipeliner.benchmark import measuring
    from pipeliner.benchmark.board import write_program
    from pipeliner.benchmark.gcc import GCC

    files = [file for path in paths for file in (sorted(path.glob("*.c")) if path.is_dir() else [path])]
    if not files:
        raise InputError("holds no .c file", file=str(paths[0]))
    refuse_overwrite(board, files)
    core, options, progress, measured = Core.named(cpu), options_of(max_growth, time_limit, ()), Progress(), []
    try:
        for done, file in enumerate(files):
            progress.update(done, len(files), file.name)
            kernel = measuring.kernel_of(file, cpu, options, warn)
            measured.append((kernel, measuring.measured(kernel, core)))
    finally:
        progress.clear()
    rows = [row for _, row in measured]
    summary = measuring.summary(rows)
    if json:
        model = {"cpu": core.name, "cycles": "simulated", "accuracy": core.tables.accuracy, "n": measuring.LONG}
        print_json({"format": 1, **model, "kernels": list(map(asdict, rows)), "summary": summary})
    else:
        title = f"Simulated cycles on {core.name} for n = {measuring.LONG}"
        print_out(title)
        print_table(Table(title, _COLUMNS, list(map(_cells, rows)), keys=1, minor=["bound"]))
        print_out(
            "",
            *(f"{row.name} is WRONG: {row.wrong}" for row in rows if row.wrong),
            "clang and GCC are each at their best flags, and the best is the better one.",
            f"Geometric means: {summary['over_o2']:.2f} times -O2, {summary['over_best_flags']:.2f} times the best "
            f"flags, {summary['size']:.2f} times the size.",
            f"With GCC: {summary['over_gcc']:.2f} times GCC on {summary['gcc_kernels']} kernel(s), and "
            f"{summary['over_best_rival']:.2f} times the best."
            if summary["gcc_kernels"]
            else f"GCC is no rival here: it needs {GCC}, and must give clang's results.",
            f"Slower on a short call: {summary['slower_on_short_calls']} of {len(rows)}.",
            f"Seconds to compile: median {summary['median_seconds']:.1f}, most {summary['most_seconds']:.1f}.",
            f"Of the model of this core: {core.tables.accuracy}.",
        )
    if board:
        write_program([(kernel, row.best_flags) for kernel, row in measured], board)
        print_err(f"wrote {board}")
    raise Exit(CONTRADICTION if summary["wrong"] else 0)


def _cells(row: "Measurement") -> list[str | int | float | None]:
    ratios = row.o2_cycles / row.cycles, row.rival_cycles / row.cycles
    n, ours, o2 = row.short
    sizes = round(row.least_cycles), f"{row.bytes / row.o2_bytes:.1f}", f"{ours - o2:+} at {n}"
    cycles = row.o2_cycles, row.best_cycles, row.gcc_cycles, row.cycles
    return [row.name, *cycles, *(f"{each:.2f}" for each in ratios), *sizes]
