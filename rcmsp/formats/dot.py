"""The dependence graph as a Graphviz drawing. It has no opcodes, so it is not read back."""

import re

from rcmsp.formats.native import MAX_LISTED_CYCLES
from rcmsp.instance import Instance
from rcmsp.operation import Operation, Uses
from rcmsp.rows import Block, Row
from rcmsp.schedule import Schedule

_PIECE = re.compile(r"(?:\\.|[^\\]){1,2000}")  # Graphviz stops at a string of 16 KiB, but joins shorter ones


def _label(*lines: str) -> str:
    """Quote lines as one label. Graphviz gives meaning to backslashes and to HTML entities, even within quotes."""
    printable = ("".join(c if c.isprintable() else repr(c)[1:-1] for c in line) for line in lines if line)
    escaped = "\\n".join(line.replace("\\", "\\\\").replace('"', '\\"').replace("&", "&amp;") for line in printable)
    return " + ".join(f'"{piece}"' for piece in _PIECE.findall(escaped) or [""])


def _block(block: Block) -> str:
    length = "1 cycle" if block.cycles == 1 else f"{block.cycles} cycles"
    return f"{block.amount} for {length}" + (f" from {block.offset}" if block.offset else "")


def _row(row: Row) -> str:
    if len(row) == 1:
        return str(row[0])
    is_constant = row.blocks[0].cycles == len(row)
    return " and ".join(map(_block, row.blocks)) if is_constant or len(row) > MAX_LISTED_CYCLES else str(list(row))


def _table(uses: Uses) -> str:
    return ", ".join(f"{name} {_row(row)}" for name, row in uses.items())


def _label_lines(op: Operation, schedule: Schedule | None) -> list[str]:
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
    lines += [f"  {node[op.name]} [label={_label(*_label_lines(op, schedule))}];" for op in loop.operations]
    for d in loop.dependences:
        label = f"{d.latency}, distance {d.distance}" if d.distance else str(d.latency)
        style = (", style=dashed" if d.kind == "order" else "") + (", constraint=false" if d.distance else "")
        lines.append(f"  {node[d.source]} -> {node[d.target]} [label={_label(d.value or '', label)}{style}];")
    return "\n".join([*lines, "}\n"])
