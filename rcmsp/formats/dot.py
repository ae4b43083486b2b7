"""The dependence graph as a Graphviz drawing. It has no opcodes, so it is not read back."""

import re

from rcmsp.instance import Instance
from rcmsp.operation import Operation, Uses
from rcmsp.rows import Row
from rcmsp.schedule import Schedule

_PIECE = re.compile(r"(?:\\.|[^\\]){1,2000}")  # Graphviz stops at a string of 16 KiB, but joins shorter ones


def _label(*lines: str) -> str:
    """Graphviz gives meaning to backslashes and to HTML entities, even within quotes."""
    plain = ("".join(c if c.isprintable() else repr(c)[1:-1] for c in line) for line in lines if line)
    escaped = "\\n".join(line.replace("\\", "\\\\").replace('"', '\\"').replace("&", "&amp;") for line in plain)
    return " + ".join(f'"{piece}"' for piece in _PIECE.findall(escaped) or [""])


def _row(amounts: Row) -> str:
    if len(amounts) == 1:
        return str(amounts[0])
    return f"{amounts[0]} for {len(amounts)} cycles" if len(set(amounts)) == 1 else str(list(amounts))


def _table(uses: Uses) -> str:
    return ", ".join(f"{name} {_row(row)}" for name, row in uses.items())


def _facts(op: Operation, schedule: Schedule | None) -> list[str]:
    lines = [op.name, op.origin, f"duration {op.duration}" + (f", weight {op.weight}" if op.weight != 1 else "")]
    if schedule and op.name in schedule.choice:
        lines.append(_table(op.holds(schedule.choice[op.name])))
    else:
        lines += [_table(op.uses), " or ".join(_table(choice) or "nothing" for choice in op.choices)]
    lines += [f"{name}: {size} of {file}" for name, (file, size) in op.results.items()]
    if any(op.delay):
        lines.append(f"delay {op.delay.incoming:g} in, {op.delay.outgoing:g} out")
    return [*lines, f"start {schedule.start[op.name]}"] if schedule else lines


def render(loop: Instance, schedule: Schedule | None) -> str:
    sizes = {**loop.resources, **{f"file {name}": size for name, size in loop.registers.items()}, "clock": loop.clock}
    capacities = ", ".join(f"{name} {size}" for name, size in sizes.items() if size is not None)
    period = f"period {schedule.period}" if schedule and schedule.period else ""
    lines = ["digraph {", f"  label={_label(loop.name, capacities, period)};", "  node [shape=box];"]
    node = {operation.name: f"n{k}" for k, operation in enumerate(loop.operations)}
    lines += [f"  {node[op.name]} [label={_label(*_facts(op, schedule))}];" for op in loop.operations]
    for d in loop.dependences:
        label = f"{d.latency}, distance {d.distance}" if d.distance else str(d.latency)
        style = (", style=dashed" if d.kind == "order" else "") + (", constraint=false" if d.distance else "")
        lines.append(f"  {node[d.source]} -> {node[d.target]} [label={_label(d.value or '', label)}{style}];")
    return "\n".join([*lines, "}\n"])
