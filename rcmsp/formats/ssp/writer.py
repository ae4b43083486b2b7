"""Loops and solutions as SSP, so that they mean to CIRCT what they mean here."""

import re
from collections.abc import Mapping

from rcmsp.errors import InputError, shown
from rcmsp.formats.losses import Losses
from rcmsp.formats.ssp.reader import entries
from rcmsp.instance import Dependence, Instance
from rcmsp.schedule import Schedule

LATEST_TIME = 2**32 - 1  # CIRCT holds times in 32 bits, without a sign


def fill(text: str, name: str, schedules: Mapping[str, Schedule]) -> str:
    """The text with these instances' solutions filled in, and all else as it was."""
    pieces, done = [], 0
    for entry in entries(text, name):
        if entry.name not in schedules:
            continue
        _check_times(entry.loop(), schedules[entry.name])
        for properties, spelling in entry.edits(schedules[entry.name]):
            pieces += [text[done : properties.begin], spelling]
            done = properties.end
    return "".join([*pieces, text[done:]])


def _symbol(name: str) -> str:
    if re.fullmatch(r"[A-Za-z_][A-Za-z0-9_$.]*", name):
        return f"@{name}"
    return '@"' + "".join(chr(b) if 32 <= b < 127 and b not in b'"\\' else f"\\{b:02X}" for b in name.encode()) + '"'


def render(loop: Instance, schedule: Schedule | None) -> str:
    losses = Losses(loop, "SSP")
    acyclic = schedule.period is None if schedule else loop.acyclic
    number = {operation.name: k for k, operation in enumerate(loop.operations)}
    operands: dict[str, list[str]] = {name: [] for name in number}
    for d in loop.dependences:
        if d.latency != loop.operations[number[d.source]].duration:
            losses.refuse(f"latency {d.latency} of dependence {d}: it must be the duration of its source")
        if d.distance and acyclic:
            losses.refuse(f"the distance of dependence {d} in an acyclic problem")
    if schedule:
        _check_times(loop, schedule)
    for d in _as_circt_keeps_them(loop):
        source = f"%{number[d.source]}" if d.kind == "data" else _symbol(d.source)
        operands[d.target].append(f"{source} [dist<{d.distance}>]" if d.distance else source)
    period = f" [II<{schedule.period}>]" if schedule and schedule.period else ""
    kind = "SharedOperatorsProblem" if acyclic else "ModuloProblem"
    lines = [f'ssp.instance {_symbol(loop.name or "loop")} of "{kind}"{period} {{', "  library {"]
    lines += [f"    operator_type @latency{p} [latency<{p}>]" for p in sorted({op.duration for op in loop.operations})]
    lines += ["  }", "  resource {"]
    lines += [f"    resource_type {_symbol(key)} [limit<{limit}>]" for key, limit in loop.resources.items() if limit]
    lines += ["  }", "  graph {"]
    for k, op in enumerate(loop.operations):
        if any(row != (1,) or not loop.resources[key] for key, row in op.uses.items()):
            losses.refuse(f"the uses of {shown(op.name)}: an operation holds one unit of a resource for one cycle")
        if op.uses and not op.duration:
            losses.note("CIRCT's rule that an operation with a limited resource has a latency")
        uses = f" uses[{', '.join(map(_symbol, op.uses))}]" if op.uses else ""
        time = f" [t<{schedule.start[op.name]}>]" if schedule else ""
        head = f"%{k} = operation<@latency{op.duration}> {_symbol(op.name)}"
        lines.append(f"    {head}({', '.join(operands[op.name])}){uses}{time}")
    losses.note_weights()
    losses.warn(keeps_acyclic=acyclic)
    return "\n".join([*lines, "  }", "}\n"])


def _as_circt_keeps_them(loop: Instance) -> list[Dependence]:
    """Values come first. Of the order dependences of one pair CIRCT keeps one, so only the tightest is written."""
    tightest: dict[tuple[str, str], Dependence] = {}
    for d in loop.dependences:
        if d.kind == "order" and d.distance <= tightest.get((d.source, d.target), d).distance:
            tightest[d.source, d.target] = d
    return [*(d for d in loop.dependences if d.kind == "data"), *tightest.values()]


def _check_times(loop: Instance, schedule: Schedule) -> None:
    """CIRCT adds latencies and whole periods to the starts when it verifies them, and would overflow."""
    period, start = schedule.period or 0, schedule.start
    times = [period, *start.values(), *(start[op.name] + op.duration for op in loop.operations)]
    times += [start[d.target] + d.distance * period for d in loop.dependences]
    if min(times) < 0 or max(times) > LATEST_TIME:
        time = min(times) if min(times) < 0 else max(times)
        raise InputError(f"SSP cannot express the time {time:,}: CIRCT's times are 0 to {LATEST_TIME:,}")
