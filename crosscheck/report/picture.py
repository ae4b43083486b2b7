"""One schedule as a picture: the reservation table, and the overlapped iterations."""

from collections import Counter, defaultdict
from pathlib import Path
from typing import Any

from matplotlib.collections import PatchCollection
from matplotlib.figure import Figure
from matplotlib.patches import Patch, Rectangle
from matplotlib.ticker import MaxNLocator

from crosscheck.report.drawing import COLOURS, label, save, style
from rcmsp import Instance, Operation, Schedule
from rcmsp.registers import live_by_slot

MOST_LABELS = 60  # rows or columns, beyond which names would not be legible
MOST_LANES = 8
FILE_HEIGHT = 1.3  # inches
LEAST_BAR = 0.15  # cycles, so that an operation without duration shows
MOST_ITERATIONS = len(COLOURS)


def draw_schedule(loop: Instance, schedule: Schedule, path: Path) -> None:
    held = {name for operation in loop.operations for name in operation.holds(schedule.choice.get(operation.name, 0))}
    used = [name for name in loop.resources if name in held]
    lanes = {name: min(loop.resources[name], MOST_LANES) for name in used}
    heights = [0.9 + 0.24 * min(sum(lanes.values()), MOST_LABELS), 1.2 + 0.17 * min(len(loop.operations), MOST_LABELS)]
    files = list(loop.registers)[:MOST_LANES]
    heights += [FILE_HEIGHT] * len(files)
    with style():
        figure = Figure((10, sum(heights) + 0.4), layout="constrained")
        period = f"period {schedule.period}, {schedule.stages} stage(s)" if schedule.period else "acyclic"
        if schedule.period and loop.unrolled > 1:
            period += f", {schedule.period / loop.unrolled:.4g} cycles per iteration"
        if loop.clock:
            period += f", clock {loop.clock:g}"
        figure.suptitle(f"{label(loop.name)}: {period}, Cmax {schedule.value(loop, 'cmax')}", fontweight="bold")
        top, bottom, *by_file = figure.subplots(len(heights), height_ratios=heights)
        for axes, file in zip(by_file, files, strict=True):
            _pressure(axes, loop, schedule, file)
        _reservations(top, loop, schedule, lanes)
        _iterations(bottom, loop, schedule)
        save(figure, path)


def _reservations(axes: Any, loop: Instance, schedule: Schedule, lanes: dict[str, int]) -> None:
    """Each resource is a band as high as its capacity, and each use a box in the colour of its stage."""
    cells: dict[str, list[tuple[int, int, int, str]]] = defaultdict(list)
    for operation in loop.operations:
        for resource, row in operation.holds(schedule.choice.get(operation.name, 0)).items():
            for time, amount in enumerate(row, schedule.start[operation.name]):
                stage, slot = divmod(time, schedule.period) if schedule.period else (0, time)
                if amount:
                    cells[resource].append((slot, amount, stage, operation.name))
    slots = schedule.period or max(
        [schedule.value(loop, "cmax"), 1, *(c[0] + 1 for each in cells.values() for c in each)]
    )
    boxes, middles, floor = [], [], 0.0
    for resource, height in lanes.items():
        unit, filled = height / loop.resources[resource], Counter[int]()
        axes.axhspan(floor, floor + height, color="#f2f2f2", linewidth=0, zorder=0)
        for slot, amount, stage, name in cells[resource]:
            y, colour = floor + filled[slot] * unit, COLOURS[stage % len(COLOURS)]
            boxes.append(Rectangle((slot - 0.5, y), 1, amount * unit, facecolor=colour, edgecolor="white", alpha=0.45))
            if slots <= 40 and sum(lanes.values()) <= MOST_LABELS and amount * unit >= 0.6:
                axes.text(slot, y + amount * unit / 2, label(name, 140 // slots), ha="center", va="center", size=7)
            filled[slot] += amount
        middles.append(floor + height / 2)
        floor += height + 0.4
    axes.add_collection(PatchCollection(boxes, match_original=True) if boxes else PatchCollection([]))
    axes.set(xlim=(-0.5, slots - 0.5), ylim=(max(floor, 1), -0.2), xlabel="slot" if schedule.period else "cycle")
    axes.set_title("Reservation table" + (", coloured by stage" if schedule.period else ""))
    named = len(lanes) <= MOST_LABELS
    axes.set_yticks(middles if named else [], [f"{label(r, 24)} ({loop.resources[r]})" for r in lanes] if named else [])
    axes.xaxis.set_major_locator(MaxNLocator(20, integer=True, min_n_ticks=1))


def _iterations(axes: Any, loop: Instance, schedule: Schedule) -> None:
    period = schedule.period or 0
    operations = sorted(loop.operations, key=lambda operation: schedule.start[operation.name])
    count = min(schedule.stages + 1, MOST_ITERATIONS) if period else 1
    spans = [_span(loop, schedule, operation) for operation in operations]
    for k in range(count):
        bars = [Rectangle((left + k * period, row - 0.4), width, 0.8) for row, (left, width) in enumerate(spans)]
        axes.add_collection(PatchCollection(bars, facecolor=COLOURS[k], edgecolor="white", linewidth=0.4, alpha=0.8))
    handles = [Patch(color=COLOURS[k], label=f"iteration {k}") for k in range(count)]
    if period and schedule.stages <= count:
        kernel = (schedule.stages - 1) * period
        handles.append(axes.axvspan(kernel, kernel + period, color="#e8e8e8", zorder=0, label="kernel"))
    axes.set(
        xlim=(0, schedule.value(loop, "cmax") + (count - 1) * period + 1), ylim=(len(operations), -1), xlabel="cycle"
    )
    axes.set_title("Overlapped iterations" if period else "One iteration")
    named = operations if len(operations) <= MOST_LABELS else []
    axes.set_yticks(range(len(named)), [label(operation.name, 24) for operation in named], size=8)
    axes.xaxis.set_major_locator(MaxNLocator(20, integer=True))
    axes.legend(handles=handles, loc="upper left", bbox_to_anchor=(1, 1))


def _span(loop: Instance, schedule: Schedule, operation: Operation) -> tuple[float, float]:
    """The left end and width of its bar. Under a clock, a chained operation takes its share of a cycle."""
    start = schedule.start[operation.name]
    if loop.clock and not operation.duration and operation.delay.outgoing:
        return start + schedule.start_in_cycle.get(
            operation.name, 0
        ) / loop.clock, operation.delay.outgoing / loop.clock
    return start, max(operation.duration, LEAST_BAR)


def _pressure(axes: Any, loop: Instance, schedule: Schedule, file: str) -> None:
    live = live_by_slot(loop, schedule.period, schedule.start)[file]
    end = schedule.period or max(schedule.value(loop, "cmax"), max(live) + 1)
    axes.stairs(list(live.values()), [slot - 0.5 for slot in [*live, end]], fill=True, color=COLOURS[0], alpha=0.45)
    size = loop.registers[file]
    if size is not None:
        axes.axhline(size, color=COLOURS[1], linestyle="--", linewidth=1)
    top = max(1, size or 0, *live.values())
    axes.set(xlim=(-0.5, end - 0.5), ylim=(0, 1.15 * top), xlabel="slot" if schedule.period else "cycle")
    axes.set_title(f"Live in {label(file)}: at most {max(live.values())}" + ("" if size is None else f" of {size}"))
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1))
