"""The command `explore`."""

from dataclasses import asdict, dataclass, replace
from fractions import Fraction
from pathlib import Path
from typing import Annotated, Any

from typer import Exit, Option

from crosscheck.cli import options as o
from crosscheck.cli.running import campaign_on
from crosscheck.cli.terminal import complain, say, show, show_json
from crosscheck.engines import with_both_sides
from crosscheck.exploring.allocations import Allocations, read_prices
from crosscheck.exploring.front import Explorer, Point
from crosscheck.report.table import Table
from crosscheck.runs.points import PROVED, UNPROVED
from crosscheck.runs.sources import one_loop
from rcmsp import Instance, limits
from rcmsp.errors import located


@dataclass(frozen=True)
class _InputWithClocks(o.Input):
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
    limits: o.Limits,
    solving: o.Solving,
    files: _InputWithClocks,
    running: o.Running,
    plot: Annotated[Path | None, Option(metavar="FILE", help="Draw the front as .png, .pdf or .svg.")] = None,
) -> None:
    """Find the least hardware for each period."""
    if plot:
        from crosscheck.report.drawing import check_picture

        check_picture(plot)
    setups = solving.setups(with_both_sides(engine or []))
    [question] = limits.questions(["cmax"])
    clocks: list[float | None] = [*dict.fromkeys(files.clock or ())] or [None]
    loops = [one_loop(path, replace(files, clock=clock).reading) for clock in clocks]  # type: ignore[arg-type]
    with located("--cost"):
        prices = read_prices(cost or [], loops[0])
    with located(file=str(path)):
        question.about(loops[0])
    points, complete = [], True
    with campaign_on(running.pool(solving.workers), running.out, quiet=True, verbose=running.verbose) as campaign:
        for loop in loops:
            name = f"{path}:clock={loop.clock:g}" if loop.clock else str(path)
            explorer = Explorer(name, Allocations(loop, prices), question, setups, campaign)
            points += [_document(point, loop) for point in explorer.front()]
            complete &= explorer.complete
    if running.json:
        show_json(points)
    else:
        _print(points, complete)
    if plot and points:
        from crosscheck.report.front import draw_front

        draw_front(loops[0].name, points, plot)
    elif plot:
        complain(f"{plot}: not written, since the front is empty")
    raise Exit(PROVED if complete else UNPROVED)


def _number(value: Fraction) -> int | float:
    return int(value) if value.denominator == 1 else float(value)


def _document(point: Point, loop: Instance) -> dict[str, Any]:
    document = asdict(point) | {"cost": _number(point.cost)}
    if loop.clock:
        document |= {"clock": loop.clock, "time": _number(limits.exactly(loop.clock) * point.period / loop.unrolled)}
    return document


def _print(points: list[dict[str, Any]], complete: bool) -> None:
    if not points:
        say("No allocation gives a schedule." if complete else "No schedule was found in time.")
        return
    timed = ["clock", "time"] if all("clock" in point for point in points) else []
    rows = [
        [
            *(f"{point[key]:g}" for key in timed),
            point["period"],
            str(point["cost"]),
            *point["resources"].values(),
            f"{'' if point['cmax_proved'] else 'at most '}{point['cmax']}",
            "proved" if point["proved"] else "open",
        ]
        for point in points
    ]
    show(Table("Front", [*timed, "period", "cost", *points[0]["resources"], "cmax", "proof"], rows))
    proved = sum(point["proved"] for point in points)
    say(
        "",
        f"{proved} of {len(points)} points are proved by both engines." + (" Time is per iteration." if timed else ""),
    )
