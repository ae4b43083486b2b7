"""The command `explore`: design-space exploration, for the Pareto front of period against hardware cost."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

from typer import Exit, Option

import crosscheck
from crosscheck.cli import options as o
from crosscheck.cli.common import experiment, print_run
from crosscheck.cli.terminal import print_err
from crosscheck.exploration.allocations import read_prices
from rcmsp.errors import located


@dataclass(frozen=True)
class _InputWithClocks(o.InputOptions):
    clock: Annotated[
        list[float] | None, Option(metavar="TIME", help="The clock period; repeatable, for a front at each.")
    ] = None  # type: ignore[assignment]


def explore(
    path: o.OnePath,
    *,
    cost: Annotated[
        list[str] | None,
        Option(metavar="NAME=PRICE", help="A resource that may vary, and the price of a unit; repeatable."),
    ] = None,
    engine: o.Engines = None,
    limits: o.LimitOptions,
    engine_options: o.EngineOptions,
    files: _InputWithClocks,
    run_options: o.RunOptions,
    plot: Annotated[Path | None, Option(metavar="FILE", help="Draw the front as .png, .pdf or .svg.")] = None,
) -> None:
    """Find the least hardware for each period."""
    if plot:
        from crosscheck.report.drawing import check_picture

        check_picture(plot)
    with located("--cost"):
        prices = read_prices(cost or [])
    with experiment(run_options, limits, engine_options, files) as keywords:
        del keywords["on_error"], keywords["progress"]  # there is one loop, and no count of the solves to come
        run = crosscheck.explore(path, prices, engine or (), **keywords)
    print_run(run, run_options)
    if plot and run.table("front"):
        run.write(plot)
    elif plot:
        print_err(f"{plot}: not written, since the front is empty")
    raise Exit(run.exit_code)
