"""A loop's dependence graph as a picture, with a part of it marked."""

from collections import defaultdict
from collections.abc import Collection, Sequence
from pathlib import Path
from statistics import fmean
from typing import Any

from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import FancyArrowPatch

from crosscheck.report.drawing import COLOURS, label, save, style
from rcmsp import Dependence, Instance

MOST_OPERATIONS = 80  # of a larger loop only the marked part is drawn, and at most this much of it
MOST_ARROWS = 300
MOST_IN_ROW = 10
COLUMN, ROW = 1.55, 0.72  # inches
MARKED, MARKED_FILL, QUIET = COLOURS[1], "#fde5d5", "#999999"
Places = dict[str, tuple[float, float]]


def draw_graph(
    loop: Instance, title: str, operations: Collection[str], marked: Sequence[Dependence], path: Path
) -> None:
    """`marked` may hold dependences that the loop only implies."""
    names = [operation.name for operation in loop.operations]
    if len(names) > MOST_OPERATIONS:
        names = [name for name in names if name in operations or not operations][:MOST_OPERATIONS]
        title += f"\n{len(names)} of {len(loop.operations)} operations are shown."
    shown = set(names)
    by_interest = [*marked, *sorted(loop.dependences, key=lambda d: d.kind != "data")]
    arrows = [d for d in dict.fromkeys(by_interest) if d.source in shown and d.target in shown]
    if len(arrows) > MOST_ARROWS:
        title += f"\n{MOST_ARROWS} of {len(arrows)} dependences are shown."
    places = _layout(names, arrows)
    half_width, depth = max(2.2, max(abs(x) for x, _ in places.values()) + 1), -min(y for _, y in places.values())
    with style():
        figure = Figure((2 * half_width * COLUMN, (depth + 1.4) * ROW + 1.2), layout="constrained")
        axes = figure.subplots()
        axes.set(xlim=(-half_width, half_width), ylim=(-depth - 0.7, 0.7))
        axes.set_axis_off()
        figure.suptitle(title, fontweight="bold")
        boxes = {name: _box(axes, name, places[name], name in operations) for name in names}
        _legend(figure)
        figure.draw_without_rendering()  # the arrows end at the boxes, which get their sizes here
        for d in reversed(arrows[:MOST_ARROWS]):
            _arrow(axes, d, places, boxes, d in marked)
        save(figure, path)


def _layout(names: list[str], dependences: list[Dependence]) -> Places:
    """Each operation below those that it waits for within an iteration, and near them."""
    before = defaultdict(list)
    for d in dependences:
        if not d.distance and d.source != d.target:
            before[d.target].append(d.source)
    places: Places = {}
    waiting, row = list(names), 0
    while waiting:
        ready = [name for name in waiting if all(source in places for source in before[name])] or waiting[:1]
        ready = ready[:MOST_IN_ROW]
        ready.sort(key=lambda name: fmean([places[source][0] for source in before[name] if source in places] or [0]))
        stagger = 0.3 * (row % 2)  # so that an arrow down two rows misses the box between
        places |= {name: (k - (len(ready) - 1) / 2 + stagger, -row) for k, name in enumerate(ready)}
        waiting, row = [name for name in waiting if name not in places], row + 1
    return places


def _box(axes: Any, name: str, place: tuple[float, float], marked: bool) -> Any:
    frame = {"boxstyle": "round", "fc": MARKED_FILL if marked else "white", "ec": MARKED if marked else QUIET}
    return axes.text(*place, label(name, 20), ha="center", va="center", bbox=frame, zorder=3).get_bbox_patch()


def _arrow(axes: Any, d: Dependence, places: Places, boxes: dict[str, Any], marked: bool) -> None:
    (x, y), (to_x, to_y) = places[d.source], places[d.target]
    bend = 0.0 if y - to_y == 1 else 0.12 if to_y < y else 0.45 / max(1, abs(to_x - x))
    if to_y > y and x + to_x < 1:  # an arrow back up goes round the left, unless it is well to the right
        bend = -bend
    ends = {"patchA": boxes[d.source], "patchB": boxes[d.target]}
    if d.source == d.target:  # an arch on top of the box
        x, to_x, y, to_y, bend, ends = x + 0.2, x + 0.05, y + 0.14, y + 0.14, 1.3, {}
    colour = MARKED if marked else QUIET
    line = {"color": colour, "lw": 2 if marked else 0.8, "ls": ":" if d.assumed else "--" if d.kind == "order" else "-"}
    shape = {"arrowstyle": "-|>", "mutation_scale": 11, "connectionstyle": f"arc3,rad={bend}"}
    options: dict[str, Any] = {**ends, **line, **shape}
    axes.add_patch(FancyArrowPatch((x, y), (to_x, to_y), **options))
    if marked:
        middle_x = (x + to_x) / 2 + bend / 2 * (to_y - y) * ROW / COLUMN
        middle_y = (y + to_y) / 2 - bend / 2 * (to_x - x) * COLUMN / ROW
        text = f"{d.latency}, distance {d.distance}" if d.distance else str(d.latency)
        axes.text(
            middle_x + 0.06,
            middle_y,
            text,
            color=colour,
            va="center",
            bbox={"fc": "white", "lw": 0, "pad": 1},
            zorder=4,
        )


def _legend(figure: Figure) -> None:
    entries = [
        Line2D([], [], color=MARKED, lw=2, label="sets the period (with latencies)"),
        Line2D([], [], color=QUIET, label="data"),
        Line2D([], [], color=QUIET, ls="--", label="order"),
        Line2D([], [], color=QUIET, ls=":", label="assumed"),
    ]
    figure.legend(handles=entries, loc="outside lower center", ncols=len(entries))
