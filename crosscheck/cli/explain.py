"""The command `explain`, which says which recurrences, resources or registers keep the period from being smaller."""

from pathlib import Path
from typing import Annotated

from typer import Exit, Option

import crosscheck
import rcmsp
from crosscheck.cli import options as o
from crosscheck.cli.terminal import print_err, print_json, print_out
from crosscheck.explanation.reasons import culprits
from crosscheck.runs.exit_codes import BAD_INPUT, PROVED, UNPROVED
from crosscheck.runs.sources import load_readable
from rcmsp import InputError
from rcmsp.errors import located


def explain(
    path: o.OnePath,
    period: Annotated[int | None, Option(min=1, metavar="N", help="Explain why this period fails.")] = None,
    *,
    limits: o.LimitOptions,
    time_limit: Annotated[
        float, Option(min=0, metavar="SECONDS", help="For each step: period, reason and gains.")
    ] = 60,
    workers: o.Workers = 1,
    files: o.InputOptions,
    full: Annotated[bool, Option("--full", help="Name every operation and dependence of each reason.")] = False,
    plot: Annotated[
        Path | None, Option(metavar="FILE", help="Draw the graph with the culprit marked, as .png, .pdf or .svg.")
    ] = None,
    json: o.Json = False,
) -> None:
    """Say why the period is not smaller, and what more hardware gains."""
    loops, all_read = load_readable(path, files.reading, print_err)
    if plot:
        from crosscheck.report.drawing import check_picture

        check_picture(plot)
        if len(loops) > 1:
            raise InputError(f"takes one loop, not {len(loops)}; name it with --instance or --resources", "--plot")
    explanations = []
    for name, loop in loops:
        with located(file=str(path)):
            found = crosscheck.explain(loop, period, time_limit=time_limit, workers=workers, **limits.keywords())
        explanations.append({"loop": name, **found.to_dict()})
        if not json:
            print_out(*([f"{name}:"] if len(loops) > 1 else []), *found.text(full=full).split("\n"))
        if plot:
            _draw(loop, found, plot)
    if json:
        print_json(explanations[0] if len(explanations) == 1 else explanations)
    proved = all(explanation["proved"] for explanation in explanations)
    raise Exit(BAD_INPUT if not all_read else PROVED if proved else UNPROVED)


def _draw(loop: rcmsp.Instance, explanation: crosscheck.Explanation, path: Path) -> None:
    from crosscheck.report.drawing import label
    from crosscheck.report.graph import draw_graph

    operations = {name for reason in explanation.reasons for name in culprits(reason)}
    dependences = [d for reason in explanation.reasons for d in reason.dependences]
    draw_graph(loop, f"{label(loop.name)}: {explanation.summary}", operations, dependences, path)
