"""The dependence graph as a Graphviz drawing. It is not read back."""

import re

from rcmsp.instance import Instance
from rcmsp.schedule import Schedule

_PIECE = re.compile(r"(?:\\.|[^\\]){1,2000}")  # Graphviz stops at a string of 16 KiB, but joins shorter ones


def _label(*lines: str) -> str:
    """Graphviz gives meaning to backslashes and to HTML entities, even within quotes."""
    plain = ("".join(c if c.isprintable() else repr(c)[1:-1] for c in line) for line in lines if line)
    escaped = "\\n".join(line.replace("\\", "\\\\").replace('"', '\\"').replace("&", "&amp;") for line in plain)
    return " + ".join(f'"{piece}"' for piece in _PIECE.findall(escaped) or [""])


def _row(amounts: tuple[int, ...]) -> str:
    if len(amounts) == 1:
        return str(amounts[0])
    return f"{amounts[0]} for {len(amounts)} cycles" if len(set(amounts)) == 1 else str(list(amounts))


def render(loop: Instance, schedule: Schedule | None) -> str:
    capacities = ", ".join(f"{name} {capacity}" for name, capacity in loop.resources.items())
    period = f"period {schedule.period}" if schedule and schedule.period else ""
    lines = ["digraph {", f"  label={_label(loop.name, capacities, period)};", "  node [shape=box];"]
    node = {operation.name: f"n{k}" for k, operation in enumerate(loop.operations)}
    for op in loop.operations:
        uses = ", ".join(f"{name} {_row(row)}" for name, row in op.uses.items())
        facts = f"duration {op.duration}" + (f", weight {op.weight}" if op.weight != 1 else "")
        time = f"start {schedule.start[op.name]}" if schedule else ""
        lines.append(f"  {node[op.name]} [label={_label(op.name, facts, uses, time)}];")
    for d in loop.dependences:
        label = f"{d.latency}, distance {d.distance}" if d.distance else str(d.latency)
        style = (", style=dashed" if d.kind == "order" else "") + (", constraint=false" if d.distance else "")
        lines.append(f'  {node[d.source]} -> {node[d.target]} [label="{label}"{style}];')
    return "\n".join([*lines, "}\n"])
