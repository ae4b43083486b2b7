"""The figures of a run: cactus plots, Dolan and Moré's performance profiles, and time and optimum by period."""

import os
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from statistics import median
from typing import Any

from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullFormatter

from crosscheck.report.drawing import COLOURS, StyledFigure, label
from crosscheck.report.statistics import RESOLUTION, TimedRun, above_least, performance_ratios, runs_of
from crosscheck.report.tables import engines_of, question_label, short_names
from crosscheck.runs.verdicts import DataPoint
from rcmsp.errors import in_a_list

WIDTH, PANEL_HEIGHT, COLUMNS = 9.0, 2.9, 3  # inches, and panels in a row
MOST_PANELS = 12
MOST_IN_LEGEND_ROW = 8
MOST_NAMED = 3  # loops or folders in a figure's heading
NAME_LENGTH = 24  # characters of each
TIME_MARGIN = 1.2  # the factor by which a time axis reaches beyond its data
MARKERS = "os^vD<>P"
LINES = ("-", "--", ":", "-.")
SHORTEST = 1e-4  # seconds; a logarithmic axis has no room for 0
SIDE_BY_SIDE = 0.5  # periods, over which the engines' marks at one period are spread
NO_PROOF, NO_MODEL = "time-out, or no proof", "hollow: no model needed"
PLACES = {-1: "Below the least period: refuted", 0: "At the least period: {}", 1: "Above the least period: {}"}
Draw = Callable[[Any], None]
RunsByPlace = list[tuple[int, list[TimedRun]]]


@dataclass(frozen=True)
class Chart:
    """A figure as a grid of panels, each with its title and the function that draws it.

    `subject` names the loops and the time limit, so that the figure says enough without its caption.
    """

    title: str
    caption: str
    panels: list[tuple[str, Draw]]
    subject: str = ""

    @property
    def rows(self) -> int:
        return -(-len(self.panels) // COLUMNS)


def compose(charts: Sequence[Chart], titled: bool = True) -> Figure:
    """Stack charts in one figure, each with its heading and its legend."""
    figure = StyledFigure((WIDTH, sum(chart.rows * PANEL_HEIGHT + 0.6 for chart in charts)), layout="constrained")
    parts = figure.subfigures(len(charts), squeeze=False, height_ratios=[chart.rows + 0.15 for chart in charts])
    for chart, part in zip(charts, parts.flat, strict=True):
        part.suptitle(f"{chart.title}: {chart.subject}" if titled else chart.subject, fontweight="bold")
        legend: dict[str, Any] = {}
        for k, (title, draw) in enumerate(chart.panels, 1):
            axes = part.add_subplot(chart.rows, min(COLUMNS, len(chart.panels)), k, title=title)
            axes.grid(color="#e5e5e5", linewidth=0.6)
            draw(axes)
            legend |= dict(zip(*reversed(axes.get_legend_handles_labels()), strict=True))
        names = sorted(legend, key=lambda name: name in (NO_PROOF, NO_MODEL, "infeasible"))  # the engines first
        columns = min(len(names), MOST_IN_LEGEND_ROW)
        part.legend([legend[name] for name in names], names, loc="outside lower center", ncols=columns)
    return figure


def _logarithmic(axis: Any) -> None:
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_formatter(NullFormatter())


def _proved_periods(point: DataPoint) -> list[int]:
    rows = [row for engine, rows in point.solves.items() if engine not in point.check.wrong for row in rows]
    return [row.result.period for row in rows if row.result and row.result.period and row.answer.proved]


def _period(point: DataPoint) -> int | None:
    """The fixed period, or the least that has a schedule."""
    scheduled = [row.result.period for row in point.rows if row.result and row.result.period and not row.faults]
    return point.question.period or min(scheduled, default=None)


def _subject(points: Sequence[DataPoint]) -> str:
    """Name the loops and the limits, as in `20 loops of st200, time limit 10 s`."""
    loops = short_names(points)
    # The innermost folder that all loops share, or else the outermost of each
    folders = {
        os.path.basename(os.path.dirname(name.removesuffix(short))) or os.path.dirname(name).partition(os.sep)[0]
        for name, short in loops.items()
    }
    which = f"{len(loops)} loops"
    if len(loops) <= MOST_NAMED:
        which = in_a_list([label(name, NAME_LENGTH) for name in loops.values()])
    elif len(folders) <= MOST_NAMED and all(folders):
        which += f" of {in_a_list([label(folder, NAME_LENGTH) for folder in sorted(folders)])}"
    limits = {row.setup.time_limit for point in points for rows in point.solves.values() for row in rows}
    seconds = [f"{limit:g} s" for limit in sorted(limit for limit in limits if limit is not None)]
    if not seconds:
        return f"{which}, no time limit"
    return f"{which}, time limit {' or '.join([*seconds, 'none'] if None in limits else seconds)}"


class Charts:
    """The charts of a run's data points. An engine has the same colour and mark in all of them."""

    def __init__(self, points: Sequence[DataPoint]) -> None:
        self.points = [point for point in points if point.solves]
        self.engines, self.names = engines_of(self.points), short_names(self.points)
        self.sweeps: dict[tuple[str, str], list[DataPoint]] = defaultdict(list)
        for point in self.points:
            if point.question.period:
                self.sweeps[point.loop, question_label(point.question)].append(point)
        self.sweeps = {key: sweep for key, sweep in self.sweeps.items() if len(sweep) > 1}

    def all(self) -> dict[str, Chart]:
        charts = {
            "proved": self.proved(),
            "profile": self.profile(),
            "periods": self.periods(),
            "time": self.time(),
            "optimum": self.optimum(),
        }
        subject = _subject(self.points)
        return {name: replace(chart, subject=subject) for name, chart in charts.items() if chart.panels}

    def _colour(self, engine: str) -> str:
        return COLOURS[self.engines.index(engine) % len(COLOURS)]

    def _mark(self, engine: str) -> dict[str, Any]:
        marker = MARKERS[self.engines.index(engine) % len(MARKERS)]
        return {"color": self._colour(engine), "marker": marker, "markersize": 4.5, "linestyle": "none"}

    def _step(self, axes: Any, engine: str, values: list[float], ends: tuple[float, float], unit: float = 1) -> None:
        """Draw the empirical cumulative distribution of the values on a logarithmic axis. Each adds `unit`."""
        counts = [k * unit for k in range(len(values) + 1)]
        line = LINES[self.engines.index(engine) % len(LINES)]
        look = {"color": self._colour(engine), "linestyle": line, "linewidth": 1.5, "label": label(engine)}
        axes.step([ends[0], *sorted(values), ends[1]], [*counts, counts[-1]], where="post", **look)
        axes.set_xscale("log")
        _logarithmic(axes.xaxis)

    def _by_question(
        self, draw: Callable[[list[DataPoint], Any], None], points: Sequence[DataPoint]
    ) -> list[tuple[str, Draw]]:
        groups = defaultdict(list)
        for point in points:
            groups[question_label(point.question) + (", fixed λ" if point.question.period else "")].append(point)
        return [(title, partial(draw, group)) for title, group in list(groups.items())[:MOST_PANELS]]

    def proved(self) -> Chart:
        caption = "How many runs each engine proves within a given time for each. Every seed and repeat is a run."
        return Chart("Runs proved over time", caption, self._by_question(self._draw_proved, self.points))

    def _draw_proved(self, points: list[DataPoint], axes: Any) -> None:
        """Draw a cactus plot. All panels of a run share their time axis."""
        runs = {engine: [run for point in points for run in runs_of(point, engine)] for engine in engines_of(points)}
        for engine, of_engine in runs.items():
            self._step(axes, engine, [max(run.seconds, SHORTEST) for run in of_engine if run.proved], self._time_range)
        most, loops = max(map(len, runs.values())), len({point.loop for point in points})
        axes.axhline(most, color="#888888", linestyle=":", linewidth=1)
        axes.set_xlim(self._time_range[0], self._time_range[1] * TIME_MARGIN)
        what = f"loops proved, of {loops}" if most == loops else f"runs proved, of {most} on {loops} loop(s)"
        axes.set(xlabel="seconds", ylabel=what, ylim=(-0.03 * most, 1.05 * most))
        axes.yaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))

    @cached_property
    def _time_range(self) -> tuple[float, float]:
        runs = [run for point in self.points for engine in point.solves for run in runs_of(point, engine)]
        times = [max(run.seconds, SHORTEST) for run in runs]
        return min(times) / TIME_MARGIN, max(times)

    def profile(self) -> Chart:
        caption = (
            "Dolan and Moré's: the share of runs that an engine proves within a factor of the fastest engine's time. "
            f"Times below {RESOLUTION * 1000:g} ms count as that. A curve ends below 1 by its share of time-outs."
        )
        return Chart("Performance profile", caption, self._by_question(self._draw_profile, self.points))

    def _draw_profile(self, points: list[DataPoint], axes: Any) -> None:
        ratios, problems = performance_ratios(points, engines_of(points))
        end = 2 * max((ratio for of_engine in ratios.values() for ratio in of_engine), default=1)
        for engine, of_engine in ratios.items():
            self._step(axes, engine, of_engine, (1, end), unit=1 / max(1, problems))
        axes.set(xlabel="time / fastest engine's", ylabel=f"share of {problems} runs", ylim=(-0.03, 1.05))
        if end < 10:  # less than a decade would have one tick
            axes.set_xticks(range(1, int(end) + 1))

    def _draw_times(self, axes: Any, times: dict[str, RunsByPlace], joined: bool) -> None:
        """Mark the median at each place, with a bar over all runs. A cross stands for runs without a proof."""
        for k, (engine, places) in enumerate(times.items()):
            mark, shift = self._mark(engine), SIDE_BY_SIDE * ((k + 0.5) / len(times) - 0.5)
            axes.plot([], [], **mark, label=label(engine))
            medians = [(x + shift, max(SHORTEST, median(run.seconds for run in runs))) for x, runs in places]
            if joined and medians:
                axes.plot(*zip(*medians, strict=True), color=mark["color"], linewidth=1)
            for (x, middle), (_, runs) in zip(medians, places, strict=True):
                seconds = [max(SHORTEST, run.seconds) for run in runs]
                is_proved = 2 * sum(run.proved for run in runs) > len(runs)
                axes.vlines(x, min(seconds), max(seconds), color=mark["color"], linewidth=1)
                if not all(run.proved for run in runs):
                    axes.plot([x], [max(seconds)], "x", color=mark["color"])
                    axes.plot([], [], "x", color="black", label=NO_PROOF)
                if is_proved and 2 * sum(run.needed_no_model for run in runs) > len(runs):
                    axes.plot([x], [middle], **mark, markerfacecolor="white")
                    axes.plot([], [], "o", color="black", markerfacecolor="white", label=NO_MODEL)
                elif is_proved:
                    axes.plot([x], [middle], **mark)
        shown = [max(SHORTEST, run.seconds) for places in times.values() for _, runs in places for run in runs] or [1]
        axes.set(ylabel="seconds", yscale="log", ylim=(min(shown) / 4, max(shown) * 4))
        _logarithmic(axes.yaxis)

    def _draw_time(self, points: list[DataPoint], axes: Any) -> None:
        placed = [(period, point) for point in points if (period := _period(point))]
        times = {e: [(period, runs_of(p, e)) for period, p in placed if e in p.solves] for e in engines_of(points)}
        self._draw_times(axes, times, joined=bool(self.sweeps))
        self._period_axis(points, axes)

    def _draw_optimum(self, points: list[DataPoint], axes: Any) -> None:
        for engine in engines_of(points):
            rows = [row for p in points if engine not in p.check.wrong for row in p.solves.get(engine, ())]
            proofs = [row.result for row in rows if row.result and row.answer.proved and row.result.value is not None]
            periods, values = [proof.period for proof in proofs], [proof.value for proof in proofs]
            axes.plot(periods, values, **self._mark(engine), markerfacecolor="none", label=label(engine))
        for point in points:
            values = [row.result.value for row in point.rows if row.result and row.result.start and not row.faults]
            if values and not _proved_periods(point):
                axes.plot([_period(point)], [min(filter(None, values), default=0)], "x", color="black", label=NO_PROOF)
        axes.set_ylabel("optimum")
        axes.yaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        self._period_axis(points, axes)

    def _period_axis(self, points: list[DataPoint], axes: Any) -> None:
        axes.set_xlabel("period λ" if points[0].question.period else "least period λ")
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        if not self.sweeps:
            return
        periods = [point.question.period or 0 for point in points]
        axes.set_xlim(min(periods) - 0.5, max(periods) + 0.5)
        for period, point in zip(periods, points, strict=True):
            if _proved_periods(point) and not any(row.result and row.result.start for row in point.rows):
                axes.axvspan(period - 0.5, period + 0.5, color="#eeeeee", linewidth=0, label="infeasible", zorder=0)

    def _by_sweep(self, draw: Callable[[list[DataPoint], Any], None]) -> tuple[list[tuple[str, Draw]], str]:
        """Make a panel for each sweep, the slowest first, and a caption. Without sweeps, each loop gets one mark."""

        def seconds(key: tuple[str, str]) -> float:
            return sum(row.result.seconds for point in self.sweeps[key] for row in point.rows if row.result)

        if not self.sweeps:
            return self._by_question(draw, [p for p in self.points if not p.question.acyclic]), "One mark a loop."
        shown = sorted(self.sweeps, key=seconds, reverse=True)[:MOST_PANELS]
        panels: list[tuple[str, Draw]] = [
            (f"{label(self.names[loop], 36)}\n{what}", partial(draw, self.sweeps[loop, what])) for loop, what in shown
        ]
        more = len(self.sweeps) > len(shown)
        return panels, f"The {len(shown)} slowest of {len(self.sweeps)} sweeps." if more else "One panel a sweep."

    def time(self) -> Chart:
        panels, caption = self._by_sweep(self._draw_time)
        marks = "A mark is the median of the seeds, and a bar their range. A time-out is a cross at its limit."
        return Chart("Time to optimality against λ", f"{caption} {marks}", panels)

    def periods(self) -> Chart:
        groups: dict[tuple[str, int], list[DataPoint]] = defaultdict(list)
        for point, distance in above_least(self.points):
            if (point.loop, question_label(point.question)) in self.sweeps:  # one period alone need not be the least
                groups[question_label(point.question), max(-1, min(distance, 1))].append(point)
        panels: list[tuple[str, Draw]] = [
            (PLACES[sign].format(what), partial(self._draw_proved, group))
            for (what, sign), group in sorted(groups.items())[:MOST_PANELS]
        ]
        caption = (
            "Below the least period a proof is a refutation. A loop is left out there if the resource and recurrence "
            "bounds refute the period. Each period, seed and repeat is a run."
        )
        return Chart("Proofs over time around the least period", caption, panels)

    def optimum(self) -> Chart:
        panels, caption = self._by_sweep(self._draw_optimum)
        return Chart("Optimum against λ", f"{caption} Where engines agree, their marks coincide.", panels)
