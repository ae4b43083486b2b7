"""One schedule as a picture: the reservation table, and the overlapped iterations."""

from collections import Counter, defaultdict
from pathlib import Path
from typing import Any

from matplotlib.collections import PatchCollection
from matplotlib.figure import Figure
from matplotlib.patches import Patch, Rectangle
from matplotlib.ticker import MaxNLocator

from crosscheck.report.drawing import COLOURS, label, save, style
from rcmsp import Instance, Schedule

MOST_LABELS = 60  # rows or columns, beyond which names would not be legible
MOST_LANES = 8
MOST_ITERATIONS = len(COLOURS)


def draw_schedule(loop: Instance, schedule: Schedule, path: Path) -> None:
    used = [name for name in loop.resources if any(name in operation.uses for operation in loop.operations)]
    lanes = {name: min(loop.resources[name], MOST_LANES) for name in used}
    heights = [0.9 + 0.24 * min(sum(lanes.values()), MOST_LABELS), 1.2 + 0.17 * min(len(loop.operations), MOST_LABELS)]
    with style():
        figure = Figure((10, sum(heights) + 0.4), layout="constrained")
        period = f"period {schedule.period}, {schedule.stages} stage(s)" if schedule.period else "acyclic"
        figure.suptitle(f"{label(loop.name)}: {period}, Cmax {schedule.value(loop, 'cmax')}", fontweight="bold")
        top, bottom = figure.subplots(2, height_ratios=heights)
        _reservations(top, loop, schedule, lanes)
        _iterations(bottom, loop, schedule)
        save(figure, path)


def _reservations(axes: Any, loop: Instance, schedule: Schedule, lanes: dict[str, int]) -> None:
    """Each resource is a band as high as its capacity, and each use a box in the colour of its stage."""
    cells: dict[str, list[tuple[int, int, int, str]]] = defaultdict(list)
    for operation in loop.operations:
        for resource, row in operation.uses.items():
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
    for k in range(count):
        bars = [
            Rectangle((schedule.start[op.name] + k * period, row - 0.4), max(op.duration, 0.15), 0.8)
            for row, op in enumerate(operations)
        ]
        axes.add_collection(PatchCollection(bars, facecolor=COLOURS[k], edgecolor="white", linewidth=0.4, alpha=0.8))
    handles = [Patch(color=COLOURS[k], label=f"iteration {k}") for k in range(count)]
    if period and schedule.stages <= count:
        kernel = (schedule.stages - 1) * period
        handles.append(axes.axvspan(kernel, kernel + period, color="#e8e8e8", zorder=0, label="kernel"))
    axes.set(
        xlim=(0, schedule.value(loop, "cmax") + (count - 1) * period + 0.5), ylim=(len(operations), -1), xlabel="cycle"
    )
    axes.set_title("Overlapped iterations" if period else "One iteration")
    named = operations if len(operations) <= MOST_LABELS else []
    axes.set_yticks(range(len(named)), [label(operation.name, 24) for operation in named], size=8)
    axes.xaxis.set_major_locator(MaxNLocator(20, integer=True))
    axes.legend(handles=handles, loc="upper left", bbox_to_anchor=(1, 1))
