"""The Gantt charts of a schedule: modulo reservation table, overlapped iterations or jobs, and register pressure."""

from collections.abc import Collection, Iterator, Sequence
from itertools import cycle
from typing import Any

from matplotlib import colormaps
from matplotlib.collections import PatchCollection
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.patches import Patch, Rectangle
from matplotlib.ticker import MaxNLocator, StrMethodFormatter

from crosscheck.report.drawing import COLOURS, StyledFigure, label, label_boxes, style
from crosscheck.report.gantt import Bar, bars_by_resource, jobs_of, stacked
from crosscheck.report.listing import is_long
from rcmsp import Instance, Operation, Schedule
from rcmsp.registers import live_by_slot

MOST_LABELS = 60  # rows or columns, beyond which names would not be legible
MOST_LANES = 8
WIDTH, LONG_WIDTH = 10, 14  # inches, as are the next three
LANE_HEIGHT, LONG_LANE_HEIGHT = 0.24, 0.4  # the second takes a name upright in a narrow bar
ROW_HEIGHT = 0.17
FILE_HEIGHT = 1.3
MOST_TALL_LANES = 20
BAND_GAP = 0.4  # lanes
LEAST_BAR = 0.15  # cycles, so that an operation without duration shows
LEAST_BAR_SHARE = 0.003  # of the time axis, likewise
TICK_DIGITS = 60  # that fit along a time axis
MOST_TICKS = 20
MOST_ITERATIONS = 8
TINT = 0.45  # of a bar's colour, so that its name can be read
HATCHES = ("", "///", "\\\\\\", "xxx")  # by stage, where the colour shows the job
Colour = tuple[float, float, float]
Jobs = list[list[Operation]]
Box = tuple[Rectangle, str]  # with its name


def draw_schedule(loop: Instance, schedule: Schedule) -> Figure:
    bars = bars_by_resource(loop, schedule)
    ends = (bar.stop for each in bars.values() for bar in each)
    length = schedule.period or max([1, schedule.value(loop, "cmax"), *ends])
    long = is_long(length, len(loop.operations))
    jobs = jobs_of(loop) if long else []
    origin = 0 if long else -0.5  # a short period has its ticks in the middles of the slots
    lanes = sum(min(loop.resources[name], MOST_LANES) for name in bars)
    heights = [
        0.9 + (LONG_LANE_HEIGHT if long and lanes <= MOST_TALL_LANES else LANE_HEIGHT) * min(lanes, MOST_LABELS),
        1.2 + (LANE_HEIGHT if jobs else ROW_HEIGHT) * min(len(jobs or loop.operations), MOST_LABELS),
    ]
    files = list(loop.registers)[:MOST_LANES]
    heights += [FILE_HEIGHT] * len(files)
    with style():
        figure = StyledFigure((LONG_WIDTH if long else WIDTH, sum(heights) + 0.4), layout="constrained")
        figure.suptitle(_title(loop, schedule), fontweight="bold")
        top, bottom, *by_file = figure.subplots(len(heights), height_ratios=heights)
        for axes, file in zip(by_file, files, strict=True):
            _pressure(axes, loop, schedule, file, origin)
        boxes = {top: _reservations(top, loop, schedule, bars, jobs, (origin, origin + length))}
        boxes[bottom] = _jobs(bottom, loop, schedule, jobs) if jobs else _iterations(bottom, loop, schedule)
        figure.draw_without_rendering()  # the layout decides which names fit
        for axes, named in boxes.items():
            label_boxes(axes, named)
    return figure


def _title(loop: Instance, schedule: Schedule) -> str:
    period = f"period {schedule.period}, {schedule.stages} stage(s)" if schedule.period else "acyclic"
    if schedule.period and loop.unrolled > 1:
        period += f", {schedule.period / loop.unrolled:.4g} cycles per iteration"
    if loop.clock:
        period += f", clock {loop.clock:g}"
    return f"{label(loop.name)}: {period}, Cmax {schedule.value(loop, 'cmax')}"


def _tinted(colour: Any) -> Colour:
    red, green, blue = (1 - TINT * (1 - part) for part in to_rgb(colour))
    return red, green, blue


def _job_colours(jobs: Jobs) -> dict[str, Colour]:
    """Give each operation the colour of its job."""
    pairs = zip(jobs, cycle(map(colormaps["tab10"], range(colormaps["tab10"].N))))
    return {operation.name: _tinted(colour) for job, colour in pairs for operation in job}


def _time_axis(axes: Any, left: float, right: float, name: str) -> None:
    axes.set(xlim=(left, right), xlabel=name)
    ticks = min(MOST_TICKS, TICK_DIGITS // len(f"{right:,.0f}"))
    axes.xaxis.set_major_locator(MaxNLocator(ticks, integer=True, min_n_ticks=1, steps=[1, 2, 5, 10]))
    axes.xaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))


def _add_boxes(axes: Any, boxes: Sequence[Box], colours: Sequence[Colour], hatch: str = "") -> None:
    rectangles = [rectangle for rectangle, _ in boxes]
    axes.add_collection(PatchCollection(rectangles, facecolor=colours, edgecolor="white", hatch=hatch, linewidth=0))
    axes.add_collection(PatchCollection(rectangles, facecolor="none", edgecolor="#444444", linewidth=0.4, zorder=2))


def _reservations(
    axes: Any, loop: Instance, schedule: Schedule, bars: dict[str, list[Bar]], jobs: Jobs, span: tuple[float, float]
) -> list[Box]:
    """Draw the modulo reservation table, with a band for each resource that is as high as its capacity.

    A bar's colour shows its job if it has one, else its stage.
    """
    of_job, looks = _job_colours(jobs), len(HATCHES if jobs else COLOURS)
    by_look: dict[int, list[Box]] = {}
    middles, floor = [], 0.0
    for resource, held in bars.items():
        capacity = loop.resources[resource]
        height = min(capacity, MOST_LANES)
        axes.axhspan(floor, floor + height, color="#f2f2f2", linewidth=0, zorder=0)
        for bar, first_unit in stacked(held, capacity):
            corner = span[0] + bar.first, floor + first_unit * height / capacity
            rectangle = Rectangle(corner, bar.stop - bar.first, bar.amount * height / capacity)
            by_look.setdefault(bar.stage % looks, []).append((rectangle, bar.operation))
        middles.append(floor + height / 2)
        floor += height + BAND_GAP
    for look, boxes in by_look.items():
        colours = [of_job.get(name, _tinted(COLOURS[look])) for _, name in boxes]
        _add_boxes(axes, boxes, colours, HATCHES[look] if jobs else "")
    handles = _stage_legend({bar.stage for held in bars.values() for bar in held}, hatched=bool(jobs))
    if len(handles) > 1:
        axes.legend(handles=handles, loc="upper left", bbox_to_anchor=(1, 1))
    _time_axis(axes, *span, "slot" if schedule.period else "cycle")
    axes.set(ylim=(max(floor, 1), -BAND_GAP / 2), title="Reservation table")
    named = len(bars) <= MOST_LABELS
    axes.set_yticks(middles if named else [], [f"{label(r, 24)} ({loop.resources[r]})" for r in bars] if named else [])
    return [box for boxes in by_look.values() for box in boxes]


def _jobs(axes: Any, loop: Instance, schedule: Schedule, jobs: Jobs) -> list[Box]:
    """Draw a row for each job of one iteration, with the resources of each step and a line at each period's end."""
    boxes, end, of_job = [], schedule.value(loop, "cmax"), _job_colours(jobs)
    for row, job in enumerate(jobs):
        for step in job:
            rectangle = Rectangle((schedule.start[step.name], row - 0.4), step.duration, 0.8)
            boxes.append((rectangle, "+".join(step.holds(schedule.choice.get(step.name, 0)))))
    _add_boxes(axes, boxes, [of_job[step.name] for job in jobs for step in job])
    if schedule.period:
        for time in range(schedule.period, end, schedule.period)[:MOST_TICKS]:
            axes.axvline(time, color="black", linestyle="--", linewidth=0.8)
    _time_axis(axes, 0, end, "cycle")
    axes.set(ylim=(len(jobs) - 0.4, -0.6), title="One iteration, by job")
    named = jobs if len(jobs) <= MOST_LABELS else []
    axes.set_yticks(range(len(named)), [f"{label(job[0].name, 12)} to {label(job[-1].name, 12)}" for job in named])
    return boxes


def _iterations(axes: Any, loop: Instance, schedule: Schedule) -> list[Box]:
    """Draw a row for each operation. A bar's colour shows its stage, and its number is that of its iteration."""
    period = schedule.period or 0
    operations = sorted(loop.operations, key=lambda operation: schedule.start[operation.name])
    count = min(schedule.stages + 1, MOST_ITERATIONS) if period else 1
    end = schedule.value(loop, "cmax") + (count - 1) * period + 1
    spans = [_span(loop, schedule, operation, max(LEAST_BAR, LEAST_BAR_SHARE * end)) for operation in operations]
    parts = [(row, *part) for row, span in enumerate(spans) for part in _by_stage(*span, period)]
    boxes = [
        (Rectangle((left + k * period, row - 0.45), width, 0.9), str(k) if period else "")
        for k in range(count)
        for row, left, width, _ in parts
    ]
    _add_boxes(axes, boxes, [_tinted(COLOURS[stage % len(COLOURS)]) for *_, stage in parts] * count)
    handles = _stage_legend({stage for *_, stage in parts}) if period else []
    if period and schedule.stages <= count:
        kernel = (schedule.stages - 1) * period
        handles.append(axes.axvspan(kernel, kernel + period, color="#e8e8e8", zorder=0, label="kernel"))
    _time_axis(axes, 0, end, "cycle")
    axes.set_ylim(len(operations), -1)
    axes.set_title("Overlapped iterations, each bar with its iteration's number" if period else "One iteration")
    named = operations if len(operations) <= MOST_LABELS else []
    axes.set_yticks(range(len(named)), [label(operation.name, 24) for operation in named], size=8)
    if handles:
        axes.legend(handles=handles, loc="upper left", bbox_to_anchor=(1, 1))
    return boxes if named else []


def _by_stage(left: float, width: float, period: int) -> Iterator[tuple[float, float, int]]:
    """Cut a bar at the ends of its first periods, and give each part with its stage."""
    right, stage = left + width, int(left // period) if period else 0
    for _ in range(len(COLOURS) if period else 0):
        if (cut := (stage + 1) * period) >= right:
            break
        yield left, cut - left, stage
        left, stage = cut, stage + 1
    yield left, right - left, stage


def _stage_legend(stages: Collection[int], hatched: bool = False) -> list[Patch]:
    """Make a legend entry for each colour or hatching, since those repeat where the stages are many."""
    looks, handles = len(HATCHES if hatched else COLOURS), []
    for look in sorted({stage % looks for stage in stages}):
        first, *later = sorted(stage for stage in stages if stage % looks == look)
        colour, hatch = (_tinted("black"), HATCHES[look]) if hatched else (_tinted(COLOURS[look]), "")
        text = f"stage {first}" + (f", {later[0]}, …" if later else "")
        handles.append(Patch(facecolor=colour, edgecolor="white", hatch=hatch, label=text))
    return handles


def _span(loop: Instance, schedule: Schedule, operation: Operation, least_width: float) -> tuple[float, float]:
    """The left end and the width of an operation's bar. Under a clock, a chained one takes its share of a cycle."""
    start = schedule.start[operation.name]
    if loop.clock and not operation.duration and operation.delay.outgoing:
        offset = schedule.start_in_cycle.get(operation.name, 0)
        return start + offset / loop.clock, operation.delay.outgoing / loop.clock
    return start, operation.duration or least_width


def _pressure(axes: Any, loop: Instance, schedule: Schedule, file: str, origin: float) -> None:
    """Draw the register pressure of one file in each slot, against the file's size."""
    live = live_by_slot(loop, schedule.period, schedule.start)[file]
    end = schedule.period or max(schedule.value(loop, "cmax"), max(live) + 1)
    axes.stairs(list(live.values()), [origin + slot for slot in [*live, end]], fill=True, color=COLOURS[0], alpha=0.45)
    size = loop.registers[file]
    if size is not None:
        axes.axhline(size, color=COLOURS[1], linestyle="--", linewidth=1)
    top = max(1, size or 0, *live.values())
    _time_axis(axes, origin, origin + end, "slot" if schedule.period else "cycle")
    axes.set_ylim(0, 1.15 * top)
    axes.set_title(f"Live in {label(file)}: at most {max(live.values())}" + ("" if size is None else f" of {size}"))
    axes.yaxis.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1))
