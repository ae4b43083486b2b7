"""The figures of a run."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from statistics import median
from typing import Any

from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullFormatter

from crosscheck.report.drawing import COLOURS, label
from crosscheck.report.tables import asked, short_names, solvers
from crosscheck.runs.points import Point
from rcmsp import Result

WIDTH, PANEL_HEIGHT, COLUMNS = 9.0, 2.9, 3
MOST_PANELS = 12
MARKERS = "os^vD<>P"
Draw = Callable[[Any], None]


@dataclass(frozen=True)
class Chart:
    title: str
    caption: str
    panels: list[tuple[str, Draw]]

    @property
    def rows(self) -> int:
        return -(-len(self.panels) // COLUMNS)


def compose(charts: Sequence[Chart], titled: bool = True) -> Figure:
    figure = Figure((WIDTH, sum(chart.rows * PANEL_HEIGHT + 0.4 for chart in charts)), layout="constrained")
    parts = figure.subfigures(len(charts), squeeze=False, height_ratios=[chart.rows + 0.15 for chart in charts])
    for chart, part in zip(charts, parts.flat, strict=True):
        if titled:
            part.suptitle(chart.title, fontweight="bold")
        legend: dict[str, Any] = {}
        for k, (title, draw) in enumerate(chart.panels, 1):
            axes = part.add_subplot(chart.rows, min(COLUMNS, len(chart.panels)), k, title=title)
            axes.grid(color="#e5e5e5", linewidth=0.6)
            draw(axes)
            legend |= dict(zip(*reversed(axes.get_legend_handles_labels()), strict=True))
        part.legend(legend.values(), legend.keys(), loc="outside lower center", ncols=6)
    return figure


def _logarithmic(axis: Any) -> None:
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_formatter(NullFormatter())


def _proof(point: Point, engine: str) -> Result | None:
    row = point.typical(engine)
    return row.result if row and row.answer.proved and engine not in point.check.wrong else None


class Charts:
    def __init__(self, points: Sequence[Point]) -> None:
        self.points = [point for point in points if point.solves]
        self.engines, self.names = solvers(self.points), short_names(self.points)
        self.sweeps: dict[tuple[str, str], list[Point]] = defaultdict(list)
        for point in self.points:
            if point.question.period:
                self.sweeps[point.loop, asked(point.question)].append(point)
        self.sweeps = {key: sweep for key, sweep in self.sweeps.items() if len(sweep) > 1}

    def all(self) -> dict[str, Chart]:
        charts = {"proved": self.proved(), "time": self.time(), "optimum": self.optimum()}
        return {name: chart for name, chart in charts.items() if chart.panels}

    def _look(self, engine: str) -> dict[str, Any]:
        k = self.engines.index(engine)
        return {"color": COLOURS[k % len(COLOURS)], "label": label(engine), "linewidth": 1.4}

    def _marked(self, engine: str) -> dict[str, Any]:
        marker = MARKERS[self.engines.index(engine) % len(MARKERS)]
        return self._look(engine) | {"marker": marker, "markersize": 5, "markerfacecolor": "none"}

    def _by_question(self, points: Sequence[Point]) -> dict[str, list[Point]]:
        groups = defaultdict(list)
        for point in points:
            groups[asked(point.question) + (", fixed λ" if point.question.period else "")].append(point)
        return groups

    def proved(self) -> Chart:
        def panel(points: list[Point]) -> Draw:
            def draw(axes: Any) -> None:
                longest = max((row.result.seconds for p in points for row in p.rows if row.result), default=1)
                for engine in solvers(points):
                    times = sorted(max(proof.seconds, 1e-4) for p in points if (proof := _proof(p, engine))) or [
                        longest
                    ]
                    counts = range(sum(bool(_proof(p, engine)) for p in points) + 1)
                    xs = [times[0], *times[: counts[-1]], max(longest, times[-1])]
                    axes.step(xs, [*counts, counts[-1]], where="post", **self._look(engine))
                axes.axhline(len(points), color="#888888", linestyle=":", linewidth=1)
                what = "periods" if points[0].question.period else "loops"
                axes.set(
                    xscale="log",
                    xlabel="seconds",
                    ylabel=f"{what} proved, of {len(points)}",
                    ylim=(0, len(points) * 1.05),
                )
                axes.yaxis.set_major_locator(MaxNLocator(integer=True))
                _logarithmic(axes.xaxis)

            return draw

        panels = [(title, panel(points)) for title, points in self._by_question(self.points).items()]
        return Chart(
            "Loops proved over time", "How many each engine proves within a given time for each.", panels[:MOST_PANELS]
        )

    def _against_period(self, points: list[Point], axes: Any, measure: str, joined: bool) -> None:
        for engine in solvers(points):
            proofs = [proof for point in points if (proof := _proof(point, engine)) and proof.period]
            pairs = [(proof.period, getattr(proof, measure)) for proof in proofs if getattr(proof, measure) is not None]
            axes.plot(*zip(*pairs, strict=True), **self._marked(engine), linestyle="-" if joined else "none")
        axes.set(
            xlabel="period λ" if joined else "least period λ", ylabel="seconds" if measure == "seconds" else "optimum"
        )
        if joined:
            periods = [point.question.period or 0 for point in points]
            axes.set_xlim(min(periods) - 0.5, max(periods) + 0.5)
            for period, point in zip(periods, points, strict=True):
                if any((proof := _proof(point, e)) and proof.start is None for e in point.solves):
                    axes.axvspan(period - 0.5, period + 0.5, color="#eeeeee", linewidth=0, label="infeasible")
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        if measure == "seconds" and any(len(line.get_ydata()) for line in axes.lines):
            times = [time for line in axes.lines for time in line.get_ydata()]
            axes.set(yscale="log", ylim=(max(min(times), 1e-5) / 4, max(*times, 1e-5) * 4))
            _logarithmic(axes.yaxis)
        elif measure == "value":
            axes.yaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))

    def _panels(self, measure: str) -> tuple[list[tuple[str, Draw]], str]:
        """A panel for each sweep, the slowest first; without sweeps, one mark for each loop at its least period."""

        def panel(points: list[Point], joined: bool) -> Draw:
            return lambda axes: self._against_period(points, axes, measure, joined)

        def seconds(key: tuple[str, str]) -> float:
            return sum(row.result.seconds for point in self.sweeps[key] for row in point.rows if row.result)

        if not self.sweeps:
            groups = self._by_question([point for point in self.points if not point.question.acyclic])
            return [(title, panel(points, False)) for title, points in groups.items()][:MOST_PANELS], "One mark a loop."
        shown = sorted(self.sweeps, key=seconds, reverse=True)[:MOST_PANELS]
        panels = [
            (f"{label(self.names[loop], 36)}\n{what}", panel(self.sweeps[loop, what], True)) for loop, what in shown
        ]
        more = len(self.sweeps) > len(shown)
        return panels, f"The {len(shown)} slowest of {len(self.sweeps)} sweeps." if more else "One panel a sweep."

    def time(self) -> Chart:
        panels, caption = self._panels("seconds")
        if len(self.sweeps) > MOST_PANELS:
            panels = [("median of all sweeps", self._median_time), *panels[:-1]]
            caption = f"The median, and the {len(panels) - 1} slowest of {len(self.sweeps)} sweeps."
        return Chart("Time to optimality against λ", f"{caption} Unproved points are left out.", panels)

    def _median_time(self, axes: Any) -> None:
        for engine in self.engines:
            times = defaultdict(list)
            for sweep in self.sweeps.values():
                periods = [row.result.period for p in sweep for row in p.rows if row.result and row.result.start]
                for point in sweep if periods else ():
                    if proof := _proof(point, engine):
                        times[(point.question.period or 0) - min(filter(None, periods))].append(proof.seconds)
            axes.plot(sorted(times), [median(times[offset]) for offset in sorted(times)], **self._marked(engine))
        axes.set(xlabel="λ − least period", ylabel="seconds", yscale="log")
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        _logarithmic(axes.yaxis)

    def optimum(self) -> Chart:
        panels, caption = self._panels("value")
        return Chart("Optimum against λ", f"{caption} Where engines agree, their marks coincide.", panels)
