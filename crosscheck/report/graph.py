"""A loop's dependence graph as a picture, with a part of it marked. Graphviz lays it out, and matplotlib draws it."""

from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any

import pygraphviz
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import FancyBboxPatch, PathPatch, Polygon
from matplotlib.path import Path as Curve
from matplotlib.textpath import TextPath

from crosscheck.report.drawing import COLOURS, label, save, style
from rcmsp import Dependence, Instance

MOST_OPERATIONS = 80  # of a larger loop only the marked part is drawn, and at most this much of it
MOST_ARROWS = 300
MOST_ORDERS = 20  # that are drawn without being marked; more would hide the flow of data
MOST_CHARACTERS = 28  # of a name
# Lengths are in points, as Graphviz gives them.
INCH, FONT_SIZE, BOX_HEIGHT, PADDING, MARGIN = 72, 9, 18, 6, 10
LEAST_WIDTH, TITLE_LINE, LEGEND_HEIGHT = 400, 16, 28
ARROW_HALF_WIDTH = 0.4  # of its length
MARKED, MARKED_FILL, QUIET = COLOURS[1], "#fde5d5", "#999999"
Coordinates = tuple[float, float]


def draw_graph(
    loop: Instance, title: str, operations: Collection[str], marked: Sequence[Dependence], path: Path
) -> None:
    """Draw the graph into a file, with `operations` and `marked` highlighted. `marked` may hold implied dependences."""
    names = [operation.name for operation in loop.operations]
    if len(names) > MOST_OPERATIONS:
        names = [name for name in names if name in operations or not operations][:MOST_OPERATIONS]
        title += f"\n{len(names)} of {len(loop.operations)} operations are shown."
    among = [d for d in dict.fromkeys([*marked, *loop.dependences]) if d.source in names and d.target in names]
    orders = {d for d in among if d.kind != "data" and d not in marked}
    arrows = [d for d in among if d not in orders or len(orders) <= MOST_ORDERS][:MOST_ARROWS]
    if len(arrows) < len(among):
        title += f"\n{len(arrows)} of {len(among)} dependences are shown."
    with style():
        graph = lay_out(names, arrows, marked)
        figure, axes = _canvas(graph, title)
        for k, name in enumerate(names):
            _box(axes, graph.get_node(k).attr, name, name in operations)
        for edge in graph.edges():
            d = arrows[int(edge.attr["id"])]
            _arrow(axes, edge.attr, d, d in marked)
        _legend(figure)
        save(figure, path)


def _width(text: str) -> float:
    return float(TextPath((0, 0), f"|{text}|".replace("$", "S"), size=FONT_SIZE).get_extents().width)


def _caption(d: Dependence) -> str:
    return f"{d.latency}, distance {d.distance}" if d.distance else str(d.latency)


def lay_out(names: list[str], arrows: list[Dependence], marked: Collection[Dependence]) -> Any:
    """Lay out the graph with `dot`. Graphviz sees only numbers and sizes, so no name can be taken for its markup."""
    graph = pygraphviz.AGraph(directed=True, strict=False, ranksep=0.3, nodesep=0.2)
    number = {name: k for k, name in enumerate(names)}
    for name, k in number.items():
        size = {"width": (_width(label(name, MOST_CHARACTERS)) + PADDING) / INCH, "height": BOX_HEIGHT / INCH}
        graph.add_node(k, shape="box", label="", fixedsize=True, **size)
    for k, d in enumerate(arrows):
        attributes: dict[str, object] = {"id": k, "arrowsize": 0.7, "weight": 4 if d in marked else 1}
        if d in marked:
            room = f'<TD FIXEDSIZE="TRUE" WIDTH="{_width(_caption(d)):.0f}" HEIGHT="{FONT_SIZE}"></TD>'
            attributes["label"] = f'<<TABLE BORDER="0" CELLPADDING="0"><TR>{room}</TR></TABLE>>'
        ends = number[d.source], number[d.target]
        if d.distance and d.source != d.target:  # it points upward, against the order of one iteration
            ends, attributes["dir"] = ends[::-1], "back"
            attributes["constraint"] = d in marked
        graph.add_edge(*ends, key=str(k), **attributes)
    graph.layout("dot")
    return graph


def _point(text: str) -> Coordinates:
    x, y = text.split(",")[-2:]
    return float(x), float(y)


def _canvas(graph: Any, title: str) -> tuple[Figure, Any]:
    """Make a titled figure that fits the layout, with axes whose unit is one point on paper."""
    right, top = _point(graph.graph_attr["bb"])
    lines = title.split("\n")
    width = max(right, LEAST_WIDTH, *(1.4 * _width(line) for line in lines)) + 2 * MARGIN  # the title is large and bold
    height = top + 2 * MARGIN + LEGEND_HEIGHT + TITLE_LINE * len(lines)
    figure = Figure((width / INCH, height / INCH))
    axes = figure.add_axes((0, 0, 1, 1))
    axes.set(xlim=((right - width) / 2, (right + width) / 2), ylim=(-LEGEND_HEIGHT, height - LEGEND_HEIGHT))
    axes.set_axis_off()
    axes.text(right / 2, top + MARGIN, title, ha="center", va="bottom", fontweight="bold", fontsize="large")
    return figure, axes


def _box(axes: Any, placed: Any, name: str, marked: bool) -> None:
    (x, y), width = _point(placed["pos"]), float(placed["width"]) * INCH
    colours: dict[str, Any] = {"fc": MARKED_FILL if marked else "white", "ec": MARKED if marked else QUIET}
    corner = x - width / 2, y - BOX_HEIGHT / 2
    axes.add_patch(FancyBboxPatch(corner, width, BOX_HEIGHT, boxstyle="round,pad=0,rounding_size=4", **colours))
    axes.text(x, y, label(name, MOST_CHARACTERS), ha="center", va="center")


def _arrow(axes: Any, placed: Any, d: Dependence, marked: bool) -> None:
    """Draw a dependence. Graphviz gives the tip, after `e,` or `s,`, and then the control points of a cubic spline."""
    if not placed["pos"]:  # it found no route
        return
    tip_text, *controls = placed["pos"].split()
    points = list(map(_point, controls))
    line: dict[str, Any] = {"color": MARKED if marked else QUIET, "zorder": 2 if marked else 0.5}
    dashes = ":" if d.assumed else "--" if d.kind == "order" else "-"
    curve = Curve(points, [Curve.MOVETO, *[Curve.CURVE4] * (len(points) - 1)])
    axes.add_patch(PathPatch(curve, fill=False, lw=2 if marked else 0.8, ls=dashes, **line))
    (x, y), tip = points[0 if tip_text.startswith("s") else -1], _point(tip_text)
    across_x, across_y = ARROW_HALF_WIDTH * (y - tip[1]), ARROW_HALF_WIDTH * (tip[0] - x)
    axes.add_patch(Polygon([tip, (x + across_x, y + across_y), (x - across_x, y - across_y)], **line))
    if marked:
        axes.text(*_point(placed["lp"]), _caption(d), color=MARKED, ha="center", va="center")


def _legend(figure: Figure) -> None:
    entries = [
        Line2D([], [], color=MARKED, lw=2, label="sets the period (with latencies)"),
        Line2D([], [], color=QUIET, label="data"),
        Line2D([], [], color=QUIET, ls="--", label="order"),
        Line2D([], [], color=QUIET, ls=":", label="assumed"),
    ]
    figure.legend(handles=entries, loc="lower center", ncols=len(entries))
