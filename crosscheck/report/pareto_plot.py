"""The plot of a Pareto front of period against cost."""

from collections.abc import Mapping, Sequence
from itertools import cycle, groupby
from typing import Any

from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from crosscheck.report.drawing import COLOURS, StyledFigure, label, style

MOST_LABELS = 12  # with more points, their allocations would hide one another


def draw_front(name: str, points: Sequence[Mapping[str, Any]]) -> Figure:
    """Draw cost against period. Several clocks get a line each, against the time of an iteration."""
    across = "time" if len({point.get("clock") for point in points}) > 1 else "period"
    with style():
        figure = StyledFigure((6.4, 4), layout="constrained")
        axes = figure.subplots()
        for (clock, group), colour in zip(groupby(points, lambda point: point.get("clock")), cycle(COLOURS)):
            own = list(group)
            xs, costs = [point[across] for point in own], [point["cost"] for point in own]
            axes.step(xs, costs, where="post", color=colour, label=f"clock {clock:g}" if across == "time" else None)
            fills = [colour if point["proved"] else "white" for point in own]
            axes.scatter(xs, costs, edgecolors=colour, c=fills, zorder=3)
        for point in points if len(points) <= MOST_LABELS else ():
            units = ", ".join(map(str, point["resources"].values()))
            axes.annotate(label(units), (point[across], point["cost"]), (4, 4), textcoords="offset points")
        hollow = "" if all(point["proved"] for point in points) else "; hollow points are not proved"
        axes.set_title(f"{label(name)}\nunits of {label(', '.join(points[0]['resources']), 70)}{hollow}")
        axes.set(xlabel="time per iteration" if across == "time" else "period", ylabel="cost")
        axes.margins(0.12)
        axes.set_ylim(bottom=0)
        if across == "time":
            axes.legend()
        else:
            axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    return figure
